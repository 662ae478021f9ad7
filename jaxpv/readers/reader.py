"""Curves from files or DataFrames, as batches in the native form."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import pandas as pd
import pyarrow as pa

from ..data.identity import PointHashes
from ..data.native_form import complete, concatenate
from ..data.plausible_times import FIRST_YEAR, LAST_YEAR, implausible
from ..data.points import POINTS, lengths_of
from ..errors import InputError, UsageError
from .assembly.sheet_curves import sheet_curves
from .assembly.string_names import StringNames
from .file_errors import naming
from .finding_files import find_files
from .formats.columnar import frame_sheet
from .formats.opening import open_sheets
from .layout.curve_header import curve_watcher
from .layout.sheet import Sheet
from .meaning.columns import Columns
from .meaning.point_units import per_device
from .meaning.roles import Roles
from .options import ReadOptions
from .parsing.dates import DateReader
from .weather_and_modules import Joins

BATCH_CURVES, BATCH_POINTS = 16384, 2**22
_IN_A_FRAME = {
    "--unit": "put the unit in the column's name, like 'current (mA)'",
    "--column": "give the column the name of its role",
    "--area": "add a column 'area'",
}
"""What to do in place of each option, as a DataFrame is read without any."""


def _own(given: Mapping[str, str]) -> dict[str, str]:
    """Columns or units by role, without those of the joined tables."""
    return {role: v for role, v in given.items() if not role.startswith(("weather.", "modules."))}


def _placeholder(curves: pa.Table) -> list[str]:
    """A warning of the first date that no measurement can have, if there is one."""
    if "timestamp" not in curves.column_names:
        return []
    times = curves["timestamp"].to_numpy()
    return [
        f"warning: the date {times[row].astype('datetime64[D]')} of curve "
        f"{curves['curve_id'][row]} is not from {FIRST_YEAR} to {LAST_YEAR}. Curves with such "
        "dates are kept, but have no place in a trend until their dates are corrected"
        for row in implausible(times).nonzero()[0][:1].tolist()
    ]


class Reader:
    """Reads any number of files under one set of options.

    Attributes:
        notes: How the last file was understood. Those that start with "warning" need attention.
        hashes: Those of a batch's points, at no cost if its ids were derived from them.
    """

    def __init__(self, options: ReadOptions | None = None, keep_rows: bool = True) -> None:
        """With `keep_rows`, a native row is never split, as results and stores go by its id."""
        options, self.keep_rows = options or ReadOptions(), keep_rows
        self.joins = Joins(options)
        self.options = replace(options, columns=_own(options.columns), units=_own(options.units))
        self.notes: list[str] = []
        self.hashes = PointHashes()
        self._columnar = False

    def files(self, inputs: Iterable[str], besides: str | None = None) -> list[str]:
        """The files that some inputs stand for, less the joined tables and `besides`."""
        return find_files(inputs, [self.options.weather, self.options.modules, besides])

    def batches(
        self, file: str, row_groups: Sequence[int] | None = None, content: pa.Buffer | None = None
    ) -> Iterator[pa.Table]:
        """A file's curves, a batch at a time. `content` is its bytes, if they are at hand."""
        watch = curve_watcher(self.options)
        with naming(file):
            count = 0
            for curves in self._curves(
                lambda notes: open_sheets(
                    file, self.options, watch, True, notes, row_groups, content
                )
            ):
                count += len(curves)
                yield curves
            if count == 0 and not self._columnar:
                raise InputError(
                    "it has no rows of voltage and current. If they are there under other names, "
                    "give those with --column voltage=NAME --column current=NAME."
                )

    def frame(self, frame: pd.DataFrame) -> pa.Table:
        """A DataFrame's curves. What needs attention is given as Python warnings."""
        first = frame[0] if isinstance(frame, list | tuple) and frame else frame
        if isinstance(first, str | os.PathLike):
            raise UsageError(
                "The curves must be a table, not a path. "
                f"Read them first, with jaxpv.read_curves({os.fspath(first)!r})."
            )
        with naming("the curves"):
            batches = list(self._curves(lambda _: [frame_sheet(frame)], in_memory=True))
        for warning in self.warnings("the curves"):
            ways = ", or ".join(way for option, way in _IN_A_FRAME.items() if option in warning)
            hint = f". In a DataFrame, {ways}" if ways else ""
            warnings.warn(f"{warning.rstrip('.')}{hint}.", stacklevel=3)
        return concatenate(batches or [no_curves()])

    def _curves(
        self, sheets: Callable[[list[str]], Iterable[Sheet]], in_memory: bool = False
    ) -> Iterator[pa.Table]:
        notes = self.notes = list[str]()
        dates, odd_date = DateReader(self.options), list[str]()
        self._columnar = False

        def again(number: int) -> Iterator[pa.Table]:
            for sheet in islice(sheets([]), number, number + 1):
                yield from sheet.batches

        for number, sheet in enumerate(sheets(notes)):
            self._columnar = sheet.columnar
            if (first := sheet.peek()) is None or not sheet.labels:
                continue
            columns = Columns(sheet, first, sheet.options or self.options, notes)
            dates = DateReader(sheet.options) if sheet.options else dates
            roles = Roles(columns, dates, partial(again, number))
            with_strings = StringNames(roles)
            for curves in sheet_curves(roles, self.keep_rows):
                if sheet.name and "sheet" not in curves.column_names:
                    curves = curves.append_column("sheet", pa.repeat(sheet.name, len(curves)))
                curves = with_strings(complete(curves, self.hashes))
                odd_date = odd_date or _placeholder(curves)
                notes += odd_date
                # A frame that says it is per cm² was read before, and the user knows.
                said = [] if in_memory and "current_unit" in sheet.labels else notes
                joined = per_device(self.joins(curves, notes), self.options.area, said)
                notes[:] = list(dict.fromkeys(notes))
                yield curves if joined is curves else complete(joined)

    def warnings(self, file: str) -> list[str]:
        """The notes on the last file that need attention."""
        return [f"{file}: {note[9:]}" for note in self.notes if note.startswith("warning: ")]


def no_curves() -> pa.Table:
    """The native form without rows."""
    return complete(pa.table({"voltage": pa.array([], POINTS), "current": pa.array([], POINTS)}))


def from_frame(frame: pd.DataFrame) -> pa.Table:
    """A DataFrame's curves, with no options."""
    return Reader().frame(frame)


def with_source(curves: pa.Table, file: str) -> pa.Table:
    """Curves that say which file they came from, unless they do already."""
    if "source_file" in curves.column_names:
        return curves
    name = os.fsencode(file.partition("?")[0] if "://" in file else file).decode(errors="replace")
    return complete(curves.append_column("source_file", pa.repeat(name, len(curves))))


def coalesced(batches: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Small batches joined into ones that are worth fitting or writing."""
    held: list[pa.Table] = []
    curves = points = 0
    for batch in batches:
        held.append(batch)
        curves, points = curves + len(batch), points + lengths_of(batch["voltage"]).sum()
        if curves >= BATCH_CURVES // 2 or points >= BATCH_POINTS // 2:
            yield concatenate(held)
            held, curves, points = [], 0, 0
    if held:
        yield concatenate(held)
