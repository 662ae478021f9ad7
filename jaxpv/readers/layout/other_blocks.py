"""Recognising a block of other data below a curve, such as a reference cell's readings."""

from collections.abc import Sequence

from ..parsing.cell_kinds import Row, at, is_number
from ..parsing.labels import parse_label
from .heading import Heading

_POINTS = {"voltage", "current"}
_HEADER_ROWS = 2
"""The rows just above some numbers that may be their header: one of names, and one of units."""


def heads_other_data(above: Sequence[Row], last: Heading) -> bool:
    """Whether the text above more numbers gives the columns of a table new quantities."""
    for row in above[-_HEADER_ROWS:] if len(last.watched) > 1 else []:
        cells = [at(row, k) for k in last.watched[:2]]
        if not all(cells) or any(is_number(cell) or cell[0].isdigit() for cell in cells):
            continue
        labels = [parse_label(cell) for cell in cells]
        roles = {label.role for label in labels}
        if roles <= _POINTS or roles & {"curve_id", "module_id"}:
            return False
        valued = any(":" in cell.rstrip(":") or "=" in cell for cell in cells)
        if not valued and any(label.role or label.unit or label.aside for label in labels):
            return True
    return False


def lacks_points(found: Heading, last: Heading) -> bool:
    """Whether a table has only one of voltage and current, though the one above had both."""
    now, before = ({parse_label(text).role for text in h.labels} & _POINTS for h in (found, last))
    return len(now) == 1 and before == _POINTS and len(found.watched) == 1
