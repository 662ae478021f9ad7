"""`jaxpv.verify`."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..data.archives import is_present
from ..errors import JaxpvError, StoreError
from ..fitting.settings import FitSettings
from ..readers.options import ReadOptions
from ..store.inventory import INVENTORY, Inventory
from ..store.journal import JOURNAL, as_journalled, recover
from ..store.lease import Lease
from ..store.ledger import Record, Version
from ..store.losses import find_losses, keys_in, named
from ..store.mending import Mending, loaded_ledger, rowless
from ..store.ownership import FOR_FITS, has_own_name, is_cut_table, is_own, refuse_clashes
from ..store.relocation import carried_along
from ..store.tables import DERIVED, Store
from ..store.writer import FitsWriter
from .job import Job
from .plan import sources


@dataclass
class Verified:
    """What `jaxpv.verify` found, as sentences."""

    store: str
    rows: int = 0
    problems: list[str] = field(default_factory=list)
    repaired: list[str] = field(default_factory=list)
    given_up: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether the store is sound, and this repair gave nothing up."""
        return not (self.problems or self.given_up)

    def as_dict(self) -> dict[str, Any]:
        """The same as JSON holds it."""
        return {"ok": self.ok, **asdict(self)}

    def __str__(self) -> str:
        state = "damaged" if self.problems else "sound"
        lines = [f"{self.store} is {state}, and has {self.rows:,} rows of fits"]
        lines += [f"  {problem}" for problem in self.problems]
        lines += [f"  repaired: {problem}" for problem in self.repaired]
        lines += [f"  given up until jaxpv fit gets its input: {loss}" for loss in self.given_up]
        if self.problems:
            lines += ["Restore it from a backup, or run jaxpv verify with --repair."]
        return "\n".join(lines)


def _damaged_records(store: Store) -> Iterator[str]:
    """The damaged files that are not parts. All can be done without, or made again."""
    for folder in (*DERIVED, "runs", "_steps", "_ledger", "_inventory"):
        for file in store.entries(folder):
            ours = file.endswith(".parquet") and has_own_name(file) and is_own(store, file)
            if ours and (is_cut_table(store, file) or store.is_damaged(file, deep=True)):
                yield file


def _examine(store: Store) -> tuple[int, dict[str, str]]:
    """The readable rows, and a sentence for each file or folder that has a problem."""
    fits, store.waiting, steps = as_journalled(store)
    losses = find_losses(store, Inventory(store), fits, settled=steps == [], deep=True)
    problems = {file: named(file, rows) for file, rows in losses.items()}
    problems |= {file: f"{file} is damaged" for file in _damaged_records(store)}
    if steps != []:
        state = "is damaged" if steps is None else "lists a change that is not finished"
        problems[JOURNAL] = f"{JOURNAL} {state}"
    keys = keys_in(store, [f for f in fits if f not in losses or not store.is_damaged(f, True)])
    if doubled := len(keys) - len(np.unique(keys)):
        problems["fits"] = f"{doubled:,} rows of fits are there twice"
    if not problems and (missing := len(rowless(loaded_ledger(store), keys))):
        problems["fits"] = f"{missing:,} curves in the ledger have no row of fits"
    store.waiting = {}
    return len(keys), problems


def _as_here(record: Record, here: str) -> Version:
    """A record's file. In a copied project, that is the copy's, whose store is `here`."""
    copy = record.store_path and carried_along(record.version.file, record.store_path, here)
    return record.version._replace(file=copy) if copy and is_present(copy) else record.version


def _refit(store: Store, inventory: Inventory, due: list[Version], device: str) -> None:
    """Fit those files again that are still there, and whose reading options are on record."""
    settings = store.settings("fits") or inventory.fitting
    for reading in reversed([asdict(ReadOptions()), *inventory.readings]):
        with suppress(JaxpvError):  # What cannot be fitted is reported as lost.
            options = ReadOptions(**reading)
            wanted = {one.file: one.options for one in due if is_present(one.file)}
            found = sources(list(wanted), options, store)[0] if wanted else []
            files = [s.version.file for s in found if wanted[s.version.file] == s.version.options]
            if files and settings:
                Job(files, store.location, FitSettings(**settings, device=device), options).run()
                due = [one for one in due if one.file not in files]


def _repair(store: Store, device: str) -> dict[str, int]:
    """Mend what can be mended. The losses that are given up come back."""
    refuse_clashes(store, FOR_FITS)
    with Lease(store) as lease:
        recover(store, lease.check)
        mending = Mending(store, lease.check)
        mending.begin(deep=True)
        # This makes the ledger agree with the rows, and replaces its damaged files.
        FitsWriter(store, store.settings("fits"), lease.check).open()
        for file in _damaged_records(store):
            if not file.startswith("_ledger/claims-") and file != INVENTORY:
                store.remove(file)
        here = loaded_ledger(store).store_path
        due = [_as_here(record, here) for record in mending.due]
        mending.end()
    _refit(store, mending.inventory, due, device)
    with Lease(store) as lease:
        recover(store, lease.check)
        mending = Mending(store, lease.check)
        mending.begin()
        return mending.end(give_up=True)


def verify(store: str | os.PathLike[str], repair: bool = False, device: str = "auto") -> Verified:
    """Read all of a store, and say what is cut, missing, doubled or unfinished.

    Args:
        store: The store. Nothing is written to it without `repair`.
        repair: Finish a change that was cut short, drop doubled rows and damaged tables, and fit
            lost rows again from their files. Rows whose files cannot be read are given up, so that
            the other commands accept the store again.
        device: For those fits, as for `jaxpv.fit`.

    Returns:
        A record of the `rows` of fits, the `problems` that remain, those that were `repaired` and
        the losses that were `given_up`. It is `ok` if there are no problems and none was given up.
    """
    opened = Store(store, mending=True)
    if not any(opened.entries(folder) for folder in ("fits", "runs", "_ledger", "_inventory")):
        raise StoreError(f"{opened.location} has no fits to verify. Check the store's name.")
    rows, before = _examine(opened)
    if not repair:
        return Verified(opened.location, rows, list(before.values()))
    lost = _repair(opened, device)
    rows, after = _examine(opened)
    repaired = [text for file, text in before.items() if file not in after and file not in lost]
    given_up = [named(*loss) for loss in lost.items()]
    return Verified(opened.location, rows, list(after.values()), repaired, given_up)
