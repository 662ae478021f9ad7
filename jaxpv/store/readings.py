"""The files that a job reads, and how their claims take the place of those in the ledger."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .adoption import format_1_counts, format_1_version
from .claims import LEFT, has, in_file_order
from .half_written import NewVersions
from .key_sets import NO_KEYS, ranks
from .ledger import BEGUN, DONE, NO_CLAIMS, Ledger, Record, Version
from .lookups import NO_LOOKUPS
from .moves import moved_from, release
from .revisions import Revision, revise
from .samples import Sample
from .tables import Store


class Seen(NamedTuple):
    """What comes with some claims: where their file was opened, its sample, and their lookups."""

    location: str
    sample: Sample
    lookups: np.ndarray


@dataclass
class Reading:
    """A file that this job reads. Its claims come in chunks, each with its place in the file."""

    origin: int
    version: Version
    location: str = ""
    sample: Sample = field(default_factory=Sample)
    lookups: list[np.ndarray] = field(default_factory=list)
    chunks: list[tuple[int, np.ndarray]] = field(default_factory=list)
    noted: int = 0
    streams: bool = True
    ended: bool = False
    failed: bool = False

    @property
    def fingerprint(self) -> str:
        """That of its sample."""
        return self.sample.fingerprint

    def note(self, seen: Seen) -> None:
        """Take what came with a chunk."""
        self.location = seen.location
        self.sample = seen.sample if seen.sample.fingerprint else self.sample
        self.lookups.append(seen.lookups)

    def unnoted(self) -> np.ndarray:
        """The claims since the last call. The ledger holds on to them, so they are kept just once."""
        fresh = self.chunks[self.noted :]
        claims = np.concatenate([NO_CLAIMS, *(chunk for _, chunk in fresh)])
        if len({place for place, _ in fresh}) == 1:
            self.chunks[self.noted :] = [(fresh[0][0], claims)]
        self.noted = len(self.chunks)
        return claims

    def claims(self) -> np.ndarray:
        """All the claims of a file that has been read to its end. The chunks are let go."""
        ordered = [claims for _, claims in sorted(self.chunks, key=lambda chunk: chunk[0])]
        self.chunks = []
        # Most files come in one chunk, and copies of all would double a large job's claims.
        whole = ordered[0] if len(ordered) == 1 else np.concatenate([NO_CLAIMS, *ordered])
        return in_file_order(np.require(whole, requirements="W"))


@dataclass
class Reviser:
    """It changes the ledger's records in memory. `given` holds the origins of the job's files."""

    store: Store
    ledger: Ledger
    given: set[int]

    def __call__(
        self,
        readings: list[Reading],
        sound: dict[int, np.ndarray],
        before: dict[int, np.ndarray],
        overwrite: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give some files their `sound` claims, and put those that they had into `before`.

        Returns:
            The keys that were corrected, and the key of each one's correction.
        """
        records, corrected, corrections = self.ledger.records, [NO_KEYS], [NO_KEYS]
        new_files = [(one.origin, one.fingerprint, sound[one.origin]) for one in readings]
        forebears = moved_from(records, new_files, self.given, self.ledger.store_path)
        versions = NewVersions(sound, {one.origin: one.location for one in readings})
        for reading in readings:
            new, earlier = sound[reading.origin], []
            own = records.get(reading.origin)
            for origin in (reading.origin, *forebears.get(reading.origin, ())):
                record = records.pop(origin, None)
                before[origin] = record.claims if record else NO_CLAIMS
                if record and not (record.stage == BEGUN and record.version == reading.version):
                    earlier.append(record)
            revision = self._revision(earlier, reading, versions)
            corrected.append(revision.corrected)
            corrections.append(revision.corrections)
            claims = new if overwrite else revision.claims
            records[reading.origin] = Record(
                reading.version,
                reading.fingerprint,
                DONE,
                len(new),
                claims,
                size=reading.sample.size,
                tail=reading.sample.tail,
                lookups=np.unique(np.concatenate([NO_LOOKUPS, *reading.lookups])),
                store_path=(own and own.store_path) or self.ledger.store_path,
            )
        release(records, before, set(sound))
        return np.concatenate(corrected), np.concatenate(corrections)

    def _revision(self, earlier: list[Record], reading: Reading, versions: NewVersions) -> Revision:
        """Compare a file with its `earlier` records: its own, and those that it was moved from."""
        new = versions.claims[reading.origin]
        if not earlier:
            return Revision(new, NO_KEYS, NO_KEYS)
        old = np.concatenate([record.claims for record in earlier])
        misread = np.concatenate(
            [~has(record.claims, LEFT) & self._same_bytes(record, reading) for record in earlier]
        )
        half_written = np.concatenate(
            [versions.half_written(one, reading.origin, reading.sample) for one in earlier]
        )
        is_cut = reading.sample.is_cut(earlier[0].sample())
        once = ranks(old["key"]) == 0
        return revise(old[once], new, misread[once], half_written[once], is_cut)

    @cached_property
    def _format_1_counts(self) -> dict[str, int]:
        return format_1_counts(self.store)

    def _same_bytes(self, record: Record, reading: Reading) -> bool:
        """Whether a file is as it was, so that only its reading can have changed."""
        then, now = record.version, reading.version
        if not then.state:
            return self._format_1_counts.get(format_1_version(now)) == len(record.claims)
        copied = record.fingerprint == reading.fingerprint != "" and then.options != now.options
        return copied or (then.file, then.state) == (now.file, now.state)
