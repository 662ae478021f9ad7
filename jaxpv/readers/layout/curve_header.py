"""Recognising the header of a table of curves."""

import re
from collections.abc import Sequence

from ..options import ReadOptions
from ..parsing.cell_kinds import (
    LONG_CELL,
    Row,
    at,
    is_fact,
    is_many,
    is_number,
    is_packed,
)
from ..parsing.labels import header_voltages, parse_label
from ..parsing.vocabulary import BY_UNIT, POINT_ROLES
from .heading import COLUMN_KEY, FEWEST_ROWS, Watcher, counts_rows

_STATED_FIGURE = re.compile(r"[:=] *[-+]?[\d.,]+ *[mµu]?[VAW]$")
"""The end of 'Voc: 40 V', whose unit does not make it the label of a column."""


def voltage_runs_down(corner: str, below: Sequence[str]) -> bool:
    """Whether a table's first column is the voltage, so that numbers in its header are names."""
    numbers = len(below) >= FEWEST_ROWS and all(map(is_number, below)) and not counts_rows(below)
    return numbers and parse_label(corner).role == "voltage"


def curve_watcher(options: ReadOptions) -> Watcher:
    """Recognises the header of a table of curves."""
    told = {str(options.columns[r]).strip().casefold() for r in POINT_ROLES if r in options.columns}

    def watch(row: Row, below: Sequence[Row]) -> list[int]:
        if any(is_many(cell) for cell in row if len(cell) > LONG_CELL):
            return []
        numeric = sum(map(is_number, row)) > len(row) / 2
        aligned = all(len(later) == len(row) for later in below)
        if numeric and aligned and voltage_runs_down(row[0], [later[0] for later in below]):
            return [0, 1]
        if volts := header_voltages(row):
            return list(volts) if min(volts) > 0 else []
        keyed = row[0].endswith(":") and not at(row, 1).endswith(":")
        keyed |= all(_STATED_FIGURE.search(cell) for cell in row if cell)
        if numeric or is_fact(row) or keyed or COLUMN_KEY.fullmatch(row[0]):
            return []
        labels = [parse_label(cell) for cell in row]
        points = [k for k, label in enumerate(labels) if label.role in POINT_ROLES]
        chosen = [k for k, c in enumerate(row) if c.casefold() in told and not is_number(c)]
        by_name = any(labels[k].rank < BY_UNIT for k in points)
        if chosen or by_name or {labels[k].role for k in points} == set(POINT_ROLES):
            return chosen or points
        packed = {k for later in below for k, cell in enumerate(later) if is_packed(cell)}
        return sorted(k for k in packed if k < len(row) == len(below[0]))

    return watch
