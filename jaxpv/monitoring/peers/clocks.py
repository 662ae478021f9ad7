"""Weather that was logged by another clock than the curves.

Isc(t) is in proportion to G(t + lag), where the lag is what the weather's clock is ahead. So each
week of each site gets the lag at which ln Isc(t) − ln G(t + lag) varies least. G is known only at
the times of the curves, which must therefore cover some hours of a day.
"""

import numpy as np
import pandas as pd

from .. import groupwise
from ..validity.neighbours import codes

LAGS = [sign * hours for hours in (*np.arange(0.5, 3, 0.25), *range(3, 13)) for sign in (1, -1)]
"""In hours: time zones, summer time, and averages that are stamped at their end."""
WIDEST_GAP = 2.01
"""Hours between two readings of the irradiance, across which it can be interpolated."""
LEAST_MISFIT, BETTER = 0.04, 3.0
"""A sound sensor misses Isc by less than this share. A lag must miss it so many times less."""
FEWEST, MOST = 5, 200
"""The curves that a week needs, and that are enough."""
BRIGHT = 0.15
"""Of a week's usual high Isc. Under it, a sensor's offset rules the ratio."""
WEEK = 168.0
"""In hours. Summer time may put a clock off for only a part of the record."""


def _misfit(ratio: np.ndarray, series: np.ndarray, week: np.ndarray, weeks: int) -> np.ndarray:
    """Each week's upper quartile of |ratio − its series' median|."""
    level = groupwise.median(ratio, series, series.max() + 1)[series]
    return groupwise.quantile(np.abs(ratio - level), week, weeks, 0.75)


def clock_lags(curves: pd.DataFrame) -> pd.Series:
    """For screened curves, the hours by which their weather's clock is ahead; mostly 0."""
    lags = pd.Series(0.0, curves.index)
    known = (curves["irradiance"].notna() & curves["timestamp"].notna()).to_numpy()
    if known.sum() < FEWEST:
        return lags
    some = curves.loc[known, ["site", "product", "unit", "timestamp", "irradiance", "i_sc"]]
    site, since = codes(some["site"]), some["timestamp"] - some["timestamp"].min()
    hours = since / pd.Timedelta("1h")
    hours -= hours.groupby(site).transform("min")
    week = codes(site, hours // WEEK).to_numpy()
    # The sites lie one after another on a single axis of time.
    time, weeks = (hours + site * (hours.max() + WEEK)).to_numpy(), week.max() + 1
    light, current = np.maximum(some["irradiance"].to_numpy(), 1), some["i_sc"].to_numpy()
    bright = current > BRIGHT * groupwise.quantile(current, week, weeks, 0.9).clip(0)[week]
    step = groupwise.count(bright, week, weeks) // MOST + 1
    at = np.flatnonzero(bright & (np.random.default_rng(0).random(len(week)) * step[week] < 1))
    if not len(at):
        return lags
    # A unit with few curves, as at a visit, has its level from the others of its product.
    own, product = some["unit"].iloc[at], some["product"].iloc[at]
    often = own.groupby([own, week[at]]).transform("size") >= FEWEST
    series = codes(pd.Series(week[at], own.index), product, own.where(often, -1)).to_numpy()
    as_logged = np.log(current[at] / light[at])
    doubted = (_misfit(as_logged, series, week[at], weeks) > LEAST_MISFIT)[week[at]]
    if not doubted.any():
        return lags
    at, series, as_logged = at[doubted], series[doubted], as_logged[doubted]
    times, first = np.unique(time, return_index=True)
    gaps, logged = np.r_[np.inf, np.diff(times), np.inf], light[first]
    needed = np.maximum(FEWEST, np.bincount(week[at], minlength=weeks) / 3)
    best, found = np.full(weeks, np.inf), np.zeros(weeks)
    for lag in LAGS:
        then = time[at] + lag
        gap = np.minimum(*(gaps[np.searchsorted(times, then + side)] for side in (-1e-3, 1e-3)))
        covered = gap < WIDEST_GAP
        enough = groupwise.count(covered, week[at], weeks) >= needed
        if enough.any():
            shifted = np.log(current[at] / np.interp(then, times, logged))
            before, after = (
                _misfit(np.where(covered, ratio, np.nan), series, week[at], weeks)
                for ratio in (as_logged, shifted)
            )
            better = enough & (before > np.maximum(LEAST_MISFIT, BETTER * after)) & (after < best)
            best[better], found[better] = after[better], lag
    lags[known] = found[week]
    return lags
