"""A fleet's fits in bundles of whole sites, so that memory follows the largest site."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from ..data.native_form import concatenate, put
from ..data.spill import Spill
from ..data.text_columns import TEXT
from ..errors import InputError
from ..runtime.device import usable_cores
from ..store.tables import Store
from .validity.screened import LABELS, READ, column, completed, spelling

BUNDLE = 200_000
"""Small sites are worked on together up to this many fits, which outweigh pandas' cost of a call."""
MOST_THREADS = 4
"""Each holds a bundle, and more would mostly wait for Python's lock."""
_WHO = ["module_id", "site"]
_CHANGED = "The fits changed while they were read. Run this again when the job that fits has ended."

Fits: TypeAlias = pd.DataFrame | str | os.PathLike[str]
Runner: TypeAlias = Callable[[Callable[[Any], Any], Iterator[Any], int], Iterator[Any]]
"""Applies a function to each of so many tasks, taking few at a time. Results come in any order."""


def on_threads(function: Callable[[Any], Any], tasks: Iterator[Any], count: int) -> Iterator[Any]:
    """The `Runner` of this process."""
    threads = min(count, usable_cores(), MOST_THREADS)
    if threads == 1:
        yield from map(function, tasks)
        return
    running = deque[Future[Any]]()
    with ThreadPoolExecutor(threads) as pool:
        for task in tasks:
            running.append(pool.submit(function, task))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _require(names: Iterable[str], needs: Sequence[str]) -> None:
    if missing := sorted(set(needs) - set(names)):
        raise InputError(
            f"The fits have no column {missing[0]}. Give the table that jaxpv.fit returns."
        )


def _spelt(names: list[str], wanted: Sequence[str], needs: Sequence[str]) -> dict[str, str]:
    """Our name for each column that is to be read, by the table's own."""
    _require(names, needs)
    return {theirs: ours for ours, theirs in spelling(names).items() if ours in wanted}


def _of_frame(
    fits: pd.DataFrame, wanted: Sequence[str], needs: Sequence[str]
) -> Iterator[pa.Table]:
    names = _spelt([name for name in fits if isinstance(name, str)], wanted, needs)
    for first in range(0, len(fits), BUNDLE):
        rows = fits.iloc[first : first + BUNDLE]
        yield pa.table({ours: pa.array(rows[n], from_pandas=True) for n, ours in names.items()})


def _of_store(store: Store, wanted: Sequence[str], needs: Sequence[str]) -> Iterator[pa.Table]:
    store.parts("fits")  # It says what to run if there are none.
    for file in store.files("fits"):
        with store.opened(file) as source:
            names = _spelt(source.schema_arrow.names, wanted, needs)
            for batch in source.iter_batches(BUNDLE, columns=list(names)):
                yield pa.table({ours: batch[theirs] for theirs, ours in names.items()})


def batches(
    fits: pd.DataFrame | Store, wanted: Sequence[str], needs: Sequence[str] = ()
) -> Iterator[pa.Table]:
    """Some of `READ` in order, about `BUNDLE` rows at a time however large or small the files are."""
    held, count = list[pa.Table](), 0
    wanted = (*wanted, "status")  # A table without columns would have no rows.
    for part in (_of_store if isinstance(fits, Store) else _of_frame)(fits, wanted, needs):
        for name in (name for name in LABELS if name in wanted):
            part = put(part, name, column(part, name, pa.string()))
        held.append(part)
        if (count := count + len(part)) >= BUNDLE:
            yield concatenate(held)
            held, count = [], 0
    if count:
        yield concatenate(held)


class Sites:
    """A fleet's modules, and the bundle in which each is worked on.

    Fits without a site go with their module's, if it has just one. The rest are one site, in a
    bundle of its own, since beside only some of a module's sites it would seem to have just one.

    Attributes:
        modules: `module_id` and `site` as the fits give them, `home` for the site that they count
            as, and `bundle`.
        count: The number of bundles.
        rows: The number of fits.
    """

    def __init__(self, fits: pd.DataFrame | Store, needs: Sequence[str]) -> None:
        self.fits = fits
        seen = pa.table({name: pa.array([], pa.string()) for name in _WHO})
        seen = seen.append_column("fits", pa.array([], pa.int64()))
        for batch in batches(fits, _WHO, needs):
            batch = batch.select(_WHO).append_column("fits", pa.array(np.ones(len(batch), int)))
            sums = pa.concat_tables([seen, batch]).group_by(_WHO).aggregate([("fits", "sum")])
            seen = sums.rename_columns({"fits_sum": "fits"}).select(seen.column_names)
        modules = seen.to_pandas().astype(dict.fromkeys(_WHO, TEXT))
        modules["home"] = completed(modules["site"], modules["module_id"])
        bundles, self.count, room = {}, 0, 0
        for site, size in modules.groupby("home")["fits"].sum().items():
            if size > room:
                self.count, room = self.count + 1, BUNDLE
            bundles[site], room = self.count - 1, room - size
        modules["bundle"] = modules["home"].map(bundles).fillna(self.count).astype(int)
        self.count += int(modules["home"].hasnans)
        self.modules, self.rows = modules, int(modules["fits"].sum())

    def bundle_of(self, rows: pd.DataFrame) -> np.ndarray:
        """The bundle of each row with a `site` and a `module_id`, or −1 if it has no fits."""
        sites = self.modules.drop_duplicates("home")
        at = pd.Index(sites["home"].astype(TEXT)).get_indexer(pd.Index(rows["site"].astype(TEXT)))
        found = np.where(at >= 0, sites["bundle"].to_numpy()[at], -1)
        moved = self.modules[self.modules["site"].isna() & self.modules["home"].notna()]
        if len(moved):
            at = pd.Index(moved["module_id"]).get_indexer(pd.Index(rows["module_id"]))
            found = np.where(rows["site"].isna() & (at >= 0), moved["bundle"].to_numpy()[at], found)
        return found

    def bundles(self) -> Iterator[pa.Table]:
        """Each bundle's fits in their order, with `row` for their place among all the fits."""
        with Spill(self.count) as spill:
            first = 0
            for batch in batches(self.fits, READ):
                rows = pa.array(np.arange(first, first := first + len(batch)))
                bins = self.bundle_of(batch.select(_WHO).to_pandas())
                if first > self.rows or (bins < 0).any():
                    raise InputError(_CHANGED)
                spill.add(batch.append_column("row", rows), bins)
            if first < self.rows:
                raise InputError(_CHANGED)
            for number in range(self.count):
                yield spill.take(number)
