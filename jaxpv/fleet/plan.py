"""Cutting a job's inputs into units of work."""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from ..data.archives import find_member, unpacked
from ..data.location import is_uri, open_file, resolve
from ..errors import InputError
from ..readers.finding_files import Found, identity, list_inputs
from ..readers.options import ReadOptions
from ..readers.weather_and_modules import Joins
from ..store.ledger import Version
from ..store.lookups import JoinedTables
from ..store.ownership import is_own
from ..store.tables import Store

LARGEST_UNIT, SMALLEST_UNIT = 32768, 64
"""In curves."""
LARGEST_GPU_UNIT, SMALLEST_GPU_UNIT = 2**16, 2**14
"""A GPU's chunk holds up to 2**14 curves, and only a unit's last chunk is partly padding."""
MOST_FILES = 256
"""In one unit."""
MOST_GPU_FILES = 4096
CURVE_BYTES = 3000
"""About what a curve takes up, for the files that do not say how many they have."""
SMALL_BYTES = 2**23
"""A file up to this size is not worth sharing between workers."""


class Source(NamedTuple):
    """An input file, under the name that it was given by."""

    file: str
    version: Version
    size: int


class Piece(NamedTuple):
    """A source, some of its row groups, or a part of it that waits in the store as `staged`.

    With `row_groups`, `file_groups` is how many the whole file has.
    """

    source: Source
    row_groups: tuple[int, ...] | None = None
    staged: str | None = None
    file_groups: int = 0


class Unit(NamedTuple):
    """What a worker is given at once. With `split`, it is to cut its piece into that many curves each.

    `curves` is about how many it has, if the plan knows.
    """

    pieces: tuple[Piece, ...]
    split: int = 0
    curves: int = 0


def _size_and_time(found: Found) -> tuple[int, int | None]:
    system, path = resolve(found.file)
    with suppress(OSError, InputError):  # Reading it will say what is wrong.
        named = found if found.info else find_member(found.file)
        info = named.info if named and named.info else system.get_file_info(path)
        return info.size or 0, info.mtime_ns
    return 0, None


def _digest(options: ReadOptions, joined: object) -> str:
    chosen = {name: value for name, value in asdict(options).items() if value}
    chosen |= {"weather": None, "modules": None, "joined": joined, "which": bool(options.weather)}
    return hashlib.sha256(json.dumps(chosen, sort_keys=True, default=str).encode()).hexdigest()[:24]


def _reading_digest(options: ReadOptions) -> str:
    """Text that changes with the options, and with the files of the tables that they join."""
    tables = list_inputs(str(table) for table in (options.weather, options.modules) if table)
    return _digest(options, [(file, _size_and_time(found)) for file, found in tables.items()])


def joined_tables(joins: Joins) -> JoinedTables | None:
    """The hashes of the weather and module tables, if there is either."""
    if joins.weather is None and joins.modules is None:
        return None
    others = _digest(joins.options, bool(joins.options.modules))
    return JoinedTables(joins.weather, joins.modules, joins.options.weather_tolerance, others)


def sources(
    inputs: Sequence[str], options: ReadOptions, store: Store | None
) -> tuple[list[Source], dict[str, str]]:
    """The files to read, as they are now; and those that are passed over, with the reason."""
    root = identity(os.path.expanduser(store.location)).rstrip("/") if store else None
    reading, found, passed_over = _reading_digest(options), [], {}
    for file, one in list_inputs(inputs, [options.weather, options.modules], root).items():
        # A store may lie inside an input folder, but what jaxpv wrote there is not curves.
        if store and file.startswith(f"{root}/") and is_own(store, file.removeprefix(f"{root}/")):
            continue
        if one.passed_over:
            passed_over[one.file.partition("?")[0] if is_uri(one.file) else one.file] = (
                one.passed_over
            )
        else:
            size, time = _size_and_time(one)
            found.append(Source(one.file, Version(file, f"{size} {time}", reading), size))
    return found, passed_over


def fetch(source: Source) -> pa.Buffer | None:
    """The bytes of a file in an archive, or of a small remote one, where each look is a request."""
    with suppress(OSError, InputError):  # Reading will say what is wrong.
        if (content := unpacked(source.file)) is not None:
            return content
    if is_uri(source.file) and 0 < source.size <= SMALL_BYTES:
        with suppress(OSError), open_file(source.file) as file:  # Reading will say what is wrong.
            return file.read_buffer() if file.size() <= SMALL_BYTES else None
    return None


def _row_groups(source: Source) -> list[int] | None:
    """The curves in each row group, if the file is Parquet with a row per curve."""
    system, path = resolve(source.file)
    # A request for each small file of an object store would cost more than the count is worth.
    remote = is_uri(source.file)
    if source.size > SMALL_BYTES if remote else source.size > 2**16 or path.endswith(".parquet"):
        with suppress(OSError, pa.ArrowException), pq.ParquetFile(path, filesystem=system) as file:
            if any(f.type.num_fields and f.name == "voltage" for f in file.schema_arrow):
                return [file.metadata.row_group(k).num_rows for k in range(file.num_row_groups)]
    return None


def for_gpus(units: Sequence[Unit], workers: int) -> Iterator[Unit]:
    """The same pieces, in units that fill a GPU's chunks, even if some workers then get none."""
    share = sum(unit.curves for unit in units) // workers
    size = max(SMALLEST_GPU_UNIT, min(LARGEST_GPU_UNIT, share))
    held = Unit(())
    for unit in units:
        if unit.split and unit.curves >= 2 * size:
            yield unit._replace(split=size)
            continue
        held = Unit(held.pieces + unit.pieces, curves=held.curves + unit.curves)
        if held.curves >= size or len(held.pieces) >= MOST_GPU_FILES:
            yield held
            held = Unit(())
    if held.pieces:
        yield held


class Plan:
    """The work on some files."""

    def __init__(self, found: Sequence[Source]) -> None:
        self.groups = {source: _row_groups(source) for source in found}

    def curves(self) -> int | None:
        """How many curves are left, if every file says."""
        known = [sum(groups) for groups in self.groups.values() if groups is not None]
        return sum(known) if len(known) == len(self.groups) else None

    def units(self, workers: int, size: int | None = None) -> Iterator[Unit]:
        """Units of about `size` curves: by default, enough for each worker to have several.

        A single worker streams a large file. Several need it split, at its row groups if it has them.
        """
        counts = {
            s: sum(g) if g is not None else s.size // CURVE_BYTES + 1
            for s, g in self.groups.items()
        }
        size = size or max(SMALLEST_UNIT, min(LARGEST_UNIT, sum(counts.values()) // (8 * workers)))
        held: list[Piece] = []
        curves = 0
        for source, count in counts.items():
            for piece, share in self._pieces(source, count, size if workers > 1 else count):
                if workers > 1 and share > 3 * size:
                    yield Unit((piece,), size, share)
                    continue
                held.append(piece)
                curves += share
                if curves >= size or len(held) == MOST_FILES:
                    yield Unit(tuple(held), curves=curves)
                    held, curves = [], 0
        if held:
            yield Unit(tuple(held), curves=curves)

    def _pieces(self, source: Source, count: int, size: int) -> Iterator[tuple[Piece, int]]:
        groups = self.groups[source]
        if not groups or count <= size:
            yield Piece(source), count
            return
        first = curves = 0
        for k, rows in enumerate(groups):
            curves += rows
            if curves >= 0.75 * size or k == len(groups) - 1:
                yield Piece(source, tuple(range(first, k + 1)), file_groups=len(groups)), curves
                first, curves = k + 1, 0
