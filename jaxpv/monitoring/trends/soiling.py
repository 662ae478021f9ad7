"""Telling a site's dirt, snow and irradiance sensor from the ageing of its current.

Dirt only ever takes current, fast, and gives it back at once. So the record is cut into straight
stretches, those under snow are set aside, and the clean level is fitted to the rest. The stretches
are the soiling intervals of Deceglie, Micheli and Muller (2018, IEEE J. Photovolt. 8, 547), but here
they are fitted together with the ageing:

    ln(current) = clean level + sensor's steps + ln(soiling ratio),  dirt = 1 − soiling ratio
"""

from typing import NamedTuple

import numpy as np

from .. import groupwise
from ..peers.channels import CHANNELS, LIGHT
from ..peers.record import DAYS_A_YEAR
from ..ranks import MAD
from . import dry_spells
from .clean_level import (
    DIRTY,
    NEVER_SUDDEN,
    ODD,
    SEASON,
    SLOWEST_DIRT,
    WASHED,
    WET,
    CleanLevel,
    Pieces,
    fit_clean_level,
    priors,
    terms,
)
from .dry_spells import BLIP, FASTEST_DIRT, LONGEST_COVER, Stretches

SENSOR_DRIFT = 0.001
"""The standard deviation of a drift in the sensor a year, which no curve can tell from ageing."""
PIECE, WANDER = 12 / DAYS_A_YEAR, 0.0025
"""Over this many years the mean current strays by this much, with the spectrum and the dust."""
SENSOR_EVIDENCE, LEAST_SENSOR_STEP = 7.0, 0.01
"""The log-likelihood that a step in the clean level must gain, and its least size."""
PLAIN_JUMP = 0.03
"""Of the current. A smaller jump may be only a turn in the season or in the rate of soiling."""
MOST_STEPS, STEPS_TRIED = 3, 2
"""Of one sensor; and the places that are tried for each."""
ODD_WEIGHT = 3
"""How much more a stretch that no dirt explains suggests a step than one that begins with a jump."""
LEVEL_FOR = 0.6
"""In years. Over less, a season could hide slow dirt."""
SURE, LIKELY = 4.0, 1.5
"""Standard errors of a jump."""
FEWEST_ROUNDS, WIDEST_GAP = 25, 20 / DAYS_A_YEAR
"""With fewer rounds, or a longer usual gap, dry spells cannot be seen."""


class Soiling(NamedTuple):
    """A cohort's current. All but the dirt is in logarithms.

    Attributes:
        level, slope, slope_error: Of the clean current, at time 0 and a year.
        steps: For each round, what the sensor's steps have added to it.
        fitted: For each round, the smooth trend of everything.
        dirt, measured: The share of the clean current lost: by that trend, and by the round alone.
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


def _jumps(s: Stretches) -> tuple[np.ndarray, np.ndarray]:
    """By how much each stretch begins above the end of the last, and that in standard errors."""
    jump = np.r_[0, s.start[1:] - s.end[:-1]]
    return jump, jump / np.hypot(s.start_error, np.roll(s.end_error, 1))


def _pieces(
    years: np.ndarray, values: np.ndarray, noise: np.ndarray, s: Stretches, level: np.ndarray
) -> Pieces:
    """The points of some stretches, whose values at their starts are `level`."""
    member, start = s.member(), years[s.first]
    at = s.first[member] + groupwise.places(member)
    piece = np.unique(member * 1e4 + (years[at] - start[member]) // PIECE, return_inverse=True)[1]
    weights, size = noise[at] ** -2, int(piece.max()) + 1
    when, value = (groupwise.mean(x[at], piece, size, weights) for x in (years, values))
    stretch = member[np.diff(piece, prepend=-1) > 0]
    falling = (s.slope < -SLOWEST_DIRT / 2) * (s.stop - s.first) ** 2
    rate = max(-(s.slope @ falling) / max(falling.sum(), 1), SLOWEST_DIRT)
    errors = np.sqrt(1 / np.bincount(piece, weights) + WANDER**2)
    ends = start, level, np.hypot(s.start_error, 2 * WANDER), _jumps(s)[1] > LIKELY
    flat = (years[s.stop - 1] - start > LEVEL_FOR) & (s.slope - s.slope_error > -SLOWEST_DIRT / 3)
    joined = (np.abs(_jumps(s)[1]) < SURE) & (start > start[0])
    return Pieces(when, value, errors, when - start[stretch], stretch, rate, *ends, flat, joined)


def _gathering(s: Stretches) -> np.ndarray:
    """Which stretches may be falling as fast as dirt makes them."""
    return s.slope - s.slope_error < -SLOWEST_DIRT


def _unlike_dirt(years: np.ndarray, s: Stretches) -> np.ndarray:
    """Which stretches begin with a jump that dirt does not make, however short the record is.

    Dirt does not come at once and stay, and a cleaning gives back only dirt that was gathering.
    """
    jump, gap = _jumps(s)[0], years[s.first] - years[np.roll(s.stop, 1) - 1]
    # A longer record has many washes, one of which may follow a stretch that only seems level.
    rose = (jump > PLAIN_JUMP) & ~np.roll(_gathering(s), 1) & (np.ptp(years) <= 1)
    return rose | (-jump > PLAIN_JUMP + FASTEST_DIRT * gap)


def _likely_steps(p: Pieces, s: Stretches, found: CleanLevel, plain: np.ndarray) -> np.ndarray:
    """The stretches at whose start a further step of the sensor is most worth trying.

    They begin with a sure jump. It is `plain`, or the record keeps off the clean level on one side.
    """
    (jump, sureness), lengths, count = _jumps(s), s.stop - s.first, s.stop[-1]
    off = np.abs(p.level - terms(p.start, found.onsets) @ found.coefficients)
    off *= np.where(found.kinds == ODD, ODD_WEIGHT, p.rose | (jump < 0)) * lengths
    before, after = np.cumsum(off) - off, np.cumsum(off[::-1])[::-1]
    contrast = np.abs(before / np.maximum(s.first, 1) - after / (count - s.first))
    contrast *= np.sqrt(s.first * (count - s.first)) / count
    contrast = np.maximum(contrast, plain * np.abs(jump))
    possible = (np.abs(sureness) > SURE) & ~np.isin(p.start, found.onsets)
    possible &= np.minimum(p.start - p.years[0], p.years[-1] - p.start) > LONGEST_COVER
    possible &= (s.first - np.roll(s.stop, 1) <= BLIP) & (np.cumsum(lengths) > FEWEST_ROUNDS)
    places = np.flatnonzero(possible & (contrast > LEAST_SENSOR_STEP / 4))
    # A fall counts double, as every cleaning is a rise.
    return places[np.argsort(-contrast[places] * (1 + (jump[places] < 0)))[:STEPS_TRIED]]


def _clean_level(
    years: np.ndarray, p: Pieces, s: Stretches, known: list[float], most_steps: int
) -> CleanLevel:
    """With the `known` steps of the sensor, and up to `most_steps` that the stretches call for."""
    jump, plain = _jumps(s)[0], _unlike_dirt(years, s)
    needed = np.where(plain, -NEVER_SUDDEN, SENSOR_EVIDENCE)
    dry = np.where(p.rose | (p.start == p.start[0]), WASHED, DIRTY)
    by_slope, wet = np.where(s.slope > -p.rate / 3, WET, dry), np.full(len(dry), WET)
    found = fit_clean_level(p, known, [dry, by_slope, wet])
    for _ in range(most_steps):
        best, most = found, found.likelihood
        for k in _likely_steps(p, s, found, plain):
            # Dirt that does not grow must not explain the jump a second time.
            flat, lower = p.flat.copy(), k - (jump[k] > 0)
            flat[lower] |= plain[k] & ~_gathering(s)[lower]
            onsets = [*found.onsets, p.start[k]]
            trial = fit_clean_level(p._replace(flat=flat), onsets, [by_slope, dry])
            step, seen = trial.coefficients[-1] * np.sign(jump[k]), abs(jump[k])
            # The step must be about the jump that was seen, or a part of a cleaning's.
            least = max(LEAST_SENSOR_STEP, seen / 2 if plain[k] else 0)
            if least <= step < 2 * seen and trial.likelihood - needed[k] > most:
                best, most = trial, trial.likelihood - float(needed[k])
        if best is found:
            break
        found = best
    return found


def _from_visits(years: np.ndarray, values: np.ndarray) -> Soiling:
    """Each round has the error of a sensor set up afresh. One far below the others is dirty."""
    error, none = CHANNELS[LIGHT].visit, np.zeros(len(years))
    columns, (centre, spread) = terms(years, []), priors([])
    below = np.quantile(values, 0.75) - values - SLOWEST_DIRT / 3 * np.ptp(years)
    for _ in range(3):
        weighted = columns.T / (error**2 + np.where(below > 2 * error, 10 * below, 0) ** 2)
        covariance = np.linalg.inv(weighted @ columns + np.diag(spread**-2))
        found = covariance @ (weighted @ values + centre / spread**2)
        below = columns @ found - values
    measured = -np.expm1(-below)
    dirt, line = (
        np.where(below > 2 * error, measured, 0),
        (found[0], found[1], covariance[1, 1] ** 0.5),
    )
    return Soiling(*line, none, values, dirt, measured, none, none > 0)


def separate(
    years: np.ndarray, values: np.ndarray, shape: np.ndarray, logged: dict[str, np.ndarray]
) -> Soiling:
    """Split a cohort's shared current.

    Args:
        years, values: Of its rounds. The values are logarithms.
        shape: Each round's noise, up to a factor.
        logged: The years at which the site was `cleaned` and `recalibrated`, as far as is known.
    """
    if len(years) < FEWEST_ROUNDS or np.median(np.diff(years)) > WIDEST_GAP:
        return _from_visits(years, values)
    top = np.quantile(values, 0.9)
    change = np.abs(np.diff(np.exp(values - top))) / np.hypot(shape[1:], shape[:-1])
    noise = np.maximum(MAD * np.median(change) * shape, WANDER / 2)
    first = {name: np.searchsorted(years, when) for name, when in logged.items()}
    first = {name: np.unique(at[(at > 0) & (at < len(years))]) for name, at in first.items()}
    season, recalibrated = np.zeros(len(years)), years[first["recalibrated"]].tolist()
    # A first pass learns the seasons, which a record of under a year cannot show.
    for most_steps in (0, MOST_STEPS) if np.ptp(years) > 1 else (MOST_STEPS,):
        # Dirt grows in a straight line as a share, not as a logarithm.
        share = np.expm1(values - top - season)
        every = dry_spells.cut(years, share, noise, np.concatenate(list(first.values())))
        fitted = np.log1p(every.line(years).clip(-0.99)) + top + season
        cover = dry_spells.cover(years, every)
        s = Stretches(*(x[(cover == 0) & (every.stop - every.first > BLIP)] for x in every))
        if not len(s.first):
            return _from_visits(years, values)
        pieces = _pieces(years, values, noise, s, fitted[s.first])
        found = _clean_level(years, pieces, s, recalibrated, most_steps)
        columns, coefficients = terms(years, found.onsets), found.coefficients
        season = columns[:, SEASON] @ coefficients[SEASON]
    clean, cleaned = columns @ coefficients, np.zeros(len(years), bool)
    cleaned[np.r_[s.first[_jumps(s)[1] > SURE], first["cleaned"]]] = True
    return Soiling(
        coefficients[0],
        coefficients[1],
        found.slope_error,
        columns[:, SEASON.stop :] @ coefficients[SEASON.stop :],
        fitted,
        np.maximum(-np.expm1(fitted - clean), 0),
        -np.expm1(values - clean),
        cover[every.member()],
        cleaned & ~np.isin(years, found.onsets),
    )
