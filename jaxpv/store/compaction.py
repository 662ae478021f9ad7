"""`jaxpv.compact`."""

import os
from typing import NamedTuple

from ..errors import StoreError
from .journal import Change, recover
from .kept_points import tidy_points
from .lease import Lease
from .losses import describe
from .mending import Mending
from .ownership import FOR_FITS, own_files, refuse_clashes
from .parts import Part, end_to_end
from .tables import Store
from .writer import FitsWriter

FULL = 65_536
"""Rows up to which files are merged. A correction rewrites its whole file, so more would cost."""


class Compacted(NamedTuple):
    """How many files `fits` had, and has."""

    before: int
    after: int


def _groups(parts: list[Part]) -> list[list[Part]]:
    """Runs of neighbouring parts that fit into one."""
    groups: list[list[Part]] = []
    rows = FULL
    for part in parts:
        if rows + len(part.keys) > FULL:
            groups.append([])
            rows = 0
        groups[-1].append(part)
        rows += len(part.keys)
    return [group for group in groups if len(group) > 1]


def compact(store: str | os.PathLike[str]) -> Compacted:
    """Merge a store's small files of fits. Every job that adds curves leaves at least one.

    It is safe to interrupt. A reader that overlaps it can fail or see a row twice, so run it while
    nothing reads the store.

    Returns:
        The numbers of files `before` and `after`.
    """
    opened = Store(store, mending=True)
    if not Store(store).files("fits"):
        raise StoreError(f"{opened.location} has no fits to compact. Check the store's name.")
    refuse_clashes(opened, FOR_FITS)
    with Lease(opened) as lease:
        recover(opened, lease.check)
        mending = Mending(opened, lease.check)
        mending.begin()
        writer = FitsWriter(opened, opened.settings("fits"), lease.check)
        writer.open()
        parts = writer.parts
        before = len(parts.stored)
        if groups := _groups(parts.stored):
            change = Change(opened, lease.check)
            parts.merge(change, groups)
            writer.ledger.save(change, set(), parts.digest())
            change.commit()
        if groups or len(own_files(opened, "_points")) > 1:
            tidy_points(opened, end_to_end(parts.stored, "keys"), FULL // 8)
        if lost := mending.end():
            raise StoreError(describe(opened, lost))
        return Compacted(before, len(parts.stored))
