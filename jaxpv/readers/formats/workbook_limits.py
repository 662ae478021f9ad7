"""Measuring each part of a workbook before openpyxl builds it in memory.

openpyxl holds a whole row at a time, all shared strings and the whole of any other part, at some
hundred bytes for each XML element. A small file can unpack to very many of those.
"""

import zipfile
from contextlib import suppress
from typing import IO, Any
from xml.parsers import expat

from ..options import LARGEST_DOCUMENT, LONGEST_LINE, MOST_COLUMNS

MOST_ROWS = 2**20
"""The rows that an Excel worksheet can have."""
_MOST_RECORDS = {"row": (MOST_ROWS, "rows"), "si": (4_000_000, "shared strings")}
"""The elements that openpyxl reads one at a time, with their limit and their name in a message."""
_MOST_IN_RECORD = 10 * MOST_COLUMNS
"""A cell has a few elements: itself, a value, a formula, or runs of text."""
_MOST_OTHERS = 500_000
"""Elements that are in no record, such as styles. Excel allows 65,490 of those."""
_FREE_ELEMENTS, _ELEMENTS_A_BYTE = 1_000_000, 4
"""Measurements pack to about one element a byte at most, and mere repetition to 50 or more."""
_CHUNK = 2**20


class TooLarge(Exception):
    """What a workbook has too much of. It is no `ValueError`, which openpyxl would reword."""


class _Tally:
    """The XML elements of one part, counted as they pass."""

    def __init__(self) -> None:
        self.elements = self.others = self.records = self.in_record = 0
        self.record: str | None = None

    def start(self, name: str, _attributes: Any) -> None:
        self.elements += 1
        if self.record:
            self.in_record += 1
            if self.in_record > _MOST_IN_RECORD:
                raise TooLarge(f"has a row of over {MOST_COLUMNS:,} cells, or text in as many runs")
        elif limit := _MOST_RECORDS.get(name.rpartition(":")[2]):
            self.record, self.in_record = name, 0
            self.records += 1
            if self.records > limit[0]:
                raise TooLarge(f"has over {limit[0]:,} {limit[1]}")
        else:
            self.others += 1
            if self.others > _MOST_OTHERS:
                raise TooLarge(f"has over {_MOST_OTHERS:,} styles or other entries")

    def end(self, name: str) -> None:
        if name == self.record:
            self.record = None


def _refuse_entity(*_: Any) -> None:
    raise TooLarge("defines XML entities, which may unpack to any size")


class MeasuredArchive(zipfile.ZipFile):
    """A workbook's archive, which raises `TooLarge` rather than open a part that is."""

    def __init__(self, file: Any) -> None:
        super().__init__(file)
        if sum(part.file_size for part in self.infolist()) > LARGEST_DOCUMENT:
            raise TooLarge(f"the workbook unpacks to over {LARGEST_DOCUMENT >> 20} MiB")
        packed = sum(part.compress_size for part in self.infolist())
        self._elements_left = _FREE_ELEMENTS + _ELEMENTS_A_BYTE * packed
        self._measured: set[str] = set()

    def open(self, name: Any, *args: Any, **kwargs: Any) -> IO[bytes]:
        """A part, which is measured when it is first asked for."""
        if (part := getattr(name, "filename", name)) not in self._measured:
            try:
                # What is not XML is for openpyxl to judge.
                with super().open(name) as stream, suppress(expat.ExpatError):
                    self._measure(stream)
            except TooLarge as excess:
                raise TooLarge(f"the workbook's part {part} {excess}") from None
            self._measured.add(part)
        return super().open(name, *args, **kwargs)

    def _measure(self, stream: IO[bytes]) -> None:
        tally, parser, text = _Tally(), expat.ParserCreate(), 0
        parser.StartElementHandler, parser.EndElementHandler = tally.start, tally.end
        parser.EntityDeclHandler = _refuse_entity
        while chunk := stream.read(_CHUNK):
            tally.elements = 0
            parser.Parse(chunk)
            self._elements_left -= tally.elements
            text = 0 if tally.elements else text + len(chunk)
            if self._elements_left < 0:
                raise TooLarge("has millions of empty or repeated cells, rows or strings")
            if text > LONGEST_LINE:
                raise TooLarge(f"has a cell of over {LONGEST_LINE:,} characters")
