"""The list of the parts that a store must have, of fits and of kept points.

A part is struck off before jaxpv deletes it, and entered some time after it is written. So a part
that is listed and absent is lost, and one with the listed size need not be opened to be trusted.
"""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .folder import Folder, parsed
from .ownership import has_own_name

INVENTORY = "_inventory/parts.parquet"
_SCHEMA = pa.schema(
    {"file": pa.string(), "size": pa.int64(), "rows": pa.int64(), "keys": pa.large_binary()}
)
MOST_READINGS = 64


class Entry(NamedTuple):
    """A part's bytes and rows, and for kept points the keys of their curves."""

    size: int
    rows: int
    keys: bytes = b""


class Inventory:
    """A store's inventory. It is empty if the store is older than inventories, or if it is cut.

    Attributes:
        lost: The rows that are still missing of each part that a job has found lost, or 0 if
            their number is not known.
        rows_wanted: The rows that the fits had before a loss that the ledger knows nothing of.
        readings: The reading options of recent jobs, with which a repair reads their files again.
    """

    def __init__(self, store: Folder) -> None:
        self.store, about = store, {}
        self.entries: dict[str, Entry] = {}
        table = None
        with suppress(FileNotFoundError):
            table = parsed(store.content(INVENTORY))
        self.exists = table is not None
        if table is not None:
            self.entries = {row.pop("file"): Entry(**row) for row in table.to_pylist()}
            about = json.loads(table.schema.metadata[b"jaxpv"])["settings"]
        self.lost: dict[str, int] = about.get("lost", {})
        self.rows_wanted: int = about.get("rows_wanted", 0)
        self.fitting: dict[str, Any] = about.get("fitting", {})
        self.readings: list[dict[str, Any]] = about.get("readings", [])
        self._saved = self._state()

    def _state(self) -> tuple[dict[str, Entry], str]:
        names = ("lost", "rows_wanted", "fitting", "readings")
        about = {name: getattr(self, name) for name in names}
        return dict(self.entries), json.dumps(about, sort_keys=True, default=str)

    def save(self) -> None:
        """Write it, if it has changed."""
        if (state := self._state()) != self._saved:
            rows = [{"file": file, **entry._asdict()} for file, entry in self.entries.items()]
            self.store.write(INVENTORY, pa.Table.from_pylist(rows, _SCHEMA), json.loads(state[1]))
            self._saved = state

    def take(self) -> None:
        """Enter the parts that are new or rewritten."""
        for folder in ("fits", "_points"):
            for file, info in self.store.entries(folder).items():
                entry = self.entries.get(file)
                if not has_own_name(file) or (entry and entry.size == info.size):
                    continue
                if not self.store.is_damaged(file):
                    with self.store.opened(file) as source:
                        keys = source.read(["curve_key"])[0] if folder == "_points" else []
                        rows = source.metadata.num_rows
                    self.entries[file] = Entry(info.size, rows, np.array(keys).tobytes())

    def note_job(self, fitting: Mapping[str, Any], reading: Mapping[str, Any]) -> None:
        """Remember how a job read and fitted its files."""
        self.fitting, plain = dict(fitting), json.loads(json.dumps(reading, default=str))
        self.readings = [*(one for one in self.readings if one != plain), plain][-MOST_READINGS:]


def strike_off(store: Folder, files: Collection[str]) -> None:
    """Note that some files are about to be deleted on purpose."""
    if any(file.startswith(("fits/", "_points/")) for file in files):
        inventory = Inventory(store)
        for file in files:
            inventory.entries.pop(file, None)
        inventory.save()
