"""The fits of curves that `with_partners` has paired, with the hysteresis of each pair."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.identity import hash_points
from ..data.native_form import floats, put
from ..data.points import in_one_piece, lengths_of
from .pairing import PARTNER, halves, with_partners

MATTERS = 0.03
"""The index beyond which a pair is flagged: neither sweep then gives the steady power."""

Fit = Callable[[pa.Table], pa.Table]


def _with_flag(fits: pa.Table, rows: np.ndarray, flag: str) -> pa.Table:
    """Fits with one more flag at the end of some rows' lists."""
    flags = in_one_piece(fits["quality_flags"])
    owners = np.concatenate([np.repeat(np.arange(len(fits)), lengths_of(flags)), rows])
    names = pa.concat_arrays([flags.flatten(), pa.repeat(flag, len(rows))])
    order = np.argsort(owners, kind="stable")
    offsets = np.searchsorted(owners[order], np.arange(len(fits) + 1)).astype(np.int32)
    return put(fits, "quality_flags", pa.ListArray.from_arrays(offsets, names.take(order)))


def _power(fits: pa.Table) -> np.ndarray:
    return floats(fits["measured_p_mp"])


def _of_pairs(
    fit: Fit, curves: pa.Table, power: np.ndarray, partners: pa.ChunkedArray
) -> np.ndarray:
    """The forward and the reverse power of some paired curves, given their own."""
    voltage, current, is_forward = partners.flatten()
    others = put(put(curves, "voltage", voltage), "current", current)
    places = pc.index_in(pa.array(hash_points(others)), pa.array(hash_points(curves)))
    other = power[places.fill_null(0).to_numpy()]
    if len(absent := np.flatnonzero(places.is_null())):  # In another batch, or stored already.
        other[absent] = _power(fit(others.take(absent)))
    return np.where(np.asarray(is_forward), [power, other], [other, power])


def fit_paired(fit: Fit, curves: pa.Table) -> pa.Table:
    """Fit curves, and give each pair (P_reverse − P_forward) / P_reverse of its measured power.

    A row that goes there and back, and was kept as one curve, is a pair by itself.
    """
    partners = curves[PARTNER] if PARTNER in curves.schema.names else None
    curves = curves if partners is None else curves.drop_columns(PARTNER)
    fits, powers = fit(curves), np.full((2, len(curves)), np.nan)
    if partners is not None and len(rows := np.flatnonzero(partners.is_valid())):
        powers[:, rows] = _of_pairs(fit, curves.take(rows), _power(fits)[rows], partners.take(rows))
    rows, up, down = halves(curves)
    if len(rows):
        powers[:, rows] = _power(fit(up)), _power(fit(down))
    if not (known := (powers > 0).all(axis=0)).any():
        return fits
    forward, reverse = np.where(known, powers, np.nan)
    index = (reverse - forward) / reverse
    fits = put(fits, "hysteresis_index", pa.array(index, from_pandas=True))
    return _with_flag(fits, np.flatnonzero(np.abs(index) > MATTERS), "hysteresis")


def fit_whole(fit: Fit, curves: pa.Table) -> pa.Table:
    """Pair and fit a table that is all there is."""
    return fit_paired(fit, next(with_partners([curves]), curves))
