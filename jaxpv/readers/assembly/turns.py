"""Parting a sweep that goes there and back into a curve for each way."""

from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data.native_form import put
from ...data.points import as_lists, flatten

_END = 0.25
"""A sweep runs from the lowest to the highest such share of the range of voltage, or back."""
_FEWEST = 6
"""Fewer points on the way back are a tracer's load letting go, and no sweep."""
_LONGEST_STEP = 0.5
"""A step over this share of the range is a jump, as from a first reading of Voc to 0 V."""
_DIRECT = 0.8
"""The |correlation| of a sweep's voltage with its ranks in time, which wandering noise lacks."""


def _is_sweep(v: np.ndarray, span: float) -> bool:
    v = v[np.isfinite(v)]
    if len(v) < _FEWEST or np.abs(np.diff(v)).max() > _LONGEST_STEP * span:
        return False
    return bool(abs(np.corrcoef(v.argsort().argsort(), np.arange(len(v)))[0, 1]) > _DIRECT)


def _cuts(v: np.ndarray, ends: np.ndarray) -> list[int]:
    """Where one curve's further sweeps start. `ends` is -1 at low voltage, 1 at high, else 0."""
    at = np.flatnonzero(ends)
    visits = np.split(at, np.flatnonzero(np.diff(ends[at])) + 1)
    if len(visits) * _FEWEST > 2 * len(v):  # The points are in no order.
        return []
    tips = []
    for visit in visits:
        height = v[visit] * ends[visit]
        highest = visit[height == height.max()]
        tips.append(int(highest[(len(highest) - 1) // 2]))
    span = np.nanmax(v) - np.nanmin(v)
    swept = [_is_sweep(v[a : b + 1], span) for a, b in pairwise(tips)]
    return [tip + 1 for tip, both in zip(tips[1:], pairwise(swept), strict=False) if all(both)]


@np.errstate(all="ignore")
def find_turns(curves: pa.Table) -> dict[int, list[int]]:
    """For each curve whose voltage turns back, the points at which its further sweeps start."""
    v, lengths = flatten(curves["voltage"])
    starts, filled = lengths.cumsum() - lengths, lengths > 0
    if not filled.any():
        return {}
    low, high = (
        np.repeat(extreme.reduceat(v, starts[filled]), lengths[filled])
        for extreme in (np.fmin, np.fmax)
    )
    share = (v - low) / (high - low)
    ends = (share > 1 - _END).astype(np.int8) - (share < _END)
    at = np.flatnonzero(ends)
    owners = np.repeat(np.arange(len(lengths)), lengths)[at]
    crossings = owners[1:][(np.diff(ends[at]) != 0) & (np.diff(owners) == 0)]
    paired = lengths == flatten(curves["current"])[1]
    found = {}
    for k in np.flatnonzero((np.bincount(crossings, minlength=len(lengths)) > 1) & paired):
        points = slice(starts[k], starts[k] + lengths[k])
        if cuts := _cuts(v[points], ends[points]):
            found[int(k)] = cuts
    return found


def one_way(curves: pa.Table, notes: list[str]) -> pa.Table:
    """Curves that each go one way. The parts of one have its id with /1, /2 and so on."""
    if not (turns := find_turns(curves)):
        return curves
    counts = np.array([len(turns.get(k, ())) + 1 for k in range(len(curves))])
    parts = curves.drop_columns(["voltage", "current"])
    rows = np.repeat(np.arange(len(curves)), counts)
    columns = {name: parts[name].take(rows) for name in parts.column_names}
    for name in ("current", "voltage"):
        values, lengths = flatten(curves[name])
        sizes = np.concatenate([np.diff([0, *turns.get(k, ()), n]) for k, n in enumerate(lengths)])
        columns[name] = as_lists(values, sizes)
    curves, whole, stops = pa.table(columns), counts[rows] == 1, sizes.cumsum()
    if "direction" not in columns:
        rises = values[stops - 1] > values[np.minimum(stops - sizes, len(values) - 1)]
        curves = put(curves, "direction", pa.array(np.where(rises, "up", "down"), mask=whole))
    if "curve_id" in columns:
        numbers = np.arange(len(rows)) - (counts.cumsum() - counts)[rows] + 1
        ids = curves["curve_id"].cast(pa.string())
        numbered = pc.binary_join_element_wise(ids, pa.array(numbers).cast(pa.string()), "/")
        curves = put(curves, "curve_id", pc.if_else(whole, ids, numbered))
    notes.append("a sweep there and back is read as a curve for each way")
    return curves
