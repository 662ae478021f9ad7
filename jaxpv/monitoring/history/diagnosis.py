"""Which changes are one fault, and which faults are worth a visit."""

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..settings import TrendSettings
from . import groupwise, look_alikes, scan_odds
from .channels import CHANNELS, IDEALITY, LEAST_BY_RECORD, LIGHT, SERIES, SHUNT, VOLTAGE
from .faults import LEFT_OVER, MINOR, TOGETHER, Fault
from .following import History
from .record import Record
from .shared_courses import FEWEST_TO_BLAME, WHOLE_YEARS
from .states import States

SHORTEST, FEWEST_DAYS = 0.45, 4
"""A rate needs this many years of record, and curves on this many days."""
SURE_DRIFT = 2.5
"""Standard errors by which a slope must exceed most of `drift_rate`."""
SURE_OF_THE_PAST = 7.0
"""Standard errors for a fault that has ended. Noise has many more ways to feign one with two ends."""
ALLOWANCE = 0.7
"""A step is measured with an error, so it is an alert from this share of `step_size`."""
HOLD = 0.7
"""An open alert stays so down to this share of the loss that opens one, or it would flicker."""
LEAST_DRIFT = 0.015
"""Of the power, in all. Seasons and dirt can feign less."""
MANY_SCANS = 30
"""A loss that lasts this many scans is no accident, and a smaller one in the curve's shape counts."""
LONE_VOLTAGE = 0.25
"""With no thermometer and no neighbour, the seasons change the voltage by up to this."""
UNEVEN_DIRT = 0.16
"""A loss of current under this share of the site's dirt may be only more dirt."""
SOME_DIRT = 0.03
"""Of the current. A site that has never had more is a clean one."""
SAME_READINGS = 5
"""Steps in two channels that are more readings apart are two faults."""
SIDE_EFFECT = 0.1
"""A change in any channel under this share of a fault that came with it is a part of that fault."""


def _current_variance(record: Record, history: History) -> np.ndarray:
    """Of each cohort's slope in current, for raising an alert. Dirt can mislead it more than it shows."""
    rounds = record.rounds.join(history.soiling).groupby("cohort")
    dirty = (rounds["dirt"].max() > SOME_DIRT).to_numpy()
    variance = history.channels[LIGHT].common.variance * np.where(dirty, 2.5, 1.5)
    return np.where(dirty & (rounds["years"].max() < WHOLE_YEARS), np.inf, variance)


def shared_drifts(record: Record, history: History, settings: TrendSettings) -> np.ndarray:
    """The cohorts whose whole current drifts so much that their sensor is the likelier cause."""
    common, cohorts = history.channels[LIGHT].common, record.cohorts
    sure = _drifting(np.abs(common.slope), _current_variance(record, history), settings)
    return sure & (cohorts["site"].notna() & (cohorts["units"] >= FEWEST_TO_BLAME)).to_numpy()


def _drifting(fall: np.ndarray, variance: np.ndarray, settings: TrendSettings) -> np.ndarray:
    least = settings.drift_rate / 100
    return fall > np.maximum(least, 0.8 * least + SURE_DRIFT * np.sqrt(variance))


def rated(units: pd.DataFrame) -> np.ndarray:
    """Which units have enough record for a rate."""
    return ((units["years"] >= SHORTEST) & (units["days"] >= FEWEST_DAYS)).to_numpy()


def _slopes(
    record: Record, history: History, drifting: np.ndarray, settings: TrendSettings
) -> list[Fault]:
    """Units that have aged too fast from the start, with their cohort or alone."""
    units, years = record.units, record.readings["years"].to_numpy()
    parts, cohort = (
        groupwise.slices(record.readings["unit"], len(units)),
        units["cohort"].to_numpy(),
    )
    found = []
    for channel, followed in enumerate(history.channels[:IDEALITY]):
        own, common, gained = followed.own, followed.common, np.zeros(len(units))
        for one in followed.faults:
            gained[one.row] -= min(one.loss[-1], 0)
        shared = common.slope * ~(drifting & (channel == LIGHT))
        fall = -(own.sizes[:, 1] + shared[cohort])
        variance = _current_variance(record, history) if channel == LIGHT else common.variance
        sure = _drifting(fall, own.covariance[:, 1, 1] + variance[cohort], settings)
        # A slope that steps back up again and again has lost nothing.
        sure &= gained < fall * units["years"].to_numpy() / 2
        for k in np.flatnonzero(sure & rated(units) & np.isfinite(own.sizes[:, 0])).tolist():
            t = years[parts[k]]
            loss = fall[k] * (t - t[0])
            found.append(Fault(k, channel, t, 0, loss, 0 * t, fall[k], CHANNELS[channel].cause))
    return found


def _concurrent(one: Fault, other: Fault) -> bool:
    """Whether two changes came together, or grew over the same time."""
    near = abs(one.years[one.first] - one.years[other.first]) < TOGETHER / 2
    slight = abs(other.size) < min(SIDE_EFFECT * abs(one.size), LEAST_DRIFT)
    if slight and (near or one.first <= other.first):
        return True
    if one.stepwise and other.stepwise:
        # Lost substrings change every channel, and noise or snow may hide that in some for days.
        soon = abs(one.first - other.first) <= SAME_READINGS
        return bool(near and (soon or one.cause in ("bypass_diode", other.cause)))
    if one.stepwise:
        return bool(near and abs(other.size) < MINOR * abs(one.size))
    return bool(
        near or one.first <= other.first <= one.worst or other.first <= one.first <= other.worst
    )


def _explains(one: Fault, other: Fault) -> bool:
    """Whether `other` is what the fault `one` does to another channel."""
    share = abs(other.size / one.size)
    if other.cause == one.cause and (
        one.cause == "sensor" or not (one.stepwise and other.stepwise)
    ):
        return max(one.first, other.first) < min(x.end or len(x.loss) for x in (one, other))
    if other.cause in ("sensor", "soiling", "bypass_diode") or not _concurrent(one, other):
        return False
    if other.channel == LIGHT and one.channel != LIGHT:
        return share < SIDE_EFFECT and abs(other.size) < 2 * LEAST_BY_RECORD["visits"][LIGHT]
    if other.cause == one.cause or IDEALITY in (one.channel, other.channel):
        return True
    # Potential-induced degradation also softens the knee and lowers the voltage.
    if one.channel == SHUNT:
        return share < 1 / MINOR if other.channel == VOLTAGE else share < 1
    return share < (1.5 * SIDE_EFFECT if one.cause == "bypass_diode" else MINOR)


def merged(
    record: Record, history: History, drifting: np.ndarray, settings: TrendSettings
) -> list[Fault]:
    """Every unit's faults, each with the changes in other channels that are part of it.

    Args:
        drifting: The cohorts' `shared_drifts`, which are no fault of their units.
    """
    by_unit = defaultdict(list)
    look_alikes.find_cleanings(record, history)
    for fault in [one for followed in history.channels for one in followed.faults]:
        by_unit[fault.row].append(fault)
    for fault in _slopes(record, history, drifting, settings):
        by_unit[fault.row].append(fault)

    def rank(fault: Fault) -> float:
        return -abs(fault.size) * {SHUNT: 1.5, IDEALITY: 0.3}.get(fault.channel, 1)

    found = []
    for faults in by_unit.values():
        kept: list[Fault] = []
        for fault in sorted(faults, key=rank):
            owner = next((one for one in kept if _explains(one, fault)), None)
            (owner.effects if owner else kept).append(fault)
        found += kept
    look_alikes.find_notches(record, found)
    return found


def _least(fault: Fault, unit: Any, lone: bool) -> float:
    """The least that a fault must cost to be no accident of its kind of record."""
    lasted = (fault.end or len(fault.loss)) - fault.first
    if fault.channel == VOLTAGE and lone and not unit.has_temp_cell:
        return LONE_VOLTAGE
    if fault.channel == VOLTAGE and not unit.has_temp_cell:
        return LEAST_BY_RECORD["scans" if lasted < MANY_SCANS else "visits"][VOLTAGE]
    if unit.has_irradiance:
        return LEAST_BY_RECORD["daily" if unit.need > 1 else "visits"][fault.channel]
    shape = fault.channel in (SERIES, SHUNT) and lasted >= MANY_SCANS
    return LEAST_BY_RECORD["visits" if shape else "scans"][fault.channel]


def _beyond_doubt(
    fault: Fault, noise: scan_odds.Noise, part: slice, least: float, held: bool
) -> bool:
    """Whether a string's scans show a loss that clouds, shade and its roof would not."""
    at = np.arange(part.start, part.stop)[: fault.end]
    if not np.isfinite(noise.values[at[: fault.first]]).any():
        return not fault.stepwise
    onsets = {fault.first, *(np.flatnonzero(np.diff(fault.abrupt) > 0) + 1)}
    odds = max(noise.odds(at[:onset], at[onset:], least) for onset in onsets)
    # Shade has many more ways to feign a fault with two ends.
    return odds > scan_odds.LEAST_ODDS ** (2 if fault.end else 0 if held else 1)


def _came_with_a_repair(fault: Fault, repairs: list[int]) -> bool:
    """Whether a small step is only how a replacement differs from the module that it replaced."""
    small = fault.stepwise and fault.size < LEFT_OVER and fault.channel in (LIGHT, VOLTAGE)
    return small and any(abs(fault.first - at) <= SAME_READINGS for at in repairs)


def alerting(
    record: Record,
    history: History,
    states: States,
    faults: list[Fault],
    settings: TrendSettings,
    raised: set[tuple[int, str]],
) -> pd.DataFrame:
    """The faults that are worth an alert, as rows like those of `spells`, with `kind` and `size`.

    Args:
        raised: The unit and the cause of each alert that was open at the last run.
    """
    units, readings = list(record.units.itertuples()), record.readings
    parts, lone = groupwise.slices(readings["unit"], len(units)), record.cohorts["units"] == 1
    dirt = history.soiling["dirt"].where(history.soiling["cover"] == 0).fillna(0).to_numpy()
    dirt, rows, changes = dirt[readings["round"]], [], []
    noise = cache(lambda k: scan_odds.noise_of(record, k, history.channels[k].values))
    mended = defaultdict(list)
    for fault in faults:
        if fault.end and fault.size > LEFT_OVER:
            mended[fault.row].append(fault.end)
    for fault in faults:
        unit, part, end, step = units[fault.row], parts[fault.row], fault.end, fault.stepwise
        at = fault.worst if end else -1
        size = abs(fault.size) if fault.cause == "sensor" else fault.size
        followed = history.channels[fault.channel]
        if not step:
            # A season that first seemed a gain, and then takes it back, has lost nothing.
            slope = followed.own.sizes[fault.row, 1] + followed.common.slope[unit.cohort]
            size -= max(slope, 0) * (fault.years[fault.worst] - fault.years[0])
        held = not end and (fault.row, fault.cause) in raised
        size /= HOLD if held else 1
        least = _least(fault, unit, lone[unit.cohort])
        if fault.channel == LIGHT:
            # A unit's own dirt comes and goes, so a dip that has gone must have been a deep one.
            least *= 2 if end else 1
            during = dirt[part][fault.first : end]
            least += UNEVEN_DIRT * during.mean() / (2 if step else 1)
        years = max(fault.years[fault.worst] - fault.years[fault.first], 1 / 52)
        if step or fault.cause == "sensor":
            least = max(least, ALLOWANCE * settings.step_size / 100)
        elif size < LEAST_DRIFT or size / years < ALLOWANCE * settings.drift_rate / 100:
            continue
        weight = followed.weights[part][fault.first : end].sum()
        if end and size * np.sqrt(weight) < SURE_OF_THE_PAST:
            continue
        if size < least or _came_with_a_repair(fault, mended[fault.row]):
            continue
        if not (
            unit.has_irradiance or _beyond_doubt(fault, noise(fault.channel), part, least, held)
        ):
            continue
        where = fault.row, part.start + fault.first, part.start + end if end else -1
        rows.append((*where, fault.cause, "step" if step else "drift", 1 if step else years))
        changes.append(fault.change(at))
    found = pd.DataFrame(rows, columns=["unit", "first", "end", "cause", "kind", "years"])
    which = found["unit"].to_numpy(int)
    first = states.first[which]
    before, after = states.power(np.stack([first, first + np.reshape(changes, (-1, 6))]), which)
    loss = 1 - after / before
    size = 100 * loss / found.pop("years").to_numpy(float)
    return found.assign(size=size, loss=np.where(found["cause"] == "sensor", 0, loss))
