"""Telling a site's dirt, snow and irradiance sensor from the ageing of its current.

Dirt only ever takes current, fast, and gives it back at once. So the clean level is the upper edge
of the record: it runs through the start of each dry spell, and along the spells that stay level.
Those are the *anchors*. A rain that cleans only in part leaves its anchor below the edge.
"""

from typing import NamedTuple

import numpy as np

from . import dry_spells, groupwise
from .channels import CHANNELS, LIGHT
from .courses import seasons
from .dry_spells import Stretches
from .record import DAYS_A_YEAR

USUAL_AGEING, AGEING_PRIOR = -0.005, 0.012
"""A share of the current a year, and its standard deviation. They matter where nothing cleans."""
FASTEST_AGEING, SURELY_DIRT = 0.03, 0.1
"""A share of the current a year. No module ages faster than the first; no season is as fast as the second."""
SENSOR_DRIFT = 0.001
"""The standard deviation of a drift in the sensor a year, which no curve can tell from ageing."""
WANDER = 0.003
"""How far clean anchors usually stray from the clean level, by spectrum and what rain leaves."""
PIECE = 20 / DAYS_A_YEAR
"""A level stretch gives an anchor for each piece this long."""
FULLY_CLEAN, LEFT_ON, ABOVE = 0.6, 0.04, 0.1
"""The share of anchors that are clean; the mean dirt on the others; the density of freaks."""
SENSOR_EVIDENCE, LEAST_SENSOR_STEP = 8.0, 0.01
"""The log-likelihood that a step in the clean level must gain, and its least size."""
SURE = 4.0
"""Standard errors."""
FEWEST_ROUNDS, WIDEST_GAP = 25, 20 / DAYS_A_YEAR
"""With fewer rounds, or a longer usual gap, dry spells cannot be seen."""
_SEASON_PRIORS = CHANNELS[LIGHT].season * np.array([1, 1, 0.4, 0.4])


class Soiling(NamedTuple):
    """A cohort's current. All but the dirt is in logarithms.

    Attributes:
        level, slope, slope_error: Of the clean current, at time 0 and a year.
        steps: For each round, what the sensor's steps have added to it.
        fitted: For each round, the smooth course of everything.
        dirt, measured: The share of the clean current lost: by that course, and by the round alone.
        cover: The part of it that came suddenly.
    """

    level: float
    slope: float
    slope_error: float
    steps: np.ndarray
    fitted: np.ndarray
    dirt: np.ndarray
    measured: np.ndarray
    cover: np.ndarray
    cleaned: np.ndarray


class _Anchors(NamedTuple):
    years: np.ndarray
    values: np.ndarray
    errors: np.ndarray


class _Edge(NamedTuple):
    """The clean level: its coefficients for `_terms` with steps at `onsets`."""

    coefficients: np.ndarray
    slope_error: float
    onsets: list[float]
    likelihood: float


def _terms(years: np.ndarray, onsets: list[float]) -> np.ndarray:
    return np.column_stack([years**0, years, seasons(years, 2), *(years >= t for t in onsets)])


def _upper_edge(anchors: _Anchors, onsets: list[float], wander: float = WANDER) -> _Edge:
    """Fit the clean level by expectation-maximisation, from a high quantile as its start."""
    terms, y = _terms(anchors.years, onsets), anchors.values
    priors = np.r_[1, AGEING_PRIOR, _SEASON_PRIORS, [0.1] * len(onsets)] ** -2.0
    centre = np.eye(len(priors))[1] * USUAL_AGEING
    usual, left = wander, y - np.quantile(y, 0.75)
    for turn in range(14):
        variance = anchors.errors**2 + wander**2
        if turn < 6:
            trust = np.where(left > 0, 1, 0.25) / np.sqrt(1 + left**2 / variance)
        else:
            clean = FULLY_CLEAN * np.exp(-0.5 * left**2 / variance) / np.sqrt(2 * np.pi * variance)
            # Dirt is never negative, but the noise blurs that edge.
            below = 0.5 - 0.5 * np.tanh(0.8 * (left / np.sqrt(variance) + 1))
            dirty = (1 - FULLY_CLEAN) / LEFT_ON * np.exp(np.minimum(left, 0) / LEFT_ON) * below
            density = clean + dirty + ABOVE
            trust = clean / density
        weighted = terms.T * trust / variance
        covariance = np.linalg.inv(weighted @ terms + np.diag(priors))
        found = covariance @ (weighted @ y + priors * centre)
        left = y - terms @ found
        if turn >= 6:
            used = np.einsum("kn,nl,kl->", weighted, terms, covariance)
            share = trust * (wander**2 / variance) ** 2
            excess = share @ (
                left**2 * trust.sum() / max(trust.sum() - used, 1) - anchors.errors**2
            )
            wander = np.sqrt(max(excess + 2 * usual**2, usual**2) / (share.sum() + 2))
    likelihood = np.log(density).sum() - 0.5 * priors @ (found - centre) ** 2
    return _Edge(found, np.sqrt(covariance[1, 1]), onsets, likelihood)


def _jumps(s: Stretches, clear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stretches that begin with a sure jump from the last clear one, and those jumps."""
    before, after = np.flatnonzero(clear)[:-1], np.flatnonzero(clear)[1:]
    jump = s.start[after] - s.end[before]
    sure = np.abs(jump) > SURE * np.hypot(s.start_error[after], s.end_error[before])
    return after[sure], jump[sure]


def _anchors(
    years: np.ndarray, values: np.ndarray, noise: np.ndarray, s: Stretches, clear: np.ndarray
) -> _Anchors:
    member = s.member()
    points = clear[member]
    terms = _terms(years[points], []) / noise[points, None].clip(WANDER) / 3
    priors = np.diag(np.r_[1, 1, _SEASON_PRIORS] ** -2.0)
    scaled = values[points] / noise[points].clip(WANDER) / 3
    overall = np.linalg.solve(terms.T @ terms + priors, terms.T @ scaled)[1]
    if overall < -FASTEST_AGEING or (_jumps(s, clear)[1] > 0).any():
        level = s.slope - s.slope_error > -FASTEST_AGEING
    else:
        level = s.slope + 2 * s.slope_error > -SURELY_DIRT
    sloping, points = clear & ~level, (clear & level)[member]
    piece = np.unique(member[points] * 1e4 + years[points] // PIECE, return_inverse=True)[1]
    size, weights = piece.max(initial=-1) + 1, noise[points] ** -2
    when, value = (groupwise.mean(x[points], piece, size, weights) for x in (years, values))
    value = 1 + np.r_[s.start[sloping], value].clip(-0.99)
    errors = np.r_[s.start_error[sloping], np.bincount(piece, weights) ** -0.5]
    return _Anchors(np.r_[years[s.first[sloping]], when], value, errors)


def _with_steps(anchors: _Anchors, known: list[float], possible: np.ndarray) -> _Edge:
    """The clean level, with a step wherever the anchors on both sides call for one."""
    edge = _upper_edge(anchors, known)
    for _ in range(3):
        left = anchors.values - _terms(anchors.years, edge.onsets) @ edge.coefficients
        sides = [(t, left[anchors.years < t][-8:], left[anchors.years >= t][:8]) for t in possible]
        shifts = [
            (abs(np.median(after) - np.median(before)) * min(len(before), len(after)) ** 0.5, t)
            for t, before, after in sides
            if min(len(before), len(after)) >= 2 and t not in edge.onsets
        ]
        trials = [_upper_edge(anchors, [*edge.onsets, t]) for _, t in sorted(shifts)[-2:]]
        trials = [one for one in trials if abs(one.coefficients[-1]) >= LEAST_SENSOR_STEP]
        best = max(trials, key=lambda one: one.likelihood, default=edge)
        if best.likelihood < edge.likelihood + SENSOR_EVIDENCE:
            break
        edge = best
    return edge


def _from_visits(years: np.ndarray, values: np.ndarray) -> Soiling:
    """Each round is an anchor, with the error of a sensor that was set up afresh."""
    error, none = CHANNELS[LIGHT].visit, np.zeros(len(years))
    edge = _upper_edge(_Anchors(years, values, none + 0.7 * error), [], 0.7 * error)
    measured = -np.expm1(values - _terms(years, []) @ edge.coefficients)
    dirt = np.where(measured > 2 * error, measured, 0)
    level, slope = edge.coefficients[:2]
    return Soiling(level, slope, edge.slope_error, none, values, dirt, measured, none, none > 0)


def separate(
    years: np.ndarray, values: np.ndarray, shape: np.ndarray, told: dict[str, np.ndarray]
) -> Soiling:
    """Split a cohort's shared current.

    Args:
        years, values: Of its rounds. The values are logarithms.
        shape: Each round's noise, up to a factor.
        told: The years at which the site was `cleaned` and `recalibrated`, as far as is known.
    """
    if len(years) < FEWEST_ROUNDS or np.median(np.diff(years)) > WIDEST_GAP:
        return _from_visits(years, values)
    top = np.quantile(values, 0.9)
    change = np.abs(np.diff(np.exp(values - top))) / np.hypot(shape[1:], shape[:-1])
    noise = np.maximum(groupwise.MAD * np.median(change) * shape, WANDER / 2)
    first = {name: np.searchsorted(years, when) for name, when in told.items()}
    first = {name: np.unique(at[(at > 0) & (at < len(years))]) for name, at in first.items()}
    season = np.zeros(len(years))
    for _ in range(2):
        # Dirt grows in a straight line as a share, not as a logarithm.
        share = np.expm1(values - top - season)
        s = dry_spells.cut(years, share, noise, np.concatenate(list(first.values())))
        cover = dry_spells.cover(years, s)
        clear = (cover == 0) & (s.stop - s.first > 2)
        if not clear.any():
            return _from_visits(years, values)
        when, value, errors = _anchors(years, share, noise, s, clear)
        order = np.argsort(when)
        value = np.log(value) + top + np.interp(when, years, season)
        jumped, jump = _jumps(s, clear)
        edge = _with_steps(
            _Anchors(when[order], value[order], errors[order]),
            years[first["recalibrated"]].tolist(),
            years[s.first[jumped]],
        )
        fitted = np.log1p(s.line(years).clip(-0.99)) + top + season
        terms = _terms(years, edge.onsets)
        season = terms[:, 2:6] @ edge.coefficients[2:6]
    clean, cleaned = terms @ edge.coefficients, np.zeros(len(years), bool)
    cleaned[np.r_[s.first[jumped[jump > 0]], first["cleaned"]]] = True
    return Soiling(
        *edge.coefficients[:2],
        edge.slope_error,
        terms[:, 6:] @ edge.coefficients[6:],
        fitted,
        np.maximum(-np.expm1(fitted - clean), 0),
        -np.expm1(values - clean),
        cover[s.member()],
        cleaned & ~np.isin(years, edge.onsets),
    )
