"""The fits of curves that `with_partners` has paired, with the hysteresis of each pair."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.identity import hash_points
from ..data.native_form import floats, put
from ..data.points import in_one_piece, lengths_of
from .pairing import PARTNER, with_partners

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


@np.errstate(all="ignore")
def fit_paired(fit: Fit, curves: pa.Table) -> pa.Table:
    """Fit curves, and give each pair (P_reverse − P_forward) / P_reverse of its measured power."""
    if PARTNER not in curves.schema.names:
        return fit(curves)
    partners, curves = curves[PARTNER], curves.drop_columns(PARTNER)
    fits, rows = fit(curves), np.flatnonzero(partners.is_valid())
    if len(rows) == 0:
        return fits
    own = curves.take(rows)
    voltage, current, is_forward = partners.take(rows).flatten()
    others = put(put(own, "voltage", voltage), "current", current)
    places = pc.index_in(pa.array(hash_points(others)), pa.array(hash_points(own)))
    power = floats(fits["measured_p_mp"])[rows]
    other = power[places.fill_null(0).to_numpy()]
    if len(absent := np.flatnonzero(places.is_null())):  # In another batch, or stored already.
        other[absent] = floats(fit(others.take(absent))["measured_p_mp"])
    forward, reverse = np.where(np.asarray(is_forward), [power, other], [other, power])
    index = np.full(len(fits), np.nan)
    index[rows] = np.where((forward > 0) & (reverse > 0), (reverse - forward) / reverse, np.nan)
    fits = put(fits, "hysteresis_index", pa.array(index, from_pandas=True))
    return _with_flag(fits, np.flatnonzero(np.abs(index) > MATTERS), "hysteresis")


def fit_whole(fit: Fit, curves: pa.Table) -> pa.Table:
    """Pair and fit a table that is all there is."""
    return fit_paired(fit, next(with_partners([curves]), curves))
