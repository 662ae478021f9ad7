"""Writing files that appear whole or not at all, locally or in an object store."""

import hashlib
import os
import re
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from .processes import has_ended, place

DRAFT_LIFE = 3600
"""Seconds without a write after which another machine's draft counts as abandoned."""


def _here() -> str:
    return hashlib.sha256(place().encode()).hexdigest()[:12]


def _draft_name() -> str:
    """A name that tells who writes the draft. Its 0 stands where a plain UUID has a 4."""
    return f".{_here()}0{os.getpid():08x}{uuid.uuid4().hex[:11]}.tmp"


def is_abandoned(file: fs.FileInfo) -> bool:
    """Whether a file is a draft that nobody is writing any more."""
    name = re.fullmatch(r"\.([0-9a-f]{12})([0-9a-f])([0-9a-f]{8})[0-9a-f]{11}\.tmp", file.base_name)
    if name is None:
        return False
    if name[2] != "0":  # An earlier release left it.
        return True
    if name[1] == _here():
        return has_ended(int(name[3], 16))
    return bool(time.time() - file.mtime_ns / 1e9 > DRAFT_LIFE)


def move_file(system: fs.FileSystem, path: str, to: str, replace: bool = True) -> bool:
    """Rename a file, and say whether it was done. Without `replace`, the name must be free."""
    local = isinstance(system, fs.LocalFileSystem)
    if local:
        os.makedirs(os.path.dirname(to), exist_ok=True)
    if local and not replace:
        with suppress(OSError):  # The name is taken, or the disk has no hard links.
            os.link(path, to)
            with suppress(FileNotFoundError):
                os.remove(path)
            return True
    if not replace and system.get_file_info(to).type != fs.FileType.NotFound:
        return False
    try:
        system.move(path, to)
    except (NotImplementedError, OSError):
        if local:
            raise
        # Azure cannot move a file without a hierarchical namespace.
        system.copy_file(path, to)
        system.delete_file(path)
    return True


@contextmanager
def atomic(system: fs.FileSystem, path: str, scratch: str | None = None) -> Iterator[pa.NativeFile]:
    """A stream whose bytes appear at `path` if the block ends without an error.

    A local file is drafted in the folder `scratch`, by default its own.
    """
    if not isinstance(system, fs.LocalFileSystem):
        # An object appears when its stream closes, which it would also do after an error.
        buffer = pa.BufferOutputStream()
        yield buffer
        with system.open_output_stream(path, compression=None) as upload:
            upload.write(buffer.getvalue())
        return
    folder = os.path.dirname(path)
    draft = os.path.join(scratch or folder, _draft_name())
    try:
        for needed in (folder, scratch or folder):
            os.makedirs(needed, exist_ok=True)
        with pa.OSFile(draft, "wb") as stream:
            yield stream
        # Opened again, since asking an OSFile for its descriptor fails before pyarrow 25.
        with open(draft, "r+b") as written:
            os.fsync(written.fileno())
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            os.remove(draft)


def parquet_writer(stream: pa.NativeFile, schema: pa.Schema) -> pq.ParquetWriter:
    """A writer that spends no time on floats' repeats or ranges, nor on repeats of curves' keys."""
    plain = [f.name for f in schema if not pa.types.is_floating(f.type) and not f.type.num_fields]
    repeating = [name for name in plain if name not in ("curve_id", "curve_key")]
    return pq.ParquetWriter(
        stream, schema, use_dictionary=repeating, write_statistics=plain, write_page_checksum=True
    )
