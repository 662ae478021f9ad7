"""Knowing the inputs again after a store has been copied or moved together with them.

The ledger has each file's absolute path, and where the store lay at the time. A file that the
ledger lacks is an earlier one if it lies to the store as that one did, and the job is not given both.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from itertools import takewhile

from ..data.location import is_uri
from ..errors import JaxpvError
from .ledger import Ledger, Record, Version
from .samples import sample_of
from .tables import Store


def _steps(path: str) -> list[str]:
    """A path in pieces that join up to it, each but the first with its separator."""
    return re.split(r"(?=[/\\])" if os.sep == "\\" else "(?=/)", path)


def _shared(first: list[str], second: list[str]) -> int:
    """How many steps two paths have in common at their start."""
    return sum(takewhile(bool, map(str.__eq__, first, second)))


def carried_along(file: str, store_was: str, store_is: str) -> str:
    """Where a file would be if it had gone with the store. One on other storage stays."""
    if store_was in ("", store_is) or is_uri(file) != is_uri(store_was):
        return file
    path, was, now = _steps(file), _steps(store_was), _steps(store_is)
    shared = _shared(path, was)
    kept = len(now) - (len(was) - shared)
    return "".join(now[:kept] + path[shared:]) if shared and kept > 0 else file


def has_copy_here(record: Record, store_path: str) -> bool:
    """Whether a file was copied with the store, so that a later job may be given the copy instead."""
    copy = carried_along(record.version.file, record.store_path, store_path)
    with suppress(OSError):
        return copy != record.version.file and os.path.getsize(copy) == record.sample().size
    return False


def _run_ids(store: Store) -> set[str]:
    with suppress(JaxpvError, KeyError):
        return set(store.read("runs/runs.parquet", ["run_id"])["run_id"].to_pylist())
    return set()


def _possible_places(
    ledger: Ledger, absent: Mapping[int, Version], new: Mapping[str, Version]
) -> Iterator[tuple[int, str, Version]]:
    """Where the store must have lain for an `absent` file to be a `new` one, and that one."""
    here = _steps(ledger.store_path)
    by_ending: dict[tuple[str, ...], tuple[Version, list[str]]] = {}
    for file, version in new.items():
        shared = _shared(path := _steps(file), here)
        by_ending[tuple(path[shared:])] = version, here[shared:]
    for origin, then in absent.items():
        path = _steps(then.file)
        for first in range(1, len(path)):
            if found := by_ending.get(tuple(path[first:])):
                yield origin, "".join(path[:first] + found[1]), found[0]


def _is_unchanged(record: Record, now: Version) -> bool:
    if record.version.state == now.state:
        return True
    worth_opening = not is_uri(now.file) and now.state.startswith(f"{record.sample().size} ")
    return worth_opening and sample_of(now.file).fingerprint == record.fingerprint != ""


def _infer_store_paths(
    ledger: Ledger, absent: Mapping[int, Version], new: Mapping[str, Version]
) -> dict[int, str]:
    """Where the store lay, for files whose entries are too old to say.

    A place is believed if a store with the same history lies there still, or if it explains a file
    that has not changed.
    """

    @cache
    def has_original(place: str) -> bool:
        local = not is_uri(place) and os.path.isdir(place)
        return local and bool(_run_ids(Store(place)) & _run_ids(ledger.store))

    possible = [one for one in _possible_places(ledger, absent, new) if one[1] != ledger.store_path]
    proven: set[str] = set()
    for origin, place, now in possible:
        if place not in proven and _is_unchanged(ledger.records[origin], now):
            proven.add(place)
    return {
        origin: place for origin, place, _ in possible if place in proven or has_original(place)
    }


def relocated(ledger: Ledger, given: Mapping[int, Version]) -> dict[int, int]:
    """For each of a job's files that the ledger knows by another path, its origin there."""
    records, here = ledger.records, ledger.store_path
    origin_of = {version.file: origin for origin, version in given.items() if origin not in records}
    absent = {origin: record for origin, record in records.items() if origin not in given}
    if not origin_of or not absent:
        return {}
    unsaid = {origin: record.version for origin, record in absent.items() if not record.store_path}
    new = {file: given[origin] for file, origin in origin_of.items()}
    inferred = _infer_store_paths(ledger, unsaid, new) if unsaid else {}
    # Format 1 kept a path as it was typed. That leads to the file from the project's own folder.
    in_project = here.startswith(os.path.join(os.path.realpath(os.curdir), ""))
    found = {}
    for origin, record in absent.items():
        was = record.store_path or inferred.get(origin, "")
        file = carried_along(record.version.file, was, here)
        if file in origin_of and (was or in_project):
            found[origin_of[file]] = origin
    return found
