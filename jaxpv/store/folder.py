"""A store's folder as it is: tables, each a folder of Parquet files that appear atomically."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import fs

from ..data.atomic_files import atomic, is_abandoned, move_file, parquet_writer
from ..data.location import resolve
from ..data.native_form import concatenate
from ..errors import StoreError
from ..version import __version__

FORMAT_VERSION = 2
DERIVED = ("checks", "modules", "alerts", "rates", "trends", "soiling", "rescans")
"""The tables that are worked out from `fits`."""


def stamped(table: pa.Table, settings: Mapping[str, Any], format: int = FORMAT_VERSION) -> pa.Table:
    """The table with the versions and settings that every file of ours carries."""
    stamp = {"format_version": format, "jaxpv_version": __version__, "settings": settings}
    return table.replace_schema_metadata({"jaxpv": json.dumps(stamp, sort_keys=True, default=str)})


def stamp_of(schema: pa.Schema, place: str) -> dict[str, Any]:
    """What `stamped` recorded."""
    if b"jaxpv" not in (schema.metadata or {}):
        raise StoreError(f"{place} was not written by jaxpv. Move it away or choose another store.")
    stamp = json.loads(schema.metadata[b"jaxpv"])
    if stamp["format_version"] > FORMAT_VERSION:
        raise StoreError(
            f"{place} has format {stamp['format_version']}, from jaxpv {stamp['jaxpv_version']}. "
            f"This is jaxpv {__version__}; upgrade it."
        )
    return dict(stamp)


def _is_garbled(error: Exception) -> bool:
    return isinstance(error, pa.ArrowInvalid) or bool(re.search("thrift|orrupt|CRC", str(error)))


def parsed(content: bytes) -> pa.Table | None:
    """The table in the bytes of a Parquet file, or None if they are damaged."""
    try:
        return pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True).read()
    except MemoryError:
        raise
    except (OSError, ValueError, pa.ArrowException):
        return None


def following(files: Iterable[str], stem: str) -> str:
    """The name after the last of some files that are numbered like `stem`-00000001.parquet."""
    last = max(files, default="0").removesuffix(".parquet").rpartition("-")[2]
    return f"{stem}-{int(last) + 1:08}.parquet"


def digest(files: Iterable[str]) -> str:
    """Text that changes when a file of `fits` comes or goes."""
    return hashlib.sha256(repr(sorted(files)).encode()).hexdigest()[:16]


class Folder:
    """The files of a store at a local path, or at any URI that pyarrow opens."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = os.fspath(location)
        self.system, self.root = resolve(location)

    @contextmanager
    def explaining(self, action: str) -> Iterator[None]:
        """Turn a failure of the storage into a message."""
        try:
            yield
        except (OSError, pa.ArrowException) as error:
            full = "No space left" in str(error) or "quota" in str(error)
            cure = "The disk is full: free some space" if full else "Mend that"
            if action.startswith("read") and _is_garbled(error):
                cure = "The file is damaged: run jaxpv verify on the store with --repair"
            raise StoreError(
                f"Cannot {action} in {self.location}: {error}. "
                f"{cure} and run the job again; what is already stored is safe."
            ) from error

    def entries(self, folder: str) -> dict[str, fs.FileInfo]:
        """What is in a folder of the store, or in its root, by its path from the root."""
        prefix = folder and f"{folder}/"
        with self.explaining(f"list {folder or 'the folder'}"), suppress(NotADirectoryError):
            found = self.system.get_file_info(fs.FileSelector(f"{self.root}/{prefix}"[:-1], True))
            return {prefix + i.base_name: i for i in sorted(found, key=lambda i: i.base_name)}
        return {}

    def listing(self, folder: str) -> dict[str, fs.FileInfo]:
        """The `entries` that a reader takes for a table's files."""
        return {
            file: info
            for file, info in self.entries(folder).items()
            if info.extension == "parquet" and info.base_name[0] not in "._"
        }

    def files(self, folder: str) -> list[str]:
        """The paths of `listing`."""
        return list(self.listing(folder))

    def fingerprint(self, folder: str) -> str:
        """Text that changes when a table does."""
        sizes = [(file, info.size, info.mtime_ns) for file, info in self.listing(folder).items()]
        return hashlib.sha256(repr(sizes).encode()).hexdigest()[:16]

    def settings(self, folder: str) -> dict[str, Any]:
        """The settings that a table was made with; none if there is no such table."""
        files = self.files(folder)
        return dict(self.stamp(files[0])["settings"]) if files else {}

    def stamp(self, file: str) -> dict[str, Any]:
        """One file's versions and settings."""
        return stamp_of(self.schema(file), f"{self.location}/{file}")

    def schema(self, file: str) -> pa.Schema:
        """One file's schema."""
        with self.explaining(f"read {file}"), self.source(file) as source:
            return source.schema_arrow

    def source(self, file: str) -> pq.ParquetFile:
        """One file, whoever wrote it."""
        path = f"{self.root}/{file}"
        return pq.ParquetFile(path, filesystem=self.system, page_checksum_verification=True)

    def state(self, file: str) -> tuple[int, int] | None:
        """One file's size and time, if it is there."""
        with self.explaining(f"look for {file}"):
            info = self.system.get_file_info(f"{self.root}/{file}")
        return (info.size, info.mtime_ns) if info.is_file else None

    def has(self, file: str) -> bool:
        """Whether a file is there."""
        return self.state(file) is not None

    def content(self, file: str) -> bytes:
        """One file's bytes. It raises FileNotFoundError if there is no such file."""
        with (
            self.explaining(f"read {file}"),
            suppress(FileNotFoundError, NotADirectoryError),
            self.system.open_input_stream(f"{self.root}/{file}") as stream,
        ):
            return bytes(stream.read())
        raise FileNotFoundError(f"{self.location}/{file} has gone. Run the command again.")

    def is_damaged(self, file: str, deep: bool = False) -> bool:
        """Whether a file's footer is unreadable, or with `deep` any of it.

        A failure of the storage is an error and not damage, so the verdict is on bytes in memory.
        """
        with suppress(OSError, ValueError, pa.ArrowException), self.source(file) as source:
            source.read() if deep else source.schema_arrow
            return False
        with suppress(FileNotFoundError):
            return parsed(self.content(file)) is None
        return False

    @contextmanager
    def opened(self, file: str) -> Iterator[pq.ParquetFile]:
        """One file, to be read from."""
        with self.explaining(f"read {file}"), self.source(file) as source:
            stamp_of(source.schema_arrow, f"{self.location}/{file}")
            yield source

    def read(self, file: str, columns: Sequence[str] | None = None) -> pa.Table:
        """One file, or those of `columns` that it has."""
        with self.opened(file) as source:
            names = source.schema_arrow.names
            return source.read(columns and [name for name in columns if name in names])

    def parts(self, name: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """One of the store's tables, or some of its columns, a file at a time."""
        files = self.files(name)
        if not files:
            maker = "jaxpv fit INPUT --out" if name == "fits" else "jaxpv trends"
            raise StoreError(f"{self.location} has no {name}. Run {maker} {self.location} first.")
        return (self.read(file, columns) for file in files)

    def table(self, name: str, where: pc.Expression | None = None) -> pa.Table:
        """One of the store's tables, or some of its rows."""
        return concatenate([p if where is None else p.filter(where) for p in self.parts(name)])

    def write(
        self, file: str, table: pa.Table, settings: Mapping[str, Any], format: int = FORMAT_VERSION
    ) -> None:
        """Add or replace one file."""
        table = stamped(table, settings, format)
        with self.writing(file) as stream, parquet_writer(stream, table.schema) as writer:
            writer.write_table(table)

    @contextmanager
    def writing(self, file: str, scratch: str = "_drafts") -> Iterator[pa.NativeFile]:
        """A stream that becomes one file, whole or not at all. It is drafted in `scratch`."""
        path = f"{self.root}/{file}"
        scratch = f"{self.root}/{'_staging' if file.startswith(('fits/', '_points/', '_staging/')) else scratch}"
        with self.explaining(f"write {file}"), atomic(self.system, path, scratch) as stream:
            yield stream

    def remove(self, file: str) -> None:
        """Delete one file."""
        with self.explaining(f"delete {file}"), suppress(FileNotFoundError):
            self.system.delete_file(f"{self.root}/{file}")

    def move(self, file: str, to: str, replace: bool = True) -> bool:
        """Rename one file, and say whether it was done. Without `replace`, the name must be free."""
        with self.explaining(f"write {to}"):
            return move_file(self.system, f"{self.root}/{file}", f"{self.root}/{to}", replace)

    def clear_drafts(self) -> None:
        """Delete the drafts of killed commands. Only a local store has any."""
        if isinstance(self.system, fs.LocalFileSystem):
            for folder in ("_drafts", "_leases", ""):
                for file, info in self.entries(folder).items():
                    if is_abandoned(info):
                        self.remove(file)

    def newer(self, folder: str, location: str) -> bool:
        """Whether a table was written after some file, or that file is not there."""
        system, path = resolve(location)
        written = system.get_file_info(path).mtime_ns or 0
        return any(info.mtime_ns > written for info in self.listing(folder).values())

    def has_settings(self, settings: Mapping[str, Any]) -> bool:
        """Whether there are fits, and these are their very settings."""
        return self.settings("fits") == json.loads(json.dumps(settings, default=str))

    def check_settings(self, settings: Mapping[str, Any]) -> None:
        """Refuse settings other than those of the stored fits."""
        unsaid = {"as_published": False}  # It is recorded only if set.
        stored = (found := self.settings("fits")) and unsaid | found
        for name, value in (unsaid | json.loads(json.dumps(settings, default=str))).items():
            if stored.get(name, value) != value:
                raise StoreError(
                    f"{self.location} was fitted with {name} = {stored[name]}, and this job "
                    f"has {name} = {value}. Use the same {name}, another store, or --overwrite."
                )
