"""Opening a file by what it holds rather than by its name."""

import os
import zipfile
from collections.abc import Iterator, Sequence

import pyarrow as pa
from pyarrow import fs

from ...data.archives import members, unpacked
from ...data.location import open_file, open_stream, resolve
from ...errors import InputError
from ..layout.heading import Watcher
from ..layout.sheet import Sheet
from ..options import LARGEST_DOCUMENT, ReadOptions
from .columnar import folder_values, parquet_sheet
from .delimited import decoded, line_blocks, text_sheets
from .instruments.applying import instrument_sheets, recognise
from .json_text import is_json, json_sheets
from .matlab import is_matlab, matlab_sheets
from .workbook import workbook_sheets

_START = 2**14
"""The characters read to tell JSON, or an instrument by its header block, from other text."""
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel workbook. Save it as xlsx or CSV.",
    b"\x89HDF": "it is an HDF5 file. Export its curves as CSV or Parquet.",
    b"7z\xbc\xaf": "it is a 7z archive. Unpack it, and give the folder.",
    b"Rar!": "it is a RAR archive. Unpack it, and give the folder.",
    b"UIKe": "it is a PVPM tracer's binary file. Export it from PVPM.disp, and save that as CSV "
    "or xlsx.",
}
"""The first bytes of binary formats that we know and cannot read, and what to do about each."""


def _refuse_other_zips(file: pa.NativeFile) -> None:
    """Name a file that is packed like a workbook, and is none."""
    try:
        names = zipfile.ZipFile(file).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return  # It may be a damaged workbook.
    if "mimetype" in names:
        raise InputError("it is an OpenDocument file. Save it as xlsx or CSV.")
    if "[Content_Types].xml" not in names and not any(name.startswith("xl/") for name in names):
        raise InputError(
            "it is a zip archive within another, or one whose name does not end in .zip. "
            "Unpack it, and give the folder."
        )


def open_sheets(
    location: str,
    options: ReadOptions,
    watch: Watcher,
    bare: bool,
    notes: list[str],
    row_groups: Sequence[int] | None = None,
    content: pa.Buffer | None = None,
) -> Iterator[Sheet]:
    """The tables of a file. `watch` knows their header, and `bare` allows tables without one.

    Only curves are read with `bare`, so only then are instruments recognised.
    `content` is the file's bytes, if they have been fetched already.
    """
    system, path = resolve(location)
    content = unpacked(location) if content is None else content
    if members(location) is not None:  # Any data files in it were listed in its place.
        raise InputError("the archive holds no data files.")
    kind = system.get_file_info(path).type if content is None else fs.FileType.File
    if kind != fs.FileType.File:
        if kind == fs.FileType.Directory and isinstance(system, fs.LocalFileSystem):
            os.scandir(path).close()  # A folder that cannot be listed says so here.
        absent = kind == fs.FileType.NotFound
        raise InputError("there is no such file." if absent else "the folder holds no data files.")
    with open_file(location, content) as file:
        head = file.read(32)
        magic = head[:4]
        file.seek(0)
        if not magic:
            raise InputError("the file is empty. Export it again.")
        if magic == b"PAR1" or path.lower().endswith(".parquet"):
            notes.append("Parquet")
            yield parquet_sheet(file, location, row_groups)
            return
        if magic == b"PK\3\4":
            _refuse_other_zips(file)
            notes.append("xlsx workbook")
            yield from workbook_sheets(file, options, watch, bare, notes)
            return
        if is_matlab(head, path):
            notes.append("MATLAB file")
            yield from matlab_sheets(file, options, watch, bare, notes)
            return
        if magic in _UNREADABLE:
            raise InputError(_UNREADABLE[magic])
    with open_stream(location, content) as stream, decoded(stream, options, notes) as text:
        start = text.read(_START)
        if is_json(start) or (start and path.lower().endswith((".json", ".jsonl", ".ndjson"))):
            yield from json_sheets(line_blocks(text, start, LARGEST_DOCUMENT), notes)
            return
        blocks = line_blocks(text, start)
        if bare and (profile := recognise(start)):
            sheets = instrument_sheets(profile, blocks, options, watch, notes)
        else:
            sheets = text_sheets(blocks, options, watch, bare, notes)
        for sheet in sheets:
            sheet.facts += [(key, v) for key, v in folder_values(location).items() if v]
            yield sheet
