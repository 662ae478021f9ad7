"""The trend of each unit in one channel, once what its site shares has been taken out."""

from typing import NamedTuple

import numpy as np

from .. import groupwise
from ..peers import scan_odds
from ..peers.channels import CHANNELS, LIGHT, VOLTAGE
from ..peers.record import DIMMEST, Record
from ..peers.record_kinds import IN_SCANS
from .changes import Fault, faults_of
from .common_mode import WHOLE_YEARS, Common
from .piecewise import PiecewiseTrend, Series, follow

OWN_AGEING = 0.004
"""Of the power a year: how like units' slopes differ. A faster loss is a bend at the start."""
APART, FAULTY_AGEING = 2.3, 4
"""A unit whose slope is so many standard deviations from its like may be so many times further."""
LARGE = 0.015
"""Of the power. A larger fault is followed again, with its own dependence on the light."""
RAGGED = 0.05
"""The share of such a fault that its steps and bends need not follow."""
SHARED_NOISE = 0.3
"""The share of a curve's variance that the day's other curves have too."""
LIGHT_PRIOR, HEAT_PRIOR = 0.005, 0.002
"""Of the power: how like units differ in their response to one sun, and to 25 K."""
SEASON_IF_LONG, SEASON_IF_SHORT = 1.5, 0.3
"""Of a channel's `season`: a unit's own. In under two years a larger one would hide a drift."""
DIRT, BY_SUN = 0, 1
"""The places of two of the terms of a unit's trend."""


class Followed(NamedTuple):
    """A channel of every unit, in shares of the power.

    Attributes:
        own, common: A unit's trend is its own plus its cohort's slope.
        values, weights: Of each reading, as that unit's own.
    """

    own: PiecewiseTrend
    common: Common
    values: np.ndarray
    weights: np.ndarray
    faults: list[Fault]

    def path(self, record: Record) -> np.ndarray:
        """The whole trend at each reading."""
        unit, cohort, years = (record.readings[n].to_numpy() for n in ("unit", "cohort", "years"))
        level, slope = np.nan_to_num(self.own.sizes[unit, :2].T)
        return level + (slope + self.common.slope[cohort]) * years + self.own.events(unit, years)


def of_readings(record: Record, channel: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's mean, and its noise up to a factor. A day's curves share some of theirs."""
    known = CHANNELS[channel]
    weights = record.curves["suns"].to_numpy().clip(DIMMEST, 1) ** (-2 * known.dimming)
    weights = np.where(np.isfinite(values), weights, 0)
    reading, size = record.curves["reading"].to_numpy(), len(record.readings)
    count, total = np.bincount(reading, weights > 0, size), np.bincount(reading, weights, size)
    shape = np.sqrt((1 + SHARED_NOISE * (count - 1)) / np.where(count > 0, total, np.nan))
    return known.worth * record.by_reading(values, weights), shape


def _ageing_apart(trend: PiecewiseTrend, prior: np.ndarray) -> np.ndarray:
    """The units whose loss a year, before its prior drew it in, was too fast for that prior."""
    return trend.sizes[:, 1] < -APART * np.sqrt(np.maximum(prior**2 - trend.covariance[:, 1, 1], 0))


def _follow_again(trend: PiecewiseTrend, series: Series, rows: np.ndarray) -> None:
    for whole, part in zip(trend, follow(series.only(rows[series.row])), strict=True):
        whole[rows] = part[rows]


def unit_trends(
    record: Record,
    channel: int,
    values: np.ndarray,
    shape: np.ndarray,
    shared: Common,
    dirt: np.ndarray,
    doubt: np.ndarray | float = 0.0,
) -> Followed:
    """The units' trends, from readings that have been rid of what is not their own."""
    readings, units, known = record.readings, record.units, CHANNELS[channel]
    unit, years = readings["unit"].to_numpy(), readings["years"].to_numpy()
    light = np.nan_to_num(readings["suns"].to_numpy(), nan=1) - 1
    heat = np.nan_to_num(readings["rise"].to_numpy()) / 25
    waves = readings["sine"].to_numpy(), readings["cosine"].to_numpy()
    terms = np.stack([dirt, 0 * years, light, heat, *waves]).T
    priors = np.tile([OWN_AGEING, known.dirt, 1, LIGHT_PRIOR, HEAT_PRIOR, 0, 0], (len(units), 1))
    priors[:, -2:] = known.season * np.where(
        units[["years"]] >= WHOLE_YEARS, SEASON_IF_LONG, SEASON_IF_SHORT
    )
    if channel != LIGHT:
        priors[:, 0] /= 2
    began = np.full(len(units), np.inf)
    if not units["has_irradiance"].all():
        noise = scan_odds.noise_of(record, channel, values)
        doubt = np.hypot(doubt, noise.doubt())
        if channel in (LIGHT, VOLTAGE):
            steps = scan_odds.latest_steps(record, noise, IN_SCANS[channel])
            began[steps >= 0] = years[steps[steps >= 0]]
    rows = priors, units["confirmations"].to_numpy(), units["cohort"].to_numpy()
    scatter = np.full(len(units), known.scatter)
    series = Series(unit, years, values, shape, doubt + 0 * years, terms, *rows, scatter, began)
    trend = follow(series)
    if (unlike := _ageing_apart(trend, priors[:, 0])).any():
        priors[unlike, 0] *= FAULTY_AGEING
        _follow_again(trend, series, unlike)
    path = trend.events(unit, years)
    large = (groupwise.count(np.abs(path) > LARGE, unit, len(units)) > 0) & ~units["by_visits"]
    large = (large & units["has_irradiance"]).to_numpy()
    if channel != LIGHT and large.any():
        # The term is centred, or it could stand in for the fault itself.
        usual = np.nan_to_num(groupwise.mean(light, unit, len(units), np.abs(path)))
        terms[:, BY_SUN] = path * (light - usual[unit])
        series = series._replace(doubt=np.hypot(series.doubt, RAGGED * path))
        _follow_again(trend, series, large)
        at_one_sun = np.clip(1 - trend.effects[:, BY_SUN] * usual, 0.5, 2)
        trend.sizes[:, 2:] *= at_one_sun[:, None]
        values = values + path * (at_one_sun[unit] - 1)
    parts = groupwise.slices(unit, len(units))
    faults = [
        fault
        for k in np.flatnonzero(trend.kind.any(axis=1)).tolist()
        for fault in faults_of(trend, k, channel, years[parts[k]])
    ]
    weights = np.nan_to_num(1 / ((trend.scatter[unit] * shape) ** 2 + series.doubt**2))
    values = values - sum(t * size[unit] for t, size in zip(terms.T, trend.effects.T, strict=True))
    return Followed(trend, shared, values, weights * np.isfinite(values), faults)
