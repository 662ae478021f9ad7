"""Finding the steps and bends in a batch of series, padded to one length.

This is segmented regression by weighted least squares:

    y(t) = Σ βⱼ·xⱼ(t) + Σ aₖ·[t ≥ τₖ] + Σ bₖ·max(t − τₖ, 0)

with the series' usual terms x, steps a and bends b. The change points τ, or events, minimise χ² plus
2·ln(`FALSE_EVENTS`·n) for each, in n points: a penalty of Schwarz's kind (1978, Ann. Statist. 6, 461).

Events are added one at a time while the best candidate is significant. After each, the others are
moved to their likeliest times, and those that have become needless are dropped. A ramp that levels
off needs two bends at once, so a series that has taken many events is tried again from such a pair.
"""

from typing import NamedTuple

import numpy as np

NONE, STEP, BEND = range(3)
MOST_EVENTS = 8
MANY_EVENTS = 4
"""So many may be only a poor imitation of a ramp."""
SHORTEST_BEND = 0.05
"""In years. The slope of a shorter stretch is not worth projecting."""
SHARP = 0.6
"""The share of a step that must come from one point to the next, within the noise."""
JUMP_NOISE = 3.5
"""Standard deviations of one point by which noise may hide that."""
EVENT_PRECISION = 1e-2
"""The inverse of the variance of an event's size before any data, which leaves it nearly free."""
LEAST_OWN_SHARE = 1e-6
"""With less of its sum of squares to itself, a candidate only repeats the terms already there."""
FALSE_EVENTS = 20
"""About one series in several times this many gets an event from its noise alone."""


class Batch(NamedTuple):
    """Series by rising time, each in a row.

    Attributes:
        weights: The inverse of each point's variance; zero on padding.
        terms: Those that every series has, of shape (series, terms, points).
        precision: The inverse of the variance of each one's coefficient before any data.
        confirmations: The fewest points that may follow a step.
        noise: Of each point by itself, with no allowance for memory.
    """

    years: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    terms: np.ndarray
    precision: np.ndarray
    confirmations: np.ndarray
    noise: np.ndarray

    def take(self, rows: np.ndarray) -> "Batch":
        """Some of the series."""
        return Batch(*(part[rows] for part in self))


def event_terms(kind: np.ndarray, since: np.ndarray) -> np.ndarray:
    """What an event's size is multiplied by, some years after it."""
    return np.where(kind == BEND, since, kind == STEP) * (since >= 0)


def solve(batch: Batch, kind: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, ...]:
    """Least squares with events at points `at`: the terms, coefficients and their covariance."""
    since = batch.years[:, None] - np.take_along_axis(batch.years, at, 1)[:, :, None]
    terms = np.concatenate([batch.terms, event_terms(kind[:, :, None], since)], axis=1)
    precision = np.hstack([batch.precision, np.where(kind == NONE, 1, EVENT_PRECISION)])
    weighted = terms * batch.weights[:, None]
    normal = weighted @ terms.transpose(0, 2, 1) + precision[:, None] * np.eye(terms.shape[1])
    covariance = np.linalg.inv(normal)
    return terms, (covariance @ (weighted @ batch.values[:, :, None]))[:, :, 0], covariance


def _onward(values: np.ndarray) -> np.ndarray:
    """Sums from each point to the last."""
    sums = np.empty_like(values)
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., ::-1])
    return sums


def _penalty(batch: Batch) -> np.ndarray:
    """The χ² that an event must explain."""
    return 2 * np.log(FALSE_EVENTS * (batch.weights > 0).sum(axis=1))


def _best(batch: Batch, kind: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The kind and point of the further event that would explain most; `NONE` if it is too little.

    A further term x lowers χ² by (xᵀWr)²/(xᵀWx − xᵀWX·C·XᵀWx), with residuals r, the terms X so
    far, and their covariance C. For steps and bends, all of those are sums from a point onward.
    """
    terms, coefficients, covariance = solve(batch, kind, at)
    t, w = batch.years, batch.weights
    residuals = batch.values - (coefficients[:, None] @ terms)[:, 0]
    weighted = np.concatenate([terms, residuals[:, None]], axis=1) * w[:, None]
    steps, ones, times = _onward(weighted), _onward(w), _onward(w * t)
    bends = _onward(weighted * t[:, None]) - t[:, None] * steps
    squares = ones, _onward(w * t**2) - 2 * t * times + t**2 * ones
    count, place, confirmations = (
        (w > 0).sum(axis=1)[:, None],
        np.arange(t.shape[1]),
        batch.confirmations[:, None],
    )
    crowded = (np.abs(place - at[:, :, None]) < confirmations[:, None]) & (kind == STEP)[:, :, None]
    early = np.where(count > 2 * confirmations, confirmations, 1)
    allowed = (
        (place >= early) & (count - place >= confirmations) & ~crowded.any(axis=1),
        (count - place > 3 * confirmations) & (t.max(axis=1)[:, None] - t >= SHORTEST_BEND),
    )
    gains, sizes = [], []
    for sums, square, fine in zip((steps, bends), squares, allowed, strict=True):
        own = square - np.einsum("skp,skp->sp", sums[:, :-1], covariance @ sums[:, :-1])
        fine &= own > LEAST_OWN_SHARE * np.abs(square)
        gains.append(np.where(fine, sums[:, -1] ** 2 / np.where(fine, own, 1), 0))
        sizes.append(sums[:, -1] / np.where(fine, own, 1))
    # A steep ramp is not a flight of steps: a step must show between the two points around it.
    jump = np.maximum(
        *(np.diff(x, prepend=0) * np.sign(sizes[0]) for x in (residuals, batch.values))
    )
    gains[0] *= jump + JUMP_NOISE * batch.noise > SHARP * np.abs(sizes[0])
    gain = np.hstack(gains)
    which, point = np.divmod(gain.argmax(axis=1), t.shape[1])
    return np.where(gain.max(axis=1) > _penalty(batch), STEP + which, NONE), point


def _grown(batch: Batch, bends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Events that begin as bends at some points, of shape (series, none or more)."""
    kind, at = np.zeros((2, len(batch.years), MOST_EVENTS), int)
    rows, used = np.arange(len(kind)), bends.shape[1]
    kind[:, :used], at[:, :used] = BEND, bends

    def place(slot: int, chosen: np.ndarray) -> None:
        kind[chosen, slot] = NONE
        found = _best(batch.take(chosen), kind[chosen, :used], at[chosen, :used])
        kind[chosen, slot], at[chosen, slot] = found

    for slot in range(used, MOST_EVENTS):
        place(slot, rows)
        rows, used = rows[kind[rows, slot] != NONE], slot + 1
        if not len(rows):
            break
        for other in [*range(used)] * 2 * (slot > 0):
            place(other, rows)
    return kind, at


def _ramp(batch: Batch) -> np.ndarray:
    """The two ends of a straight fall to each series' lowest level, by the time it spends on the way."""
    values, place = (
        np.where(batch.weights > 0, batch.values, np.nan),
        np.arange(batch.years.shape[1]),
    )
    lowest = np.nanargmin(values, axis=1)[:, None]
    values = np.where(place <= lowest, values, np.nan)
    low, high = np.nanquantile(values, [0.03, 0.9], axis=1, keepdims=True)
    early, late = ((values > low + share * (high - low)).sum(axis=1) for share in (0.75, 0.25))
    half = (late - early) // 2 + 1
    return np.column_stack([early - half, late + half]).clip(0, place[-1])


def _cost(batch: Batch, kind: np.ndarray, at: np.ndarray) -> np.ndarray:
    """χ², with the priors and the penalty of the events."""
    terms, coefficients, _ = solve(batch, kind, at)
    residuals = batch.values - (coefficients[:, None] @ terms)[:, 0]
    priors = (batch.precision * coefficients[:, : batch.precision.shape[1]] ** 2).sum(axis=1)
    events = np.count_nonzero(kind, axis=1)
    return (batch.weights * residuals**2).sum(axis=1) + priors + _penalty(batch) * events


def find_events(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """Each series' events, as kinds and points of shape (series, MOST_EVENTS)."""
    present = batch.terms.any(axis=(0, 2))
    batch = batch._replace(terms=batch.terms[:, present], precision=batch.precision[:, present])
    kind, at = _grown(batch, np.empty((len(batch.years), 0), int))
    if len(rows := np.flatnonzero(np.count_nonzero(kind, axis=1) >= MANY_EVENTS)):
        some = batch.take(rows)
        other = _grown(some, _ramp(some))
        better = _cost(some, *other) < _cost(some, kind[rows], at[rows])
        kind[rows[better]], at[rows[better]] = (part[better] for part in other)
    return kind, at


def with_step(
    batch: Batch, kind: np.ndarray, at: np.ndarray, when: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Events with a step at some time, in the place of those that would only blur it."""
    rows = np.flatnonzero(np.isfinite(when))
    point = (batch.years[rows] >= when[rows, None]).argmax(axis=1)
    kind[rows] *= at[rows] < point[:, None]
    kind[rows, -1], at[rows, -1] = STEP, point
    return kind, at
