"""A table as a file format gives it, before its columns have a meaning."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import pyarrow as pa

from ..options import ReadOptions
from ..parsing.labels import parse_label

LINE = "line"
"""The column of a batch that says where each row came from. The others are named by position."""


@dataclass
class Sheet:
    """One table of a file.

    Attributes:
        labels: The text over each column, with any unit from a row below in brackets.
        batches: Its rows.
        name: The name of the worksheet or block, if the file has several.
        groups: The text in the row above the labels, if there is such a row.
        facts: Keys and values from a header block and, once the rows are read, from a footer.
        typed: Whether the columns came with types, rather than as text.
        columnar: Whether they came from Parquet or a DataFrame.
        unit: What to call a row in a message.
        options: The user's options with those of an instrument's profile, if it has one.
    """

    labels: list[str]
    batches: Iterator[pa.Table]
    name: str | None = None
    groups: list[str] = field(default_factory=list)
    facts: list[tuple[str, str]] = field(default_factory=list)
    typed: bool = False
    columnar: bool = False
    unit: str = "line"
    options: ReadOptions | None = None

    def peek(self) -> pa.Table | None:
        """The first batch that has rows, without using it up."""
        for first in self.batches:
            if len(first):
                self.batches = chain([first], self.batches)
                return first
        return None


def with_lasting(own: list[tuple[str, str]], top: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """A later table's facts, and those at the top of the file that hold for it too."""
    keys = dict(own)
    return own + [f for f in top if f[0] not in keys and parse_label(f[0]).role != "curve_id"]


def positional(columns: list[pa.Array], lines: pa.Array) -> pa.Table:
    """A batch of a sheet."""
    return pa.table([*columns, lines], names=[*map(str, range(len(columns))), LINE])
