"""The points of the few curves that their fit does not explain. All others can be drawn from it.

They are filed under `curve_key`, which holds a hash of the points. So a file is never wrong, only
needless once its rows have gone, and it can be written ahead of them without a journal.
"""

import uuid
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ..data.flags import flagged
from ..data.native_form import floats
from .inventory import strike_off
from .key_sets import NO_KEYS, KeySet, among, ranks
from .losses import UNEXPLAINED
from .ownership import own_files
from .tables import Store

MISFIT = 0.004
"""A fit that is off by this share of Isc, and by twice the curve's scatter, may hide a small step."""


def _scatter(current: pa.Scalar) -> float:
    """The noise of a sweep, from its second differences, whose variance is six times as large."""
    bends = np.abs(np.diff(np.asarray(current.values), 2))
    return float(1.4826 * np.median(bends) / np.sqrt(6)) if len(bends) else 0.0


def unexplained(fits: pa.Table, curves: pa.Table) -> pa.Table:
    """The key and the points of those of some curves that are to be kept."""
    kept, rmse = flagged(fits, UNEXPLAINED), floats(fits["rmse"])
    for row in np.flatnonzero(~kept & (rmse > MISFIT * floats(fits["i_sc"]))):
        kept[row] = rmse[row] > 2 * _scatter(curves["current"][row])
    return curves.select(["curve_key", "voltage", "current"]).filter(kept)


def write_points(store: Store, points: pa.Table) -> None:
    """Keep some `unexplained` curves."""
    if len(points):
        store.write(f"_points/{uuid.uuid4().hex}.parquet", points, {})


def read_points(store: Store, keys: np.ndarray) -> Iterator[pa.Table]:
    """The points that are kept of some curves, each once, a file at a time."""
    wanted, seen = np.sort(keys.view(np.uint64)), KeySet(NO_KEYS)
    for file in own_files(store, "_points"):
        points = store.read(file)
        found = points["curve_key"].to_numpy().view(np.uint64)
        fresh = among(found, wanted) & ~seen.has(found) & (ranks(found) == 0)
        if fresh.any():
            seen.add(found[fresh])
            yield points.filter(fresh)


def tidy_points(store: Store, keys: np.ndarray, most: int) -> None:
    """Keep only the points of some curves, in files of about `most`. The new files come first."""
    old, held = own_files(store, "_points"), list[pa.Table]()
    for points in read_points(store, keys):
        held.append(points)
        if sum(map(len, held)) >= most:
            write_points(store, pa.concat_tables(held))
            held = []
    if held:
        write_points(store, pa.concat_tables(held))
    strike_off(store, old)
    for file in old:
        store.remove(file)
