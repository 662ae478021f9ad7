"""Telling a blank line that parts two sweeps from one that is merely left within a sweep."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa

from ...data.native_form import concatenate, floats

LINES, BLOCK = "\0lines", "block of rows"
"""Columns of points: the line that each came from, and the count of partings above it."""
_FEWEST = 5
"""The points that a sweep needs."""
_MOST_HELD = 100_000
"""The rows after a batch's last blank line that wait for the rest of their sweep."""
_ORDERED = 0.6
"""In order, most steps of voltage go the way of the one before; shuffled, a third do."""
_SMALL_STEP = 0.02
"""Noise may turn the steps of a dense sweep, but they stay below this share of its range."""
_JUMP = 0.5
"""A sweep that starts again jumps by over this share of the range of voltage."""
_AT_END = 0.1
"""A sweep that turns back does so within this share of the range from one end."""
_COMPARABLE = 0.3
"""Two sweeps share more than this part of the smaller range of voltage."""
_REPEATED = 0.4
"""Two sweeps over the same voltages repeat half of their points."""
_ZIGZAG, _LEAST_ZIGZAG = 3, 0.01
"""Two curves, merged, zigzag this many times more than apart, and by this share of the current."""


def _zigzag(points: np.ndarray) -> float:
    """How far the current doubles back along rising voltage: Σ|ΔI| - |ΣΔI|."""
    steps = np.diff(points[np.argsort(points[:, 0], kind="stable"), 1])
    return float(np.abs(steps).sum() - abs(steps.sum()))


def _is_ordered(voltage: np.ndarray) -> bool:
    steps = np.diff(voltage)
    onward = np.mean(steps[1:] * steps[:-1] > 0)
    return bool(onward > _ORDERED or np.median(np.abs(steps)) < _SMALL_STEP * np.ptp(voltage))


def _are_two(above: np.ndarray, below: np.ndarray) -> bool:
    """Whether the points on either side of a blank line, as rows of V and I, are two sweeps."""
    above, below = (points[np.isfinite(points).all(axis=1)] for points in (above, below))
    if min(len(above), len(below)) < _FEWEST:
        return False
    before, after, both = above[:, 0], below[:, 0], np.r_[above, below]
    shared = min(before.max(), after.max()) - max(before.min(), after.min())
    if shared <= _COMPARABLE * min(np.ptp(before), np.ptp(after)):
        return False
    voltage, span = both[:, 0], np.ptp(both[:, 0])
    if _is_ordered(before) and _is_ordered(after):
        if min(np.ptp(before), np.ptp(after)) < _AT_END * span:
            return False
        from_end = min(before[-1] - before.min(), before.max() - before[-1])
        turns = (before[-1] - np.median(before)) * (np.median(after) - after[0]) < 0
        onward = (before[-1] - before[-_FEWEST]) * (after[_FEWEST - 1] - after[0]) > 0
        jumps = abs(after[0] - before[-1]) > _JUMP * span
        return bool(jumps or (turns and not onward and from_end < _AT_END * span))
    alone = _zigzag(above) + _zigzag(below)
    repeated = 1 - len(np.unique(voltage)) / len(voltage) > _REPEATED
    return repeated or _zigzag(both) > _ZIGZAG * alone + _LEAST_ZIGZAG * np.ptp(both[:, 1])


def with_blocks(batches: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Points with `BLOCK` in place of `LINES`, if blank lines part sweeps in the first batch.

    A blank line is a step in `LINES` above the usual one, since some files are double-spaced.
    """
    batches = iter(batches)
    held, above, count = list[pa.Table](), np.zeros((0, 2)), 0
    for batch, following in pairwise(chain(batches, [None])):
        assert batch is not None
        table = concatenate([*held, batch]) if held else batch
        steps = np.diff(table[LINES].to_numpy())
        gaps = np.flatnonzero(steps > np.median(steps)) + 1 if len(steps) else steps
        starts = np.zeros(len(table), np.int64)
        points = np.c_[floats(table["voltage"]), floats(table["current"])]
        ready = len(table)
        if following is not None and len(gaps) and ready - gaps[-1] < _MOST_HELD:
            ready = gaps[-1]
        for start, end in pairwise([0, *gaps[gaps < ready], ready]):
            parted = (start > 0 or bool(held)) and _are_two(above, points[start:end])
            starts[start] = parted
            above = np.r_[above[:0] if parted else above[-_MOST_HELD:], points[start:end]]
        if not (count or starts.any()):
            rest = chain([table], [] if following is None else [following], batches)
            yield from (points.drop_columns(LINES) for points in rest)
            return
        blocks = count + np.cumsum(starts[:ready])
        count, held = blocks[-1], [table[ready:]] if ready < len(table) else []
        names = pa.array(blocks + 1).cast(pa.string())
        yield table[:ready].drop_columns(LINES).append_column(BLOCK, names)
