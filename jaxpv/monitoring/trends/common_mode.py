"""What each cohort's rounds share in a channel, and how much of that is really in the units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import groupwise
from ..events import concern_all
from ..peers.channels import CHANNELS, LIGHT, VOLTAGE
from ..peers.record import DAYS_A_YEAR, Record, seasons
from ..peers.residuals import Shared
from . import soiling
from .change_points import STEP
from .changes import Fault, faults_of
from .piecewise import Series, follow

FEWEST_TO_BLAME = 3
"""A change that this many units share is their sensor's. With fewer, it may well be their own."""
SLOPE_PRIOR = 0.03
"""Of the power a year."""
NO_THERMOMETER_ERRS = 0.2
"""Of the power. No temperature sensor makes a step as large, even in falling off."""
LOOSE = 0.02
"""Of the power. A smaller step, which is 5 K, is within a thermometer's tolerance."""
WHOLE_YEARS = 1.95
"""From a record this long, each season is compared with itself in other years."""
LINGERING = 8 / DAYS_A_YEAR
"""How long one module may keep its snow after the others have shed theirs."""
SOILING_COLUMNS = ("dirt", "measured", "cover", "lingering", "cleaned")


class Common(NamedTuple):
    """A channel's shared part.

    Attributes:
        common_mode: For each round, what to take from its readings. It includes the shared slope.
        slope, variance: For each cohort, the ageing that its units share.
        sensors: Errors of the cohorts' sensors, whose readings are rounds.
    """

    common_mode: np.ndarray
    slope: np.ndarray
    variance: np.ndarray
    sensors: list[Fault]


def _shape(record: Record, shared: Shared, shape: np.ndarray) -> np.ndarray:
    """Each round's noise, up to a factor. More units average out only a part of it."""
    usual = groupwise.mean(shape, record.readings["round"].to_numpy(), len(record.rounds))
    return np.nan_to_num(usual, nan=1) * np.sqrt(0.5 + 0.5 / np.maximum(shared.company, 1))


def _thermometer(faults: list[Fault]) -> tuple[list[Fault], np.ndarray | float]:
    """The steps of a cohort's voltage that are its thermometer's, and all the loss that they feign.

    A loose one's error goes with the sun and the wind, so nothing shared after its step is real.
    """
    steps = [replace(one, loss=one.abrupt) for one in faults if one.abrupt.any()]
    steps = [one for one in steps if abs(one.size) < NO_THERMOMETER_ERRS]
    since = min((one.first for one in steps if abs(one.size) > LOOSE), default=np.inf)
    began = {one.first for one in steps}
    feigned = [one for one in faults if one.first in began or one.first >= since]
    return steps, sum((one.loss for one in feigned if abs(one.size) < NO_THERMOMETER_ERRS), 0.0)


def common(record: Record, channel: int, shared: Shared, shape: np.ndarray) -> Common:
    """For any channel but the current. All that lasts is real, except a step in voltage.

    Only the voltage has a sensor whose error is worth taking from as few as two units.
    """
    cohort, years = (record.rounds[name].to_numpy() for name in ("cohort", "years"))
    size, known = len(record.cohorts), CHANNELS[channel]
    confirmations, terms = (
        record.cohorts["confirmations"].to_numpy(),
        np.column_stack([seasons(years, 2), record.rounds["log_transmittance"]]),
    )
    long = groupwise.quantile(years, cohort, size, 1) >= WHOLE_YEARS
    priors = np.outer(np.where(long, 3, 1) * known.season, [0, 1, 1, 0.5, 0.5, 0])
    priors[:, -1] = known.dirt
    priors[:, 0] = np.where(record.cohorts["by_visits"], SLOPE_PRIOR / 3, SLOPE_PRIOR)
    # A visit's sensors are off as a whole, by more than a few visits can show.
    doubt = np.where(record.cohorts["by_visits"], known.visit, 0)[cohort]
    scatter = np.full(size, known.scatter)
    points = cohort, years, shared.value, _shape(record, shared, shape), doubt, terms
    trend = follow(
        Series(*points, priors, confirmations, np.arange(size), scatter, np.full(size, np.inf))
    )
    events = trend.events(cohort, years)
    smooth = trend.sizes[cohort, 1] * years + (terms * trend.effects[cohort]).sum(axis=1)
    enough = shared.company > (1 if channel == VOLTAGE else FEWEST_TO_BLAME)
    common_mode = np.where(enough, shared.value - trend.sizes[cohort, 0] - events, smooth)
    sensors = []
    if channel == VOLTAGE:
        stepped = (trend.kind == STEP).any(axis=1) & (record.cohorts["units"] >= FEWEST_TO_BLAME)
        parts = groupwise.slices(cohort, size)
        for k in np.flatnonzero(stepped & record.cohorts["has_temp_cell"]).tolist():
            faults, error = _thermometer(faults_of(trend, k, channel, years[parts[k]]))
            common_mode[parts[k]] -= error
            sensors += faults
    return Common(common_mode, trend.sizes[:, 1], trend.covariance[:, 1, 1], sensors)


def _logged(
    events: pd.DataFrame, record: Record, cohort: int, at: np.ndarray
) -> dict[str, np.ndarray]:
    """The years of the first of the rounds `at` after a whole cohort was cleaned or recalibrated."""
    names = ("cleaned", "recalibrated")
    if events.empty or (rounds := record.rounds.iloc[at])["timestamp"].hasnans:
        return dict.fromkeys(names, np.empty(0))
    units = record.units[record.units["cohort"] == cohort]
    site, inverters = units["site"].iloc[0], set(units["inverter"])
    here = events[events["module_id"].isna() & (events["site"].isna() | (events["site"] == site))]
    here = here[concern_all(here, inverters)]
    after = np.append(rounds["years"], np.inf)[rounds["timestamp"].searchsorted(here["timestamp"])]
    return {name: after[here["event"] == name] for name in names}


def _sensor_steps(cohort: int, years: np.ndarray, steps: np.ndarray) -> list[Fault]:
    """Each spell for which the sensor was off its first level."""
    off = np.abs(steps) > np.maximum(soiling.LEAST_SENSOR_STEP, np.abs(steps).max() / 3)
    spell = np.cumsum(np.diff(off, prepend=False) & off) * off
    losses = (-steps * (spell == k + 1) for k in range(spell.max()))
    return [Fault(cohort, LIGHT, years, int((loss != 0).argmax()), loss, loss) for loss in losses]


def common_current(
    record: Record, shared: Shared, shape: np.ndarray, events: pd.DataFrame
) -> tuple[Common, pd.DataFrame]:
    """For the current, of which only a slow loss is real; and each round's `SOILING_COLUMNS`."""
    size, all_years = len(record.cohorts), record.rounds["years"].to_numpy()
    common_mode, dirt = np.full(len(all_years), np.nan), np.full((len(all_years), 5), np.nan)
    slope, variance, sensors = np.zeros(size), np.zeros(size), []
    shape, parts = _shape(record, shared, shape), groupwise.slices(record.rounds["cohort"], size)
    for k, cohort in enumerate(record.cohorts.itertuples()):
        at = parts[k].start + np.flatnonzero(np.isfinite(shared.value[parts[k]]))
        if not (cohort.has_irradiance and len(at)):
            continue
        years, values = all_years[at], shared.value[at]
        logged = _logged(events, record, k, at)
        found = soiling.separate(years, values, shape[at], logged)
        slope[k], variance[k] = found.slope, found.slope_error**2
        common_mode[at] = np.where(shared.company[at] > 1, values, found.fitted) - found.level
        if cohort.units < FEWEST_TO_BLAME and not len(logged["recalibrated"]):
            common_mode[at] -= np.minimum(found.steps, 0)
        else:
            steps = pd.Series(found.steps, at).reindex(range(parts[k].start, parts[k].stop))
            sensors += _sensor_steps(k, all_years[parts[k]], steps.ffill().fillna(0).to_numpy())
        last = np.maximum.accumulate(np.where(found.cover > 0, np.arange(len(at)), 0))
        lingering = (years - years[last] <= LINGERING) & (found.cover[last] > 0)
        dirt[at] = np.column_stack(
            [found.dirt, found.measured, found.cover, lingering, found.cleaned]
        )
    return Common(common_mode, slope, variance, sensors), pd.DataFrame(
        dirt, columns=SOILING_COLUMNS
    )
