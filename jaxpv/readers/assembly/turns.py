"""Parting a sweep that goes there and back into a curve for each way."""

from itertools import count, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data.native_form import complete, put
from ...data.points import as_lists, flatten

_END = 0.25
"""A sweep runs from the lowest to the highest such share of the range of voltage, or back."""
_FEWEST = 6
"""Fewer points on the way back are a tracer's load letting go, and no sweep."""
_LONGEST_STEP = 0.5
"""A step over this share of the range is a jump, as from a first reading of Voc to 0 V."""
_DIRECT = 0.8
"""The |correlation| of a sweep's voltage with its ranks in time, which wandering noise lacks."""
_MEAN_STEP = 0.2
"""The mean step of the shortest sweep, as a share of the range. Shuffled points have 0.33."""
_MOSTLY = 0.4
"""Sweeps hold over this share of a curve's points, even with long waits at its ends."""
_PROBES = np.linspace(0, 1, 9) ** 1.3
"""Where a curve is sampled for a turn. Uneven, so as not to fall in with repeated sweeps."""
_DETOUR = 1.5
"""With a turn, the voltage travels over this many times as far as from its start to its end."""
_MOST_TRIED = 24
"""The curves of a batch that are examined for a mere warning."""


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
    if np.diff(tips)[swept].sum() < _MOSTLY * len(v):  # A few shuffled points line up by chance.
        return []
    return [tip + 1 for tip, both in zip(tips[1:], pairwise(swept), strict=False) if all(both)]


@np.errstate(all="ignore")
def _wandering(curves: pa.Table) -> np.ndarray:
    """The rows that may turn back, from a few points of each. Most tables have none."""
    v, lengths = flatten(curves["voltage"])
    rows = np.flatnonzero(lengths > _FEWEST)
    places = np.multiply.outer(lengths[rows] - 1, _PROBES)
    places += (lengths.cumsum() - lengths)[rows, None]
    probes = np.ascontiguousarray(v.take(places.astype(int)).T)
    path = np.abs(probes[1:] - probes[:-1]).sum(axis=0)
    return rows[~(path <= _DETOUR * np.abs(probes[-1] - probes[0]))]


def warn_of_turns(curves: pa.Table, notes: list[str]) -> pa.Table:
    """Curves that must each stay one row, with a warning if some go there and back."""
    if len(rows := _wandering(curves)[:_MOST_TRIED]) and find_turns(curves.take(rows)):
        notes.append(
            "warning: some rows sweep there and back, and each is fitted as one curve. For a "
            "curve each way, save them as Parquet and pass that through jaxpv convert or "
            "jaxpv.read_curves first"
        )
    return curves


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
    steps = np.add.reduceat(np.nan_to_num(np.abs(np.diff(share, append=0))), starts[filled])
    usable = lengths == flatten(curves["current"])[1]
    usable[filled] &= steps < _MEAN_STEP * lengths[filled] + 1  # The last step leaves the curve.
    found = {}
    for k in np.flatnonzero((np.bincount(crossings, minlength=len(lengths)) > 1) & usable):
        points = slice(starts[k], starts[k] + lengths[k])
        if cuts := _cuts(v[points], ends[points]):
            found[int(k)] = cuts
    return found


def _numbered(ids: pa.ChunkedArray, numbers: pa.Array, taken: pa.ChunkedArray) -> pa.ChunkedArray:
    """Ids with /1, /2 and so on, or with more slashes if other curves have those ids."""
    for slashes in count(1):
        found = pc.binary_join_element_wise(ids, numbers.cast(pa.string()), "/" * slashes)
        if not pc.any(pc.is_in(found, taken.combine_chunks())).as_py():
            break
    return found


def one_way(curves: pa.Table, notes: list[str]) -> pa.Table:
    """Curves that each go one way. The parts of one have its id with /1, /2 and so on."""
    suspects = _wandering(curves)
    found = find_turns(curves.take(suspects)) if len(suspects) else {}
    if not (turns := {int(suspects[k]): cuts for k, cuts in found.items()}):
        return curves
    ids = complete(curves)["curve_id"].cast(pa.string())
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
    numbers = np.arange(len(rows)) - (counts.cumsum() - counts)[rows] + 1
    given = columns.get("curve_id", pa.nulls(len(rows))).cast(pa.string())
    numbered = _numbered(ids.take(rows), pa.array(numbers, mask=whole), ids)
    curves = put(curves, "curve_id", pc.coalesce(numbered, given))
    notes.append("a sweep there and back is read as a curve for each way")
    return curves
