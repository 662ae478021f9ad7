"""What the units of a round share, told apart from what is each one's own.

A reading is its unit's level, plus what its round shares, plus the unit's own change. Levels come
from the start of each record, so that what a unit does later moves it and not its neighbours.
"""

from typing import NamedTuple

import numpy as np

from .. import groupwise
from ..ranks import ranked
from .departures import departures, divided
from .record import Record

FIRST_READINGS = 30
"""The most that make a unit's level. They are never more than a third of its readings."""
REACH = 7
"""Readings on either side over which a unit's residual is smoothed."""
ASTRAY = 0.004
"""A unit whose smoothed residual moves by this much, and beyond its noise, is no reference."""
BEYOND_NOISE = 4
"""How many times its noise that is."""
FIRST_SCANS, A_MODULE = 2, 0.045
"""A string's own voltage is that of so many scans. One module in 25 is this much of the power."""
CROWD = 6
"""Units from which a round's own scatter can be told."""


class Shared(NamedTuple):
    """What readings share.

    Attributes:
        value, company: For each round: what it shares, and how many steady units show that.
        of_others: For each reading: the median of the other units of its round.
        unrest: For each reading: how many times wider than usual its round scatters, at least 1.
    """

    value: np.ndarray
    company: np.ndarray
    of_others: np.ndarray
    unrest: np.ndarray


def _middles(values: np.ndarray, group: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each group's median, and for each item that of the others.

    Of an even count it is the higher of the middle two: faults only ever lower the power.
    """
    rising = ranked(values, group, size)
    half = (rising.counts - 1) // 2
    low, high = (np.where(rising.counts > 1, rising.at(half + k), np.nan)[group] for k in (0, 1))
    return rising.at(rising.counts // 2), np.where(values <= low, high, low)


def share(record: Record, values: np.ndarray, washable: bool = False) -> Shared:
    """Split the readings' values, in which higher is better and NaN is none.

    They are `washable` if they are currents, which dirt takes and gives back.
    """
    known = np.flatnonzero(np.isfinite(values))
    unit, turn = (record.readings[name].to_numpy()[known] for name in ("unit", "round"))
    units, rounds, values = len(record.units), len(record.rounds), values[known]
    company = np.bincount(turn, minlength=rounds)
    of_others, unrest = np.full(len(record.readings), np.nan), np.ones(len(record.readings))
    if not len(known):
        return Shared(np.full(rounds, np.nan), company, of_others, unrest)

    counts, accompanied = np.bincount(unit, minlength=units), company[turn] > 1
    early = groupwise.places(unit) < np.clip(counts // 3, 1, FIRST_READINGS)[unit]
    level = groupwise.median(values, unit, units)
    chosen = np.flatnonzero(early & accompanied)
    needed = np.flatnonzero(np.bincount(turn[chosen], minlength=rounds)[turn])
    for _ in range(3):
        middle = groupwise.median(values[needed] - level[unit[needed]], turn[needed], rounds)
        found = groupwise.median(values[chosen] - middle[turn[chosen]], unit[chosen], units)
        level = np.where(np.isnan(found), level, found)
    values = values - level[unit]
    middle, of_others[known] = _middles(values, turn, rounds)

    residual = values - middle[turn]
    cohort = record.rounds["cohort"].to_numpy()
    change = np.abs(np.diff(values - of_others[known], prepend=0))
    change[np.diff(unit, prepend=-1) != 0] = np.nan
    of_unit = record.units["cohort"].to_numpy()
    noise = groupwise.median(change, of_unit[unit], len(record.cohorts))[of_unit]
    reach = np.minimum(np.where(record.units["by_visits"], 0, REACH), counts // 8)
    smooth = groupwise.running_median(residual, unit, reach)
    wander = (BEYOND_NOISE * noise / np.sqrt(2 * reach + 1))[unit]
    if len(at := np.flatnonzero(divided(record, known, smooth, washable))):
        even = groupwise.running_median(values[at], unit[at], reach)
        apart = departures(record, known[at], even, smooth[at], wander[at], washable)
        mended, of_others[known[at]] = _middles(values[at] - apart, turn[at], rounds)
        middle[turn[at]] = mended[turn[at]]
        residual = values - middle[turn]
        smooth[at] = groupwise.running_median(residual[at], unit[at], reach)
    astray = np.abs(smooth) > np.fmax(ASTRAY, wander)
    near = ~astray & ~(np.abs(residual) > np.maximum(ASTRAY, BEYOND_NOISE * noise)[unit])
    value = groupwise.mean(values, turn, rounds, near)

    spread = groupwise.median(np.abs(residual - smooth * (reach > 0)[unit]), turn, rounds)
    spread[company < CROWD] = np.nan
    usual = groupwise.median(spread, cohort, len(record.cohorts))[cohort]
    # A median of few deviations is itself uncertain, so only what exceeds its error counts.
    beyond = spread / np.maximum(usual, 1e-9) / (1 + 1.5 / np.sqrt(np.maximum(company, 1)))
    unrest[known] = np.fmax(beyond, 1)[turn]
    company = groupwise.count(near, turn, rounds)
    return Shared(np.where(np.isnan(value), middle, value), company, of_others, unrest)


def against_the_sound(record: Record, values: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Peer residuals in voltage, against the neighbours that have kept theirs.

    Strings lose modules one by one, and never gain any. Once many have, a median follows them. So
    where the upper quartile of the changes since the first scans is a module above three strings in ten
    at the latest scan, it is the reference instead. That serves occasional scans, which are too few for `departures`.
    """
    unit, turn = (record.readings[name].to_numpy() for name in ("unit", "round"))
    known = np.isfinite(residuals) & (record.of_reading("record_kind") == "scans")
    if not known.any():
        return residuals
    unit, turn, size = unit[known], turn[known], len(record.rounds)
    first = np.where(groupwise.places(unit) < FIRST_SCANS, values[known], np.nan)
    first -= groupwise.median(first, turn, size)[turn]
    level = groupwise.median(first, unit, len(record.units))[unit]
    change = values[known] - level
    sound = groupwise.quantile(change, turn, size, 0.75)[turn]
    split = sound - groupwise.quantile(change, turn, size, 0.3)[turn] > A_MODULE
    cohort = record.rounds["cohort"].to_numpy()[turn]
    latest = turn == groupwise.quantile(turn * 1.0, cohort, len(record.cohorts), 1)[cohort]
    lasting = (groupwise.count(split & latest, cohort, len(record.cohorts)) > 0)[cohort]
    found = residuals.copy()
    found[known] = np.where(lasting, change - sound, residuals[known])
    return found
