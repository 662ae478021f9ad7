"""Rows that end in a count, then that many currents and voltages, and so differ in length.

They are rewritten with a list in each of two cells, which is an ordinary row per curve.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ..parsing.cell_kinds import Row, at, is_number
from ..parsing.labels import parse_label
from ..parsing.units import parse_unit
from ..parsing.vocabulary import POINT_ROLES
from .rows import Rows, RowStream
from .sums import without_sums
from .totals import without_totals

_LEAST_POINTS = 5
"""A smaller number may match the length of its row by chance."""
_FIRST_WITHIN, _TRIED_ROWS = 60, 20
"""The rows in which the first curve must stand, and those from it on that show the layout."""
_MOST_NAMES = 6
"""A header with more labels than this over the points names each, and so needs no count."""
_SURE_VOTES, _SURE_SHARE = 3, 0.9
"""The curves, and their share, whose shapes must agree on which numbers are the currents."""
_Cells = TypeVar("_Cells", Row, np.ndarray)


class Counted(NamedTuple):
    """Where such rows keep things.

    Attributes:
        header: The row of labels, which may be empty.
        first: The first row of data.
        counter, start: The cell with the number of points, and that of the first point.
    """

    header: Row
    first: int
    counter: int
    start: int


def _trimmed(row: Row) -> Row:
    """A row without the empty cells that a spreadsheet pads it with."""
    return row[: next((k for k in range(len(row), 0, -1) if row[k - 1]), 0)]


def _count(cell: str) -> int | None:
    whole = re.fullmatch(r"([0-9]{1,6})(?:[.,]0+)?", cell)
    return int(whole[1]) if whole else None


def _fits(row: Row, count: int, start: int) -> bool:
    """Whether a row has as many numbers as its count says."""
    points = _count(at(row, count)) or 0
    if points < _LEAST_POINTS or len(row) != start + 2 * points:
        return False
    return sum(map(is_number, row[start:])) > points  # Some may be missing or damaged.


def find_counted(head: Sequence[Row]) -> Counted | None:
    """The layout, if most rows from some row on have a count that gives their length."""
    rows = [_trimmed(row) for row in head[: _FIRST_WITHIN + _TRIED_ROWS]]
    header: Row = []
    for first, row in enumerate(rows[:_FIRST_WITHIN]):
        if not any(map(is_number, row)):
            units = 2 * sum(parse_unit(cell) is not None for cell in row) >= sum(map(bool, row))
            header = header if header and (units or len(row) == 1) else row
            continue
        for count, cell in enumerate(row[: len(header) or _MOST_NAMES]):
            start = len(row) - 2 * (_count(cell) or 0)
            placed = start == count + 1 or count < start <= len(header)
            if not (placed and len(header) <= start + _MOST_NAMES and _fits(row, count, start)):
                continue
            long = [later for later in rows[first : first + _TRIED_ROWS] if len(later) > start]
            if 2 * sum(_fits(later, count, start) for later in long) > len(long):
                return Counted(header, first, count, start)
    return None


def _halves(cells: _Cells, in_turn: bool) -> tuple[_Cells, _Cells]:
    half = len(cells) // 2
    return (cells[::2], cells[1::2]) if in_turn else (cells[:half], cells[half:])


def _sizes(cells: Row) -> np.ndarray:
    """The magnitudes of some numbers, well enough to judge a shape."""
    plain = (re.fullmatch(r"[-+]?(\d*\.?\d+(?:[eE][-+]?\d+)?)", c.replace(",", ".")) for c in cells)
    return np.array([float(found[1]) if found else 0.0 for found in plain])


def _take_turns(curves: list[np.ndarray]) -> bool:
    """Whether voltage and current alternate, so that a number is most like the next but one."""
    near, far = (sum(np.abs(x[lag:] - x[:-lag]).sum() for x in curves) for lag in (1, 2))
    return bool(far < near)


def _current_leads(curves: list[np.ndarray], in_turn: bool) -> list[bool]:
    """For each curve, whether its first numbers are the currents, since Imp/Isc > Vmp/Voc."""
    votes = []
    for first, second in (_halves(curve, in_turn) for curve in curves):
        peak = np.argmax(first * second)
        votes.append(bool(first[peak] * second.max() > second[peak] * first.max()))
    return votes


def _labels(layout: Counted, votes: list[bool], notes: list[str]) -> list[str]:
    """Labels for the two lists: those of the header, or else what the shapes suggest."""
    texts = (re.sub(r"(?i)\bI\W?[VU]\b", "", text) for text in layout.header[layout.start :])
    named = [label for label in map(parse_label, texts) if label.role in POINT_ROLES][:2]
    if {label.role for label in named} == set(POINT_ROLES):
        return [n.text if n.unit and not n.aside else str(n.role) for n in named]
    leads = 2 * sum(votes) > len(votes)
    sure = votes.count(leads) >= max(_SURE_VOTES, _SURE_SHARE * len(votes))
    roles = POINT_ROLES[::-1] if leads else POINT_ROLES
    notes.append(
        f"{'' if sure else 'warning: '}by their shape, the points have the {roles[0]} first, in V "
        f"and A. If not, give --column {roles[1]}={layout.start + 1} "
        f"--column {roles[0]}={layout.start + 2}"
    )
    return list(roles)


def as_lists(stream: RowStream, layout: Counted, notes: list[str]) -> Iterator[Rows]:
    """The stream's rows, with each row's points as two lists under labels of their own."""
    header, first, count, start = layout
    tried = map(_trimmed, stream.head(first + _TRIED_ROWS)[first:])
    curves = [_sizes(row[start:]) for row in tried if _fits(row, count, start)]
    in_turn = _take_turns(curves)
    notes.append(f"each row has as many points as its column {count + 1} says")
    labels = [at(header, k) for k in range(start)]
    labels += _labels(layout, _current_leads(curves, in_turn), notes)

    def rewritten(line: int, row: Row) -> Row:
        points = _count(at(row, count))
        if points is None or (line < opening and len(row) != start):
            return labels if row == header else row
        if len(row[start:]) != 2 * points:
            raise InputError(
                f"line {line} counts {points} points, which take {2 * points} numbers, but has "
                f"{len(row[start:])}. Correct it or remove the line."
            )
        lists = (f"[{';'.join(half)}]" if half else "" for half in _halves(row[start:], in_turn))
        return [*(at(row, k) for k in range(start)), *lists]

    top = stream.head(first)
    lines = stream.skip(first)
    opening = lines[-1] + 1 if first else 0
    cells = [rewritten(line, _trimmed(row)) for line, row in zip(lines, top, strict=True)]
    if not header:
        cells, lines = [*cells, labels], np.r_[lines, opening]
    while block := stream.take():
        rows = without_sums(without_totals(block, notes), notes)
        both = zip(rows.lines.tolist(), rows.cells.to_pylist(), strict=True)
        cells += [rewritten(line, _trimmed(row)) for line, row in both]
        yield Rows(pa.array(cells, rows.cells.type), np.r_[lines, rows.lines])
        cells, lines = [], lines[:0]
