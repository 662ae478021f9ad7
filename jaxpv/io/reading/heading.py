"""Finding where a table starts among rows of text, and what is written above it."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .cells import MISSING, packing
from .labels import BY_UNIT, header_voltages, parse_label
from .options import ReadOptions
from .units import parse_unit

Row = Sequence[str]
Watcher = Callable[[Row, Sequence[Row]], list[int]]
"""Given a row and some below it: the columns that hold the data if it is the header, else none."""
ANY_ROW = [-1]
"""What a watcher returns for a table in which any row counts as data."""

_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?[-)]?")
_LIST = re.compile(
    r"[\[{]\s*([-+.\d\[\]('\"]|nan|NaN|null|None|np\.)|\(?[-+]?[.\d][\d.,eE+-]*[\s,;|#]+[-+]?[.\d]"
)
_BLANK = set(MISSING.to_pylist())
_NAMING = re.compile(r"(?:label|column|col|spalte|columna) ?(\d+)", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[].*[)\]]")


class Heading(NamedTuple):
    """The top of a table.

    Attributes:
        start: Its first row of data.
        labels, groups, facts: As in a `Sheet`.
        watched: The columns that tell a row of data from other text.
        named: Whether the labels come from a header row.
    """

    start: int
    labels: list[str]
    groups: list[str]
    facts: list[tuple[str, str]]
    watched: list[int]
    named: bool


def is_number(cell: str) -> bool:
    """Whether a cell is one number, however it is spelt."""
    return len(cell) < 50 and _NUMBER.fullmatch(cell) is not None


def is_many(cell: str) -> bool:
    """Whether a cell holds a list or packed points."""
    return not is_number(cell) and bool(_LIST.match(cell) or (len(cell) > 30 and packing(cell)))


def _at(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def is_data(row: Row, watched: Sequence[int]) -> bool:
    """Whether a row has numbers, and no other text, in the watched columns."""
    cells = [cell for k in watched if (cell := _at(row, k)).lower() not in _BLANK]
    return bool(cells) and all(is_number(cell) or is_many(cell) for cell in cells)


def curve_watcher(options: ReadOptions) -> Watcher:
    """Recognises the header of a table of curves."""
    told = {options.columns.get(role, "").strip().casefold() for role in ("voltage", "current")} - {
        ""
    }

    def watch(row: Row, below: Sequence[Row]) -> list[int]:
        if any(is_many(cell) for cell in row if len(cell) > 30):
            return []
        if volts := header_voltages(list(row)):
            return list(volts) if min(volts) > 0 else []
        if (
            row[0].endswith(":")
            or _NAMING.fullmatch(row[0])
            or sum(map(is_number, row)) > len(row) / 2
        ):
            return []
        labels = [parse_label(cell) for cell in row]
        points = [k for k, label in enumerate(labels) if label.role in ("voltage", "current")]
        chosen = [
            k for k, cell in enumerate(row) if cell.casefold() in told and not is_number(cell)
        ]
        if chosen or any(labels[k].rank < BY_UNIT for k in points):
            return chosen or points
        packed = {
            k
            for later in below[:5]
            for k, cell in enumerate(later)
            if len(cell) > 30 and packing(cell)
        }
        return sorted(k for k in packed if k < len(row) and len(row) == len(below[0]))

    return watch


def _merged_units(row: Row) -> list[str]:
    """Splitting at spaces tears 'Voltage (V)' apart; put it together again."""
    cells: list[str] = []
    for cell in row[1:] if row[0] in ("#", "%", "//") else row:
        if cells and _BRACKETED.fullmatch(cell) and not _BRACKETED.fullmatch(cells[0]):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def facts_in(rows: Sequence[Row]) -> list[tuple[str, str]]:
    """Keys and values: 'key: value', a key and its value in cells, or a row of keys over values."""
    facts = []
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        cells = [cell for cell in row if cell][:50]
        keys = len(cells) > 1 and not any(re.match(r"[-+]?\d|.*[:=]", cell) for cell in cells)
        if keys and len(below) == len(row) and sum(bool(parse_label(c).role) for c in cells) > 1:
            facts += zip(row, below, strict=True)
        elif cells:
            line = "\t".join(cells)[:300].lstrip("#%/;* \t")
            pair = re.match(r"([^:=\d][^:=]*?)\s*[:=](?!\d\d\b)\s*(.*)|([^\t]+)\t(.*)", line)
            if pair:
                facts.append(((pair[1] or pair[3]).replace("\t", " "), pair[2] or pair[4] or ""))
    return facts


def _with_header(
    rows: Sequence[Row], k: int, watch: Watcher, spaced: bool, least: int
) -> Heading | None:
    labels = _merged_units(rows[k]) if spaced else list(rows[k])
    watched = watch(labels, rows[k + 1 : k + 6]) if labels and k + 1 < len(rows) else []
    if not watched:
        return None
    start = k + 1
    while start < min(k + 3, len(rows)) and not any(
        re.match(r"[-+(\[]?[.,]?\d", c) for c in rows[start]
    ):
        cells = [_at(rows[start], c).lower() for c in watched]
        if watched == ANY_ROW:
            if not any(map(parse_unit, rows[start])):
                break
        elif all(cell in _BLANK - {"-"} for cell in cells) or is_data(rows[start], watched):
            break
        units = [_at(rows[start], column).strip("()[]-=_* #") for column in range(len(labels))]
        labels = [
            f"{label} [{unit}]" if unit else label
            for label, unit in zip(labels, units, strict=True)
        ]
        start += 1
    above = list(rows[k - 1]) if k and len(rows[k - 1]) >= len(labels) - 1 else []
    if watched == ANY_ROW:
        return Heading(start, labels, above, facts_in(rows[:k]), [], True)
    following = rows[start : start + 300]
    data = [row for row in following if is_data(row, watched)]
    whole = len(watched) > 5 or any(is_many(_at(row, watched[0])) for row in data[:3])
    texts = [
        row for row in following[:4] if any(_at(row, c).lower() not in _BLANK for c in watched)
    ]
    if len(data) < (1 if whole else least) or 2 * sum(is_data(row, watched) for row in texts) < len(
        texts
    ):
        return None
    return Heading(start, labels, above, facts_in(rows[:k]), watched, True)


def _without_header(rows: Sequence[Row]) -> Heading | None:
    """The first run of rows that are all numbers, named by the text above it if that can be done."""
    run = 0
    for k, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        numeric = sum(map(is_number, cells)) > 1 and not cells[0].endswith(":")
        run = run + 1 if numeric and (run == 0 or len(row) == len(rows[k - 1])) else int(numeric)
        if run == min(8, max(3, len(rows))):
            break
    else:
        return None
    start = k - run + 1
    watched = [c for c, cell in enumerate(rows[start]) if is_number(cell)]
    facts = facts_in(rows[:start])
    labels = [""] * len(rows[start])
    if start and len(rows[start - 1]) == len(labels):
        labels = list(rows[start - 1])
    for key, value in facts:
        if (naming := _NAMING.fullmatch(key)) and 0 < int(naming[1]) <= len(labels):
            labels[int(naming[1]) - 1] = value.replace("\t", " ")
        elif key.lower() in ("columns", "spalten", "columnas"):
            listed = re.split(r"\s*[,;\t]\s*", value)
            labels = listed if len(listed) == len(labels) else labels
    return Heading(start, labels, [], facts, watched[:2], False)


def find_heading(rows: Sequence[Row], watch: Watcher, spaced: bool, bare: bool) -> Heading | None:
    """The first table in some rows, none of them empty. With `bare`, it needs no header."""
    for least in (3, 1):  # A summary of a row or two is not the table, if there is a longer one.
        for k, row in enumerate(rows):
            if not is_number(row[0]) and (found := _with_header(rows, k, watch, spaced, least)):
                return found
    return _without_header(rows) if bare else None
