"""Turning each curve so that generated current, and the voltage it flows at, are positive."""

import numpy as np
import pyarrow as pa

from ...data.native_form import put
from ...data.points import as_lists, flatten
from ...data.ragged import Ragged
from ..meaning.shapes import LIT

_FAR_END = 0.93
"""Points beyond this share of the lowest voltage are near open circuit, if leads are swapped."""
_DIED_AWAY = 0.8
"""With swapped leads, |I| at the far end is below this share of |I| near 0 V.

In true reverse bias it stays level or grows.
"""
_AT_ZERO = 0.1
"""Points within this share of the range of voltage from 0 V give the current at short circuit."""
_CLEAR_RISE = 0.35
"""A correlation of I with V above this is taken as a rise; noise alone gives about 0."""
_END_TO_END = 0.8
"""A dark curve rises only at its very end, so its correlation is weak.

Its current still gains over this share of its range between the lowest and highest voltage.
"""
_ZERO_OFFSET = 0.05
"""A negated curve starts at or below 0 A, give or take an offset of this share of its peak."""
_PLAINLY_FORWARD = 0.1
"""A sweep whose mean voltage is over this share of that at its ends lies mostly above 0 V."""
_PLAINLY_LIT = 0.4
"""A lit curve stays near its peak current for most of a sweep, so its mean is above this share.

That of a dark curve, which is near 0 A for most of a sweep, is below.
"""


def _flips(v: np.ndarray, i: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which curves need their voltage negated, and which their current. None may be empty.

    `v` and `i` hold the curves end to end. The voltage is negated if the current dies away, or
    changes sign, below 0 V rather than above. Generated current falls as the voltage rises, so the
    current is negated if it rises from about zero or below. The measure of that is Pearson's
    r = mean(dV·dI) / sqrt(mean(dV²)·mean(dI²)), with dV and dI taken from each curve's means.
    """
    starts = np.cumsum(lengths) - lengths
    finite = np.isfinite(v + i)
    v, i = np.where(finite, v, np.nan), np.where(finite, i, np.nan)

    def mean(x: np.ndarray, where: np.ndarray = finite) -> np.ndarray:
        """Each curve's mean over some of its points; NaN if it has none of them."""
        sums = np.add.reduceat(np.where(where, x, 0), starts)
        return sums / np.add.reduceat(where, starts, dtype=int)

    def each(x: np.ndarray) -> np.ndarray:
        """A value for each curve, repeated at each of its points."""
        return np.repeat(x, lengths)

    low, high = np.fmin.reduceat(v, starts), np.fmax.reduceat(v, starts)
    # Swapped leads: the current is large near 0 V and dies away toward negative voltages.
    halfway = -low / 2
    near = mean(np.abs(i), (v <= 0) & (-v < each(halfway)))
    far = mean(np.abs(i), v < each(_FAR_END * low))
    mirrored = (high < halfway) & (far < _DIED_AWAY * near)
    dv, di = v - each(mean(v)), i - each(mean(i))
    rise = mean(dv * di) / np.sqrt(mean(dv**2) * mean(di**2))
    least, most = np.fmin.reduceat(i, starts), np.fmax.reduceat(i, starts)
    first, last = mean(i, v == each(low)), mean(i, v == each(high))
    # A sweep that runs well past Voc, or as far each way, is told by its current at 0 V.
    at_zero = mean(i, np.abs(v) < each(_AT_ZERO * (high - low)))
    lit = (np.abs(at_zero) > LIT * (most - least)) & (np.abs(rise) > _CLEAR_RISE)
    dies_below = (mean(i, v < each(_FAR_END * low)) / at_zero < _DIED_AWAY) & (-low > high / 2)
    steeper_below = np.abs(first - at_zero) > np.abs(last - at_zero)
    mirrored |= lit & dies_below & steeper_below & (last / at_zero > _DIED_AWAY)
    rise, gain = np.where(mirrored, -1, 1) * np.array([rise, last - first])
    rises_at_end = (rise > 0) & (gain > _END_TO_END * (most - least))
    starts_low = least <= _ZERO_OFFSET * most
    return mirrored, ((rise > _CLEAR_RISE) | rises_at_end) & starts_low


def _mostly_positive(v: np.ndarray, i: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Which curves are plainly right already, as two cheap passes show. None may be empty."""
    ends = lengths.cumsum()
    starts = ends - lengths
    v_ends = np.maximum(np.abs(v[starts]), np.abs(v[ends - 1]))
    i_peak = np.abs(np.maximum.reduceat(i, starts))
    forward = np.add.reduceat(v, starts) > _PLAINLY_FORWARD * v_ends * lengths
    falls = ~((i[ends - 1] - i[starts]) * (v[ends - 1] - v[starts]) > _END_TO_END * i_peak * v_ends)
    return forward & falls & (np.add.reduceat(i, starts) > _PLAINLY_LIT * i_peak * lengths)


@np.errstate(all="ignore")
def reversed_signs(curves: Ragged) -> np.ndarray:
    """Which curves need their voltage negated, and which their current: shape (2, curves)."""
    flips, rows = np.zeros((2, len(curves.lengths)), bool), curves.lengths.nonzero()[0]
    if len(rows):
        rows = rows[~_mostly_positive(curves.voltage, curves.current, curves.lengths[rows])]
    if len(rows):
        doubtful = curves.take(rows)
        flips[:, rows] = _flips(doubtful.voltage, doubtful.current, doubtful.lengths)
    return flips


def oriented(curves: pa.Table, notes: list[str]) -> pa.Table:
    """Curves in the generator's convention. A curve that is only noise is left as it is."""
    for name, flip in zip(("voltage", "current"), reversed_signs(Ragged.of(curves)), strict=True):
        if flip.any():
            values, lengths = flatten(curves[name])
            signs = np.where(flip, -1.0, 1.0).repeat(lengths)
            curves = put(curves, name, as_lists(values * signs, lengths))
            notes.append(f"the sign of the {name} is reversed where needed")
    return curves
