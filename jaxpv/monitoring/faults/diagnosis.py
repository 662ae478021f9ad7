"""Which changes are one fault, and which drifts are faults at all."""

from collections import defaultdict

import numpy as np
import pandas as pd

from .. import groupwise
from ..peers.channels import CHANNELS, IDEALITY, LIGHT, SHUNT, VOLTAGE
from ..peers.record import Record
from ..peers.record_kinds import AT_VISITS
from ..settings import TrendSettings
from ..trends.changes import MINOR, TOGETHER, Fault
from ..trends.common_mode import FEWEST_TO_BLAME, WHOLE_YEARS
from ..trends.history import History
from . import look_alikes

SHORTEST, FEWEST_DAYS = 0.45, 4
"""A rate needs this many years of record, and curves on this many days."""
SURE_DRIFT = 2.5
"""Standard errors by which a slope must exceed most of `drift_rate`."""
LEAST_DRIFT = 0.015
"""Of the power, in all. Seasons and dirt can feign less."""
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
        return share < SIDE_EFFECT and abs(other.size) < 2 * AT_VISITS[LIGHT]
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
