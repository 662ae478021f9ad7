"""One writer at a time for a store, on any file system.

A writer leaves two files in `_leases` and then looks for others: of two that race, at least one
sees the other. It rewrites its *pulse* as it works, so that the lease of a dead writer runs out.
It never rewrites its *deed*, which whoever takes the store from it must delete.

A renewal writes the pulse and then looks for the deed. A rival deletes the deed and then looks at
the pulse again. So either the renewal fails or the rival gives way, however late any request is,
and a writer that still has its deed knows that nobody has written in the meantime.
"""

import json
import os
import random
import threading
import time
import uuid
from contextlib import suppress
from types import TracebackType
from typing import Any

from pyarrow import fs

from ..data.processes import has_ended, place
from ..errors import StoreError
from .ownership import has_own_name
from .tables import Store

LIFE = 60.0
"""Seconds without renewal after which a rival may take the store."""
PATIENCE = 300.0
"""Seconds for which a writer whose lease has lapsed waits for a renewal to get through."""
_TRUSTED = 0.5
"""The share of `LIFE` in which a write may start. The rest is for that write to end."""
_RENEWALS = 6
"""Started in each `LIFE`, whether or not the earlier ones have ended."""
_TRIES = 4
"""To take a lease, as two writers that race may both give way."""


def _holder(content: bytes, age: float) -> dict[str, Any]:
    """What a lease's file says. A live job writes its files whole, so a cut one has run out."""
    with suppress(ValueError, TypeError, KeyError):
        holder = dict(json.loads(content))
        return holder | {"place": str(holder["place"]), "pid": int(holder["pid"]), "age": age}
    return {"age": LIFE}


def _dead(holder: dict[str, Any]) -> bool:
    return holder["place"] == place() and has_ended(holder["pid"])


def _clocks() -> tuple[float, float]:
    """The first can be set back, and the second stands still while the machine sleeps."""
    return time.time(), time.monotonic()


class Lease:
    """A context in which no other job writes fits to the store. Call `check` before each write."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.pulse, self.deed = (f"_leases/{uuid.uuid4().hex}.json" for _ in range(2))
        self.over, self.news = threading.Event(), threading.Condition()
        self.renewed, self.lost = (0.0, 0.0), ""
        self.renewals: list[threading.Thread] = []

    def __enter__(self) -> "Lease":
        try:
            for _ in range(_TRIES):
                self.renewed = _clocks()
                self._write(self.pulse)
                self._write(self.deed)
                if (rival := self._rival()) is None:
                    self.check()
                    threading.Thread(target=self._keep, daemon=True).start()
                    return self
                self._leave()
                time.sleep(random.uniform(0.02, 0.3))
        except BaseException:
            self.over.set()
            self._leave()
            raise
        raise StoreError(
            f"Another job is writing to {self.store.location}: {rival}. Wait for it to end. "
            f"If it has died, the store is free again within {LIFE:.0f} s."
        )

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        with self.news:
            self.over.set()
        deadline = time.monotonic() + LIFE / _RENEWALS
        for renewal in self.renewals:
            renewal.join(max(0, deadline - time.monotonic()))
        self._leave()

    def check(self) -> None:
        """Return once it is safe to write, or raise if the store may have passed to another job."""
        deadline = time.monotonic() + PATIENCE
        with self.news:
            while not (self.lost or self._trusted()):
                if time.monotonic() > deadline:
                    self.lost = f"it could not write there for {PATIENCE:.0f} s"
                else:
                    self._start_renewal()
                    self.news.wait(LIFE / _RENEWALS)
        if self.lost:
            raise StoreError(
                f"This job lost its hold on {self.store.location}, as {self.lost}. "
                "Run it again; what is already stored is safe."
            )

    def _trusted(self) -> bool:
        ages = (now - then for now, then in zip(_clocks(), self.renewed, strict=True))
        return max(ages) < _TRUSTED * LIFE

    def _write(self, file: str) -> None:
        holder = {"place": place(), "pid": os.getpid(), "deed": file == self.deed}
        with self.store.writing(file, scratch="_leases") as stream:
            stream.write(json.dumps(holder).encode())

    def _leave(self) -> None:
        for file in (self.deed, self.pulse):
            with suppress(StoreError):
                self.store.remove(file)

    def _keep(self) -> None:
        while not (self.over.wait(LIFE / _RENEWALS) or self.lost):
            self._start_renewal()

    def _start_renewal(self) -> None:
        """Renew on a thread of its own, so that a request that hangs holds up no other."""
        with self.news:
            if not self.over.is_set():
                renewal = threading.Thread(target=self._renew, daemon=True)
                renewal.start()
                self.renewals = [*(one for one in self.renewals if one.is_alive()), renewal]

    def _renew(self) -> None:
        began = _clocks()
        with suppress(StoreError, OSError):
            self._write(self.pulse)
            deed = self.store.system.get_file_info(f"{self.store.root}/{self.deed}")
            with self.news:
                if deed.type == fs.FileType.NotFound:
                    self.lost = "another job took it while this one was paused or cut off"
                elif began[1] > self.renewed[1]:
                    self.renewed = began
                self.news.notify_all()
        if self.over.is_set():  # The pulse may have arrived after the job took it away.
            with suppress(StoreError):
                self.store.remove(self.pulse)

    def _rival(self) -> str | None:
        """Who else holds the store, if anyone does. Abandoned leases are cleared, deeds first."""
        while others := self._others():
            for holder in others.values():
                if holder["age"] < LIFE and not _dead(holder):
                    return f"process {holder['pid']} on {holder['place'].partition(' ')[0]}"
            for file in [file for file, holder in others.items() if holder.get("deed")] or others:
                self.store.remove(file)
        return None

    def _others(self) -> dict[str, dict[str, Any]]:
        """What the files of other writers say, with their `age` by the storage's own clock."""
        files, others = self.store.entries("_leases"), {}
        if not {self.pulse, self.deed} <= set(files):
            raise StoreError(
                f"Another job took {self.store.location} as this one started. Run it again."
            )
        now = files.pop(self.pulse).mtime_ns
        for file, info in files.items():
            if file != self.deed and has_own_name(file) and info.extension == "json":
                with suppress(FileNotFoundError):
                    others[file] = _holder(self.store.content(file), (now - info.mtime_ns) / 1e9)
        return others
