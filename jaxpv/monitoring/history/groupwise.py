"""Statistics of flat arrays by a group number. NaN is no value."""

from itertools import pairwise

import numpy as np
import pandas as pd

MAD = 1.4826
"""A normal law's standard deviation over its median absolute deviation."""


def median(values: np.ndarray, group: np.ndarray, size: int) -> np.ndarray:
    """The median of each of `size` groups."""
    found = pd.Series(values).groupby(group).median()
    return found.reindex(pd.RangeIndex(size)).to_numpy(float, copy=True)


def quantile(values: np.ndarray, group: np.ndarray, size: int, share: float) -> np.ndarray:
    """The lowest value of each group that is at least that quantile."""
    found = pd.Series(values).groupby(group).quantile(share, interpolation="higher")
    return found.reindex(pd.RangeIndex(size)).to_numpy(float, copy=True)


def mean(
    values: np.ndarray, group: np.ndarray, size: int, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """The weighted mean of each group."""
    known = np.isfinite(values)
    weights = np.where(known, weights, 0.0)
    total = np.bincount(group, weights, size)
    sums = np.bincount(group, weights * np.where(known, values, 0.0), size)
    return sums / np.where(total > 0, total, np.nan)


def count(chosen: np.ndarray, group: np.ndarray, size: int) -> np.ndarray:
    """How many of each group are chosen."""
    return np.bincount(group[chosen], minlength=size)


def places(group: np.ndarray) -> np.ndarray:
    """Each item's place in its group, from 0. The groups must be in order."""
    index = np.arange(len(group))
    return index - np.maximum.accumulate(np.where(np.diff(group, prepend=-1) != 0, index, 0))


def slices(group: np.ndarray, size: int) -> list[slice]:
    """Where each group lies. The groups must be in order."""
    bounds = np.searchsorted(group, np.arange(size + 1)).tolist()
    return [slice(*ends) for ends in pairwise(bounds)]


def running_median(values: np.ndarray, group: np.ndarray, reach: np.ndarray | int) -> np.ndarray:
    """The median of each item and `reach` on either side of it, in groups that are in order.

    At a group's ends the window stops moving, so it stays whole. There must be no NaN.
    """
    sizes, place = np.bincount(group)[group], places(group)
    reach = np.minimum(reach, (sizes - 1) // 2)
    first = np.arange(len(group)) - place + np.clip(place - reach, 0, sizes - 2 * reach - 1)
    found = values.copy()
    for k in np.flatnonzero(np.bincount(reach)[1:]) + 1:
        at = np.flatnonzero(reach == k)
        windows = np.lib.stride_tricks.sliding_window_view(values, 2 * k + 1)[first[at]]
        windows.sort(axis=1)
        found[at] = windows[:, k]
    return found
