"""Telling which rows of points belong to one curve."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...data.native_form import floats, put
from ..meaning.string_labels import level_of
from ..parsing.cells import is_legible, is_text
from .sweep_starts import RESTARTS, RUN, direction_of, find_restarts

_NAMING = ("curve_id", "module_id", "timestamp")
_SAMPLE_ROWS = 100_000
"""Each trial grouping sorts its points, so only this many are tried."""
_FRAGMENT = 0.3
"""A timestamp whose points span less than this share of their curve's voltage names no sweep."""
_SMALL_TICK = 0.2
"""Along a sweep, V moves by less than this share of its range as the clock ticks.

Between sweeps it jumps back by most of the range.
"""
_ONWARD = 0.5
"""Along a sweep, V keeps its direction through at least this share of the ticks.

Between sweeps that go there and back, it turns.
"""
_SLOWEST_TICK = 30
"""Seconds. Times further apart, and shared by several points, are taken to name sweeps."""
_FORWARD_TICKS = 0.98
"""The share of ticks that must go forward in time, leaving room for a clock being set back."""
_LONG_PARTS = 0.9
"""The share of parts that must have more than `RUN` points; a few sweeps may be cut short."""
_SWEEP_COVERAGE = 0.6
"""A sweep spans at least this share of its group's voltage; each half of one spans about 0.5."""
_DEAD = 0.02
"""An input with nothing on it spans less than this share of the others' voltage."""
_MIXED = 0.4
"""A sign of `_Sample.mixing` above this suggests several curves.

Two sweeps over the same voltages repeat half of their points.
"""
_UNMIXED = 0.2
"""A split must leave less than this share of such a sign; any split at all lowers it somewhat."""
_OVERLAP = 1.05
"""Stages of one sweep have spans that sum to at most the whole span, plus a little at the seams."""


class _Sample:
    """A sheet's first points, on which ways to group them are tried."""

    def __init__(self, first: pa.Table) -> None:
        first = first[:_SAMPLE_ROWS]
        self.table = first.filter(np.isfinite(floats(first["voltage"]) + floats(first["current"])))
        self.v, self.i = floats(self.table["voltage"]), floats(self.table["current"])

    def codes(self, name: str) -> np.ndarray:
        """A number for each value of a column."""
        column = self.table[name].combine_chunks()
        return column.dictionary_encode(null_encoding="encode").indices.to_numpy()

    def groups(self, names: list[str], within: np.ndarray | None = None) -> np.ndarray:
        """A number, from 0, for each combination of some columns."""
        groups = np.zeros(len(self.v), np.int64) if within is None else within
        for name in names:
            # Codes are below the number of points, so each pair gets a number of its own.
            groups = pd.factorize(groups * len(self.v) + self.codes(name))[0]
        return groups

    def coverage(self, parts: np.ndarray, wholes: np.ndarray) -> float:
        """How much of its whole's range of voltage the part of a typical point spans."""
        shares = self.spans(parts) / self.spans(wholes)
        return float(shares.fillna(1).median())

    def spans(self, groups: np.ndarray) -> pd.Series:
        """At each point, the range of voltage of its group."""
        voltages = pd.Series(self.v).groupby(groups)
        return voltages.transform("max") - voltages.transform("min")

    def mixing(self, groups: np.ndarray) -> tuple[float, float]:
        """Two signs that groups hold several curves each, both near 0 if they do not.

        Sorted by voltage, one curve's current moves one way, so the path Σ|ΔI| equals the net
        change |ΣΔI|. Among several curves it zigzags. The first sign is (path - net) / net, with
        both summed over the groups.

        Returns:
            How far the current doubles back along rising voltage, as a share of its range, and
            the share of the points that repeat a voltage.
        """
        order = np.lexsort((self.v, groups))
        inside = np.diff(groups[order]) == 0
        dv, di = np.diff(self.v[order])[inside], np.diff(self.i[order])[inside]
        group_of_step = groups[order][1:][inside]
        net = np.abs(np.bincount(group_of_step, di)).sum()
        path = np.abs(di).sum()
        return float((path - net) / (net or 1)), float(np.mean(dv == 0))


def _time_marks_points(sample: _Sample, ids: list[str]) -> bool:
    """Whether the clock ticks along a sweep, rather than naming the sweep.

    A tick is a change of time between neighbouring rows with the same `ids`. Along a sweep, ticks
    go forward and come quickly, and the voltage takes a small step onward at each.
    """
    named = sample.groups(ids)
    timed = sample.groups(["timestamp"], named)
    if "curve_id" in ids and sample.coverage(timed, named) < _FRAGMENT:
        return True
    step = sample.table["timestamp"].to_pandas().diff().dt.total_seconds().to_numpy()[1:]
    ticks = np.isfinite(step) & (step != 0) & (np.diff(named) == 0)
    if not ticks.any():
        return False
    moves = pd.Series(np.diff(sample.v))
    small = moves.abs()[ticks].median() < _SMALL_TICK * (np.ptp(sample.v) or 1)
    turns = np.sign(moves).replace(0, np.nan).ffill()
    # How often the direction at a tick is also that of two steps later, and two steps earlier.
    same_way = [(turns == turns.shift(lag))[ticks].mean() for lag in (-2, 2)]
    onward = all(share >= _ONWARD for share in same_way)
    own_times = timed.max() + 1 == len(timed)
    quick = np.median(step[ticks]) <= _SLOWEST_TICK or own_times
    forward = (step[ticks] > 0).mean() > _FORWARD_TICKS
    return bool(forward and quick and small and onward)


def _labels_sweeps(sample: _Sample, name: str, groups: np.ndarray) -> bool:
    """Whether a column splits some groups into parts that are each a sweep.

    The parts must be long, wide and overlapping. Text that comes in unbroken blocks is then
    believed; any other column must also undo most of the groups' mixing.
    """
    parts = sample.groups([name], groups)
    sizes = np.bincount(parts)
    splits_nothing = len(sizes) == groups.max() + 1
    if splits_nothing or np.mean(sizes > RUN) < _LONG_PARTS:
        return False
    if not pa.types.is_floating(sample.table[name].type) and _labels_dead_sweeps(sample, parts):
        return True
    if sample.coverage(parts, groups) < _SWEEP_COVERAGE or not _overlap(sample, parts, groups):
        return False
    unbroken = np.count_nonzero(np.diff(parts)) + 1 == len(sizes)
    if is_text(sample.table[name]) and unbroken:
        return True
    before, after = sample.mixing(groups), sample.mixing(parts)
    return any(
        old > _MIXED and new < _UNMIXED * old for old, new in zip(before, after, strict=True)
    )


def _wiring(sample: _Sample) -> list[str]:
    """The columns such as inverter and channel, unless they change in the course of a sweep."""
    found = []
    for name in sample.table.column_names:
        if level_of(name) and is_legible(sample.table[name]):
            parts = sample.groups([name])
            wide = sample.spans(parts).max() >= _SWEEP_COVERAGE * np.ptp(sample.v)
            if wide and np.median(np.bincount(parts)) > RUN:
                found.append(name)
    return found


def _labels_dead_sweeps(sample: _Sample, parts: np.ndarray) -> bool:
    """Whether parts all have as many points, and each is either a whole sweep or dead."""
    sizes = np.bincount(parts)
    if sizes.min() != sizes.max() or sizes[0] <= RUN:
        return False
    spans, whole = sample.spans(parts), np.ptp(sample.v)
    dead = spans <= _DEAD * whole
    return bool(dead.any() and (dead | (spans > _SWEEP_COVERAGE * whole)).all())


def _overlap(sample: _Sample, parts: np.ndarray, groups: np.ndarray) -> bool:
    """Whether parts overlap in voltage, as sweeps do and the stages of one sweep do not."""
    by_part, by_group = (pd.Series(sample.v).groupby(by) for by in (parts, groups))
    part_spans = by_part.max() - by_part.min()
    group_spans = by_group.max() - by_group.min()
    return bool(part_spans.sum() > _OVERLAP * group_spans.sum())


def choose_keys(first: pa.Table, stated_id: bool, notes: list[str]) -> list[str]:
    """The columns whose values, together, name a curve.

    Unless the id is `stated_id`, and so beyond doubt, the points may show that it takes more.
    """
    keys = [name for name in _NAMING if name in first.column_names]
    sample = _Sample(first)
    if not len(sample.v):
        return keys
    wiring = [] if stated_id else _wiring(sample)
    if (
        "curve_id" not in keys
    ):  # An id takes on the values of further keys, so there they come last.
        keys, wiring = [*wiring, *keys], []
    if "timestamp" in keys and _time_marks_points(sample, keys[:-1]):
        keys.remove("timestamp")
        notes.append("the time changes from point to point; a curve has that of its first")
    if not stated_id:
        keys += _further_keys(sample, keys)
    for name in wiring:
        keys += [name] if sample.groups([*keys, name]).max() > sample.groups(keys).max() else []
    named = [repr(name) if name != RESTARTS else "each restart of the sweep" for name in keys]
    notes += [f"curves are told apart by {', '.join(named)}"] if keys else []
    return keys


def _further_keys(sample: _Sample, keys: list[str]) -> list[str]:
    """Columns of text, then restarts, then columns of numbers, as far as each finds more curves."""
    table, groups, found = sample.table, sample.groups(keys), list[str]()
    free = [n for n in table.column_names if n not in (*_NAMING, *keys, "voltage", "current")]
    texts = [name for name in free if is_text(table[name])]
    figures = [name for name in free if name not in texts and is_legible(table[name])]
    for name in [*texts, RESTARTS, *figures]:
        if name != RESTARTS:
            if _labels_sweeps(sample, name, groups):
                groups, found = sample.groups([name], groups), [*found, name]
        elif "curve_id" not in keys and (direction := direction_of(sample.v)):
            restarts = np.cumsum(find_restarts(sample.v, direction))
            parts = pd.factorize(groups * len(groups) + restarts)[0]
            if "timestamp" not in keys or parts.max() > groups.max():
                groups, found = parts, [*found, name]
    return found


def written_once(first: pa.Table) -> list[str]:
    """The columns that name a curve only on its first row."""
    found = []
    for name in first.column_names:
        if name in _NAMING or level_of(name) or is_text(first[name]):
            filled = np.asarray(pc.is_valid(first[name]))
            twice_running = (filled[1:] & filled[:-1]).any()
            if filled[0] and not filled.all() and not twice_running:
                found.append(name)
    return found


def filled_down(batches: Iterable[pa.Table], names: list[str]) -> Iterator[pa.Table]:
    """Points in which the gaps of some columns take the last value above them.

    Beside a new id, a gap stays: that curve has no such value.
    """
    last: dict[str, pa.ChunkedArray] = {}
    anchor = next((name for name in ("curve_id", "timestamp") if name in names), None)
    for batch in batches:
        starts = np.asarray(pc.is_valid(batch[anchor])) if anchor else False
        for name in names:
            column = batch[name]
            above = last.get(name, column[:1])
            column = column.cast(above.type)
            lasting = name == "module_id" or level_of(name)
            kept = np.asarray(pc.is_valid(column)) | (False if lasting else starts)
            # Each row takes the last kept row, counted from 1; 0 is the value from `above`.
            rows = np.maximum.accumulate(np.arange(1, len(batch) + 1) * kept)
            column = pa.chunked_array([*above.chunks, *column.chunks]).take(rows)
            batch, last[name] = put(batch, name, column), column[-1:]
        yield batch
