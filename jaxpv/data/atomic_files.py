"""Writing files that appear whole or not at all, locally or in an object store."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs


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
    draft = os.path.join(scratch or folder, f".{uuid.uuid4().hex}.tmp")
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
    return pq.ParquetWriter(stream, schema, use_dictionary=repeating, write_statistics=plain)
