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
"""Changes that are no more readings apart came together."""
SIDE_EFFECT = 0.1
"""A change in current under this share of a fault that came with it is a part of that fault."""
SIDE_EFFECT_OF_DIODE = 0.15
"""The same for the other channels beside lost substrings. Beside any other fault it is `MINOR`."""
MOST_OF_THE_RATE = 0.8
"""The share of `drift_rate` that a slope must surely exceed."""
WIDER_IF_CLEAN, WIDER_IF_DIRTY = 1.5, 2.5
"""Factors on the variance of a cohort's slope in current."""
PRECEDENCE = {SHUNT: 1.5, IDEALITY: 0.3}
"""Factors on a change's size in choosing which names a fault. A shunt causes changes in other
channels, and the ideality mostly follows them."""


def _current_variance(record: Record, history: History) -> np.ndarray:
    """Of each cohort's slope in current, for raising an alert. Dirt can mislead it more than it shows."""
    rounds = record.rounds.join(history.soiling).groupby("cohort")
    dirty = (rounds["dirt"].max() > SOME_DIRT).to_numpy()
    variance = history.channels[LIGHT].common.variance * np.where(
        dirty, WIDER_IF_DIRTY, WIDER_IF_CLEAN
    )
    return np.where(dirty & (rounds["years"].max() < WHOLE_YEARS), np.inf, variance)


def shared_drifts(record: Record, history: History, settings: TrendSettings) -> np.ndarray:
    """The cohorts whose whole current drifts so much that their sensor is the likelier cause."""
    common, cohorts = history.channels[LIGHT].common, record.cohorts
    sure = _drifting(np.abs(common.slope), _current_variance(record, history), settings)
    return sure & (cohorts["site"].notna() & (cohorts["units"] >= FEWEST_TO_BLAME)).to_numpy()


def _drifting(fall: np.ndarray, variance: np.ndarray, settings: TrendSettings) -> np.ndarray:
    least = settings.drift_rate / 100
    return fall > np.maximum(least, MOST_OF_THE_RATE * least + SURE_DRIFT * np.sqrt(variance))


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
        own, common = followed.own, followed.common
        shared = common.slope * ~(drifting & (channel == LIGHT))
        fall = -(own.sizes[:, 1] + shared[cohort])
        variance = _current_variance(record, history) if channel == LIGHT else common.variance
        sure = _drifting(fall, own.covariance[:, 1, 1] + variance[cohort], settings)
        for k in np.flatnonzero(sure & rated(units) & np.isfinite(own.sizes[:, 0])).tolist():
            t = years[parts[k]]
            loss = fall[k] * (t - t[0])
            found.append(Fault(k, channel, t, 0, loss, 0 * t, fall[k], CHANNELS[channel].cause))
    return found


def _concurrent(one: Fault, other: Fault) -> bool:
    """Whether two changes came together, or grew over the same time."""
    near = abs(one.years[one.first] - one.years[other.first]) < TOGETHER / 2
    if one.stepwise:
        return bool(near)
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
    return share < (SIDE_EFFECT_OF_DIODE if one.cause == "bypass_diode" else MINOR)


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
        return -abs(fault.size) * PRECEDENCE.get(fault.channel, 1)

    found = []
    for faults in by_unit.values():
        kept: list[Fault] = []
        for fault in sorted(faults, key=rank):
            owner = next((one for one in kept if _explains(one, fault)), None)
            (owner.effects if owner else kept).append(fault)
        found += kept
    look_alikes.find_notches(record, found)
    return found
