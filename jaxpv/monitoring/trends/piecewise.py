"""The trend of many series through time: a level, a slope, and the steps and bends that stand out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import groupwise
from ..ranks import MAD
from .change_points import BEND, MOST_EVENTS, Batch, event_terms, find_events, solve, with_step

BATCH_POINTS = 2**14
OWN_SCATTER = 8
"""Changes from which a series' own scatter counts as much as its pool's."""
POOL_SCATTER = 3
"""The same for a pool's scatter against the usual."""
LEAST_SCATTER = 2e-4
"""Of the power. Smaller changes are below what the laws of the weather hold to."""
SPIKE = 2.5
"""A point is cut to this many standard deviations from the median of those around it."""
MOST_MEMORY = 4.0
"""Runs that scatter more times their share than this do so through events, not noise."""
LOCAL_SCATTER = 0.7
"""The share of a run's own scatter that counts, as a median of so few is uncertain."""
BLOCKS = (8, 24)
"""Lengths of the runs of points over which the noise's memory and its changes are measured."""


class Series(NamedTuple):
    """Points by `row` and time. The last five fields have an item for each row.

    Attributes:
        shape: Each point's noise, up to a factor that the series itself shows.
        doubt: A further standard deviation that is known.
        terms: What else moves the values, of shape (points, terms).
        priors: The standard deviations of the slope and of those terms' coefficients before any data.
        confirmations: The fewest points in a row that are a change and not a spike.
        pool: Rows with one number are about as noisy as each other.
        scatter: The usual noise.
        known_step: The time of a step that was found by other means; infinite if there is none.
    """

    row: np.ndarray
    years: np.ndarray
    values: np.ndarray
    shape: np.ndarray
    doubt: np.ndarray
    terms: np.ndarray
    priors: np.ndarray
    confirmations: np.ndarray
    pool: np.ndarray
    scatter: np.ndarray
    known_step: np.ndarray

    def only(self, chosen: np.ndarray) -> "Series":
        """Some of the points."""
        return Series._make([*(part[chosen] for part in self[:6]), *self[6:]])


class PiecewiseTrend(NamedTuple):
    """An item for each row. A row without points has a level of NaN.

    Attributes:
        kind, onset: Of each event, with `MOST_EVENTS` slots.
        sizes, covariance: Of the level at time 0, the slope, and each event.
        effects, effect_errors: The coefficients of the series' other terms.
        scatter: The noise of a point whose `shape` is 1, enlarged for its memory.
        until: The time of the last point. A bend is not followed beyond it.
    """

    kind: np.ndarray
    onset: np.ndarray
    sizes: np.ndarray
    covariance: np.ndarray
    effects: np.ndarray
    effect_errors: np.ndarray
    scatter: np.ndarray
    until: np.ndarray

    def since(self, row: np.ndarray | slice | int, years: np.ndarray) -> np.ndarray:
        """The years that have passed since each event of some rows, of shape (times, events)."""
        return np.minimum(years, self.until[row])[:, None] - self.onset[row]

    def terms(self, years: np.ndarray, steps: bool = True) -> np.ndarray:
        """What the sizes are multiplied by, at one time for each row."""
        events = event_terms(
            self.kind * (steps | (self.kind == BEND)), self.since(slice(None), years)
        )
        return np.column_stack([np.ones_like(years), years, events])

    def estimate(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A sum of terms for each row, and its variance."""
        variance = np.einsum("rk,rkl,rl->r", terms, self.covariance, terms)
        return (terms * np.nan_to_num(self.sizes)).sum(axis=1), np.maximum(variance, 0)

    def events(self, row: np.ndarray, years: np.ndarray) -> np.ndarray:
        """What the events add up to, in some rows at some times."""
        found, at = np.zeros(len(row)), np.flatnonzero(np.count_nonzero(self.kind, axis=1)[row])
        terms = event_terms(self.kind[row[at]], self.since(row[at], years[at]))
        found[at] = (terms * self.sizes[row[at], 2:]).sum(axis=1)
        return found


def _memory(series: Series, weights: np.ndarray, length: int) -> np.ndarray:
    """By what factor the means of runs scatter more than independent points would make them.

    Second differences ignore slopes, and their median ignores events.
    """
    first = groupwise.places(series.row) % length == 0
    size, block, row = len(series.confirmations), np.cumsum(first) - 1, series.row[first]
    means = groupwise.mean(series.values, block, len(row), weights)
    variance = 1 / np.bincount(block, weights)
    curvature = np.diff(means, 2) / np.sqrt(variance[2:] + 4 * variance[1:-1] + variance[:-2])
    within = row[2:] == row[:-2]
    factor = MAD * groupwise.median(np.abs(curvature[within]), row[2:][within], size)
    # A median of few runs is itself uncertain, so only what exceeds its error counts.
    runs = groupwise.count(within, row[2:], size)
    return np.where(runs >= OWN_SCATTER, factor / (1 + 1 / np.sqrt(runs + 1)), 1)


def _noise(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Each row's scatter, and each point's: more than its row's where the points around it are noisier."""
    row, size, pool = series.row, len(series.confirmations), series.pool
    change = np.abs(np.diff(series.values, prepend=0))
    change /= np.hypot(series.shape, np.roll(series.shape, 1)) / MAD
    place = groupwise.places(row)
    change[place == 0] = np.nan
    count = groupwise.count(place > 0, row, size)
    pools = pool.max() + 1
    pooled = np.nan_to_num(groupwise.median(change, pool[row], pools))[pool]
    in_pool = np.bincount(pool, count, pools)[pool]
    usual = POOL_SCATTER * np.minimum(1, OWN_SCATTER / np.maximum(in_pool, 1))
    pooled = (in_pool * pooled**2 + usual * series.scatter**2) / (in_pool + usual)
    # Of so few changes, too many may be faults.
    count = np.where(count < OWN_SCATTER - 2, 0, count)
    own = np.nan_to_num(groupwise.median(change, row, size))
    scatter = np.sqrt((count * own**2 + OWN_SCATTER * pooled) / (count + OWN_SCATTER))
    scatter = np.maximum(scatter, LEAST_SCATTER)
    block = np.cumsum((place % BLOCKS[1] == 0) & ((count[row] - place >= BLOCKS[0]) | (place == 0)))
    local = groupwise.median(change, block, block[-1] + 1)[block] * (count[row] > BLOCKS[1])
    return scatter, np.fmax(scatter[row], LOCAL_SCATTER * local) * series.shape


def _batches(counts: np.ndarray) -> Iterator[np.ndarray]:
    """Rows with similar numbers of points."""
    order, first = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)], 0
    while first < len(order):
        size = max(1, BATCH_POINTS // max(counts[order[first]], 32))
        yield order[first : first + size]
        first += size


def follow(series: Series) -> PiecewiseTrend:
    """Each row's trend. NaN is no point."""
    size, others = len(series.confirmations), series.terms.shape[1]
    # The terms are the bulk of a series, and are read only a batch at a time.
    terms, kept = series.terms.T, np.flatnonzero(np.isfinite(series.values))
    series = series._replace(terms=series.terms[:, :0]).only(kept)
    trend = PiecewiseTrend(
        np.zeros((size, MOST_EVENTS), int),
        np.zeros((size, MOST_EVENTS)),
        np.column_stack([np.full(size, np.nan), np.zeros((size, MOST_EVENTS + 1))]),
        np.zeros((size, MOST_EVENTS + 2, MOST_EVENTS + 2)),
        np.zeros((size, others)),
        np.zeros((size, others)),
        series.scatter.astype(float),
        np.zeros(size),
    )
    if not len(series.row):
        return trend
    row, counts = series.row, np.bincount(series.row, minlength=size)
    scatter, noise = _noise(series)
    reach = np.where(
        (counts > 2 * series.confirmations) & np.isinf(series.known_step),
        series.confirmations - 1,
        0,
    )
    middle = groupwise.running_median(series.values, row, reach)
    limit = SPIKE * np.hypot(noise, series.doubt)
    series = series._replace(values=np.clip(series.values, middle - limit, middle + limit))
    weights = 1 / ((scatter[row] * series.shape) ** 2 + series.doubt**2)
    memory = np.fmax.reduce([np.ones(size), *(_memory(series, weights, n) for n in BLOCKS)])
    memory = np.minimum(memory, MOST_MEMORY)
    trend.scatter[:] = scatter * memory
    weights = 1 / ((noise * memory[row]) ** 2 + series.doubt**2)
    precision = np.column_stack([np.full(size, 1e-4), series.priors**-2.0])
    starts = np.cumsum(counts) - counts
    for rows in _batches(counts):
        place = np.arange(counts[rows[0]])
        at = starts[rows, None] + np.minimum(place, counts[rows, None] - 1)
        years = series.years[at]
        batch = Batch(
            years,
            series.values[at],
            weights[at] * (place < counts[rows, None]),
            np.stack([np.ones_like(years), years, *(term[kept[at]] for term in terms)], axis=1),
            precision[rows],
            series.confirmations[rows],
            noise[at],
        )
        kind, point = with_step(batch, *find_events(batch), series.known_step[rows])
        slots = np.flatnonzero(kind.any(axis=0))
        _, sizes, covariance = solve(batch, kind[:, slots], point[:, slots])
        timely, filled = np.r_[0, 1, 2 + others : sizes.shape[1]], np.r_[0, 1, 2 + slots]
        trend.kind[rows], trend.onset[rows] = kind, np.take_along_axis(batch.years, point, 1)
        trend.until[rows] = years[:, -1]
        trend.sizes[np.ix_(rows, filled)] = sizes[:, timely]
        trend.covariance[np.ix_(rows, filled, filled)] = covariance[:, timely][:, :, timely]
        trend.effects[rows] = sizes[:, 2 : 2 + others]
        trend.effect_errors[rows] = np.sqrt(np.diagonal(covariance, 0, 1, 2)[:, 2 : 2 + others])
    return trend
