"""Robust regression of many series at once on weather, season, time and events.

Arrays have a row for each series, padded to one length. An event is a step, or a bend at which
the slope changes.
"""

from typing import NamedTuple

import numpy as np

NONE, STEP, BEND = range(3)
MOST_EVENTS = 6
LEVEL, SLOPE = 0, 1
"""The first two terms. Weather and season follow; the events come last."""
YEAR_ON_YEAR = 1.95
"""Years of record from which each season is compared only with itself."""
CLIP = 1.6
"""Huber's corner, in standard deviations."""


class Series(NamedTuple):
    """Observations by rising time.

    Attributes:
        years: Since the first.
        valid: False on padding.
        terms: Of shape (series, terms, points).
        priors: The standard deviation of each term's coefficient before any data.
        scatter: The same for the noise.
        dimness: −ln(suns), with which the noise may grow.
    """

    years: np.ndarray
    values: np.ndarray
    valid: np.ndarray
    terms: np.ndarray
    priors: np.ndarray
    scatter: np.ndarray
    dimness: np.ndarray


class Events(NamedTuple):
    """Of shape (series, MOST_EVENTS). An event holds for times from `years` on."""

    kind: np.ndarray
    years: np.ndarray


class Fit(NamedTuple):
    """A regression's result.

    Attributes:
        covariance: Of the coefficients, were the noise independent.
        residuals, noise: At each point; the noise is a standard deviation.
        freedom: The number of points, less the coefficients that the data determine.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    residuals: np.ndarray
    noise: np.ndarray
    freedom: np.ndarray

    def pulls(self) -> np.ndarray:
        """Residuals in standard deviations, clipped, and scaled back to unit variance."""
        return np.clip(self.residuals / self.noise, -CLIP, CLIP) / 0.9


def event_terms(events: Events, years: np.ndarray) -> np.ndarray:
    """The events as terms, of shape (series, events, times)."""
    terms = np.zeros((*events.kind.shape, years.shape[1]))
    row, slot = np.nonzero(events.kind)
    since = years[row] - events.years[row, slot, None]
    terms[row, slot] = np.where(events.kind[row, slot, None] == BEND, since, 1) * (since >= 0)
    return terms


def design(series: Series, events: Events) -> np.ndarray:
    """Every term."""
    return np.concatenate([series.terms, event_terms(events, series.years)], axis=1)


def _median(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    ordered = np.sort(np.where(valid, values, np.inf), axis=1)
    return np.take_along_axis(ordered, valid.sum(axis=1, keepdims=True) // 2, axis=1)


def _noise(series: Series, residuals: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The noise at each point, as a power of the irradiance."""
    valid, size = series.valid, np.abs(residuals)
    count, left = valid.sum(axis=1, keepdims=True), freedom[:, None]
    dimness = (series.dimness - (series.dimness * valid).sum(axis=1, keepdims=True) / count) * valid
    level = np.log(size + 0.5 * _median(size, valid) + 1e-12)
    # The added half of a median flattens this slope to about 0.6 of the true one.
    power = (level * dimness).sum(axis=1, keepdims=True) / (
        0.6 * (dimness**2).sum(axis=1, keepdims=True) + 2
    )
    shape = np.exp(np.clip(power, -1.5, 2) * dimness)
    variance = (1.4826 * _median(size / shape, valid)) ** 2 * count / np.maximum(left, 1)
    return shape * np.sqrt(
        (left * variance + 2 * series.scatter[:, None] ** 2 * np.minimum(1, 10 / count))
        / (left + 2)
    )


def _precision(series: Series) -> np.ndarray:
    return np.pad(series.priors, ((0, 0), (0, MOST_EVENTS)), constant_values=10) ** -2.0


def _inverse(series: Series, terms: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    prior = _precision(series)[:, None] * np.eye(terms.shape[1])
    return np.linalg.inv(weighted @ terms.transpose(0, 2, 1) + prior)


def unexplained(series: Series, events: Events, fit: Fit) -> tuple[np.ndarray, ...]:
    """What a further term could explain, as a plain weighted least-squares problem.

    Returns:
        The weights; the weighted terms; their coefficients' covariance; and the weighted residuals,
        with outliers cut short and nothing left that the terms could explain.
    """
    weight, terms = series.valid / fit.noise**2, design(series, events)
    weighted = terms * weight[:, None]
    inverse = _inverse(series, terms, weighted)
    residuals = np.clip(fit.residuals, -3 * fit.noise, 3 * fit.noise)
    slack = weighted @ residuals[:, :, None] - (_precision(series) * fit.coefficients)[:, :, None]
    return (
        weight,
        weighted,
        inverse,
        weight * residuals - ((inverse @ slack).transpose(0, 2, 1) @ weighted)[:, 0],
    )


def solve(series: Series, events: Events, last: Fit | None = None, rounds: int = 3) -> Fit:
    """Huber's estimate by reweighted squares, going on from `last` if there is one."""
    terms = design(series, events)
    if last is None:
        residuals = (series.values - _median(series.values, series.valid)) * series.valid
        noise = _noise(series, residuals, series.valid.sum(axis=1) - 1)
    else:
        residuals, noise = last.residuals, last.noise
    for _ in range(rounds):
        weight = series.valid / (noise * np.maximum(noise, np.abs(residuals) / CLIP))
        weighted = terms * weight[:, None]
        inverse = _inverse(series, terms, weighted)
        coefficients = (inverse @ (weighted @ series.values[:, :, None]))[:, :, 0]
        residuals = (series.values - (coefficients[:, None] @ terms)[:, 0]) * series.valid
        used = (1 - np.diagonal(inverse, axis1=1, axis2=2) * _precision(series)).sum(axis=1)
        freedom = np.maximum(series.valid.sum(axis=1) - used, 0)
        noise = _noise(series, residuals, freedom)
    return Fit(coefficients, inverse, residuals, noise, freedom)


def block_sums(series: Series, values: np.ndarray, days: float) -> np.ndarray:
    """Sums over blocks of some days, of shape (series, blocks), with the empty blocks last."""
    block = np.floor(series.years * 365.25 / days + 0.3 / days)
    rank = np.cumsum(np.diff(block, axis=1, prepend=0) > 0, axis=1)
    size = rank.max() + 1
    index = rank + size * np.arange(len(rank))[:, None]
    return np.bincount(index.ravel(), values.ravel(), size * len(rank)).reshape(-1, size)


def persistence(series: Series, events: Events, fit: Fit) -> np.ndarray:
    """How many times larger than for independent noise the variance of a long mean is.

    Curves of one day share their sensor errors, and soiling lasts for weeks. This shows in the
    residuals' sums over days, weeks and months.
    """
    pulls = fit.pulls() * series.valid
    count = series.valid.sum(axis=1)
    span = series.years.max(axis=1)
    seasons = np.where(span >= YEAR_ON_YEAR, 10, 2 * span)
    slow = 2 + seasons + 2 * (events.kind != NONE).sum(axis=1)
    found = [np.ones(len(count))]
    for days in (1, 7, 30):
        blocks = (block_sums(series, series.valid, days) > 0).sum(axis=1)
        ratio = (
            (block_sums(series, pulls, days) ** 2).sum(axis=1)
            / count
            * blocks
            / np.maximum(blocks - slow, 1)
        )
        found.append(np.where((blocks >= slow + 3) & (blocks < count), ratio, found[-1]))
    # What still grows from weeks to months has not stopped growing.
    growth = np.where(found[3] > 2, np.sqrt(np.clip(found[3] / np.maximum(found[2], 1), 1, 4)), 1)
    # With very few days there is no telling, so each day counts as one observation.
    days_seen = (block_sums(series, series.valid, 1) > 0).sum(axis=1)
    return np.maximum(
        np.max(found, axis=0) * growth, np.where(days_seen < slow + 3, count / days_seen, 1)
    )
