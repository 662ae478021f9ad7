"""Units that have left their neighbours, so that a median does not follow them once they are many.

A median is a good reference only while most units are sound. But a sensor or the rain moves all of
a site's units together, whereas faults come on different days and a crew may wash one inverter's
strings. So the record is read a week at a time. If a quarter of the units stood still, so did the
site, and the others made steps of their own. Those that have stepped least are the reference.
"""

import numpy as np
import pandas as pd

from .. import groupwise
from ..ranks import ranked
from .record import Record

PERIOD = 7
"""Rounds in a period. At visits it is one."""
APART = 0.02
"""Of the power: the least step. One module in a string of 40 is more."""
STILL = 1 / 3
"""The site stood still if it moved by less than this share of a unit's step."""
MANY = 1 / 4
"""The share of a round's units that must be apart before its median is in danger."""
FEWEST_UNITS = 3


def divided(record: Record, known: np.ndarray, residual: np.ndarray, washable: bool) -> np.ndarray:
    """Which of the `known` readings are of a cohort in which `MANY` have ever been apart.

    Uneven dirt parts any site's currents, so those count only where one inverter can be washed alone.
    """
    turn, cohorts = record.readings["round"].to_numpy()[known], record.cohorts
    apart = groupwise.count(np.abs(residual) > APART, turn, len(record.rounds))
    cohort = record.rounds["cohort"].to_numpy()
    units = cohorts["units"].to_numpy()[cohort]
    split = groupwise.count((apart >= MANY * units) & (units >= FEWEST_UNITS), cohort, len(cohorts))
    if washable:
        split *= record.units.groupby("cohort")["inverter"].nunique().to_numpy() > 1
    return ((split > 0) & cohorts["has_irradiance"].to_numpy())[cohort[turn]]


def _own_steps(
    unit: np.ndarray, period: np.ndarray, values: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """What each unit's own steps add up to, at the end of each of its periods."""
    first, size = np.diff(unit, prepend=-1) != 0, period.max() + 1
    move = np.where(first, np.nan, np.diff(values, prepend=0))
    moves = ranked(move, period, size)
    quarter = (moves.counts - 1) // 4
    shared = np.clip(0, moves.at(quarter), moves.at(moves.counts - 1 - quarter))[period]
    step = move - shared
    own = (np.abs(step) > least) & (np.abs(shared) < STILL * np.abs(step))
    return pd.Series(np.where(own, step, 0)).groupby(unit).cumsum().to_numpy()


def departures(
    record: Record,
    known: np.ndarray,
    values: np.ndarray,
    residual: np.ndarray,
    noise: np.ndarray,
    washable: bool,
) -> np.ndarray:
    """How far each of the `known` readings' units is from the reference; zero unless it is `APART`.

    Args:
        values, residual: The readings, and the same less their round's median; both smoothed.
        noise: For each reading, the most by which noise moves its `residual`.
        washable: Whether steps that every unit has made are the site's after all, as a wash is.
    """
    unit, turn = (record.readings[name].to_numpy()[known] for name in ("unit", "round"))
    cohort = record.rounds["cohort"].to_numpy()
    length = np.where(record.cohorts["by_visits"], 1, PERIOD)[cohort]
    period = np.cumsum(groupwise.places(cohort) % length == 0)[turn]
    last = (np.diff(unit, append=-1) != 0) | (np.diff(period, append=-1) != 0)
    unit, period, residual, least = unit[last], period[last], residual[last], noise[last]
    size, least = period.max() + 1, np.fmax(least, APART)
    steps = _own_steps(unit, period, values[last], least)
    steadiest = np.abs(steps) < groupwise.quantile(np.abs(steps), period, size, 0)[period] + least
    level = residual if washable else residual - steps
    own = residual - groupwise.median(np.where(steadiest, level, np.nan), period, size)[period]
    return np.where(np.abs(own) > least, own, 0)[np.cumsum(last) - last]
