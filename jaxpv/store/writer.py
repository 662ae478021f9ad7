"""The one writer of a store's fits.

The store holds a row for each curve that some file claims. A file that the store has never had is
published as its fits arrive, but for its `loose` curves. Those, and the fits of any other file, wait
in `_staging` until the file has been read to its end, and then replace its earlier rows in one change.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from .adoption import adopted
from .claims import LEFT, has
from .journal import Change
from .key_sets import NO_KEYS, KeySet, among, ranks
from .ledger import BEGUN, DONE, DUE, NO_CLAIMS, Ledger, Record, Version, origins
from .ownership import FORMAT_1_LEDGER, own_files
from .parts import OUTDATED, Part, Parts, Rows, digest, end_to_end
from .readings import Reading, Reviser, Seen
from .scans import loose, mark_scans
from .settlement import contents, settle, stored_contents
from .tables import DERIVED, Store


class FitsWriter:
    """Its user holds the store's lease, and `guard` raises if that is lost.

    Attributes:
        published: Is told of each table of new rows, but for the staged files that are taken whole.
        refit: The keys of stored rows whose curves are to be fitted all the same.
        replaced, removed: How many stored rows have gone, with and without another in their place.
    """

    def __init__(
        self,
        store: Store,
        settings: Mapping[str, Any],
        guard: Callable[[], None],
        overwrite: bool = False,
        published: Callable[[pa.Table], None] = lambda fits: None,
    ) -> None:
        self.store, self.settings, self.guard, self.published = store, settings, guard, published
        files = store.files("fits")
        self.overwrite = overwrite and bool(files)
        self.ledger = Ledger(store)
        self.readings: dict[Version, Reading] = {}
        self.held: list[tuple[Part, list[Reading], list[int]]] = []
        self.loose_keys = KeySet(NO_KEYS)
        self.given: set[int] = set()
        self._revise = Reviser(store, self.ledger, self.given)
        self.replaced = self.removed = 0
        self.opened = False
        self.refit = NO_KEYS
        if self.ledger.parts != digest(files):
            self.open()

    def open(self) -> None:
        """Load the keys and the claims, and make the ledger agree with the rows that are there."""
        if self.opened:
            return
        self.opened, self.parts = True, Parts(self.store, self.settings)
        self.ledger.load_claims()
        records, changed = self.ledger.records, set[int]()
        keys = np.sort(end_to_end(self.parts.stored, "keys"))
        self.keys = KeySet(keys)
        if self.ledger.parts == self.parts.digest():
            return
        for origin, record in records.items():
            served = among(record.claims["key"], keys) | has(record.claims, LEFT)
            if record.stage == DONE and not served.all():
                record.stage = DUE
                changed.add(origin)
        claimed = np.sort(np.concatenate([NO_KEYS, *(r.claims["key"] for r in records.values())]))
        for part in self.parts.stored:
            rows = ~among(part.keys, claimed)
            for origin, found in adopted(self.store, part, rows) if rows.any() else ():
                if (record := records.setdefault(origin, found)) is not found:
                    record.claims, record.stage = np.concatenate([record.claims, found.claims]), DUE
                changed.add(origin)
        if changed:
            change = Change(self.store, self.guard)
            self.ledger.save(change, changed, self.parts.digest())
            change.commit(journal=False)

    def begin(self, versions: Sequence[Version]) -> dict[Version, int]:
        """Take a job's files. Those that are wholly stored come back, with their curves."""
        done = {}
        numbers = origins([version.file for version in versions])
        self.given.update(numbers)
        for origin, version in zip(numbers, versions, strict=True):
            record = self.ledger.records.get(origin)
            same = record is not None and record.version == version
            if record and same and record.stage == DONE and not self.overwrite:
                done[version] = record.curves
            else:
                new = record is None or (same and record.stage == BEGUN)
                self.readings[version] = Reading(
                    origin, version, streams=new and not self.overwrite
                )
        return done

    def known(self) -> np.ndarray:
        """The sorted `contents` of the rows that need no fit."""
        self.open()
        if self.overwrite:
            return NO_KEYS
        known = stored_contents(self.parts.stored)
        if len(self.refit):
            known = known[~np.isin(end_to_end(self.parts.stored, "keys"), self.refit)]
        return np.sort(known)

    def notes(self) -> list[str]:
        """What a user should know of the store after this job."""
        outdated = sum(int((part.labels == OUTDATED).sum()) for part in self.parts.stored)
        sentences = {
            f"{outdated:,} rows are still from before an overwrite with other settings, as their "
            "file failed; they are replaced once it can be read": outdated,
            f"{self.parts.widened:,} stored files were rewritten, to give all the same "
            "columns and types": self.parts.widened,
        }
        return [sentence for sentence, count in sentences.items() if count]

    @cached_property
    def _fingerprints(self) -> dict[str, list[int]]:
        """The files that this job was not given, by their fingerprints."""
        found: dict[str, list[int]] = {}
        for origin, record in self.ledger.records.items():
            if record.fingerprint and origin not in self.given:
                found.setdefault(record.fingerprint, []).append(origin)
        return found

    def claim(self, version: Version, seen: Seen, place: int, claims: np.ndarray) -> None:
        """Take some of a file's claims, no later than their fits."""
        reading = self.readings[version]
        reading.chunks.append((place, claims))
        if loose(claims).any():
            self.loose_keys.add(claims["key"][loose(claims)])
        reading.note(seen)
        reading.streams &= reading.fingerprint not in self._fingerprints  # It may have been moved.

    def end(self, version: Version, failed: bool) -> None:
        """Note that all of a file's claims and fits have come, or that they never will."""
        self.readings[version].ended, self.readings[version].failed = True, failed

    def add(
        self, staged: Part, shares: Sequence[tuple[Version, int]], failed: set[Version]
    ) -> bool:
        """Publish what may be of a staged file, and say whether it was taken whole.

        Args:
            shares: The files that its rows come from, in order, each with how many.
        """
        readings = [self.readings[version] for version, _ in shares]
        streaming = [one.streams and one.version not in failed for one in readings]
        counts = [count for _, count in shares]
        ready = np.repeat(streaming, counts) & ~self.loose_keys.has(staged.keys)
        ready &= ~self.keys.has(staged.keys) & (ranks(staged.keys) == 0)
        whole = False
        self.guard()
        if ready.any():
            change, more = Change(self.store, self.guard), {}
            for one in (one for one, streams in zip(readings, streaming, strict=True) if streams):
                claims = one.unnoted()
                claims = claims[~loose(claims)] if loose(claims).any() else claims
                more[one.origin] = Record(one.version, one.fingerprint, BEGUN, claims=claims)
            self.ledger.extend(change, more)
            whole = bool(ready.all()) and self.parts.take_whole(change, staged)
            if not whole:
                places = np.flatnonzero(ready)
                rows = Rows([staged], places, staged.keys[places], np.full(len(places), -1))
                self.parts.apply(change, rows, NO_KEYS, self.published)
            change.commit(journal=not whole)
            self.keys.add(staged.keys[ready])
        if not whole:
            self.held.append((staged, readings, counts))
        return whole

    def commit(self, spared: Callable[[str], bool] = lambda file: False) -> list[Version]:
        """Settle the files that have ended. Those that must be read again come back.

        Args:
            spared: For an overwrite, whether a stored file belongs to an input that failed.
        """
        ended = [reading for reading in self.readings.values() if reading.ended]
        self.ledger.gather(besides={one.origin for one in ended if not one.failed})
        sound = {one.origin: one.claims() for one in ended if not one.failed}
        for reading in ended:
            del self.readings[reading.version]
        if self.overwrite and not sound:
            return []
        records, before = self.ledger.records, dict[int, np.ndarray]()
        mark_scans((r.claims for r in records.values() if r.stage != BEGUN), list(sound.values()))
        read = [one for one in ended if not one.failed]
        corrections = self._revise(read, sound, before, self.overwrite)
        failed = {one.origin: one.version for one in ended if one.failed}
        for origin, record in list(records.items()):
            half_read = record.stage == BEGUN and failed.get(origin) == record.version
            unwanted = self.overwrite and origin not in sound
            if half_read or (unwanted and not (origin in failed or spared(record.version.file))):
                before[origin] = records.pop(origin).claims
            elif unwanted:
                before[origin], record.stage = NO_CLAIMS, DUE
        if not before:
            return []

        staged = [part for part, _, _ in self.held]
        bringers = np.repeat(
            np.array([one.origin for _, readings, _ in self.held for one in readings], np.uint64),
            [count for _, _, counts in self.held for count in counts],
        )
        in_doubt = self._in_doubt(before)
        found = settle(
            records, in_doubt, self.parts.stored, staged, bringers, corrections, self.overwrite
        )
        for origin in found.unserved & set(records):
            records[origin].stage = DUE if records[origin].stage == DONE else records[origin].stage
        self._write(found.rows, found.removed, set(before) | found.unserved)
        unserved = (records[origin].version for origin in found.unserved & self.given)
        return [version for version in unserved if version not in self.readings]

    def _in_doubt(self, before: Mapping[int, np.ndarray]) -> np.ndarray:
        """The sorted keys whose rows may have to change, now that some files have new claims."""
        records = self.ledger.records
        now = [records[origin].claims for origin in before if origin in records]
        if self.overwrite:
            keys = [end_to_end(self.parts.stored, "keys"), *(claims["key"] for claims in now)]
            return np.unique(np.concatenate(keys))
        stored = np.sort(stored_contents(self.parts.stored))
        wanted = np.sort(np.concatenate([NO_KEYS, *map(contents, now)]))
        keys = [claims["key"][~among(contents(claims), stored)] for claims in now]
        keys += [claims["key"][~among(contents(claims), wanted)] for claims in before.values()]
        return np.unique(np.concatenate(keys))

    def _write(self, rows: Rows, removed: np.ndarray, changed: set[int]) -> None:
        change = Change(self.store, self.guard)
        outdate = self.overwrite and not self.store.has_settings(self.settings)
        if self.overwrite:
            for file in (file for table in DERIVED for file in own_files(self.store, table)):
                change.delete(file)
            change.delete(FORMAT_1_LEDGER)
        self.parts.apply(change, rows, removed, self.published, outdate)
        self.ledger.save(change, changed, self.parts.digest())
        change.commit()
        self.overwrite = False
        self.keys = KeySet(end_to_end(self.parts.stored, "keys"))
        replaced = int((rows.homes >= 0).sum())
        self.replaced, self.removed = (
            self.replaced + replaced,
            self.removed + len(removed) - replaced,
        )
        for part, readings, _ in self.held:
            if all(reading.ended for reading in readings):
                self.store.remove(part.file)
        self.held = [held for held in self.held if not all(one.ended for one in held[1])]
