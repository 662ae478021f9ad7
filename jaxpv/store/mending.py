"""Making a damaged store fit for a job, and keeping count of what is still lost after it.

A loss stays on record, and readers refuse the store, until its rows are back or a repair gives
them up. The ledger's claims tell which files brought them.
"""

import uuid
from collections.abc import Callable

import numpy as np

from .claims import LEFT, has
from .inventory import Entry, Inventory
from .journal import JOURNAL, Change, read_journal
from .key_sets import NO_KEYS, among, ranks
from .ledger import BEGUN, DONE, DUE, Ledger, Record
from .losses import (
    SOME_POINTS,
    Losses,
    find_losses,
    keys_in,
    lost_points,
    named,
    rows_in,
    without_points,
)
from .ownership import has_own_name
from .tables import Store

UNSETTLED = ""
"""A digest that no fits have, so that the next writer compares the ledger with the rows."""


def loaded_ledger(store: Store) -> Ledger:
    """The ledger with its claims."""
    ledger = Ledger(store)
    ledger.load_claims()
    return ledger


def _claimed(records: list[Record]) -> np.ndarray:
    return np.concatenate([NO_KEYS, *(record.claims["key"] for record in records)])


def rowless(ledger: Ledger, stored: np.ndarray) -> np.ndarray:
    """The keys that files claim and no row has. A file that is half read claims ahead of its rows."""
    return np.setdiff1d(_claimed([r for r in ledger.records.values() if r.stage != BEGUN]), stored)


class Mending:
    """Its user holds the lease of a store that is opened for mending, and has called `recover`.

    Attributes:
        found: The losses at the start.
        refit: The keys of stored rows that must be fitted again for the sake of their points.
        due: The files that can bring back what is lost.
    """

    def __init__(self, store: Store, guard: Callable[[], None]) -> None:
        self.store, self.guard, self.inventory = store, guard, Inventory(store)
        self.found: Losses = {}
        self.refit = NO_KEYS
        self.due: list[Record] = []

    def _own(self, folder: str) -> list[str]:
        return [file for file in self.store.files(folder) if has_own_name(file)]

    def begin(self, deep: bool = False) -> None:
        """Put cut parts aside, drop doubled rows, and have the files of lost rows read again."""
        torn = read_journal(self.store) is None
        self.found = find_losses(self.store, self.inventory, self.store.listing("fits"), deep=deep)
        if self.found:
            self._record_losses()
        if self.found or torn or deep:
            self._reconcile(torn)

    def _record_losses(self) -> None:
        store, inventory = self.store, self.inventory
        cut = [file for file in self.found if store.has(file) and store.is_damaged(file, deep=True)]
        fits, points = (
            [file for file in self._own(folder) if file not in cut]
            for folder in ("fits", "_points")
        )
        fresh = self.found.keys() - inventory.lost.keys()
        for file, rows in self.found.items():
            if file.startswith("fits/"):
                inventory.entries.pop(file, None)
                inventory.lost[file] = rows
            elif file not in inventory.entries:
                keys = without_points(store, fits, points)
                inventory.entries[file] = Entry(0, len(keys), keys.tobytes())
        known = len(rowless(loaded_ledger(store), keys_in(store, fits)))
        if fresh & inventory.lost.keys() and not (known or inventory.rows_wanted):
            inventory.rows_wanted = rows_in(store, fits) + sum(inventory.lost.values())
        self.guard()
        inventory.save()
        for file in cut:
            store.move(file, f"_damaged/{uuid.uuid4().hex}.damaged")

    def _reconcile(self, torn: bool) -> None:
        store, change = self.store, Change(self.store, self.guard)
        stored = self._drop_doubles(change)
        lost = lost_points(store, self.inventory, self._own("fits"), self._own("_points"))
        self.refit = np.concatenate([NO_KEYS, *lost.values()])
        ledger = loaded_ledger(store)
        wanted = np.union1d(rowless(ledger, stored), self.refit)
        origins = {
            origin
            for origin, record in (ledger.records.items() if len(wanted) else ())
            if among(record.claims["key"], wanted).any()
        }
        self.due = [ledger.records[origin] for origin in sorted(origins)]
        for record in self.due:
            record.stage = DUE if record.stage == DONE else record.stage
        if ledger.records and (origins or torn or change.steps):
            ledger.save(change, origins, UNSETTLED)
        if change.steps:
            change.commit()
        store.remove(JOURNAL)
        self.inventory = Inventory(store)

    def _drop_doubles(self, change: Change) -> np.ndarray:
        """Keep the last row with each key, as a merge goes into the last part. The keys come back."""
        parts = {file: keys_in(self.store, [file]) for file in self._own("fits")}
        keys = np.concatenate([NO_KEYS, *parts.values()])
        last, first = (ranks(keys[::-1]) == 0)[::-1], 0
        for file, own in parts.items():
            stays, first = last[first : first + len(own)], first + len(own)
            if not stays.any():
                change.delete(file)
            elif not stays.all():
                stamp, rows = self.store.stamp(file), self.store.read(file).filter(stays.copy())
                change.write(file, rows, stamp["settings"], stamp["format_version"])
        return keys

    def end(self, overwritten: bool = False, give_up: bool = False) -> Losses:
        """Bring the inventory up to date, and say what is still lost. `give_up` then forgets that."""
        job, inventory = self.inventory, Inventory(self.store)
        inventory.fitting, inventory.readings = job.fitting, job.readings
        left: Losses = {}
        if self.found:
            inventory.rows_wanted *= not overwritten
            left = self._still_lost(inventory, give_up)
        inventory.take()
        self.guard()
        inventory.save()
        return left

    def _still_lost(self, inventory: Inventory, give_up: bool) -> Losses:
        store, ledger = self.store, loaded_ledger(self.store)
        fits, points = self._own("fits"), self._own("_points")
        stored = keys_in(store, fits)
        missing = rowless(ledger, stored)
        short = max(len(missing), inventory.rows_wanted - len(stored))
        left: Losses = {}
        for number, (file, rows) in enumerate(inventory.lost.items(), 1):
            share = short if number == len(inventory.lost) else min(rows, short)
            left, short = left | ({file: share} if share else {}), short - share
        inventory.lost = {} if give_up else dict(left)
        inventory.rows_wanted *= bool(inventory.lost)

        # A curve that has been fitted again needs no points if its new fit has kept none.
        done = (record.claims for record in ledger.records.values() if record.stage == DONE)
        refitted = np.concatenate([NO_KEYS, *(c["key"][~has(c, LEFT)] for c in done)])
        lost = lost_points(store, inventory, fits, points)
        for file in [f for f in inventory.entries if f.startswith(SOME_POINTS) and f not in points]:
            del inventory.entries[file]
            if len(keys := np.setdiff1d(lost.get(file, NO_KEYS), refitted)):
                left[file] = len(keys)
                if not give_up:
                    inventory.entries[file] = Entry(0, len(keys), keys.tobytes())
        changed = {o for o, r in ledger.records.items() if among(r.claims["key"], missing).any()}
        self.due = [ledger.records[origin] for origin in sorted(changed)]
        if give_up and changed:
            for record in self.due:
                record.claims = record.claims[~np.isin(record.claims["key"], missing)]
            ledger.save(change := Change(store, self.guard), changed, ledger.parts or UNSETTLED)
            change.commit()
        return left

    def notes(self, left: Losses) -> list[str]:
        """A sentence for each loss that has been made good."""
        mended = (loss for loss in self.found.items() if loss[0] not in left)
        return [f"mended: {named(*loss)}" for loss in mended]
