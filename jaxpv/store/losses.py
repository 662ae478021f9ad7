"""Finding the parts that are cut or gone. A sound store with an inventory costs only listings."""

import json
import os
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping
from fnmatch import fnmatch
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import fs

from ..data.flags import flagged
from ..errors import StoreError
from .folder import Folder, digest
from .inventory import Inventory
from .ownership import FORMAT_1_LEDGER, has_own_name

UNEXPLAINED = ("stepped", "poor_fit")
"""The flags of the curves whose points are always kept."""
SOME_POINTS = "_points"
"""Stands for files of kept points whose names nothing has recorded."""
Losses = dict[str, int]
"""The rows that are lost of each part, or 0 if their number is not known."""


def keys_in(store: Folder, files: Iterable[str]) -> np.ndarray:
    """The keys of the curves in some files, end to end."""
    keys = (store.read(file, ["curve_key"])["curve_key"].to_numpy() for file in files)
    return np.concatenate([np.zeros(0, np.int64), *keys]).view(np.uint64)


def rows_in(store: Folder, files: Iterable[str]) -> int:
    """How many rows some files have."""
    rows = 0
    for file in files:
        with store.opened(file) as source:
            rows += source.metadata.num_rows
    return rows


def find_losses(
    store: Folder,
    inventory: Inventory,
    fits: Mapping[str, fs.FileInfo],
    settled: bool = True,
    deep: bool = False,
) -> Losses:
    """The parts that are lost, given the listing of `fits`.

    Args:
        settled: Whether no change is under way.
        deep: Whether to read every byte, and not only the end of a file with an unexpected size.
    """
    there = {f: i for f, i in {**fits, **store.entries("_points")}.items() if has_own_name(f)}
    entries = inventory.entries
    losses = {f: e.rows for f, e in entries.items() if f not in there and f.startswith("fits/")}
    vouched = _ledger_digest(store) if losses or not inventory.exists else None
    if vouched == digest(fits):  # A release that keeps no inventory has compacted the store.
        losses = {}
    for file, info in there.items():
        doubted = deep or file not in entries or entries[file].size != info.size
        if doubted and store.is_damaged(file, deep):
            losses[file] = entries[file].rows if file in entries else 0
    parts = [file for file in fits if file in there]
    sound = [file for file in parts if file not in losses]
    points = [file for file in there if file not in fits and file not in losses]
    losses |= {f: len(keys) for f, keys in lost_points(store, inventory, sound, points).items()}
    if settled and not inventory.exists:
        losses |= _unlisted_fits(store, parts, losses, vouched)
        if vouched and (deep or SOME_POINTS in store.entries("")):
            cut = [file for file in losses if file.startswith(SOME_POINTS)]
            if count := len(without_points(store, sound, points)):
                losses[cut[0] if cut else SOME_POINTS] = count
    return losses | inventory.lost


def lost_points(
    store: Folder, inventory: Inventory, fits: list[str], points: list[str]
) -> dict[str, np.ndarray]:
    """For each listed file that is not among `points`, the keys of rows that now have no points."""
    listed = {file for file in inventory.entries if file.startswith(SOME_POINTS)}
    if not (gone := sorted(listed - set(points))):
        return {}
    bare = np.setdiff1d(keys_in(store, fits), keys_in(store, points))
    had = {file: np.frombuffer(inventory.entries[file].keys, np.uint64) for file in gone}
    lost = {file: np.intersect1d(keys, bare) for file, keys in had.items()}
    return {file: keys for file, keys in lost.items() if len(keys)}


def _ledger_digest(store: Folder) -> str | None:
    """The `digest` that the fits had when the ledger was last settled."""
    last = max((f for f in store.files("_ledger") if "/claims-" in f), default=None)
    if last is None or store.is_damaged(last):
        return None
    parts: str | None = store.stamp(last)["settings"].get("parts")
    return parts


def _unlisted_fits(store: Folder, fits: list[str], cut: Losses, vouched: str | None) -> Losses:
    """Losses in a store with no inventory, by the rows that its runs say that they added."""
    damaged = [file for file in fits if file in cut]
    if (vouched == digest(fits) and not damaged) or not (files := store.files("runs")):
        return {}
    if not has_own_name(files[0]) or store.is_damaged(files[0], deep=True):
        return {}
    runs = store.read(files[0]).to_pylist()
    if not (damaged or vouched) and any(run["status"] not in ("done", "partial") for run in runs):
        return {}
    wanted = sum(
        (run.get("curves") or 0) - (run.get("replaced") or 0) - (run.get("removed") or 0)
        for run in runs
    )
    short = wanted - rows_in(store, set(fits) - set(damaged))
    last = max((int(file[-16:-8]) for file in fits), default=0)
    absent = sorted({f"fits/part-{n:08}.parquet" for n in range(1, last + 2)} - set(fits))
    if short > 0 and damaged:
        return {damaged[0]: short}
    if short <= 0:
        return {}
    if vouched:
        return {next((f for f in absent if digest([*fits, f]) == vouched), absent[0]): short}
    # Format 1 did not count the rows that it replaced, but it left no gap between its parts.
    latest = [run for run in runs if run["curves"]][-1]
    certain = len(absent) > 1 or not _has_rows_of(store, fits, latest)
    return {absent[0]: short} if certain and store.has(FORMAT_1_LEDGER) else {}


def _has_rows_of(store: Folder, fits: list[str], run: Mapping[str, Any]) -> bool:
    """Whether as many rows as a run wrote may have come from its inputs."""
    names = (store.read(file, ["source_file"])[0].to_pylist() for file in fits)
    counts = Counter(name or "" for some in names for name in some)
    inputs = [os.path.basename(os.path.normpath(name)) for name in json.loads(run["inputs"])]
    patterns = [f"*{name.strip('.~')}*" for name in inputs]
    rows = (
        count
        for file, count in counts.items()
        if any(name in file for name in inputs) or any(fnmatch(file, one) for one in patterns)
    )
    return len(inputs) >= 1000 or bool(sum(rows) >= run["curves"])  # A run lists no more inputs.


def without_points(store: Folder, fits: Iterable[str], points: Iterable[str]) -> np.ndarray:
    """The keys of rows whose flags promise kept points, and that have none in some files."""
    if store.has(FORMAT_1_LEDGER):  # Format 1 kept none.
        return np.zeros(0, np.uint64)
    kept, columns = keys_in(store, points), ["curve_key", "quality_flags", "rmse"]
    parts = [store.read(file, columns) for file in fits]
    parts = [part.filter(flagged(part, UNEXPLAINED)).drop_columns(columns[1]) for part in parts]
    if not parts:
        return kept[:0]
    rows = pa.concat_tables(parts)
    keys, rmse = rows["curve_key"].to_numpy().view(np.uint64), rows["rmse"].to_numpy()
    served = np.isin(keys, kept)
    # A repeat of a curve has a key of its own but the same fit, and its points are kept once.
    return keys[~served & ~np.isnan(rmse) & ~np.isin(rmse, rmse[served])]


def refuse_doubles(store: Folder, fits: Iterable[str]) -> None:
    """Refuse fits in which a change with an unreadable journal has left a row twice."""
    keys = keys_in(store, fits)
    if doubled := len(keys) - len(np.unique(keys)):
        raise StoreError(
            f"{store.location} has {doubled:,} rows twice, as a change was cut short and its "
            f"journal is damaged. Run jaxpv verify {shlex.quote(store.location)} --repair."
        )


def named(file: str, rows: int) -> str:
    """One loss in words."""
    what = "rows of fits" if file.startswith("fits") else "curves' kept points"
    count = f"{rows:,} {what} lost" if rows else f"its {what} are lost"
    return f"{file} is cut or missing ({count})"


def describe(store: Folder, losses: Losses) -> str:
    """Some losses and their cure."""
    return (
        f"{store.location} is damaged: {'; '.join(named(*loss) for loss in losses.items())}. "
        "Restore the store from a backup, or run jaxpv fit again with the files that brought those "
        f"curves. jaxpv verify {shlex.quote(store.location)} --repair refits what it can find, "
        "and goes on without the rest."
    )
