"""Zip archives as folders: `curves.zip/june/a.csv` is a location like any other.

Nothing is unpacked to disk. A member is read into memory when it is asked for.
"""

import re
import zipfile
import zlib
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa
from pyarrow import fs

from ..errors import InputError
from .location import exists, is_uri, open_file, resolve

MOST_MEMBERS = 200_000
LARGEST_MEMBER = 256 * 2**20
"""Bytes, once unpacked."""
MOST_GROWTH = 100
"""Measurements pack about five to one. Beyond `LARGEST_MEMBER` in all, this is the most allowed."""
_BOUNDED = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
"""The methods that Python unpacks no further than it is asked to."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError)
_CURE = "Unpack it, and give the folder."


class Member(NamedTuple):
    """A file in an archive. Its `info` has its own size and the archive's time."""

    archive: zipfile.ZipFile
    entry: zipfile.ZipInfo
    info: fs.FileInfo

    def read(self) -> pa.Buffer:
        """Its bytes."""
        if self.entry.file_size > LARGEST_MEMBER:
            raise InputError(f"it unpacks to over {LARGEST_MEMBER >> 20} MiB. {_CURE}")
        if self.entry.flag_bits & 1:
            raise InputError(f"its archive needs a password. {_CURE}")
        if self.entry.compress_type not in _BOUNDED:
            raise InputError(f"its archive is packed by another method than deflate. {_CURE}")
        try:
            with self.archive.open(self.entry) as stream:
                return pa.py_buffer(stream.read(self.entry.file_size + 1))
        except _DAMAGE as error:
            raise InputError(f"its archive is damaged ({error}). Copy it again.") from None


def _within(name: str) -> str:
    """A member's name as a path that cannot leave the archive."""
    return "/".join(part for part in re.split(r"[/\\]", name) if part not in ("", ".", ".."))


@lru_cache(maxsize=4)
def _listing(location: str, size: int, time: int | None) -> dict[str, Member] | None:
    try:
        archive = zipfile.ZipFile(open_file(location))
    except _DAMAGE as error:
        raise InputError(f"it is not a readable zip archive ({error}). Copy it again.") from None
    entries = [entry for entry in archive.infolist() if not entry.filename.endswith(("/", "\\"))]
    if len(entries) > MOST_MEMBERS:
        raise InputError(f"the archive has over {MOST_MEMBERS:,} files. {_CURE}")
    if sum(entry.file_size for entry in entries) > max(LARGEST_MEMBER, MOST_GROWTH * size):
        raise InputError(f"the archive unpacks to over {MOST_GROWTH} times its size. {_CURE}")
    found = {}
    for entry in entries:
        if (name := _within(entry.filename)) in found:
            raise InputError(f"the archive has two files named {name!r}. Pack it again.")
        info = fs.FileInfo(name, fs.FileType.File, size=entry.file_size, mtime_ns=time)
        found[name] = Member(archive, entry, info)
    return None if "xl/workbook.xml" in found else found


def _name_and_query(location: str) -> tuple[str, str]:
    name = location.partition("?")[0] if is_uri(location) else location
    return name, location[len(name) :]


def members(location: str) -> dict[str, Member] | None:
    """The files in an archive, by their paths in it. None unless this is an archive named .zip."""
    if not _name_and_query(location)[0].lower().endswith(".zip"):
        return None
    system, path = resolve(location)
    info = system.get_file_info(path)
    whole = location if is_uri(location) else path
    return _listing(whole, info.size, info.mtime_ns) if info.is_file else None


def find_member(location: str) -> Member | None:
    """The file in an archive that a location names, if it names one."""
    name, query = _name_and_query(location)
    for end in re.finditer(r"(?i)\.zip/", name):
        if (listed := members(name[: end.end() - 1] + query)) is not None:
            return listed.get(name[end.end() :])
    return None


def unpacked(location: str) -> pa.Buffer | None:
    """The bytes of a file in an archive. None for any other location."""
    return member.read() if (member := find_member(location)) else None


def is_present(location: str) -> bool:
    """Whether an input is there, as a file or in an archive."""
    return exists(location) or find_member(location) is not None
