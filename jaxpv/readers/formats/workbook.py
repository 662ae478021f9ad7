"""Excel workbooks, whose cells are read as text so that they meet the same rules as a CSV's."""

import re
import warnings
from collections.abc import Iterator
from datetime import date, time
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ..layout.conditions import join_conditions, lists_values
from ..layout.grid import Grid
from ..layout.heading import Watcher
from ..layout.rows import Rows, RowStream, make_rows
from ..layout.sheet import Sheet
from ..layout.transposed import lies_sideways
from ..options import LARGEST_DOCUMENT, LONGEST_LINE, ReadOptions
from .workbook_limits import MOST_ROWS, MeasuredArchive, TooLarge

MOST_CELLS = 20_000_000
_CURE = "Save it as CSV or Parquet, which have no such limit."
_BLOCK_CELLS, _BLOCK_CHARACTERS = 500_000, 2**23
"""About this much is held as Python strings before it is handed on as a block."""
_MOST_CHARACTERS = LARGEST_DOCUMENT
"""A shared string is in the file once, but counts for every cell that shows it."""


def _text(value: Any) -> str:
    if isinstance(value, float):  # A true number must never pass for one with a thousands point.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value)).removesuffix(".0")
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)


def _rows(worksheet: Any) -> Iterator[Rows]:
    worksheet.reset_dimensions()  # What a file says of its own size is often wrong.
    rows: list[list[str]] = []
    lines: list[int] = []
    cells = characters = held_cells = held_characters = 0
    for line, values in enumerate(worksheet.iter_rows(values_only=True), 1):
        cells += len(values) or 1
        row = [_text(value) for value in values] if values.count(None) < len(values) else []
        length = sum(map(len, row))
        characters += length
        for count, most, what in (
            (line, MOST_ROWS, "rows"),
            (cells, MOST_CELLS, "cells"),
            (length, LONGEST_LINE, "characters in a row"),
            (characters, _MOST_CHARACTERS, "characters"),
        ):
            if count > most:
                raise InputError(f"sheet {worksheet.title!r} has over {most:,} {what}. {_CURE}")
        if row:
            rows.append(row)
            lines.append(line)
            held_cells, held_characters = held_cells + len(row), held_characters + length
        if held_cells > _BLOCK_CELLS or held_characters > _BLOCK_CHARACTERS:
            yield make_rows(pa.array(rows), np.array(lines))
            rows, lines, held_cells, held_characters = [], [], 0, 0
    if rows:
        yield make_rows(pa.array(rows), np.array(lines))


def _guarded(rows: Iterator[Rows]) -> Iterator[Rows]:
    try:
        yield from rows
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged sheet.
        raise InputError(f"the workbook is damaged ({error}). Save it again.") from error


def _opened(file: pa.NativeFile) -> Any:
    from openpyxl.reader.excel import ExcelReader

    try:
        archive = MeasuredArchive(file)
        with warnings.catch_warnings(action="ignore"):
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.archive = archive
            reader.read()
    except TooLarge as excess:
        raise InputError(f"{excess}. {_CURE}") from None
    except Exception as error:  # Nor for a damaged archive.
        raise InputError(f"it is not a readable xlsx workbook ({error}). Save it again.") from error
    return reader.wb


def workbook_sheets(
    file: pa.NativeFile, options: ReadOptions, watch: Watcher, bare: bool, notes: list[str]
) -> Iterator[Sheet]:
    """The tables on every worksheet, or on the chosen one."""
    book = _opened(file)
    chosen = [sheet for sheet in book.worksheets if options.sheet in (None, sheet.title)]
    if not chosen:
        raise InputError(f"it has no sheet {options.sheet!r}. Choose one of {book.sheetnames}.")
    # Labels and values, or numbers without a header, count only if no sheet has a proper table.
    for choosy, headless in (
        [(True, False), (False, False), (False, True)] if bare else [(False,) * 2]
    ):
        skipped, sideways = [], list[Sheet]()
        for worksheet in chosen:
            grid = Grid(_guarded(_rows(worksheet)), watch, False, True, notes)
            waits, empty = lies_sideways(head := grid.rows.head()), True
            passed_over = choosy and not waits and lists_values(head)
            for sheet in () if passed_over else grid.sheets(headless):
                sheet.name = worksheet.title if len(book.worksheets) > 1 else None
                sheet.unit, empty = f"sheet {worksheet.title!r}, row", False
                if waits:  # Its conditions may be on a later worksheet.
                    sideways.append(sheet)
                else:
                    yield sheet
            skipped += [worksheet] if empty else []
        if len(skipped) < len(chosen):
            notes += [_use_or_skip(worksheet, sideways) for worksheet in skipped]
            yield from sideways
            return


def _use_or_skip(worksheet: Any, curves: list[Sheet]) -> str:
    """Give some curves what a worksheet without a table says of them, and return a note."""
    rows = [row for _, row in RowStream(_guarded(_rows(worksheet)))] if curves else []
    used = join_conditions(curves, rows, worksheet.title) if rows else None
    return used or f"sheet {worksheet.title!r} has no table, and is skipped"
