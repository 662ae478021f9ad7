"""Rows of text cells, cut into the tables they hold."""

from collections import deque
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..parsing.cell_kinds import (
    DATE,
    LONG_CELL,
    Row,
    at,
    is_caption,
    is_data,
    is_date_line,
    is_fact,
    is_many,
    is_number,
)
from ..parsing.cells import NUMBER, blank, matches
from ..parsing.labels import parse_label
from .captions import Fact, doubts_of_footer, facts_in
from .counted_rows import as_lists, find_counted
from .heading import FEW_WATCHED, Heading, Watcher, find_heading
from .other_blocks import heads_other_data, lacks_points
from .rows import Rows, RowStream
from .sheet import Sheet, positional, with_lasting
from .sums import without_sums
from .totals import without_totals
from .transposed import lies_sideways, sideways_sheets

_WINDOW, _STRIDE = 100, 70
"""The rows searched at a time for the next table, and how far each search moves on."""
_STARTS_AS_LIST = r"^\w*[\[({]|^[-+]?[.\d]|^.{0,12}[*#;:|][-.\d]|^\pL+\W\pL+\W?$"
_NO_NUMBER = r"^[^\d+.,-]"
_SENTENCE_OR_COMMENT = r"^[^\d\[({+.-].*[\s:]|^[^\pL\d\[({+.-]"
_TOP_ROWS = 20
"""The first rows of a table, which show its width and whether its cells hold lists."""
_MOST_WATCHED = 6
"""The columns checked on every row. A caption shows in the first few, and each costs a pass."""
_LONGEST_STEP = 10
"""A sweep carries on if its next step goes the same way and is under this many times the last.

That allows for uneven steps and a few lost rows.
"""
_COUNTED_ROWS = 6
"""The rows that must start with a number before text in that column is taken to end a table."""
_NARROW = 3
"""A footer's line may have this many cells (name, value, unit); a wider full row is data."""
_RESUMING_ROWS = 3
"""The rows of data that show a table to go on, since one or two may be a footer's figures."""


class Grid:
    """A stream of rows that is read one table after another."""

    def __init__(
        self, blocks: Iterator[Rows], watch: Watcher, spaced: bool, ragged: bool, notes: list[str]
    ) -> None:
        """`ragged` allows cells to the right of a table. Skipped lines are added to `notes`."""
        self.rows = RowStream(blocks)
        self.watch, self.spaced, self.ragged, self.notes = watch, spaced, ragged, notes
        self.heading: Heading | None = None
        self.footer: list[Fact] = []

    def sheets(self, bare: bool) -> Iterator[Sheet]:
        """Each table in turn. With `bare`, the first needs no header."""
        head = self.rows.head()
        if lies_sideways(head):
            self.notes.append("rows of voltage and current are read as columns")
            yield from sideways_sheets(self.rows, head, self.notes)
            return
        if counted := find_counted(head):
            self.rows = RowStream(as_lists(self.rows, counted, self.notes))
            head = self.rows.head()
        first = self.heading = find_heading(head, self.watch, self.spaced, bare)
        while first and (heading := self.heading):
            top = self.rows.head(heading.start + _TOP_ROWS)[heading.start :] or [[""]]
            if self.ragged and not heading.flanked:
                heading.labels.extend([""] * (max(map(len, top)) - len(heading.labels)))
            self.rows.skip(heading.start)
            facts = with_lasting(heading.facts, [] if heading is first else first.facts)
            body = self._body(heading, top, facts if heading is first else [])
            yield Sheet(heading.labels, body, None, heading.groups, facts)
            deque(body, maxlen=0)
            if self.heading is None and heading is not first:
                self.notes += doubts_of_footer(first.facts, heading.facts, self.footer)

    def _body(
        self, heading: Heading, top: list[list[str]], facts: list[Fact]
    ) -> Iterator[pa.Table]:
        """The rows of a table. If only a footer follows, what it says is added to `facts`."""
        while True:
            last: list[Row] = []
            for rows in self._unbroken(heading, top):
                last = [*last, *rows.cells[-2:].to_pylist()][-2:]
                cells = [rows.column(k) for k in range(len(heading.labels))]
                yield positional(cells, pa.array(rows.lines))
            footer = self.rows.head(_WINDOW)
            after = self.heading = self._after(heading)
            if after is None:
                self.footer = facts_in(footer, self.spaced)
                facts += self.footer
                return
            following = self.rows.head(after.start + 1)[after.start :]
            if after.labels != heading.labels or not _carries_on([*last, *following], after):
                return
            self.rows.skip(after.start)

    def _unbroken(self, heading: Heading, top: list[list[str]]) -> Iterator[Rows]:
        """The rows of a table, up to the first that is something else."""
        width = len(heading.labels)
        many = any(is_many(at(row, k)) for row in top for k in heading.watched[:2])
        counter = [0] if _is_counted(heading, top, many) else []
        watched = sorted({*heading.watched[:_MOST_WATCHED], *counter})
        whole_curves = many or not 0 < len(heading.watched) <= FEW_WATCHED
        while rows := self.rows.take():
            foreign = _foreign(rows, watched, many, whole_curves)
            stop = int(foreign.argmax()) if foreign.any() else len(foreign)
            ours = without_totals(rows.part(0, stop), self.notes)
            ours = without_sums(ours, self.notes) if heading.watched else ours
            if not (self.ragged or heading.flanked) and (extra := ours.filled(width) > 0).any():
                raise InputError(
                    f"line {ours.lines[extra.argmax()]} has more cells than the {width} of the "
                    "header. Quote any value that holds the separator, or give --delimiter."
                )
            self.rows.put_back(rows.part(stop))
            if len(ours.lines):
                yield ours
            if stop < len(foreign):
                return

    def _after(self, last: Heading) -> Heading | None:
        """What follows a table: another, the same one again after a caption, or a footer."""
        other = False
        while head := self.rows.head(_WINDOW):
            again = next((k for k in range(len(head)) if _resumes(head, k, last)), None)
            other = other or (again is not None and heads_other_data(head[:again], last))
            again = None if other else again
            found = find_heading(head, self.watch, self.spaced, False)
            if found and lacks_points(found, last):
                lines, other = self.rows.skip(found.start), True
                self.notes.append(f"the table after line {lines[-1]} is skipped as not a curve")
                continue
            if found and (again is None or found.start <= again + 1):
                return found
            if again == 0:  # Sound data but for its first cell.
                raise _not_a_number(self.rows.skip(1)[0], head[0], [0])
            if again and _is_damaged(head[again - 1], last):
                raise _not_a_number(self.rows.skip(again)[-1], head[again - 1], last.watched)
            if again:
                return last._replace(start=again, facts=facts_in(head[:again], self.spaced))
            lines = self.rows.skip(len(head) if len(head) < _WINDOW else _STRIDE)
            full = (row for row in head if len(row) >= len(last.labels) and _has_point(row, last))
            doubt = "warning: " if not other and any(is_number(row[0]) for row in full) else ""
            self.notes.append(f"{doubt}lines {lines[0]} to {lines[-1]} are skipped as not data")
        return None


def _carries_on(rows: list[Row], heading: Heading) -> bool:
    """Whether a sweep's last two rows and the one after a comment or a page header are in step."""
    volts = [k for k in heading.watched if parse_label(heading.labels[k]).role == "voltage"]
    try:
        first, second, third = (float(at(row, volts[0]).replace(",", ".")) for row in rows)
    except (ValueError, IndexError):
        return False
    return second != first and 0 < (third - second) / (second - first) < _LONGEST_STEP


def _not_a_number(line: int, row: Row, watched: list[int]) -> InputError:
    text = next((row[k] for k in watched if k < len(row) and not is_data(row, [k])), row[0])
    return InputError(f"line {line}: {text[:40]!r} is not a number; correct it or remove the line.")


def _is_counted(heading: Heading, top: list[list[str]], many: bool) -> bool:
    """Whether a table of points starts with a column of numbers that has no role."""
    numbers = len(top) >= _COUNTED_ROWS and all(is_number(row[0]) for row in top[:_COUNTED_ROWS])
    return bool(heading.watched) and numbers and not (many or parse_label(heading.labels[0]).role)


def _is_damaged(row: Row, last: Heading) -> bool:
    """Whether a row that is not data looks like data with a bad cell, rather than a caption."""
    numbers = any(is_number(cell) or is_many(cell) for cell in row)
    other = is_caption(row) or is_fact(row) or is_data(row, last.watched)
    other |= is_date_line(row)
    return numbers and len(row) >= len(last.labels) and not other


def _has_point(row: Row, last: Heading) -> bool:
    """Whether a row fills enough of the watched columns to hold a voltage and a current."""
    return sum(bool(at(row, k)) for k in last.watched) >= min(2, len(last.watched))


def _resumes(head: list[list[str]], k: int, last: Heading) -> bool:
    """Whether the table goes on at row k. A row or two may be a footer's figures."""
    if not last.watched:
        return len(head[k]) > 1 and not is_caption(head[k])
    cells = (at(head[k], c) for c in last.watched[:2])
    whole_curve = any(is_many(cell) and len(cell) > LONG_CELL for cell in cells)
    wide = len(head[k]) == len(last.labels) > _NARROW
    rows_left = k + _RESUMING_ROWS <= len(head)
    enough = whole_curve or wide or rows_left or (k > 0 and _is_damaged(head[k - 1], last))
    enough = enough and any(_has_point(row, last) for row in head[k : k + _RESUMING_ROWS])
    return enough and all(
        len(row) > last.watched[:2][-1] and is_data(row, last.watched) and not is_caption(row)
        for row in head[k : k + (1 if whole_curve else _RESUMING_ROWS)]
    )


def _foreign(rows: Rows, watched: list[int], many: bool, whole_curves: bool) -> np.ndarray:
    """Which rows are not data: they have text where numbers belong, or nothing but a caption."""
    foreign = np.zeros(len(rows.lines), bool)
    for k in watched:
        cells = rows.column(k)
        odd = np.flatnonzero(~matches(cells, _STARTS_AS_LIST if many else NUMBER))
        text = pc.utf8_normalize(cells.take(odd), "NFKC")
        foreign[odd] |= ~np.asarray(blank(text)) & ~matches(text, NUMBER)
    if not (many and watched == [0]):
        alone = np.flatnonzero(rows.filled() == 1)
        first = rows.column(0).take(alone)
        caption = matches(first, _SENTENCE_OR_COMMENT if whole_curves else _NO_NUMBER)
        dated = matches(first, f"^{DATE}") & (0 in watched)  # 31.05.2024 passes for a number.
        foreign[alone] |= dated | (caption & ~np.asarray(blank(first)))
    return foreign
