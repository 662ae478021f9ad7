"""Rows of text cells, from a delimited file or a worksheet, cut into the tables they hold."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from .cells import NUMBER, blank, matches
from .heading import Heading, Watcher, facts_in, find_heading, is_data, is_many, is_number
from .labels import parse_label
from .options import MOST_COLUMNS
from .sheet import Sheet, positional

HEAD_ROWS, HEAD_CELLS = 1000, 100_000
"""How far to look for the start of a table."""


class Rows(NamedTuple):
    """Lists of trimmed cells, and the line of the file that each came from."""

    cells: pa.Array
    lines: np.ndarray

    def part(self, start: int, stop: int | None = None) -> "Rows":
        """Some of the rows."""
        return Rows(self.cells[start:stop], self.lines[start:stop])

    def widths(self) -> np.ndarray:
        """The cells in each row."""
        return np.diff(self.cells.offsets.to_numpy())

    def column(self, k: int) -> pa.Array:
        """Each row's cell k; null where the row is shorter."""
        places = self.cells.offsets.to_numpy()[:-1] + k
        return self.cells.values.take(pa.array(places, mask=self.widths() <= k))

    def filled(self, start: int = 0) -> np.ndarray:
        """How many cells of each row, from cell `start` on, are not empty."""
        offsets = self.cells.offsets.to_numpy()
        sizes = pc.binary_length(self.cells.values[offsets[0] : offsets[-1]]).to_numpy()
        counts, offsets = np.concatenate([[0], np.cumsum(sizes > 0)]), offsets - offsets[0]
        return counts[offsets[1:]] - counts[np.minimum(offsets[:-1] + start, offsets[1:])]


def make_rows(cells: pa.Array, lines: np.ndarray) -> Rows:
    """Rows with their cells trimmed, and without the empty ones."""
    cells = cells.cast(pa.large_list(pa.large_string()))
    rows = Rows(
        pa.LargeListArray.from_arrays(cells.offsets, pc.utf8_trim_whitespace(cells.values)), lines
    )
    if (wide := rows.widths() > MOST_COLUMNS).any():
        raise InputError(
            f"line {lines[wide.argmax()]} has more than {MOST_COLUMNS:,} columns. "
            "Put a long curve's points in rows, or as a list in one cell."
        )
    kept = rows.filled() > 0
    return rows if kept.all() else Rows(rows.cells.filter(kept), lines[kept])


def head_of(blocks: list[Rows], most: int = HEAD_ROWS) -> list[list[str]]:
    """The first rows, as Python lists."""
    head: list[list[str]] = []
    for block in blocks:
        top = block.part(0, most - len(head))
        count = max(20, int(np.searchsorted(np.cumsum(top.widths()), HEAD_CELLS)))
        head += top.cells[:count].to_pylist()
        if count < len(top.lines):
            break
    return head


class Grid:
    """A stream of rows that is read one table after another."""

    def __init__(
        self, blocks: Iterator[Rows], watch: Watcher, spaced: bool, ragged: bool, notes: list[str]
    ):
        """`ragged` allows cells to the right of a table. Skipped lines are added to `notes`."""
        self.blocks, self.ahead = blocks, deque[Rows]()
        self.watch, self.spaced, self.ragged, self.notes = watch, spaced, ragged, notes

    def _next(self) -> Rows | None:
        return self.ahead.popleft() if self.ahead else next(self.blocks, None)

    def _head(self, most: int = HEAD_ROWS) -> list[list[str]]:
        while sum(len(rows.lines) for rows in self.ahead) < most and len(self.ahead) < 4:
            if (more := next(self.blocks, None)) is None:
                break
            self.ahead += [more] if len(more.lines) else []
        return head_of(list(self.ahead), most)

    def _skip(self, count: int) -> np.ndarray:
        skipped = [np.zeros(0, int)]
        while count and (rows := self._next()):
            skipped.append(rows.lines[:count])
            if count < len(rows.lines):
                self.ahead.appendleft(rows.part(count))
            count -= len(skipped[-1])
        return np.concatenate(skipped)

    def sheets(self, bare: bool) -> Iterator[Sheet]:
        """Each table in turn. With `bare`, the first needs no header."""
        heading = find_heading(self._head(), self.watch, self.spaced, bare)
        shared = heading.facts if heading else []
        while heading:
            top = self._head(heading.start + 20)[heading.start :] or [[""]]
            if self.ragged:
                heading.labels.extend([""] * (max(map(len, top)) - len(heading.labels)))
            self._skip(heading.start)
            body = self._body(heading, top)
            facts = heading.facts if heading.facts is shared else heading.facts + shared
            yield Sheet(heading.labels, body, None, heading.groups, facts)
            deque(body, maxlen=0)
            heading = self._after(heading)

    def _after(self, last: Heading) -> Heading | None:
        """What follows a table: another, the same one again after a caption, or a footer."""
        while head := self._head(100):
            runs = (k for k in range(len(head)) if self._resumes(head, k, last))
            again = next(runs, None)
            found = find_heading(head, self.watch, self.spaced, False)
            if found and (again is None or found.start <= again + 1):
                return found
            if again is not None:
                if again and self._damaged(head[again - 1], last):
                    row, line = head[again - 1], self._skip(again)[-1]
                    text = next(
                        (row[k] for k in last.watched if k < len(row) and not is_data(row, [k])),
                        row[0],
                    )
                    raise InputError(
                        f"line {line}: {text[:40]!r} is not a number; correct it or remove the line."
                    )
                if again == 0:  # Sound data but for its first cell, such as a row of totals.
                    raise InputError(
                        f"line {self._skip(1)[0]}: {head[0][0][:40]!r} is not a number; correct it or remove the line."
                    )
                return last._replace(start=again, facts=facts_in(head[:again]))
            skipped = self._skip(len(head) if len(head) < 100 else 70)
            self.notes.append(f"lines {skipped[0]} to {skipped[-1]} are not data, and are skipped")
        return None

    def _resumes(self, head: list[list[str]], k: int, last: Heading) -> bool:
        """Whether the table goes on at row k. A row or two may be a footer's figures."""
        long_enough = k + 2 < len(head) or (k > 0 and self._damaged(head[k - 1], last))
        if not last.watched:
            return len(head[k]) > 1 and not _caption(head[k])
        return long_enough and all(
            len(row) > last.watched[:2][-1] and is_data(row, last.watched) and not _caption(row)
            for row in head[k : k + 3]
        )

    @staticmethod
    def _damaged(row: list[str], last: Heading) -> bool:
        """Whether a row that is not data looks like data with a bad cell, rather than a caption."""
        numbers = sum(is_number(cell) or is_many(cell) for cell in row)
        return numbers > 0 and len(row) >= len(last.labels) and not _caption(row)

    def _body(self, heading: Heading, top: list[list[str]]) -> Iterator[pa.Table]:
        """The rows of a table, up to the first that is something else."""
        width = len(heading.labels)
        many = any(is_many(row[k]) for row in top for k in heading.watched[:2] if k < len(row))
        counted = (
            bool(heading.watched)
            and not many
            and len(top) > 5
            and all(is_number(row[0]) for row in top[:6])
        )
        watched = sorted(
            {
                *heading.watched[:6],
                *([0] if counted and parse_label(heading.labels[0]).role is None else []),
            }
        )
        while rows := self._next():
            foreign = _foreign(rows, watched, many, many or not 0 < len(heading.watched) <= 5)
            stop = int(foreign.argmax()) if foreign.any() else len(foreign)
            ours = rows.part(0, stop)
            if not self.ragged and (extra := ours.filled(width) > 0).any():
                raise InputError(
                    f"line {ours.lines[extra.argmax()]} has more cells than the {width} of the "
                    "header. Quote any value that holds the separator, or give --delimiter."
                )
            if stop < len(foreign):
                self.ahead.appendleft(rows.part(stop))
            if stop:
                yield positional([ours.column(k) for k in range(width)], pa.array(ours.lines))
            if stop < len(foreign):
                return


def _caption(row: list[str]) -> bool:
    return row[0].startswith("#") or row[0].endswith(":")


def _foreign(rows: Rows, watched: list[int], many: bool, whole_curves: bool) -> np.ndarray:
    """Which rows are not data: they have text where numbers belong, or nothing but a caption."""
    foreign = np.zeros(len(rows.lines), bool)
    for k in watched:
        cells = rows.column(k)
        odd = np.flatnonzero(
            ~matches(
                cells,
                r"^[\[({]|^[-+]?[.\d]|^.{0,12}[*#;:|][-.\d]|^\pL+\W\pL+\W?$" if many else NUMBER,
            )
        )
        text = pc.utf8_normalize(cells.take(odd), "NFKC")
        foreign[odd] |= ~np.asarray(blank(text)) & ~matches(text, NUMBER)
    alone = np.flatnonzero(rows.filled() == 1)
    first = rows.column(0).take(alone)
    words = r"^[^\d\[({+.-].*[\s:]|^[^\pL\d\[({+.-]" if whole_curves else r"^[^\d+.,-]"
    if not (many and watched == [0]):
        foreign[alone] |= matches(first, words) & ~np.asarray(blank(first))
    return foreign
