"""Whether a curve has points near its knee. Without any, its fitted power is a guess."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from ..data.points import flatten

WIDEST_GAP = 0.21
"""In Voc. Six evenly spaced points, the fewest that a diode can be fitted to, leave 0.2."""
NEAR_PEAK = 0.95
"""A point past the peak with this share of its power shows the knee, whatever gap lies before."""


def _straddled(
    voltage: np.ndarray, first: np.ndarray, last: np.ndarray, v_mp: np.ndarray, widest: np.ndarray
) -> np.ndarray:
    """Whether bisection between two places finds points close together on both sides of `v_mp`.

    It reads a few points of each curve, and clears nearly every sweep, up or down.
    """
    starts_below = voltage[first] <= v_mp
    for _ in range(int((last - first).max()).bit_length()):
        middle = (first + last) // 2
        same_side = (voltage[middle] <= v_mp) == starts_below
        first, last = np.where(same_side, middle, first), np.where(same_side, last, middle)
    one, other = voltage[first], voltage[last]
    return ((one <= v_mp) != (other <= v_mp)) & (np.abs(other - one) <= widest)


def _has_gap(
    curves: pa.Table, v_mp: np.ndarray, p_mp: np.ndarray, widest: np.ndarray
) -> np.ndarray:
    """The answer from all points, in any order. A side of the peak without any is an endless gap."""
    (voltage, lengths), (current, _) = flatten(curves["voltage"]), flatten(curves["current"])
    starts, peak = lengths.cumsum() - lengths, np.repeat(v_mp, lengths)
    real = np.isfinite(voltage) & np.isfinite(current)
    past = real & (voltage > peak)
    left = np.maximum.reduceat(np.where(real & ~past, voltage, -np.inf), starts)
    right = np.minimum.reduceat(np.where(past, voltage, np.inf), starts)
    power = np.maximum.reduceat(np.where(past, voltage, 0) * np.where(past, current, 0), starts)
    return (right - left > widest) & (power < NEAR_PEAK * p_mp)


def gap_at_knee(lists: pa.Table, fits: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which of the curves in `lists` have no points near the peak of power that `fits` gives."""
    found = np.zeros(len(lists), bool)
    v_mp, p_mp, widest = fits["v_mp"], fits["p_mp"], WIDEST_GAP * fits["v_oc"]
    rows = np.flatnonzero((p_mp > 0) & (fits["dark"] != 1))
    if len(rows):
        voltage, lengths = flatten(lists["voltage"])
        ends = lengths.cumsum()[rows]
        rows = rows[~_straddled(voltage, ends - lengths[rows], ends - 1, v_mp[rows], widest[rows])]
    if len(rows):
        found[rows] = _has_gap(lists.take(rows), v_mp[rows], p_mp[rows], widest[rows])
    return found
