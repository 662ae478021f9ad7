"""Statistics of flat arrays by a group number. NaN is no value."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from .ranks import ranked


def median(values: np.ndarray, group: np.ndarray, size: int) -> np.ndarray:
    """The median of each of `size` groups."""
    return ranked(values, group, size).median()


def quantile(values: np.ndarray, group: np.ndarray, size: int, share: float) -> np.ndarray:
    """The lowest value of each group that is at least that quantile."""
    return ranked(values, group, size).quantile(share)


def mean(
    values: np.ndarray, group: np.ndarray, size: int, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """The weighted mean of each group."""
    known = np.isfinite(values)
    if not known.all():
        weights, values = np.where(known, weights, 0.0), np.where(known, values, 0.0)
    total = np.bincount(group, np.broadcast_to(weights, len(values)), size)
    return np.bincount(group, weights * values, size) / np.where(total > 0, total, np.nan)


def count(chosen: np.ndarray, group: np.ndarray, size: int) -> np.ndarray:
    """How many of each group are chosen."""
    return np.bincount(group[chosen], minlength=size)


def places(group: np.ndarray) -> np.ndarray:
    """Each item's place in its group, from 0. The groups must be in order."""
    sizes = np.bincount(group)
    return np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)


def slices(group: np.ndarray, size: int) -> list[slice]:
    """Where each group lies. The groups must be in order."""
    bounds = np.searchsorted(group, np.arange(size + 1)).tolist()
    return [slice(*ends) for ends in pairwise(bounds)]


def running_median(values: np.ndarray, group: np.ndarray, reach: np.ndarray | int) -> np.ndarray:
    """The median of each item and `reach` on either side of it, in groups that are in order.

    `reach` is one number, or one for each group. At a group's ends the window stops moving, so it
    stays whole. There must be no NaN.
    """
    sizes = np.bincount(group, minlength=np.size(reach))
    reach = np.minimum(reach, (sizes - 1) // 2)
    found = values.copy()
    for k in np.unique(reach[reach > 0]):
        chosen, ends = np.repeat(reach == k, sizes), np.cumsum(sizes[reach == k])[:, None]
        middle = median_filter(values[chosen], 2 * k + 1)
        starts = ends - sizes[reach == k, None]
        middle[starts + np.arange(k)] = middle[starts + k]
        middle[ends - 1 - np.arange(k)] = middle[ends - 1 - k]
        found[chosen] = middle
    return found
