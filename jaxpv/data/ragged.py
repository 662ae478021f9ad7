"""The points of many curves in flat NumPy arrays."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .points import as_lists, flatten

_WORTH_A_PART = 1024
"""Chunks of fewer curves than this, on average, are joined."""


class Ragged(NamedTuple):
    """Curves that lie end to end, in V and A.

    Attributes:
        starts, lengths: Where each curve's points begin, and how many there are.
        paired: Whether it came with as many currents as voltages. If not, it has no points here.
    """

    voltage: np.ndarray
    current: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    paired: np.ndarray

    @classmethod
    def of(cls, curves: pa.Table | pa.RecordBatch) -> "Ragged":
        """The points of a table in the native form. They are copied only if it has several chunks."""
        (voltage, lengths), (current, others) = map(flatten, (curves["voltage"], curves["current"]))
        if not (paired := lengths == others).all():
            voltage, current = voltage[paired.repeat(lengths)], current[paired.repeat(others)]
            lengths = lengths * paired
        return cls(voltage, current, lengths.cumsum() - lengths, lengths, paired)

    @classmethod
    def single(cls, voltage: np.ndarray, current: np.ndarray) -> "Ragged":
        """One curve, from arrays of one length."""
        return cls(voltage, current, np.array([0]), np.array([len(voltage)]), np.array([True]))

    def take(self, rows: np.ndarray) -> "Ragged":
        """Some of the curves, which are given in rising order."""
        if len(rows) == len(self.lengths):
            return self
        lengths = self.lengths[rows]
        starts, count = lengths.cumsum() - lengths, lengths.sum()
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1:
            places: slice | np.ndarray = slice(self.starts[rows[0]], self.starts[rows[0]] + count)
        else:
            places = (self.starts[rows] - starts).repeat(lengths) + np.arange(count)
        voltage, current = self.voltage[places], self.current[places]
        return Ragged(voltage, current, starts, lengths, self.paired[rows])

    def finite(self) -> "Ragged":
        """The same curves with only their finite points."""
        kept = np.isfinite(self.voltage) & np.isfinite(self.current)
        if kept.all():
            return self
        before = np.concatenate([[0], kept.cumsum()])
        starts = before[self.starts]
        lengths = before[self.starts + self.lengths] - starts
        return Ragged(self.voltage[kept], self.current[kept], starts, lengths, self.paired)

    def table(self) -> pa.Table:
        """The columns `voltage` and `current` of the native form."""
        lists = [as_lists(values, self.lengths) for values in (self.voltage, self.current)]
        return pa.table(lists, ["voltage", "current"])


class Pieces:
    """Curves in one or more `Ragged` parts, which it would cost a copy of every point to join.

    Attributes:
        rows: The rows that each part holds.
        lengths, paired: As in `Ragged`, for all the curves.
    """

    def __init__(self, parts: Sequence[Ragged]) -> None:
        self.parts = parts
        edges = accumulate((len(part.lengths) for part in parts), initial=0)
        self.rows = [slice(*span) for span in pairwise(edges)]
        self.lengths = np.concatenate([part.lengths for part in parts])
        self.paired = np.concatenate([part.paired for part in parts])

    @classmethod
    def of(cls, curves: pa.Table) -> "Pieces":
        """The points of a table in the native form: where they lie, unless its chunks are small."""
        lists = curves.select(["voltage", "current"])
        batches = lists.to_batches()
        if not batches or len(lists) < _WORTH_A_PART * len(batches):
            return cls([Ragged.of(lists)])
        return cls([Ragged.of(batch) for batch in batches])

    def take(self, rows: np.ndarray) -> Ragged:
        """Some of the curves, which are given in rising order."""
        if len(self.parts) == 1 or len(rows) == 0:
            return self.parts[0].take(rows)
        found = [
            part.take(own - span.start)
            for part, span in zip(self.parts, self.rows, strict=True)
            if len(own := rows[slice(*rows.searchsorted([span.start, span.stop]))])
        ]
        if len(found) == 1:
            return found[0]
        voltage, current, _, lengths, paired = map(np.concatenate, zip(*found, strict=True))
        return Ragged(voltage, current, lengths.cumsum() - lengths, lengths, paired)
