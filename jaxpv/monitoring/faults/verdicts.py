"""From a live curve's shortfalls to its causes and its verdict. Losses are in % of power.

With σ the scatter of sound curves, a loss is a cause if it is over max(limit, 2.3σ), and certain
if it is also over 4σ and has no innocent explanation. A curve fails if its certain losses reach 5%.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..trends.voltage_causes import WORTH, lost_substrings
from ..validity.neighbours import distinct, typical
from .shortfalls import Comparison

FAIL = 5.0
"""Like strings should agree within this (IEC 62446-1)."""
SCATTERS, SURE = 2.3, 4.0
"""The standard deviations from which a loss is a cause, and from which it is certain."""
SECONDARY = 0.35
"""A further cause must cost this share of the worst, or it may be only that one's side effect."""
SUBSTRINGS = 3
"""In a usual module."""


class Limit(NamedTuple):
    """The least loss that is a cause: against neighbours, against a nameplate or the past, and against
    neighbours without a sensor. Only neighbours cancel the sensors' errors."""

    neighbours: float
    alone: float
    unsensed: float


LIMITS = {
    "photocurrent": Limit(2.5, 8.0, 8.0),
    "bypass_diode": Limit(1.3, 3.5, 3.0),
    "recombination": Limit(1.3, 3.5, 3.0),
    "series_resistance": Limit(2.0, 5.0, 3.0),
    "shunt": Limit(2.0, 4.0, 3.0),
    "mismatch": Limit(2.0, 2.0, 2.0),
}
SHAPE_ALONE = 15.0
"""A fill factor this far below typical silicon's is a fault, unless a nameplate says otherwise."""
NO_THERMOMETER = 15.0
"""Without a temperature, Voc can be this far from the nameplate's on a sound module."""
SHARED_CURRENT, SHARED_VOLTAGE, SHARED_FILL = 7.0, 3.0, 5.0
"""How far the neighbours' median may be from the nameplate. Voc's is an error of about 10 K."""
TOO_GOOD = 112.0
"""% of the nameplate's power. A maker's tolerance and sound sensors do not add up to more."""
ONE_OF_TWO, OTHER_ROOF = (44, 56), (3, 0.25)
"""An input lacks so much current if it has one string where others have two. And a lack that so
many inputs, and this share of them, have is likelier their roof's."""


class Judgement(NamedTuple):
    """What is found of each curve.

    Attributes:
        costs: A column for each cause: its loss, where it is one of the curve's own.
        shared: A column for each finding that is not the unit's own fault: whether it holds.
        shared_fill: What the neighbours' median lacks in fill factor.
        mismatch: The loss to steps, however small.
    """

    verdict: np.ndarray
    costs: pd.DataFrame
    shared: pd.DataFrame
    shared_fill: pd.Series
    mismatch: pd.Series


def _losses(found: Comparison, curves: pd.DataFrame) -> pd.DataFrame:
    """A column for each cause. The fill factor's loss is the steps', or else the two resistances'.

    A resistance does not mend by itself, so a passing loss was uneven light, too soft to make steps.
    """
    misshapen = (found.shape > SHAPE_ALONE) & (found.neighbours == 0) & found.performance.isna()
    fill = found.fill.loss.mask(misshapen, found.shape)
    shunt, uneven = found.shunt.clip(lower=0).fillna(0), curves["stepped"]
    steps = np.fmax(curves["mismatch_loss"], fill.fillna(found.shape)).where(uneven)
    passing = found.fill.passing & ~uneven
    share = found.voltage.loss.clip(0, 99) / 100
    diode = lost_substrings(WORTH * np.log1p(-share), curves["v_oc"] / (1 - share))
    return pd.DataFrame(
        {
            "photocurrent": found.current.loss,
            "bypass_diode": found.voltage.loss.where(diode),
            "recombination": found.voltage.loss.mask(diode),
            "series_resistance": (fill - shunt).mask(uneven | passing),
            "shunt": np.minimum(shunt, fill.fillna(shunt) + 1).mask(uneven | passing),
            "mismatch": steps.mask(passing & (fill > LIMITS["shunt"].alone), fill),
        }
    )


def _scatters(found: Comparison) -> pd.DataFrame:
    parts = (found.current, found.voltage, found.voltage, found.fill, found.fill)
    scatters = dict(zip(LIMITS, (part.scatter for part in parts), strict=False))
    return pd.DataFrame(scatters).assign(mismatch=0.0)


def _costs(
    losses: pd.DataFrame, scatters: pd.DataFrame, company: pd.Series, curves: pd.DataFrame
) -> pd.DataFrame:
    """The losses that stand out from what sound curves show."""
    warm, costs = curves["temp_cell"].notna() & (curves["clock_lag"] == 0), {}
    for cause, one in LIMITS.items():
        of_voltage = cause in ("bypass_diode", "recombination")
        alone = np.where(of_voltage & ~warm, NO_THERMOMETER, one.alone)
        limit = np.where(company, np.where(curves["sensed"], one.neighbours, one.unsensed), alone)
        # However much neighbours differ, they should agree within `FAIL`.
        noise = np.minimum(SCATTERS * scatters[cause], np.where(company, FAIL - 1, np.inf))
        costs[cause] = losses[cause].where(losses[cause] > np.maximum(limit, noise))
    found = pd.DataFrame(costs)
    worst = np.fmax.reduce(found.to_numpy(), axis=1)
    # Shaded cells have a lower Voc, and hide the current of the bright ones.
    return found.mask(found.lt(np.minimum(SECONDARY * worst, 2 * FAIL), axis=0))


def _innocent(found: Comparison, curves: pd.DataFrame) -> dict[str, pd.Series]:
    """For some causes, where a sensor, the design or passing shade could explain the loss."""
    alone, current, group = found.neighbours == 0, found.current.loss, curves["group"]
    low = distinct(curves["unit"], group, current > 2 * FAIL)
    by_design = low >= np.maximum(OTHER_ROOF[0], OTHER_ROOF[1] * (found.neighbours + 1))
    by_design |= current.between(*ONE_OF_TWO) & curves["inverter"].notna()
    gone = found.voltage.loss / 100 * found.modules
    whole_modules = ((gone - gone.round()).abs() < 0.5 / SUBSTRINGS) | ~found.rated
    return {
        "photocurrent": (alone & (current <= 3 * FAIL))
        | found.current.passing
        | (~curves["sensed"] & (by_design | (current <= 2 * FAIL))),
        "bypass_diode": whole_modules & ~found.length_stated & ~found.with_past,
        "recombination": alone,
        "mismatch": ~curves["stepped"],
    }


def _shared(found: Comparison, curves: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The findings of `Judgement.shared`, and the fill factor that the neighbours lack."""
    shape = typical(found.shape, curves["group"], lower_is_worse=False).where(found.neighbours > 0)
    fill = found.fill.shared.fillna(shape.where(shape > SHAPE_ALONE))
    warm = curves["temp_cell"].notna() & (curves["clock_lag"] == 0)
    misread = (found.voltage.shared.abs() > SHARED_VOLTAGE) & warm
    misread |= found.current.shared < -SHARED_CURRENT
    leaky = found.shared_shunt > fill / 2
    findings = {
        "clock": curves["clock_lag"] != 0,
        "soiling": found.current.shared > SHARED_CURRENT,
        "sensor": misread,
        "too_good": (found.performance > TOO_GOOD) & ~misread,
        "series_resistance": (fill > SHARED_FILL) & ~leaky,
        "shunt": (fill > SHARED_FILL) & leaky,
    }
    return pd.DataFrame(findings), fill


def judge(found: Comparison, curves: pd.DataFrame) -> Judgement:
    """`fail` takes a large loss that nothing innocent explains, and `pass` takes a reference."""
    losses, scatters, company = _losses(found, curves), _scatters(found), found.neighbours > 0
    costs = _costs(losses, scatters, company, curves)
    certain = costs.where(costs > SURE * scatters)
    for cause, innocent in _innocent(found, curves).items():
        certain[cause] = certain[cause].mask(innocent)
    shared, shared_fill = _shared(found, curves)
    outcomes = {
        "fail": np.nansum(certain, axis=1) >= FAIL,
        "doubt": costs.notna().any(axis=1) | shared.any(axis=1),
        "pass": company | found.performance.notna() | found.with_past,
    }
    verdict = np.select(list(outcomes.values()), list(outcomes), "unknown")
    mismatch = curves["mismatch_loss"].where(curves["stepped"]).fillna(losses["mismatch"])
    return Judgement(verdict, costs, shared, shared_fill, mismatch.fillna(0))
