"""Tables that are not curves: weather, modules, datasheets and conditions."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..data.native_form import concatenate
from ..errors import InputError
from .file_errors import naming
from .finding_files import find_files
from .formats.columnar import frame_sheet
from .formats.opening import open_sheets
from .layout.heading import ANY_ROW
from .layout.sheet import Sheet
from .layout.sums import find_sums
from .meaning.columns import Columns
from .meaning.occasions import occasion
from .meaning.roles import TIME_ROLES, Roles
from .meaning.table_columns import TableColumns, without_filler
from .options import ReadOptions
from .parsing.cell_kinds import Row
from .parsing.dates import DateReader
from .parsing.labels import parse_label
from .parsing.table_names import PLACES, POINTS, heading_of, is_remark
from .parsing.vocabulary import PLAIN

_ROLES = (
    "module_id",
    "irradiance",
    "temp_cell",
    "temp_air",
    "wind_speed",
    "cells_in_series",
    "area",
)
_KEY = (*POINTS, "I_L_ref", "R_sh_ref", "alpha_sc")
"""Columns that mark the header of a datasheet or a table of models."""
_OUR_UNIT = re.compile(r"(?<=\S) ?[(\[]([AV](/K|/°?C)?|W|Ohm|Ω|Units)[)\]]$")
"""A unit that needs no conversion, and so can be left off a name."""


class Kind(NamedTuple):
    """What a kind of table may hold.

    Attributes:
        roles: The columns that it shares with files of curves.
        columns: Its other columns.
        carried: Columns that are known, and have no effect.
    """

    roles: tuple[str, ...] = _ROLES
    columns: tuple[str, ...] = PLACES
    carried: tuple[str, ...] = ()


def _any_header(row: Row, below: Sequence[Row]) -> list[int]:
    """A row of words that is as wide as the one below it."""
    fact = row[0].endswith(":") or any(cell[:1].isdigit() for cell in row)
    return ANY_ROW if len(row) >= len(below[0]) and not fact and not row[0].startswith("#") else []


def _known_header(row: Row, below: Sequence[Row]) -> list[int]:
    """A row of words of which some have a known meaning."""
    known = any(parse_label(c).role in (*_ROLES, *TIME_ROLES) or heading_of(c, _KEY) for c in row)
    words = [row[0].lstrip("# "), *row[1:]]
    return _any_header(words, below) if known and len(row) > 1 else []


def _other_dates(columns: Columns) -> set[int]:
    """In a table of modules, a date is that of a test or an installation, and stays as it is."""
    return {
        k
        for k, label in enumerate(columns.labels)
        if (label.role in TIME_ROLES or occasion(label.text) is not None)
        and label.text != "timestamp"
        and label.role not in columns.told
    }


def _without_sums(batch: pa.Table, width: int) -> pa.Table:
    sums = find_sums(
        lambda k: batch.column(k).chunk(0), width, np.zeros(len(batch), bool), additive=False
    )
    return batch.filter(~sums).combine_chunks() if sums.any() else batch


def _read(
    sheets: Iterable[Sheet],
    needs: Sequence[str],
    options: ReadOptions,
    notes: list[str],
    kind: Kind,
    unknown: list[str],
) -> Iterator[pa.Table]:
    for sheet in sheets:
        filled = (without_filler(batch, len(sheet.labels)) for batch in sheet.batches)
        if sheet.labels and (batches := list(filter(len, filled))):
            if rated := any(heading_of(text, _KEY) for text in sheet.labels):
                batches = [_without_sums(batch, len(sheet.labels)) for batch in batches]
            told = {n: text for n, text in options.columns.items() if n in kind.columns}
            others = {n: text for n, text in options.columns.items() if n not in told}
            columns = Columns(sheet, batches[0], replace(options, columns=others), notes)
            timeless = "timestamp" not in needs and (rated or "module_id" in needs)
            usable = set(range(len(sheet.labels))) - (_other_dates(columns) if timeless else set())
            own = TableColumns(columns, kind.columns, told)
            roles = Roles(columns, DateReader(options), batches.copy)
            roles.assign(kind.roles, usable.__contains__)
            used = {*roles.places.values(), *roles.used(), *own.places.values()}
            rest = [k for k in range(len(sheet.labels)) if k not in used]
            if (k := roles.places.get("temp_cell")) is not None and columns.labels[k].rank > PLAIN:
                notes.append(f"warning: {columns.title(k)} is taken as the module's temperature")
            for k in rest:
                label = columns.labels[k]
                columns.labels[k] = label._replace(text=_OUR_UNIT.sub("", label.text))
                if not (label.role in TIME_ROLES or is_remark(label.text, kind.carried)):
                    unknown.append(label.text)
            for batch in batches:
                known = roles.values(batch) | own.values(batch)
                yield pa.table(known | columns.others(batch, rest, known))


def _read_file(
    file: str, options: ReadOptions, read: Callable[[Iterable[Sheet]], Iterator[pa.Table]]
) -> list[pa.Table]:
    for watch in (_known_header, _any_header):
        if parts := list(read(open_sheets(file, options, watch, False, []))):
            return parts
    return []


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    needs: Sequence[str] = (),
    options: ReadOptions | None = None,
    notes: list[str] | None = None,
    kind: Kind | None = None,
    unknown: list[str] | None = None,
) -> pa.Table:
    """A whole table, with the columns that have a known meaning under our names and units.

    Args:
        source: A file of any readable format, a folder of them, or a DataFrame.
        needs: The columns that it must have.
        notes: Receives remarks on how it was understood.
        kind: The columns to look for, if not those of weather.
        unknown: Receives the labels that were not understood.
    """
    options, notes = options or ReadOptions(), [] if notes is None else notes
    place = "the table" if isinstance(source, pd.DataFrame) else os.fspath(source)
    unknown = [] if unknown is None else unknown

    def read(sheets: Iterable[Sheet]) -> Iterator[pa.Table]:
        return _read(sheets, needs, options, notes, kind or Kind(), unknown)

    with naming(place):
        if isinstance(source, pd.DataFrame):
            parts = list(read([frame_sheet(source)]))
        else:
            parts = [t for file in find_files([place]) for t in _read_file(file, options, read)]
        if not parts:
            raise InputError(
                f"it has no rows under a header with {', '.join(needs) or 'known names'}."
            )
        table = concatenate(parts)
        if missing := [name for name in needs if name not in table.column_names]:
            raise InputError(
                f"it has no column {', '.join(missing)}. "
                f"Its columns are {', '.join(table.column_names)}."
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
