"""What the typical laws leave of the weather's effect, learnt for each cohort.

Each curve is compared with its unit's curve of a day or so before. Their difference holds the
weather but hardly any ageing, dirt or season, so none of those is mistaken for it.
"""

import numpy as np

from .. import groupwise
from ..ranks import MAD, by_group
from .record import Record

NEAREST, FARTHEST = 0.5, 45
"""In days. Closer curves differ mostly by their sensors' noise, which would flatten the laws."""
FEWEST_PAIRS, MOST_PAIRS = 20, 5000
"""More pairs than that would only refine what is already far below a curve's noise."""
AT_ONCE = 2**14
"""The terms of this many curves stay in the processor's cache."""
_PRIORS = np.array([0.03, 0.015, 0.03, 0.02, 0.003, 0.008, 0.01, 0.02])
"""The standard deviation of each term's coefficient before any data."""
_CORNER = 2.5
"""In standard deviations: where Cauchy's weight has fallen to a half."""


def _terms(suns: np.ndarray, rise: np.ndarray, hour: np.ndarray) -> list[np.ndarray]:
    """Each is zero at STC at noon. The hour stands for the sun's angle."""
    light, heat, angle = np.log(suns), rise / 25, hour / 4
    return [light, light**2, suns - 1, heat, heat**2, light * heat, angle, angle**2]


def _coefficients(terms: np.ndarray, changes: np.ndarray) -> np.ndarray:
    found, middle = np.zeros(len(_PRIORS)), [(len(changes) - 1) // 2, len(changes) // 2]
    for _ in range(4):
        left = changes - found @ terms
        scatter = MAD * np.sort(np.abs(left))[middle].mean() + 1e-5
        weighted = terms / (scatter**2 + (left / _CORNER) ** 2)
        found = np.linalg.solve(weighted @ terms.T + np.diag(_PRIORS**-2.0), weighted @ changes)
    return found


def without_weather(
    record: Record,
    values: np.ndarray,
    suns: np.ndarray,
    rise: np.ndarray,
    learn: np.ndarray,
    by_hour: bool = False,
) -> np.ndarray:
    """Each curve's value as at STC, by what its cohort's curves to `learn` from have shown."""
    values, cohort = values.copy(), record.of_curve("cohort")
    known = np.flatnonzero(np.isfinite(values))
    known = known[by_group(cohort[known])]
    unit, days, hour = (record.curves[name].to_numpy() for name in ("unit", "days", "hour"))
    for part in groupwise.slices(cohort[known], len(record.cohorts)):
        every = known[part]
        at = every[learn[every]]
        if len(at) <= FEWEST_PAIRS:
            continue
        clock = days[at] + 1e6 * np.cumsum(np.diff(unit[at], prepend=-1) != 0)
        before = np.searchsorted(clock, clock - NEAREST) - 1
        later = np.flatnonzero((before >= 0) & (clock - clock[before] <= FARTHEST))
        if len(np.unique(np.floor(days[at[later]]))) < FEWEST_PAIRS / 2:
            continue
        later = later[:: len(later) // MOST_PAIRS + 1]
        one, other = at[later], at[before[later]]
        first, second = (_terms(suns[k], rise[k], hour[k] * by_hour) for k in (one, other))
        found = _coefficients(np.subtract(first, second), values[one] - values[other])
        for k in np.array_split(every, len(every) // AT_ONCE + 1):
            values[k] -= found @ _terms(suns[k], rise[k], hour[k] * by_hour)
    return values
