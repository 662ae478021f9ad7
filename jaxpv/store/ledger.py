"""What a store remembers of each input file: the version that it last read, and the file's claims.

The ledger is a log of numbered segments in `_ledger`. A later entry on a file replaces the earlier
ones, adds claims to them, or forgets the file. If a segment is damaged, nothing that the others say
is taken for the last word: every file is due to be read again.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..data.identity import hash_text
from ..data.location import is_uri
from ..errors import StoreError
from .claims import CLAIM
from .journal import Change
from .lookups import LOOKUP, NO_LOOKUPS
from .samples import Sample
from .tables import Store, following, stamped

NO_CLAIMS = np.zeros(0, CLAIM)
MOST_SEGMENTS = 32
"""Beyond this many segments, the small ones are merged."""
_CHUNK = 2**16
"""The most claims in one entry. A segment with fewer is small."""
_SCHEMA = pa.schema(
    {
        "entry": pa.string(),
        "origin": pa.uint64(),
        "file": pa.binary(),
        "state": pa.string(),
        "options": pa.string(),
        "fingerprint": pa.string(),
        "stage": pa.string(),
        "curves": pa.int64(),
        "store_path": pa.binary(),  # Older segments lack this and the next three.
        "size": pa.int64(),
        "tail": pa.binary(),
        "lookups": pa.large_binary(),
        "claims": pa.large_binary(),
    }
)
BEGUN, DUE, DONE = "begun", "due", "done"
"""A file has never been read to its end; must be read again; or is wholly in the store."""


class Version(NamedTuple):
    """An input file as it is now: its one spelling, its size and time, and how it is to be read."""

    file: str
    state: str
    options: str


def origins(files: list[str]) -> list[int]:
    """The number by which the ledger knows each file. Format 1 put it in its rows' slots."""
    return hash_text(pa.array([ascii(file) for file in files], pa.string())).tolist()


@dataclass
class Record:
    """One file in the ledger.

    Attributes:
        fingerprint, size, tail: Its `Sample`, as far as that is known.
        lookups: What its curves took from the joined tables.
        store_path: Where the store lay when the file was last given, if that is known.
    """

    version: Version
    fingerprint: str = ""
    stage: str = DUE
    curves: int = 0
    claims: np.ndarray = field(default_factory=lambda: NO_CLAIMS)
    size: int = 0
    tail: bytes = b""
    lookups: np.ndarray = field(default_factory=lambda: NO_LOOKUPS)
    store_path: str = ""

    def sample(self) -> Sample:
        """What was seen of the file's bytes."""
        size = self.size or int(self.version.state.partition(" ")[0] or 0)
        return Sample(self.fingerprint, size, self.tail)


def _entries(kind: str, origin: int, record: Record) -> Iterator[dict[str, Any]]:
    about = {
        **record.version._asdict(),
        "file": record.version.file.encode(errors="surrogateescape"),
        "origin": origin,
        "fingerprint": record.fingerprint,
        "stage": record.stage,
        "curves": record.curves,
        "store_path": record.store_path.encode(errors="surrogateescape"),
        "size": record.size,
        "tail": record.tail,
    }
    firsts = range(0, max(len(record.claims), 1), _CHUNK)
    for first in firsts:
        yield about | {
            "entry": "more" if first else kind,
            "lookups": record.lookups.tobytes() if first == firsts[-1] else b"",
            "claims": record.claims[first : first + _CHUNK].tobytes(),
        }


def _record(row: Mapping[str, Any]) -> Record:
    """An entry, without its claims."""
    return Record(
        Version(row["file"].decode(errors="surrogateescape"), row["state"], row["options"]),
        row["fingerprint"],
        row["stage"],
        row["curves"],
        size=row.get("size", 0),
        tail=row.get("tail", b""),
        lookups=np.frombuffer(row.get("lookups", b""), LOOKUP),
        store_path=row.get("store_path", b"").decode(errors="surrogateescape"),
    )


def read_unless_damaged(
    store: Store, file: str, columns: Sequence[str] | None = None
) -> pa.Table | None:
    """A file of the ledger, or None if its bytes are not Parquet. Failing storage still raises."""
    try:
        return store.read(file, columns)
    except StoreError as error:
        cause = error.__cause__
        garbled = any(word in str(cause).lower() for word in ("thrift", "corrupt", "page"))
        if isinstance(cause, pa.ArrowInvalid) or (garbled and not getattr(cause, "errno", None)):
            return None
        raise


class Ledger:
    """The ledger of a store whose lease is held.

    Attributes:
        records: By origin. Their claims are there once `load_claims` has been called.
        parts: The files of `fits` as a digest, if the last segment came at the end of a change.
        store_path: Where the store lies, spelt as the files' paths are.
        damaged: The segments that cannot be read. The next `save` deletes them.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        self.sizes = {
            name: info.size
            for name, info in store.listing("_ledger").items()
            if name.startswith("_ledger/claims-")
        }
        self.records: dict[int, Record] = {}
        self.segments_of: dict[int, set[str]] = {}
        self.mentions: dict[str, set[int]] = {segment: set() for segment in self.sizes}
        self.further: dict[int, list[np.ndarray]] = {}
        place = store.location.partition("?")[0].rstrip("/")
        self.store_path = place if is_uri(place) else os.path.realpath(store.root)
        self.damaged: set[str] = set()
        self.accepted: dict[int, Version] = {}
        self.parts: str | None = None
        self._replay(_SCHEMA.names[:-1])
        if self.sizes and not self.damaged:
            self.parts = store.stamp(max(self.sizes))["settings"].get("parts")

    def accept(self, origin: int, version: Version) -> None:
        """Take a file's record for that of another version, which would give the same claims."""
        self.records[origin].version = self.accepted[origin] = version

    def load_claims(self) -> None:
        """Read the claims too. A job with nothing to do never needs them."""
        self._replay(_SCHEMA.names)

    def _replay(self, columns: list[str]) -> None:
        chunks: dict[int, list[bytes]] = {}
        self.records, self.segments_of = {}, {}
        for segment in self.sizes:
            if (table := read_unless_damaged(self.store, segment, columns)) is None:
                self.damaged.add(segment)
                self.parts = None
                continue
            for row in table.to_pylist():
                origin = row["origin"]
                self._note(segment, row["entry"], origin)
                if row["entry"] != "more":
                    self.records.pop(origin, None)
                    chunks.pop(origin, None)
                if row["entry"] != "forget":
                    self.records[origin] = _record(row)
                    chunks.setdefault(origin, []).append(row.get("claims", b""))
        for origin, record in self.records.items():
            record.claims = np.frombuffer(b"".join(chunks.pop(origin)), CLAIM)
            record.version = self.accepted.get(origin, record.version)
            if self.damaged and record.stage == DONE:
                record.stage = DUE

    def extend(self, change: Change, more: Mapping[int, Record]) -> None:
        """Note further claims of files that are still being read, ahead of their rows."""
        for record in more.values():
            record.store_path = self.store_path
        self._write(change, [("more", origin, record) for origin, record in more.items()], None)
        for origin, record in more.items():
            self.records.setdefault(origin, replace(record, claims=NO_CLAIMS))
            self.further.setdefault(origin, []).append(record.claims)

    def gather(self, besides: set[int]) -> None:
        """Bring the claims from `extend` into `records`, but for files that are about to get new ones."""
        for origin in set(self.further) - besides:
            record = self.records[origin]
            record.claims = np.concatenate([record.claims, *self.further[origin]])
        self.further = {}

    def save(self, change: Change, changed: set[int], parts: str) -> None:
        """Note the `records` of some files, or that they are gone, and drop needless segments."""
        if self.damaged:  # Then no earlier segment is left to count.
            changed, self.damaged = changed | set(self.records), set()
        live: dict[str, set[int]] = {segment: set() for segment in self.sizes}
        for origin in set(self.records) - changed:
            for segment in self.segments_of[origin]:
                live[segment].add(origin)
        crowded = len(self.sizes) >= MOST_SEGMENTS
        dropped = [
            segment
            for segment, size in self.sizes.items()
            if 2 * len(live[segment]) <= len(self.mentions[segment])
            or (crowded and size < _CHUNK * CLAIM.itemsize)
        ]
        again = changed.union(*(live[segment] for segment in dropped)) & set(self.records)
        still_mentioned = set[int]().union(*(self.mentions[s] for s in live if s not in dropped))
        nothing = Record(Version("", "", ""))
        entries = [("forget", origin, nothing) for origin in still_mentioned - set(self.records)]
        entries += [("whole", origin, self.records[origin]) for origin in sorted(again)]
        self._write(change, entries, parts)
        for segment in dropped:
            change.delete(segment)
            del self.sizes[segment], self.mentions[segment]

    def _write(
        self, change: Change, entries: list[tuple[str, int, Record]], parts: str | None
    ) -> None:
        segment = following(self.sizes, "_ledger/claims")
        self.sizes[segment], self.mentions[segment], self.parts = 0, set(), parts
        schema = stamped(_SCHEMA.empty_table(), {"parts": parts}).schema
        with (
            change.writing(segment) as stream,
            pq.ParquetWriter(
                stream, schema, use_dictionary=False, write_statistics=False
            ) as writer,
        ):
            rows, size = [], 0
            for row in (row for entry in entries for row in _entries(*entry)):
                self._note(segment, row["entry"], row["origin"])
                rows.append(row)
                if (size := size + len(row["claims"])) >= _CHUNK * CLAIM.itemsize:
                    writer.write_table(pa.Table.from_pylist(rows, schema))
                    rows, size = [], 0
                self.sizes[segment] += len(row["claims"])
            writer.write_table(pa.Table.from_pylist(rows, schema))

    def _note(self, segment: str, entry: str, origin: int) -> None:
        """Keep track of the segments that speak of a file, and of those that still count."""
        if entry != "more":
            self.segments_of.pop(origin, None)
        if entry != "forget":
            self.segments_of.setdefault(origin, set()).add(segment)
            self.mentions[segment].add(origin)
