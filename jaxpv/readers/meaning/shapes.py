"""What one curve's points look like, and its rough Isc, Voc and peak power."""

from typing import NamedTuple

import numpy as np

_FEWEST, _MOST = 6, 2000
"""Fewer points have no shape, and more are thinned out, as they add only to the cost."""
_BINS = 12
"""The stretches of voltage whose median currents are compared; a median ignores spikes."""
_ONE_WAY = 0.6
"""The net change of an I-V curve's current is over this share of its path. Noise gives 0.1."""
_SWEPT = 0.2
"""A swept quantity changes by over this share of its peak; a reference channel stays level."""
_SMOOTH = 0.08
"""A signal's median step is below this share of its range. That of noise is about 0.2."""
_TANGLED = 5
"""Sorted by voltage, merged curves zigzag: their path is over this many times that in time."""
LIT = 0.03
"""In the light, the current at 0 V is over this share of its range, even far past Voc."""
_NEAR_AXIS = 0.15
"""A curve shows its Isc or Voc if it comes within this share of the other one of an axis."""


class Shape(NamedTuple):
    """A curve at a glance.

    Attributes:
        curve: Whether its current moves one way with its voltage, as lit, dark and stepped do.
        wrong: Whether it is a clear signal but no such curve. Noise and dead inputs are neither.
        peak: Its largest |I|.
        i_sc, v_oc, p_mp: NaN unless it is lit and its points show them.
        reach: Its highest voltage at which it generates; NaN unless it is lit.
    """

    curve: bool = False
    wrong: bool = False
    peak: float = np.nan
    i_sc: float = np.nan
    v_oc: float = np.nan
    p_mp: float = np.nan
    reach: float = np.nan


def _medians(x: np.ndarray) -> np.ndarray:
    """Medians of some stretches, rid of lone spikes, and the last value, where a curve is steep."""
    size = max(len(x) // _BINS, 1)
    middles = np.sort(x[: len(x) // size * size].reshape(-1, size), axis=1)[:, size // 2]
    return np.append(np.sort([middles[:-2], middles[1:-1], middles[2:]], axis=0)[1], x[-1])


@np.errstate(all="ignore")
def shape_of(v: np.ndarray, i: np.ndarray) -> Shape:
    """The shape of points in the order measured. Its figures assume the generator's signs."""
    if len(v) != len(i):
        return Shape()
    kept = np.flatnonzero(np.isfinite(v + i))
    if len(kept) < _FEWEST:
        return Shape()
    kept = kept[:: len(kept) // _MOST + 1]
    steps = np.abs(np.diff(i[kept]))
    order = kept[np.argsort(v[kept], kind="stable")]
    v, i = v[order], i[order]
    peak, span, levels = np.abs(i).max(), np.ptp(i), _medians(i)
    if not (v[-1] - v[0] > _SWEPT * np.abs(v).max() and np.ptp(levels) > _SWEPT * peak):
        return Shape(peak=peak)
    smooth = 0 < np.sort(steps)[len(steps) // 2] < _SMOOTH * span
    if abs(levels[-1] - levels[0]) < _ONE_WAY * np.abs(np.diff(levels)).sum():
        return Shape(wrong=bool(smooth), peak=peak)
    tangled = bool(smooth and np.abs(np.diff(i)).sum() > _TANGLED * steps.sum())
    i_sc, generating = np.sort(i[np.argsort(np.abs(v))[:3]])[1], v[(i > 0) & (v > 0)]
    if tangled or i_sc < LIT * span or not len(generating):
        return Shape(True, tangled, peak)
    reach = generating[-1]
    starts, ends = v[0] < _NEAR_AXIS * reach, i[v >= reach].min() < _NEAR_AXIS * i_sc
    v_oc = v[v >= reach][np.abs(i[v >= reach]).argmin()] if ends else np.nan
    p_mp = (v * i)[v > 0].max() if ends else np.nan
    return Shape(True, False, peak, i_sc if starts else np.nan, v_oc, p_mp, reach)
