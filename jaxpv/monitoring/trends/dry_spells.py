"""Cutting a site's current into straight stretches: dry spells, wet seasons and days under snow.

`change_points` looks for a few changes in each of many series. Here one series has dozens, and each
cleaning starts both a new level and a new slope. So it is cut by optimal partitioning (Jackson et
al. 2005, IEEE Signal Process. Lett. 12, 105). The least cost of the first k of n points is

    F(k) = min over j < k of F(j) + χ²(a line through points j to k) + penalty(n)
"""

from typing import NamedTuple

import numpy as np

from ..peers.record import DAYS_A_YEAR

SLOPE_PRIOR = 0.5
"""In shares of the current a year. It only steadies the line through a few days."""
CANDIDATES, GRID = 150, 15
"""A stretch may begin at this many of the sharpest changes, and at every so many points."""
REACHES = (1, 3, 8)
"""Points on either side over which a change's sharpness is measured."""
PENALTY_SLOPE, PENALTY_BASE = 2.2, 2.0
"""A stretch costs the first times ln(points) plus the second, in χ²."""
SUDDEN = 0.05
"""A fall by more than this at once is snow or a dust storm, if it does not last."""
FASTEST_DIRT = 0.003 * DAYS_A_YEAR
"""A share of the current a year."""
BLIP = 2
"""Rounds. A stretch that is no longer says nothing of the dirt."""
LONGEST_COVER, DEEP, LONGEST_DEEP_COVER = 45 / DAYS_A_YEAR, 0.25, 150 / DAYS_A_YEAR
"""A cover passes within the first time or, if it takes over that share of the current, the second."""


class Stretches(NamedTuple):
    """A straight line for each stretch, from its `first` point up to its `stop`."""

    first: np.ndarray
    stop: np.ndarray
    start: np.ndarray
    end: np.ndarray
    slope: np.ndarray
    start_error: np.ndarray
    end_error: np.ndarray
    slope_error: np.ndarray

    def member(self) -> np.ndarray:
        """Each point's stretch."""
        return np.repeat(np.arange(len(self.first)), self.stop - self.first)

    def line(self, years: np.ndarray) -> np.ndarray:
        """The fitted value at each point."""
        member = self.member()
        return self.start[member] + self.slope[member] * (years - years[self.first][member])


def _candidates(values: np.ndarray, forced: np.ndarray) -> np.ndarray:
    count, sums = len(values), np.r_[0, np.cumsum(values)]
    at, sharpness = np.arange(1, count), np.zeros(count - 1)
    for reach in REACHES:
        low, high = np.maximum(at - reach, 0), np.minimum(at + reach, count)
        jump = np.abs((sums[high] - sums[at]) / (high - at) - (sums[at] - sums[low]) / (at - low))
        peak = (reach == 1) | ((jump >= np.roll(jump, 1)) & (jump >= np.roll(jump, -1)))
        sharpness = np.maximum(sharpness, peak * jump / np.sqrt(1 / (high - at) + 1 / (at - low)))
    sharpest = at[np.argsort(-sharpness, kind="stable")[: max(CANDIDATES, count // 6)]]
    return np.unique(np.r_[0:count:GRID, sharpest, forced, count - 1, count])


def _lines(sums: np.ndarray) -> tuple[np.ndarray, ...]:
    """From the weighted sums of 1, t, t², y, ty and y²: the centre, the slope, its precision and χ²."""
    w, t, tt, y, ty, yy = sums
    w = np.maximum(w, 1e-9)
    precision = np.maximum(tt - t**2 / w, 0) + SLOPE_PRIOR**-2
    slope = (ty - t * y / w) / precision
    return t / w, y / w, slope, precision, yy - y**2 / w - slope**2 * precision


def cut(years: np.ndarray, values: np.ndarray, noise: np.ndarray, forced: np.ndarray) -> Stretches:
    """The stretches with the least χ² plus a penalty for each. One begins at each `forced` point."""
    t, y = years, values
    sums = np.cumsum(np.stack([t**0, t, t**2, y, t * y, y**2]) / noise**2, axis=1)
    at = _candidates(values, forced)
    sums = np.pad(sums, ((0, 0), (1, 0)))[:, at]
    penalty = PENALTY_SLOPE * np.log(len(t)) + PENALTY_BASE
    cost = _lines(sums[:, :, None] - sums[:, None])[-1] + penalty
    best, before = np.zeros(len(at)), np.zeros(len(at), int)
    earliest = np.maximum.accumulate(np.isin(at, forced) * np.arange(len(at))).tolist()
    for k in range(1, len(at)):
        total = best[earliest[k - 1] : k] + cost[k, earliest[k - 1] : k]
        chosen = total.argmin()
        best[k], before[k] = total[chosen], earliest[k - 1] + chosen
    bounds = [len(at) - 1]
    while bounds[-1]:
        bounds.append(before[bounds[-1]])
    within = np.diff(sums[:, bounds[::-1]])
    first, stop = at[bounds[:0:-1]], at[bounds[-2::-1]]
    centre, level, slope, precision, _ = _lines(within)
    ends = [t[first] - centre, t[stop - 1] - centre]
    start, end = (level + slope * since for since in ends)
    start_error, end_error = (np.sqrt(1 / within[0] + since**2 / precision) for since in ends)
    return Stretches(first, stop, start, end, slope, start_error, end_error, precision**-0.5)


def cover(years: np.ndarray, stretches: Stretches) -> np.ndarray:
    """For each stretch, how far a sudden and passing fall holds it down; zero for the others."""
    s, depth = stretches, np.zeros(len(stretches.first))
    lowest, last, k = np.minimum(s.start, s.end), 0, 1
    while k < len(depth):
        since = years[s.stop[last] - 1]
        limit = s.end[last] - SUDDEN - FASTEST_DIRT * (years[s.first] - since)
        stop = k
        while stop < len(depth) and s.start[stop] < limit[stop if stop > k else k]:
            stop += 1
        if stop > k:
            fall = s.end[last] - lowest[k:stop]
            length = years[s.stop[stop - 1] - 1] - years[s.first[k]]
            if length < (LONGEST_DEEP_COVER if fall.max() > DEEP else LONGEST_COVER):
                depth[k:stop], k = fall, stop
        # A day or two above the rest is a covered sensor, and no measure for what follows.
        if k < len(depth) and (s.stop[k] - s.first[k] > BLIP or s.start[k] < s.end[last] + SUDDEN):
            last = k
        k += 1
    return depth
