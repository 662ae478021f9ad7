"""Clocks and sensors that have plainly failed. Curves are by unit and time."""

import numpy as np
import pandas as pd

STUCK_CURVES, STUCK_DAYS = 8, 3
"""A sensor that has varied, and then reads the same for this many curves and days, has stuck."""
STRAYS, FAR = 0.02, 730
"""A clock is wrong if it puts under this share of a site's curves this many days from the rest."""
LIFETIME = 40 * 365
"""Days. However few curves a site has, none is this far from their middle, as 1970-01-01 is."""


def stuck(values: np.ndarray, unit: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Which readings of a sensor are only its last one again. A laboratory's never varied."""
    fresh = (np.diff(values, prepend=np.nan) != 0) | (np.diff(unit, prepend=-1) != 0)
    first, run = np.flatnonzero(fresh), np.cumsum(fresh) - 1
    last = np.r_[first[1:], len(values)] - 1
    varied = np.bincount(unit[first], np.isfinite(values[first]))[unit[first]] > 3 * STUCK_CURVES
    return (varied & (last - first >= STUCK_CURVES) & (days[last] - days[first] > STUCK_DAYS))[run]


def misdated(days: np.ndarray, site: np.ndarray) -> np.ndarray:
    """Which times are far from all the rest of their site's, as a clock's are after a reset."""
    if not np.nanmax(days, initial=0) - np.nanmin(days, initial=np.inf) > FAR:
        return np.zeros(len(days), bool)
    groups = pd.Series(days).groupby(site)
    low, high = (
        groups.quantile(share, interpolation=side).to_numpy()[site]
        for share, side in ((STRAYS, "lower"), (1 - STRAYS, "higher"))
    )
    margin = np.maximum(high - low, FAR)
    middle = groups.quantile(0.5, interpolation="higher").to_numpy()[site]
    return (days < low - margin) | (days > high + margin) | (np.abs(days - middle) > LIFETIME)
