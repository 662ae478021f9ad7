"""When units are swept, and in what weather."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..circuits.weather import cell_temperature
from ..prediction.predict import OPEN_RACK
from .scenario import YEAR, Scenario

START = pd.Timestamp("2023-01-01", tz="UTC")
DAY = 86400
"""Seconds."""
FIRST_HOUR, HOURS = 8, 8
"""Sweeps fall between 8:00 and 16:00."""
CLOUD, THIN_CLOUD = 0.75, 0.1
"""The most light that cloud takes, on any day and on one that a crew would choose for a visit."""
SCAN_GAPS = 1000.0
"""The longest gap between scans over the shortest: months over hours."""
TILT_OF_EARTH = np.radians(23.45)


class Weather(NamedTuple):
    """The time in years, the hour, the share of light that cloud takes, W/m², and °C twice."""

    years: np.ndarray
    hour: np.ndarray
    cloud: np.ndarray
    light: np.ndarray
    air: np.ndarray
    heat: np.ndarray


def timestamps(years: Any) -> pd.DatetimeIndex:
    """Years from the start as times, to the second. What never happens is null."""
    seconds = np.round(np.where(np.isfinite(years), years, np.nan) * YEAR * DAY)
    return pd.DatetimeIndex(START + pd.to_timedelta(seconds, "s")).as_unit("us")


def summer(years: Any) -> Any:
    """1 in the middle of July, and −1 in the middle of January."""
    return -np.cos(2 * np.pi * (years - 0.03))


def sweep_days(scenario: Scenario, number: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The day of each numbered sweep, whose fraction is the share of that day's `HOURS` gone by."""
    s = scenario
    if s.visits:
        each = s.count // s.visits
        visit, repeat = np.divmod(number, each)
        last = max(s.days - 1, 0)
        # A lone visit is on the last day, so that it sees the faults that the truth lists.
        day = np.floor(visit * last / (s.visits - 1) if s.visits > 1 else last)
        return day + 0.25 + 0.5 * (repeat + 0.5) / each
    if s.scans:
        gaps = SCAN_GAPS ** rng.uniform(size=s.scans)
        return ((np.cumsum(gaps) - gaps[0] / 2) / gaps.sum() * s.days)[number]
    return (number + rng.uniform(size=len(number))) / s.per_day


def draw_weather(scenario: Scenario, number: np.ndarray, rng: np.random.Generator) -> Weather:
    """The time and the weather of each numbered sweep."""
    n = len(number)
    day, part = np.divmod(sweep_days(scenario, number, rng), 1)
    hour = FIRST_HOUR + HOURS * part
    years = (day + hour / 24) / YEAR
    cloud = (THIN_CLOUD if scenario.visits else CLOUD) * rng.uniform(size=n) ** 3
    light = (900 + 130 * summer(years)) * np.cos((hour - 12) / 4.4) * (1 - cloud)
    air = 13 + 11 * summer(years) + rng.normal(0, 4, n)
    heat = cell_temperature(light, air, rng.gamma(2, 1.2, n), *OPEN_RACK)
    return Weather(years, hour, cloud, light, air, heat)


def optical_gain(scenario: Scenario, weather: Weather) -> np.ndarray:
    """The light that the cells can use, over what a pyranometer beside them reads.

    The glass reflects by ASHRAE's law, 1 − b0·(1/cos θ − 1), on a plane tilted at the latitude.
    The light is bluer, which gives more current, in summer, near noon and under cloud.
    """
    season, from_noon = summer(weather.years), np.cos(np.radians(15 * (weather.hour - 12)))
    glass = 1 - scenario.level("angle") * (1 / (from_noon * np.cos(TILT_OF_EARTH * season)) - 1)
    blueness = 0.7 * season + (from_noon - 1) + weather.cloud
    return glass * (1 + scenario.level("spectrum") / 100 * blueness)
