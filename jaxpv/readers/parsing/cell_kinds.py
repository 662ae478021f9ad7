"""What single cells and rows of text look like, for finding a table among them."""

import re
from collections.abc import Sequence

from .cells import MISSING, UNIT_SUFFIX
from .labels import parse_label
from .lists import packing
from .units import plain
from .vocabulary import BY_UNIT, QUANTITIES, STATISTICS

Row = Sequence[str]

BLANK = frozenset(MISSING.to_pylist())
_NUMBER = re.compile(rf"[-+−(]?[.,]?\d[\d.,' \xa0\u202f]*([eE][-+]?\d+)?([-)]|{UNIT_SUFFIX})?")
_BRACKETED_LIST = re.compile(r"([\[{]|(c|list|\w*[aA]rray)\()\s*([-+.\d\[\]('\"]|[nN][aAuop])")
_BARE_LIST = re.compile(r"\(?[-+]?[.\d][\d.,eE+-]*[\s,;|#]+[-+]?[.\d]")
DATE = (
    r"(?:\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./]\d{4}|\d\d[-./]\d\d[-./]\d\d"
    r"|\d\d?\.?[- ][A-Za-z]{3,9}\.?[- ]\d{4}"
    r"|(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]* \d\d?,? \d{4})(?:$|[T, ])"
)
"""The start of a date, which its figures and marks could make look like a number or a list."""
_DATE = re.compile(DATE)
LONG_CELL = 30
"""A cell that holds a whole curve has more characters than this; a date or a label seldom does."""
_LONGEST_NUMBER = 50
"""No number takes this many characters, so longer cells are spared the pattern."""


def at(row: Row, column: int) -> str:
    """A cell, which is empty if the row is too short."""
    return row[column] if column < len(row) else ""


def _is_date(cell: str) -> bool:
    """Whether a cell starts with a date."""
    return _DATE.match(cell) is not None


def is_number(cell: str) -> bool:
    """Whether a cell is one number, however it is spelt."""
    return len(cell) < _LONGEST_NUMBER and bool(_NUMBER.fullmatch(cell)) and not _is_date(cell)


def is_packed(cell: str) -> bool:
    """Whether a cell holds whole points."""
    return len(cell) > LONG_CELL and packing(cell) is not None


def is_many(cell: str) -> bool:
    """Whether a cell holds a list or packed points."""
    listed = _BRACKETED_LIST.match(cell) or _BARE_LIST.match(cell)
    return not (is_number(cell) or _is_date(cell)) and bool(listed or is_packed(cell))


def is_data(row: Row, watched: Sequence[int]) -> bool:
    """Whether a row has numbers, and no other text, in the watched columns."""
    cells = [cell for k in watched if (cell := at(row, k)).lower() not in BLANK]
    return bool(cells) and all(is_number(cell) or is_many(cell) for cell in cells)


def is_date_line(row: Row) -> bool:
    """Whether a row is only a date and time. A comma may have parted it, as in May 22, 2024."""
    figures = row[1:] if _is_date(row[0]) else row[2:]
    return _is_date(" ".join(row[:2])) and not any(map(is_number, figures))


def is_caption(row: Row) -> bool:
    """Whether a row is a comment, or a figure about a table."""
    return row[0].startswith("#") or row[0].endswith(":") or plain(row[0]) in STATISTICS


def is_fact(row: Row) -> bool:
    """Whether a row is a known quantity with its value, such as 'Irradiance, 800, W/m²'."""
    label = parse_label(row[0])
    return label.role in QUANTITIES and label.rank < BY_UNIT and is_number(at(row, 1))
