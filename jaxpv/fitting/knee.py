"""Whether a curve has points near its knee. Without any, its fitted power is a guess."""

from collections.abc import Mapping

import numpy as np

from ..data.ragged import Pieces, Ragged

WIDEST_GAP = 0.21
"""In Voc. Six evenly spaced points, the fewest that a diode can be fitted to, leave 0.2."""
NEAR_PEAK = 0.95
"""A point past the peak with this share of its power shows the knee, whatever gap lies before."""
_FEW_POINTS = 4096
"""Up to this many, reading them all is quicker than bisection."""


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


def _has_gap(curves: Ragged, v_mp: np.ndarray, p_mp: np.ndarray, widest: np.ndarray) -> np.ndarray:
    """The answer from all points, in any order. A side of the peak without any is an endless gap."""
    voltage, current, starts, lengths, _ = curves.finite()
    past = voltage > v_mp.repeat(lengths)
    left = np.maximum.reduceat(np.where(past, -np.inf, voltage), starts)
    right = np.minimum.reduceat(np.where(past, voltage, np.inf), starts)
    power = np.maximum.reduceat(voltage * past * current, starts)
    return (right - left > widest) & (power < NEAR_PEAK * p_mp)


def gap_at_knee(curves: Pieces, fits: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which of some curves have no points near the peak of power that `fits` gives."""
    found = (fits["p_mp"] > 0) & (fits["dark"] != 1)
    v_mp, p_mp, widest = fits["v_mp"], fits["p_mp"], WIDEST_GAP * fits["v_oc"]
    for part, span in zip(curves.parts, curves.rows, strict=True):
        if len(part.voltage) > _FEW_POINTS and len(own := found[span].nonzero()[0]):
            first, rows = part.starts[own], span.start + own
            last = first + part.lengths[own] - 1
            found[rows] = ~_straddled(part.voltage, first, last, v_mp[rows], widest[rows])
    if len(rows := found.nonzero()[0]):
        found[rows] = _has_gap(curves.take(rows), v_mp[rows], p_mp[rows], widest[rows])
    return found
