"""The current that a site would give if it were clean, from the stretches of its record.

The logarithm of the current is the clean level (a line, the seasons, and any steps of the sensor)
less the dirt. In each stretch the dirt is e + ρ·τ, at τ years after its start:

| kind of stretch | e | ρ |
|---|---|---|
| `WET`: rain keeps it nearly clean | a few days' dirt | 0 |
| `WASHED`: a dry spell from clean | 0 | near the site's usual rate |
| `DIRTY`: one that follows a partial cleaning, or carries on | any | near the site's usual rate |
| `ODD`: none of those | any | any |

Given the kinds, all is linear and normal, so each choice of them has an exact likelihood. The best
choice is searched for, and its rivals widen the error as far as they are likely.
"""

from typing import NamedTuple

import numpy as np

from ..peers.channels import CHANNELS, LIGHT
from ..peers.record import DAYS_A_YEAR, seasons

WET, WASHED, DIRTY, ODD = range(4)
USUAL_AGEING, AGEING_PRIOR = -0.005, 0.012
"""A share of the current a year, and its standard deviation. They matter where nothing cleans."""
SLOWEST_DIRT, RATES_DIFFER = 0.07, 0.3
"""A share of the current a year; and how a site's dry spells differ in their rates."""
FASTEST_AGEING, TOO_SLOW = 0.03, 0.05
"""Ageing beyond the first, and dirt below the second, are ever less likely."""
ANY_DIRT, ANY_RATE = 0.06, 1.0
"""Standard deviations that leave e and ρ nearly free."""
NEVER_SUDDEN = 5.0
"""The log-likelihood that it costs for dirt to go without a jump."""
MOST_ABOVE = 8.0
"""The most that it costs for a piece to lie above the clean level, as under a covered sensor;
and what it costs for a dry spell to gather no dirt."""
SENSOR_STEP_PRIOR = 0.05
"""The standard deviation of a step of the sensor before any data."""
ODD_AFTER_JUMP, ODD_IF_JOINED = 10, 3
"""The most log-likelihood that an `ODD` stretch costs, at 1 for each piece."""
SEASON = slice(2, 6)
_PRIORS = np.r_[1, AGEING_PRIOR, CHANNELS[LIGHT].season * np.array([1.2, 1.2, 0.35, 0.35])]


class Pieces(NamedTuple):
    """Means over a few days, in order, and the stretches that they make up.

    Attributes:
        since: Years from the start of the piece's `stretch`.
        rate: The site's usual rate of soiling, as far as can be told beforehand.
        start, level, rose: For each stretch: its time, its value then, and whether it jumped up.
        flat: Whether it has been level for too long to be a dry spell.
        joined: Whether it may carry on from the last with no jump.
    """

    years: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    since: np.ndarray
    stretch: np.ndarray
    rate: float
    start: np.ndarray
    level: np.ndarray
    level_error: np.ndarray
    rose: np.ndarray
    flat: np.ndarray
    joined: np.ndarray


class CleanLevel(NamedTuple):
    """The `coefficients` of `terms` with steps at `onsets`, and each stretch's kind."""

    coefficients: np.ndarray
    slope_error: float
    onsets: list[float]
    kinds: np.ndarray
    likelihood: float


def terms(years: np.ndarray, onsets: list[float]) -> np.ndarray:
    """A constant, time, the seasons, and the sensor's steps."""
    return np.column_stack([years**0, years, seasons(years, 2), *(years >= t for t in onsets)])


def priors(onsets: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of those terms' coefficients before any data."""
    spread = np.r_[_PRIORS, [SENSOR_STEP_PRIOR] * len(onsets)]
    return np.eye(len(spread))[1] * USUAL_AGEING, spread


def _quadratics(p: Pieces, onsets: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """For each stretch and kind, with its own e and ρ integrated out: the matrix M for which χ² is
    zᵀMz, where z is the site's coefficients and then −1; and a constant of the log-likelihood.

    The site's last two coefficients are its usual rate, and how far its dirt bends as a logarithm.
    """
    day, rate, bend = p.rate / DAYS_A_YEAR, p.rate, (p.rate * p.since) ** 2 / 2
    dry = np.array([0, 1, 1, 0])[:, None, None] * -np.column_stack([p.since, bend])
    below = np.maximum(np.quantile(p.values, 0.95) - p.level, ANY_DIRT / 3)[p.stretch]
    left = p.values + np.stack([6 * day + 0 * below, 0 * below, below, below])
    common = np.column_stack([p.since**0, p.since, terms(p.years, onsets)])
    columns = np.dstack([np.broadcast_to(common, (4, *common.shape)), dry, left])
    columns = columns / p.errors[:, None]
    firsts = np.flatnonzero(np.diff(p.stretch, prepend=-1))
    sums = np.add.reduceat(columns[..., None] * columns[:, :, None], firsts, axis=1).swapaxes(0, 1)
    spread = np.array(
        [
            [0.001 + 4 * day, 1e-4],
            [0.002 + 2 * day, RATES_DIFFER * rate],
            [ANY_DIRT, RATES_DIFFER * rate],
            [ANY_DIRT, ANY_RATE],
        ]
    )
    own = sums[..., :2, :2] + np.eye(2) / spread[:, None] ** 2
    matrices = sums[..., 2:, 2:] - sums[..., 2:, :2] @ np.linalg.solve(own, sums[..., :2, 2:])
    constants = -0.5 * np.linalg.slogdet(own)[1] - np.log(spread).sum(axis=1)
    # Melting snow makes odd days. Odd months are dirt that has stopped growing or, after a jump, the sensor.
    constants[:, ODD] -= np.minimum(
        1 + np.bincount(p.stretch), np.where(p.joined, ODD_IF_JOINED, ODD_AFTER_JUMP)
    )
    constants[:, [WASHED, DIRTY]] -= MOST_ABOVE * p.flat[:, None]
    return matrices, constants


def fit_clean_level(p: Pieces, onsets: list[float], starts: list[np.ndarray]) -> CleanLevel:
    """Climb from each of some choices of kinds, a stretch at a time, and weigh where they end."""
    matrices, constants = _quadratics(p, onsets)
    centre, spread = (
        np.r_[x, more]
        for x, more in zip(priors(onsets), [[p.rate, 0.5], [p.rate / 2, 0.5]], strict=True)
    )
    prior = np.column_stack([np.eye(len(centre)), centre]) / spread[:, None]
    prior, every, at_starts = prior.T @ prior, np.arange(len(p.start)), terms(p.start, onsets)

    def weigh(kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For choices of kinds: the log-likelihood, the coefficients, and the slope's variance."""
        chosen = (kinds[:, :, None] == np.arange(4)).reshape(len(kinds), -1).astype(float)
        total = (chosen @ matrices.reshape(chosen.shape[1], -1)).reshape(-1, *prior.shape) + prior
        normal, right = total[:, :-1, :-1], total[:, :-1, -1]
        sides = np.dstack([right, np.broadcast_to(np.eye(len(centre))[1], right.shape)])
        found, variance = np.linalg.solve(normal, sides).transpose(2, 0, 1)
        misfit = total[:, -1, -1] - (found * right).sum(axis=1) + np.linalg.slogdet(normal)[1]
        above = np.maximum(p.level - found[:, :-2] @ at_starts.T, 0) / p.level_error
        cost = (
            np.minimum(above**2 / 2, MOST_ABOVE * np.bincount(p.stretch)) * (kinds >= DIRTY)
        ).sum(axis=1)
        vanished = (kinds[:, :-1] != WET) & (kinds[:, 1:] <= WASHED) & ~p.rose[1:]
        cost += NEVER_SUDDEN * vanished.sum(axis=1)
        cost += (np.maximum(-found[:, 1] - FASTEST_AGEING, 0) / (FASTEST_AGEING / 20)) ** 2 / 2
        slow = np.maximum(TOO_SLOW - found[:, -2], 0) / (TOO_SLOW / 6)
        cost += (1 + slow**2 / 2) * np.isin(kinds, (WASHED, DIRTY)).any(axis=1)
        likelihood = chosen @ constants.ravel() - misfit / 2 - cost - np.log(spread).sum()
        return likelihood, found[:, :-2], variance[:, 1]

    ends = {}
    for kinds in starts:
        for _ in range(len(every) + 5):
            rivals = np.tile(kinds, (len(every), 4, 1))
            rivals[every, :, every] = np.arange(4)
            scores, found, variance = (
                x.reshape(len(every), 4, *x.shape[1:])
                for x in weigh(rivals.reshape(-1, len(every)))
            )
            now, gain = scores[0, kinds[0]], scores.max(axis=1) - scores[0, kinds[0]]
            if gain.max() < 1e-6:
                break
            shares = np.array([[0], [0.3], [1]])
            trials = np.where(
                gain >= np.maximum(shares * gain.max(), 1e-6), scores.argmax(axis=1), kinds
            )
            kinds = trials[weigh(trials)[0].argmax()]
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        odds, best = odds / odds.sum(axis=1, keepdims=True), found[0, kinds[0]]
        doubt = (odds * (found[..., 1] - best[1]) ** 2).sum() + variance[0, kinds[0]]
        ends[kinds.tobytes()] = now, best, doubt, kinds
    likelihood, found, doubt, kinds = (np.array(x) for x in zip(*ends.values(), strict=True))
    odds = np.exp(likelihood - likelihood.max())
    mean = np.average(found, axis=0, weights=odds)
    error = np.sqrt(np.average(doubt + (found[:, 1] - mean[1]) ** 2, weights=odds))
    return CleanLevel(mean, error, onsets, kinds[odds.argmax()], likelihood.max())
