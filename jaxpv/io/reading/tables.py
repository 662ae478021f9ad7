"""Tables that are not curves: weather, modules, datasheets and conditions."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from ...errors import InputError
from ..schema import concatenate
from .dates import DateReader
from .faults import naming
from .heading import ANY_ROW, Row
from .labels import parse_label
from .options import ReadOptions
from .roles import Columns
from .sheet import Sheet
from .sources import find_files, open_sheets
from .typed import frame_sheet

_ROLES = (
    "module_id",
    "irradiance",
    "temp_cell",
    "temp_air",
    "wind_speed",
    "cells_in_series",
    "area",
)
_TIMES = ("timestamp", "date", "time")


def _watch(row: Row, below: Sequence[Row]) -> list[int]:
    """A header is a row in which most cells are filled, and some have a known meaning."""
    if not below:
        return []
    roles = {parse_label(cell).role for cell in row}
    known = roles.intersection([*_ROLES, *_TIMES]) or {"v_oc", "voc"}.intersection(
        c.lower() for c in row
    )
    fact = (
        row[0].endswith(":") or any(cell[:1].isdigit() for cell in row) or len(row) < len(below[0])
    )
    return ANY_ROW if known and len(row) > 1 and not fact else []


def _read(sheets: Iterable[Sheet], options: ReadOptions) -> Iterable[pa.Table]:
    for sheet in sheets:
        batches = list(filter(len, sheet.batches))
        if batches:
            columns = Columns(
                sheet, batches[0], options, DateReader(options), [], lambda b=batches: b
            )  # type: ignore[misc]
            columns.assign(_ROLES, lambda k: True)
            rest = [k for k in range(len(sheet.labels)) if k not in columns.roles.values()]
            for batch in batches:
                yield pa.table(columns.values(batch) | columns.others(batch, rest, columns.roles))


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    needs: Sequence[str] = (),
    options: ReadOptions | None = None,
) -> pa.Table:
    """A whole table, with the columns that have a known meaning under our names and units.

    Args:
        source: A file of any readable format, a folder of them, or a DataFrame.
        needs: The columns that it must have.
    """
    options = options or ReadOptions()
    place = "the table" if isinstance(source, pd.DataFrame) else os.fspath(source)
    with naming(place):
        if isinstance(source, pd.DataFrame):
            parts = list(_read([frame_sheet(source)], options))
        else:
            files = find_files([place])
            parts = [
                t for f in files for t in _read(open_sheets(f, options, _watch, False, []), options)
            ]
        if not parts:
            raise InputError(
                f"it has no rows under a header with {', '.join(needs) or 'known names'}."
            )
        table = concatenate(parts)
        if missing := [name for name in needs if name not in table.column_names]:
            raise InputError(
                f"it has no column {', '.join(missing)}. Its columns are {', '.join(table.column_names)}."
            )
        return table


def side_options(options: ReadOptions, prefix: str) -> ReadOptions:
    """The options for a joined table, whose columns and units are named like weather.irradiance."""
    columns, units = (
        {
            role.removeprefix(prefix): value
            for role, value in given.items()
            if role.startswith(prefix)
        }
        for given in (options.columns, options.units)
    )
    return replace(options, columns=columns, units=units, sheet=None, delimiter=None)
