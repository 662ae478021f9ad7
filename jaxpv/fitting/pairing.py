"""Which two sweeps are one measurement, there and back.

They follow each other in a file, go opposite ways, and are of one device under one light. In a
longer run of such sweeps, the first pairs with the second and the third with the fourth. Each
carries its partner's points from here on, so that the two may be fitted in different batches.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.identity import hash_text, mix
from ..data.native_form import concatenate, floats, put
from ..data.points import POINTS, as_lists, flatten, in_one_piece
from ..data.ragged import Ragged

PARTNER = "_partner_sweep"
"""A column with the other sweep's `voltage` and `current`, and whether that is the `reverse` one."""
LONGEST_PAUSE = np.timedelta64(10, "m")
"""From one sweep to the other. A perovskite's slow sweep takes minutes."""
_SAME_LIGHT, _SAME_HEAT, _SAME_CURRENT = 0.02, 3.0, 0.25
"""How far a pair may differ: in irradiance as a share, in K, and in its current at low voltage."""
_PROBES = np.linspace(0.05, 0.95, 8)
"""Where a sweep is sampled. Its very ends may be separate readings of Voc and Isc."""
_DETOUR = 1.2
"""A sweep's voltage travels at most this many times as far as from its start to its end."""
_FORWARD, _REVERSE = "for|forward|fwd?|up", "rev|reverse|rv|back|backward|bwd?|down"
_LABELS = ("sweep", "direction")
_DEVICE_NUMBERS = ("area", "cells_in_series", "pixel", "channel", "device", "cell", "string")
_NUMBERED_SWEEP = r"(?i)^(sweep|scan|curve|current|[ij])?[ _#.]*\d*$"
_FEW = 1024
"""Beside a batch of so few curves, it costs little to look at the rest of the file."""


def _word(words: str) -> str:
    return f"(?i)(^|[^a-z])({words})($|[^a-z])"


def _is_text(column: pa.ChunkedArray) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def _has(text: pa.ChunkedArray, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False))


def _sampled(lists: pa.ChunkedArray, probes: np.ndarray) -> np.ndarray:
    """Some values along each list, of shape (probes, lists). An empty list has NaN."""
    found = [np.empty((len(probes), 0))]
    for values, lengths in map(flatten, lists.chunks):
        places = np.outer(probes, lengths - 1).round().astype(int) + (lengths.cumsum() - lengths)
        taken = values.take(places, mode="clip") if len(values) else np.zeros(places.shape)
        found.append(np.where(lengths > 0, taken, np.nan))
    return np.concatenate(found, axis=1)


@np.errstate(all="ignore")
def _ways(curves: pa.Table, probes: np.ndarray = _PROBES[[0, -1]]) -> np.ndarray:
    """1 for a forward sweep, from short to open circuit, -1 for a reverse one, else 0.

    A label outranks the order of the points, as sweeps side by side share one column of voltage.
    """
    v = _sampled(curves["voltage"], probes)
    direct = np.abs(np.diff(v, axis=0)).sum(axis=0) <= _DETOUR * np.abs(v[-1] - v[0])
    ways = np.where(direct, np.sign(v[-1] - v[0]), 0)
    for name in _LABELS:
        if name in curves.schema.names and _is_text(text := curves[name]):
            coded = in_one_piece(text).dictionary_encode(null_encoding="encode")
            forward, reverse = (_has(coded.dictionary, _word(w)) for w in (_FORWARD, _REVERSE))
            stated = (forward.astype(int) - reverse)[coded.indices.to_numpy()]
            ways = np.where(stated != 0, stated, ways)
    return ways


def _devices(curves: pa.Table) -> np.ndarray:
    """A hash of all that names each curve's device, less any word for a direction."""
    found, either = np.zeros(len(curves), np.uint64), _word(f"{_FORWARD}|{_REVERSE}")
    for name, column in zip(curves.column_names, curves.columns, strict=True):
        if not (
            _is_text(column) or (name.lower() in _DEVICE_NUMBERS and not column.type.num_fields)
        ):
            continue
        text = column.cast(pa.string())
        if name == "curve_id":  # Only an id such as a/2 or a_rev names more than its own curve.
            shared = _has(text, either) | _has(text, r"/\d+$")
            text = pc.if_else(shared, pc.replace_substring_regex(text, r"/\d+$", ""), "")
        if name == "sweep":
            text = pc.replace_substring_regex(text, _NUMBERED_SWEEP, "")
        if name not in ("module_id", "source_file"):
            text = pc.replace_substring_regex(text, either, r"\1\3")
        found = mix(found + hash_text(text))
    return found


@np.errstate(all="ignore")
def _links(curves: pa.Table, ways: np.ndarray) -> np.ndarray:
    """Whether each curve but the last could pair with the next. What is unknown does not object."""
    devices, light = _devices(curves), floats(curves["irradiance"])
    amps = np.fmax.reduce(_sampled(curves["current"], _PROBES))
    apart = np.abs(np.diff(curves["timestamp"].to_numpy())) > LONGEST_PAUSE
    apart |= np.abs(np.diff(floats(curves["temp_cell"]))) > _SAME_HEAT
    for values, share in ((light, _SAME_LIGHT), (amps, _SAME_CURRENT)):
        apart |= np.abs(np.diff(values)) > share * np.fmax(values[1:], values[:-1])
    return (ways[1:] * ways[:-1] < 0) & (devices[1:] == devices[:-1]) & ~apart


def _goes_both_ways(*tables: pa.Table) -> bool:
    ways = np.concatenate([_ways(table) for table in tables])
    return bool((ways > 0).any() and (ways < 0).any())


def _marked(
    before: list[pa.Table], curves: pa.Table, after: list[pa.Table]
) -> tuple[pa.Table, list[pa.Table]]:
    """A batch with its partners, and its last curve unless that ends a pair.

    `before` and `after` hold the curve on either side, if there is one that is free to pair.
    """
    if not _goes_both_ways(*before, curves, *after):
        return curves, [_last(curves)]
    window = concatenate([*before, curves, *after])
    links = _links(window, ways := _ways(window, _PROBES))
    rows = np.arange(len(links))
    run_starts = np.maximum.accumulate(np.where(links, 0, rows + 1))
    firsts = rows[links & ((rows - run_starts) % 2 == 0)]
    partners = np.full(len(window), -1)
    partners[firsts], partners[firsts + 1] = firsts + 1, firsts
    partners = partners[len(before) :][: len(curves)]
    free = [] if 0 <= partners[-1] < len(before) + len(curves) - 1 else [_last(curves)]
    if (alone := partners < 0).all():
        return curves, free
    points = window.select(["voltage", "current"]).take(pa.array(partners, mask=alone))
    fields = [*(in_one_piece(lists).cast(POINTS) for lists in points.columns), ways[partners] < 0]
    names = [*points.column_names, "reverse"]
    column = pa.StructArray.from_arrays(fields, names, mask=pa.array(alone))
    return curves.append_column(PARTNER, column), free


@np.errstate(all="ignore")
def halves(curves: pa.Table) -> tuple[np.ndarray, pa.Table, pa.Table]:
    """The rows that go there and back by themselves, with their forward and reverse halves."""
    start, middle, end = _sampled(curves["voltage"], np.array([0.05, 0.5, 0.95]))
    rows = np.flatnonzero(np.abs(end - start) < np.fmin(abs(middle - start), abs(middle - end)))
    if len(rows) == 0:
        return rows, curves[:0], curves[:0]
    v = _sampled(curves["voltage"].take(rows), np.linspace(0, 1, 2 * len(_PROBES)))
    rows = rows[np.abs(np.diff(v, axis=0)).sum(axis=0) <= 2 * _DETOUR * np.ptp(v, axis=0)]
    some = curves.take(rows).drop_columns([n for n in _LABELS if n in curves.schema.names])
    points, peaked = Ragged.of(some), (middle > start)[rows]
    owners = np.arange(len(rows)).repeat(points.lengths)
    height = np.where(peaked[owners], points.voltage, -points.voltage)
    turns = np.append(np.lexsort((-height, owners)), 0)[points.starts]
    forward = (np.arange(len(owners)) <= turns[owners]) == peaked[owners]

    def half(kept: np.ndarray) -> pa.Table:
        lengths = np.bincount(owners[kept], minlength=len(rows))
        voltage, current = (as_lists(values[kept], lengths) for values in points[:2])
        return put(put(some, "voltage", voltage), "current", current)

    up, down = half(forward), half(~forward)
    swept = (_ways(up, _PROBES) > 0) & (_ways(down, _PROBES) < 0)
    return rows[swept], up.filter(swept), down.filter(swept)


def _last(curves: pa.Table) -> pa.Table:
    """A copy of the last row, which does not keep its batch in memory."""
    return curves.take([len(curves) - 1])


def _left_free(earlier: Iterable[pa.Table]) -> list[pa.Table]:
    """The last curve of some tables, which come last first, unless it ends a pair."""
    last, following, run = list[pa.Table](), list[pa.Table](), 0
    for table in filter(len, earlier):
        last, window = last or [_last(table)], concatenate([table, *following])
        links = _links(window, _ways(window, _PROBES))
        run += int(np.logical_and.accumulate(links[::-1]).sum())
        if not links.all():
            break
        following = [table[:1]]
    return [] if run % 2 else last


def with_partners(
    batches: Iterable[pa.Table], earlier: Iterable[pa.Table] = (), later: Iterable[pa.Table] = ()
) -> Iterator[pa.Table]:
    """One file's batches, with the column `PARTNER` in those that have a paired sweep.

    Args:
        earlier, later: For a piece of a file, the rest of it, nearest first. It is not read
            beside a large batch that goes all one way.
    """

    def worth_a_look(curves: pa.Table) -> bool:
        return len(curves) <= _FEW or _goes_both_ways(curves)

    filled = filter(len, batches)
    if (curves := next(filled, None)) is None:
        return
    before = _left_free(earlier) if earlier and worth_a_look(curves) else []
    for following in filled:
        curves, before = _marked(before, curves, [following[:1]])
        yield curves
        curves = following
    beyond = next(filter(len, later), None) if later and worth_a_look(curves) else None
    yield _marked(before, curves, [] if beyond is None else [beyond[:1]])[0]
