"""Sorting within groups, which is where medians by group spend their time."""

from typing import NamedTuple

import numpy as np

MAD = 1.4826
"""A normal law's standard deviation over its median absolute deviation."""


class Ranked(NamedTuple):
    """Values by group. Each group's `counts` known ones rise from its place in `starts`."""

    values: np.ndarray
    starts: np.ndarray
    counts: np.ndarray

    def at(self, rank: np.ndarray) -> np.ndarray:
        """Each group's value of some rank from 0, or its nearest. NaN if it has none."""
        return self.values[self.starts + np.maximum(np.minimum(rank, self.counts - 1), 0)]

    def median(self) -> np.ndarray:
        """Each group's median."""
        return (self.at((self.counts - 1) // 2) + self.at(self.counts // 2)) / 2

    def quantile(self, share: float) -> np.ndarray:
        """The lowest value of each group that is at least that quantile."""
        return self.at(np.ceil(share * (self.counts - 1)).astype(int))


def by_group(group: np.ndarray) -> np.ndarray:
    """A stable `argsort` of group numbers. Sorting them with their places attached is faster."""
    keys = group.astype(np.int64) << 32
    keys |= np.arange(len(group))
    keys.sort()
    keys &= 2**32 - 1
    return keys


def ranked(values: np.ndarray, group: np.ndarray, size: int = 0) -> Ranked:
    """Sort each of at least `size` groups. NaN is no value.

    NumPy sorts the rows of a table very fast. So each group is padded with NaN to a power of two,
    and those of one width lie together as a table.
    """
    sizes = np.bincount(group, minlength=size)
    counts = sizes - np.bincount(group[np.isnan(values)], minlength=len(sizes))
    if (group[1:] < group[:-1]).any():
        values = values[by_group(group)]
    powers = np.ceil(np.log2(np.maximum(sizes, 1))).astype(int)
    starts, tables, end = np.empty(len(sizes), int), [], 0
    for power in np.flatnonzero(np.bincount(powers)).tolist():
        members, width = np.flatnonzero(powers == power), 1 << power
        starts[members] = end + width * np.arange(len(members))
        tables.append((slice(end, end := end + width * len(members)), width))
    padded, places = np.full(end, np.nan), np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
    places += np.arange(len(values))
    padded[places] = values
    for part, width in tables:
        padded[part].reshape(-1, width).sort()
    return Ranked(padded, starts, counts)
