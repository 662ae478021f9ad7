"""The files of `fits`, and what is in each.

New rows go into new files. A file is rewritten only to correct or remove a row, or to gain a column.
A correction goes into the file of the row that it replaces, so a reader sees one or the other.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..data.native_form import put
from .claims import hash_labels
from .columns import KEYS, holding, own_columns, portable, under
from .folder import digest
from .journal import Change, overtaken
from .key_sets import NO_KEYS, among
from .tables import FORMAT_VERSION, Store, following, stamp_of

OUTDATED = np.uint64(2**64 - 1)
"""The labels of a row that an overwrite kept because its file failed. They match no curve's."""


@dataclass(frozen=True, eq=False)
class Part:
    """A file of fits, stored or staged, with each row's key and labels."""

    file: str
    schema: pa.Schema
    keys: np.ndarray
    labels: np.ndarray
    format: int = FORMAT_VERSION


class Rows(NamedTuple):
    """Rows to publish, as places in some parts laid end to end, and the keys that they get.

    `homes` has for each the number of the stored part to put it in, or −1 for a new one. `sources`
    has the `source_file` of those that are copies of another file's row, and None for the rest.
    """

    parts: list[Part]
    places: np.ndarray
    keys: np.ndarray
    homes: np.ndarray
    sources: np.ndarray | None = None


NO_ROWS = Rows([], np.zeros(0, int), NO_KEYS, np.zeros(0, int))


def end_to_end(parts: Iterable[Part], field: str) -> np.ndarray:
    """The `keys` or `labels` of some parts."""
    return np.concatenate([NO_KEYS, *(getattr(part, field) for part in parts)])


def part_numbers(parts: list[Part], places: np.ndarray) -> np.ndarray:
    """The part in which each place lies."""
    return np.searchsorted(np.cumsum([len(part.keys) for part in parts]), places, "right")


def unsigned(column: pa.ChunkedArray) -> np.ndarray:
    """A column of hashes."""
    return np.array(column).view(np.uint64)


def with_hashes(table: pa.Table, keys: np.ndarray, labels: np.ndarray) -> pa.Table:
    """A table with its `curve_key` and `curve_slot`."""
    for name, hashes in zip(KEYS, (keys, labels), strict=True):
        table = put(table, name, pa.array(np.ascontiguousarray(hashes).view(np.int64)))
    return table


def _with_sources(fits: pa.Table, sources: np.ndarray) -> pa.Table:
    column = fits["source_file"]
    names = [new or old for new, old in zip(sources, column.to_pylist(), strict=True)]
    return put(fits, "source_file", pa.array(names, pa.string()).cast(column.type))


class Parts:
    """The stored fits, as they will be once the changes made through this object are committed.

    Attributes:
        schema: One that holds all of them, and that other tools can read.
        widened: How many files have been rewritten only for their columns.
    """

    def __init__(self, store: Store, settings: Mapping[str, Any]) -> None:
        self.store, self.settings, self.widened = store, settings, 0
        self.schema: pa.Schema | None = None
        self.stored = [self._indexed(file) for file in store.files("fits")]

    def _indexed(self, file: str) -> Part:
        table = self.store.read(file, KEYS)
        schema, keys = self.store.schema(file), unsigned(table["curve_key"])
        part = Part(file, schema.remove_metadata(), keys, unsigned(table["curve_slot"]))
        if stamp_of(schema, file)["format_version"] > 1:
            self.schema = holding(self.schema, part.schema)
            return part
        # In format 1 the slot meant something else, and a carried column could have any name or type.
        own = own_columns(schema)
        fits = portable(self.store.read(file), own)[0]
        self.schema = holding(self.schema, fits.schema)
        return replace(part, labels=hash_labels(fits.drop_columns(own)), format=1)

    def digest(self) -> str:
        """The `digest` of the stored parts."""
        return digest(part.file for part in self.stored)

    def take_whole(self, change: Change, staged: Part) -> bool:
        """Let a staged file become a stored one as it is, if it has the columns of all the others."""
        if any(part.schema != staged.schema for part in self.stored):
            return False
        self.schema = staged.schema
        self.stored.append(replace(staged, file=self._next_file()))
        change.expect_none(self.stored[-1].file)
        change.move(staged.file, self.stored[-1].file)
        return True

    def apply(
        self,
        change: Change,
        rows: Rows,
        removed: np.ndarray,
        published: Callable[[pa.Table], None],
        outdate: bool = False,
    ) -> None:
        """Add `rows`, and take out those with the sorted keys `removed`.

        With `outdate`, any row that stays is marked as `OUTDATED`.
        """
        source = part_numbers(rows.parts, rows.places)
        staying = [~among(part.keys, removed) for part in self.stored]
        if len(source) and not any(stays.any() for stays in staying):
            self.schema = None
        for number in np.unique(source):
            if rows.parts[number].format > 1:
                self.schema = holding(self.schema, rows.parts[number].schema)
        starts = np.cumsum([0, *(len(part.keys) for part in rows.parts)])

        @lru_cache(maxsize=2)
        def read(part: Part) -> pa.Table:
            return under(self.store.read(part.file), self.schema)

        def gathered(chosen: np.ndarray) -> Iterable[pa.Table]:
            for number in np.unique(source[chosen]):
                part, some = rows.parts[number], chosen[source[chosen] == number]
                places = rows.places[some] - starts[number]
                fits = with_hashes(read(part).take(places), rows.keys[some], part.labels[places])
                if rows.sources is not None and rows.sources[some].any():
                    fits = _with_sources(fits, rows.sources[some])
                published(fits)
                yield fits

        by_home = np.argsort(rows.homes, kind="stable")
        edges = np.searchsorted(rows.homes[by_home], np.arange(len(self.stored) + 1))
        after: list[Part] = []
        # Readers take the first file's columns for those of all, so it gains them last.
        for number, part in reversed(list(enumerate(self.stored))):
            arriving, stays = by_home[edges[number] : edges[number + 1]], staying[number]
            if len(arriving) or outdate or not stays.all() or part.schema != self.schema:
                self._expect(change, part)
            if len(arriving) or outdate:
                labels = np.full_like(part.labels, OUTDATED) if outdate else part.labels
                own = with_hashes(read(part), part.keys, labels).filter(stays)
                after += self._write(
                    change, part.file, pa.concat_tables([own, *gathered(arriving)])
                )
            elif stays.all() and part.schema == self.schema:
                after.append(part)
            else:
                self.widened += bool(stays.all())
                after += self._write(change, part.file, read(part).filter(stays), part, stays)
        last, self.stored = self._next_file(), after[::-1]
        for fits in gathered(by_home[: edges[0]]):
            change.expect_none(file := max(last, self._next_file()))
            self.stored += self._write(change, file, fits)

    def merge(self, change: Change, groups: list[list[Part]]) -> None:
        """Put the rows of each group of stored parts into the last of them."""
        grouped = {part for group in groups for part in group}
        self.stored = [part for part in self.stored if part not in grouped]
        self.apply(change, NO_ROWS, NO_KEYS, lambda fits: None)
        for group in groups:
            for part in group:
                self._expect(change, part)
            tables = (with_hashes(self.store.read(p.file), p.keys, p.labels) for p in group)
            fits = pa.concat_tables(under(table, self.schema) for table in tables)
            self.stored += self._write(change, group[-1].file, fits)
            for part in group[:-1]:
                change.delete(part.file)
        self.stored.sort(key=lambda part: part.file)

    def _expect(self, change: Change, part: Part) -> None:
        """Make sure that a part about to be rewritten has no rows that this job does not know."""
        change.expect(part.file)
        now = self.store.read(part.file, KEYS)
        same = np.array_equal(unsigned(now["curve_key"]), part.keys)
        if not (same and (part.format == 1 or (unsigned(now["curve_slot"]) == part.labels).all())):
            raise overtaken(self.store, part.file)

    def _write(
        self,
        change: Change,
        file: str,
        fits: pa.Table,
        was: Part | None = None,
        stays: np.ndarray | None = None,
    ) -> list[Part]:
        """Write a part, or delete one that is empty. One that gains no row keeps its format."""
        if len(fits) == 0:
            change.delete(file)
            return []
        labels = was.labels[stays] if was else unsigned(fits["curve_slot"])
        format = was.format if was else FORMAT_VERSION
        change.write(file, fits, self.settings, format)
        return [Part(file, self.schema, unsigned(fits["curve_key"]), labels, format)]

    def _next_file(self) -> str:
        return following([part.file for part in self.stored[-1:]], "fits/part")
