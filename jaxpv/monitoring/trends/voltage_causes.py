"""Why a unit's voltage changed: its thermometer, lost substrings, or more recombination."""

import numpy as np

from ...calibration.first_estimates import BETA
from .. import groupwise
from ..peers.channels import CHANNELS, VOLTAGE
from ..peers.record import SUN_HEAT, Record
from .changes import Fault

SUBSTRING_VOLTS, SUBSTRING_SHARE = 7.0, 0.2
"""A substring of a usual module has more volts than this, and of a small one a larger share."""
EXPLAINED = 0.45
"""The share of a change that the unit's thermometer, against its neighbours', must explain."""
BY_THE_SUN = 0.6
"""The share of a change that must go with the irradiance, as a loose thermometer's error does."""
FEWEST_CURVES, LEAST_DIMMING = 30, 0.2
"""A diode's drop is measured from so many curves, if 1/suns differs by this much between them."""
WORTH = CHANNELS[VOLTAGE].worth


def warmth(record: Record) -> np.ndarray:
    """For each reading, the K by which its thermometer reads above those of its round."""
    readings, turn = record.readings, record.readings["round"].to_numpy()
    shaded = (readings["rise"] - SUN_HEAT * readings["suns"]).to_numpy()
    return shaded - groupwise.median(shaded, turn, len(record.rounds))[turn]


def as_loss(kelvins: np.ndarray) -> np.ndarray:
    """The power that a unit seems to lose when its thermometer reads this much too high."""
    return WORTH * BETA * kelvins


def lost_substrings(loss: np.ndarray | float, volt: np.ndarray | float) -> np.ndarray:
    """Whether a loss of power through voltage is as large as a substring's."""
    share = -np.expm1(-np.abs(loss) / WORTH)
    return (share * volt >= SUBSTRING_VOLTS) | (share >= SUBSTRING_SHARE)


def voltage_cause(
    fault: Fault, volt: float, warm: np.ndarray | None, by_sun: tuple[float, float], seldom: bool
) -> str:
    """Read a fault's cause from its size and its shape.

    Args:
        warm: The unit's `warmth`; None if it has no thermometer.
        by_sun: The share of its changes that goes with the irradiance, and the error of that.
        seldom: Whether its readings are too far apart to tell a step from a drift.
    """
    if warm is not None:
        during, before = warm[fault.first : fault.end], warm[: fault.first][-60:]
        known = np.isfinite(during).any() and np.isfinite(before).any()
        error = as_loss(np.nanmean(during) - np.nanmean(before)) if known else 0.0
        if error / fault.loss[fault.first : fault.end].mean() > EXPLAINED:
            return "sensor"
        if by_sun[0] > max(BY_THE_SUN, 4 * by_sun[1]) and abs(fault.size) < SUBSTRING_SHARE:
            return "sensor"
    if (fault.stepwise or seldom) and lost_substrings(fault.size, volt):
        return "bypass_diode"
    return "recombination"


def without_diode_drop(
    record: Record, faults: list[Fault], resistance: np.ndarray, effective_suns: np.ndarray
) -> np.ndarray:
    """Each curve's series resistance as it would seem in one sun, where a bypass diode conducts.

    The diode of an open substring drops about the same voltage at any current. That passes for a
    resistance which rises as the light falls, and so for a new fault every autumn.
    """
    resistance, reading = resistance.copy(), record.curves["reading"].to_numpy()
    firsts = np.searchsorted(record.readings["unit"], np.arange(len(record.units)))
    for fault in (one for one in faults if one.cause == "bypass_diode"):
        ends = firsts[fault.row] + np.array([fault.first, fault.end or len(fault.loss)])
        at = np.arange(*np.searchsorted(reading, ends))
        at = at[np.isfinite(resistance[at] * effective_suns[at])]
        if len(at) >= FEWEST_CURVES:
            dimness = 1 / effective_suns[at] - 1
            dim, bright = np.argsort(-dimness)[: len(at) // 4], np.argsort(dimness)[: len(at) // 2]
            rise, run = (
                np.median(x[dim]) - np.median(x[bright]) for x in (resistance[at], dimness)
            )
            resistance[at] -= dimness * (max(rise, 0) / run if run > LEAST_DIMMING else 0)
    return resistance
