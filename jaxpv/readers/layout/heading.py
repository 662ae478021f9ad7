"""Finding where a table starts among rows of text, and what is written above it."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..parsing.cell_kinds import (
    BLANK,
    Row,
    at,
    is_data,
    is_date_line,
    is_many,
    is_number,
)
from ..parsing.labels import names_a_key_point, parse_label
from ..parsing.units import parse_unit
from ..parsing.vocabulary import POINT_ROLES
from .captions import Fact, facts_in, is_key

Watcher = Callable[[Row, Sequence[Row]], list[int]]
"""Given a row and some below it: the columns that hold the data if it is the header, else none."""
ANY_ROW = [-1]
"""What a watcher returns for a table in which any row counts as data."""

COLUMN_KEY = re.compile(r"(?:label|column|col|spalte|columna) ?(\d+)", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[].*[)\]]")
_STARTS_AS_NUMBER = re.compile(r"[-+(\[]?[.,]?\d")
FEW_WATCHED = 5
"""With more columns of points than this, one row may be a whole curve."""
FEWEST_ROWS = 3
"""The rows that make a table; one or two may be a summary, or line up by chance."""
_ROWS_BELOW = 5
"""The rows under a possible header that a watcher sees: room for units, then some data."""
_MOST_UNIT_ROWS = 2
"""The rows between labels and data: one of units, and one of a logger's codes."""
_OPENING_ROWS = 4
"""At least half of the filled rows among a table's first this many must be data."""
_DATA_WITHIN = 300
"""The rows searched for a header's data, since a table may open with many empty readings."""
_FLANK_ROWS = 40
"""The rows searched for notes to the right of a table, which stand beside its top."""
_NUMERIC_RUN = 8
"""The rows of numbers that make a table without a header; fewer may be a block of settings."""


class Heading(NamedTuple):
    """The top of a table.

    Attributes:
        start: Its first row of data.
        labels, groups, facts: As in a `Sheet`.
        watched: The columns that tell a row of data from other text.
        named: Whether the labels come from a header row.
        flanked: Whether there are notes to the right of the table.
    """

    start: int
    labels: list[str]
    groups: list[str]
    facts: list[Fact]
    watched: list[int]
    named: bool = True
    flanked: bool = False


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether cells run 1, 2, 3 or 0, 1, 2."""
    return any(list(cells) == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _rejoined(row: Row) -> list[str]:
    """Splitting at spaces tears 'Voltage (V)' apart; put it together again."""
    cells: list[str] = []
    for cell in row[1:] if row[0] in ("#", "%", "//") else row:
        if cells and _BRACKETED.fullmatch(cell) and not _BRACKETED.fullmatch(cells[0]):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def _with_units(labels: list[str], row: Row) -> list[str]:
    units = (at(row, k).strip("()[]-=_* #") for k in range(len(labels)))
    return [f"{name} [{unit}]" if unit else name for name, unit in zip(labels, units, strict=True)]


def _are_units_of(row: Row, labels: Row, watched: list[int]) -> bool:
    """Whether a row gives the unit of each watched label."""
    units = [parse_unit(at(row, k)) for k in watched]
    roles = [parse_label(at(labels, k)).role for k in watched]
    return all(unit and unit.quantity == role for unit, role in zip(units, roles, strict=True))


def _has_units(row: Row) -> bool:
    """Whether a row gives units. One letter among other words is a name, such as module A."""
    words = [cell for cell in row if cell]
    units = [cell for cell in words if parse_unit(cell)]
    if units and words[0].lower() == "units":
        return True
    return len(units) > 1 or any(len(cell) > 1 or len(words) == 1 for cell in units)


def _is_line_of_text(row: Row) -> bool:
    """Whether a row is one cell that is no unit, such as a date or 'Temperature: 25'."""
    return not any(row[1:]) and not parse_unit(row[0].strip("()[]-=_* #") or "V")


def _extends_header(row: Row, watched: list[int], after_units: bool) -> bool:
    """Whether a row under the labels holds units or the like, and not yet data."""
    if watched == ANY_ROW:
        figures = any(c[:1].isdigit() or is_number(c) for c in row if not parse_unit(c))
        return not figures and (after_units or _has_units(row))
    if any(_STARTS_AS_NUMBER.match(cell) for cell in row) or _is_line_of_text(row):
        return False
    empty = all(at(row, k).lower() in BLANK - {"-", "--", "---"} for k in watched)
    return not (empty or is_data(row, watched))


def _holds_data(rows: Sequence[Row], watched: list[int], least: int) -> bool:
    """Whether the rows start with data, and have `least` points or a whole curve."""
    data = [row for row in rows if is_data(row, watched)]
    whole = len(watched) > FEW_WATCHED or any(
        is_many(at(row, watched[0])) for row in data[:FEWEST_ROWS]
    )
    top = [
        row for row in rows[:_OPENING_ROWS] if any(at(row, k).lower() not in BLANK for k in watched)
    ]
    mostly = 2 * sum(is_data(row, watched) for row in top) >= len(top)
    return mostly and len(data) >= (1 if whole else least)


def _with_flank(heading: Heading, rows: Sequence[Row]) -> Heading:
    """Keys and values beyond an empty column, to the right of a table, are not its columns."""
    for gap in range(max(heading.watched) + 1, max(map(len, rows))):
        if not any(at(row, gap) for row in rows) and any(at(row, gap + 1) for row in rows):
            flank = [row[gap + 1 :] for row in rows if at(row, gap + 1)]
            if len(flank) < len(rows) - 1 and not any(is_number(row[0]) for row in flank):
                facts = heading.facts + facts_in(flank)
                return heading._replace(labels=heading.labels[:gap], facts=facts, flanked=True)
    return heading


def _has_row_names(labels: list[str], top: Sequence[Row], spaced: bool) -> bool:
    """Whether, as R writes tables, the rows start with a number that has no label."""
    no_decimal_commas = spaced or any("." in cell for row in top for cell in row)
    wider = len(top) >= FEWEST_ROWS and all(len(row) == len(labels) + 1 and row[-1] for row in top)
    return wider and no_decimal_commas and counts_rows([row[0] for row in top])


def _with_header(
    rows: Sequence[Row], k: int, watch: Watcher, spaced: bool, least: int
) -> Heading | None:
    """The table whose labels are in row k, if there is one."""
    labels = _rejoined(rows[k]) if spaced else list(rows[k])
    below = rows[k + 1 : k + 1 + _ROWS_BELOW]
    if not (labels and below):
        return None
    if _has_row_names(labels, below, spaced):
        labels.insert(0, "")
    if not (watched := watch(labels, below)):
        return None
    if _are_units_of(labels, below[0], watched) and not _are_units_of(below[0], labels, watched):
        return None  # The names are in the next row.
    above = list(rows[k - 1]) if k and len(rows[k - 1]) >= len(labels) - 1 else []
    if watched != ANY_ROW and all(
        parse_unit(at(labels, c).strip("()[]")) and names_a_key_point(at(above, c)) for c in watched
    ):
        return None  # These are the units of a summary.
    if watched != ANY_ROW and _are_units_of(above, labels, watched):
        labels = _with_units(labels, above)
    start = k + 1
    latest_start = min(start + _MOST_UNIT_ROWS, len(rows))
    while start < latest_start and _extends_header(rows[start], watched, start > k + 1):
        codes = watched == ANY_ROW and start > k + 1  # A logger's or a library's own names.
        if not codes:
            labels = _with_units(labels, rows[start])
        start += 1
    following = rows[start : start + _DATA_WITHIN]
    if spaced and max(map(len, following[:FEWEST_ROWS]), default=0) < len(labels):
        return None  # Some label has a space in it, so none is sure to be over its column.
    if watched == ANY_ROW:
        return Heading(start, labels, above, facts_in(rows[:k], spaced), [])
    if not _holds_data(following, watched, least):
        return None
    heading = Heading(start, labels, above, facts_in(rows[:k], spaced), watched)
    return _with_flank(heading, rows[k : start + _FLANK_ROWS])


def _numeric_run(rows: Sequence[Row]) -> int | None:
    """Where the first run of equally wide rows of numbers starts. Lines of dates do not end it."""
    places = [k for k, row in enumerate(rows) if not is_date_line(row)]
    rows, run = [rows[k] for k in places], 0
    for k, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        numeric = sum(map(is_number, cells)) > 1 and not cells[0].endswith(":")
        if not numeric:
            run = 0
        elif run and len(row) == len(rows[k - 1]):
            run += 1
        else:
            run = 1
        ends_the_text = k == len(rows) - 1 and run >= max(FEWEST_ROWS, len(rows) / 2)
        if run == _NUMERIC_RUN or ends_the_text:
            return places[k - run + 1]
    return None


def _as_labels(row: Row, width: int) -> list[str] | None:
    """A row as the labels of some columns, however it is separated, unless it is a caption."""
    if is_date_line(row) or any(is_key(k) and v[:1].isdigit() for k, v in facts_in([row])):
        return None
    if sum(map(bool, row)) > 1:
        return list(row) if len(row) == width else None
    for cells in (re.split(r"\s*[\t;,]\s*", row[0]), _rejoined(row[0].split() or [""])):
        if len(cells) == width and {*POINT_ROLES} <= {parse_label(cell).role for cell in cells}:
            return cells
    return None


def _without_header(rows: Sequence[Row], spaced: bool) -> Heading | None:
    """The first run of numbers, named by the text above it if that can be done."""
    if (start := _numeric_run(rows)) is None:
        return None
    watched = [c for c, cell in enumerate(rows[start]) if is_number(cell)]
    facts = facts_in(rows[:start], spaced)
    width = len(rows[start])
    labels = (_as_labels(rows[start - 1], width) if start else None) or [""] * width
    for key, value in facts:
        if (numbered := COLUMN_KEY.fullmatch(key)) and 0 < int(numbered[1]) <= len(labels):
            labels[int(numbered[1]) - 1] = value.replace("\t", " ")
        elif key.lower() in ("columns", "spalten", "columnas"):
            listed = re.split(r"\s*[,;\t]\s*", value)
            listed = _rejoined(value.split() or [""]) if len(listed) == 1 else listed
            labels = listed if len(listed) == len(labels) else labels
    return Heading(start, labels, [], facts, watched[:2], named=False)


def find_heading(rows: Sequence[Row], watch: Watcher, spaced: bool, bare: bool) -> Heading | None:
    """The first table in some rows, none of them empty. With `bare`, it needs no header."""
    # A summary of a row or two is not the table, if there is a longer one.
    for least in (FEWEST_ROWS, 1):
        for k, row in enumerate(rows):
            if not is_number(row[0]) and (found := _with_header(rows, k, watch, spaced, least)):
                return found
    return _without_header(rows, spaced) if bare else None
