"""Delimited text: its encoding, its separator and its rows, a block at a time."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data.formula_quotes import unquoted
from ...errors import InputError
from ..layout.counted_rows import find_counted
from ..layout.grid import Grid
from ..layout.heading import FEWEST_ROWS, Watcher, find_heading
from ..layout.rows import Rows, head_of, make_rows
from ..layout.sheet import Sheet
from ..layout.transposed import lies_sideways
from ..options import LONGEST_LINE, ReadOptions

BLOCK = 4 * 2**20
SPACES, GAPS = " ", "  "
_NAMES = {
    "\t": "tabs",
    ";": "semicolons",
    ",": "commas",
    "|": "bars",
    SPACES: "spaces",
    GAPS: "gaps",
}
_OTHER_SCRIPT = re.compile("[\udc80-\udcff][^\x00-\x7f]{2}|([\udc80-\udc9f][@-~][^\x00-\x7f]){2}")
"""Bytes that are not UTF-8, in runs such as Western words do not have."""
_SPACED_NUMBERS = re.compile(r"(?mi)^ *+(?:(?:[-+.\d][-+.,\de]*+|nan)(?: ++|$)){2,}+$")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PEEK = 2**16
"""The bytes from which the encoding is guessed."""
_UTF16_ZEROS = 0.3
"""In UTF-16, every other byte of ASCII text is zero, while a binary file has zeros anywhere.

So it is UTF-16 if the zeros at odd and at even places differ by over this share of the bytes.
"""
_BINARY_CONTROLS = 0.05
"""Over this share of control bytes means no text: random bytes have 0.08, and text next to none."""
_CUT_CHARACTER = 3
"""The bytes of a UTF-8 character that may be left where the peek ends in the middle of it."""
_OFFSET_BYTES = 8
"""What Arrow spends on each cell and each row, besides the text."""
_SAMPLE_CHARACTERS, _SAMPLE_LINES = 2**21, 1000
"""The text on which separators are tried. It is split once for each, so it is kept small."""
_COUNTED_CHARACTERS = 9999
"""The text in which separators are merely counted, if none of them gives a table."""


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read a byte that is not UTF-8 as Windows-1252, which covers Latin-1."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error("jaxpv-western", _as_western)


def decoded(stream: pa.NativeFile, options: ReadOptions, notes: list[str]) -> IO[str]:
    """A stream of bytes as text, with every kind of line end as a newline."""
    raw = io.BufferedReader(stream, _PEEK)
    start = raw.peek(_PEEK)[:_PEEK]
    encoding = next(
        (name for mark, name in _MARKS.items() if start.startswith(mark)), options.encoding
    )
    unpadded = start.rstrip(b"\0")
    even, odd = unpadded[::2].count(0), unpadded[1::2].count(0)
    if encoding is None and abs(even - odd) > _UTF16_ZEROS * len(unpadded):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding not in (None, "utf-8-sig"):
        notes.append(f"encoding {encoding}")
        return io.TextIOWrapper(raw, encoding)
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > _BINARY_CONTROLS * len(start):
        raise InputError("it is not text, Parquet or xlsx. Export it as CSV.")
    strays = start.decode("utf-8", "surrogateescape")[:-_CUT_CHARACTER]
    if re.search("[\udc80-\udcff]", strays):
        if _OTHER_SCRIPT.search(strays):
            raise InputError(
                "its text is neither Unicode nor Western European. "
                "Name its code page with --encoding, like cp1251 or gbk."
            )
        notes.append("encoding Windows-1252")
    return io.TextIOWrapper(raw, encoding or "utf-8", "jaxpv-western")


def line_blocks(text: IO[str], start: str, longest: int = LONGEST_LINE) -> Iterator[str]:
    """Whole lines, some megabytes at a time, after the `start` that was read already."""
    line = 1
    while block := start + text.read(BLOCK):
        block, start = block + text.readline(longest), ""
        line += block.count("\n")
        if len(block) - block.rfind("\n", 0, -1) > longest:
            raise InputError(
                f"line {line} is longer than {longest:,} characters. "
                "Put each curve, or each point, on a line of its own."
            )
        yield block.replace("\0", "").replace("\ufeff", "").replace("\x1a", "")


def _rows(cells: pa.Array, lines: np.ndarray) -> Rows:
    return make_rows(type(cells).from_arrays(cells.offsets, unquoted(cells.values)), lines)


def _split(blocks: Iterator[str], separator: str) -> Iterator[Rows]:
    """Arrow splits plain lines. From the first quote on, the `csv` module takes over."""
    line = 1
    for block in blocks:
        if '"' in block and separator != GAPS:
            yield from _split_quoted(chain([block], blocks), separator, line)
            return
        lines = pc.split_pattern(
            pa.array([block.removesuffix("\n")], pa.large_string()), "\n"
        ).values
        if separator == SPACES:
            cells = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
        elif separator == GAPS:
            cells = pc.split_pattern_regex(pc.utf8_trim_whitespace(lines), r"\s{2,}")
        else:
            cells = pc.split_pattern(lines, separator)
        yield _rows(cells, line + np.arange(len(lines)))
        line += len(lines)


def _split_quoted(blocks: Iterable[str], separator: str, first: int) -> Iterator[Rows]:
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    source: Iterator[str] = chain.from_iterable(map(io.StringIO, blocks))
    if separator == SPACES:
        source = (line.strip().replace("\t", " ") + "\n" for line in source)
    # An open quote swallows all that follows, so see that a last mark comes out by itself.
    reader = csv.reader(chain(source, ["\0"]), delimiter=separator, skipinitialspace=True)
    rows: list[list[str]] = []
    lines: list[int] = []
    size, line, last = 0, first, first
    try:
        for row in reader:
            if row == ["\0"]:
                yield _rows(pa.array(rows, pa.list_(pa.large_string())), np.array(lines, int))
                return
            if size > BLOCK:
                yield _rows(pa.array(rows, pa.list_(pa.large_string())), np.array(lines, int))
                rows, lines, size = [], [], 0
            rows.append(row)
            lines.append(line)
            size += sum(map(len, row)) + _OFFSET_BYTES * (len(row) + 1)
            last, line = line, first + reader.line_num
    except csv.Error:
        last = line
    raise InputError(f"line {last} opens a quote that is never closed. Close or remove it.")


def _respaced(block: str, separator: str) -> str:
    """Text whose lines of numbers between spaces are separated as its header is."""
    return _SPACED_NUMBERS.sub(lambda line: separator.join(line[0].split()), block)


def _separator(block: str, watch: Watcher, bare: bool) -> tuple[str, bool] | None:
    """The separator under which the text has a table: one with a header, if there is any.

    With it comes whether only the header has it, and the rows have spaces.
    """
    lines = block[:_SAMPLE_CHARACTERS].split("\n", _SAMPLE_LINES)
    sample = "\n".join(lines[:_SAMPLE_LINES])
    sample += '"' * (sample.count('"') % 2)  # Close a quote that the cut left open.
    found = []
    for separator in _NAMES:
        if separator in sample or separator == SPACES:
            try:
                head = head_of(list(_split(iter([sample]), separator)))
            except InputError:
                continue
            if lies_sideways(head) or find_counted(head):
                return separator, False
            if heading := find_heading(head, watch, separator == SPACES, bare):
                if heading.named and len(heading.labels) > 1:
                    top, width = head[heading.start :][:FEWEST_ROWS], sum(map(bool, heading.labels))
                    spaced = all(len(row) == 1 and len(row[0].split()) == width for row in top)
                    return separator, spaced and bool(top)
                if not re.search("[\t;,]", heading.labels[0]):
                    found.append((any(heading.labels), len(heading.labels) > 1, separator))
    return (max(found, key=lambda kind: kind[:2])[2], False) if found else None


def text_sheets(
    blocks: Iterator[str], options: ReadOptions, watch: Watcher, bare: bool, notes: list[str]
) -> Iterator[Sheet]:
    """The tables in delimited text."""
    first = next(blocks, "")
    given = {"tab": "\t", "space": SPACES}.get(options.delimiter or "", options.delimiter)
    # If nothing is found, the likeliest separator lets the faults of the text come to light.
    likeliest = max("\t;,", key=first[:_COUNTED_CHARACTERS].count)
    found = (given, False) if given else _separator(first, watch, bare)
    separator, respace = found or (likeliest, False)
    notes.append(f"text separated by {_NAMES.get(separator, repr(separator))}")
    blocks = chain([first], blocks)
    rows = _split((_respaced(b, separator) for b in blocks) if respace else blocks, separator)
    yield from Grid(rows, watch, separator == SPACES, False, notes).sheets(bare)
