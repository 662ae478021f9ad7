"""What the units of a site share: dirt, snow, weather, and the errors of the sensors."""

from typing import Any, NamedTuple

import numpy as np

from .scenario import YEAR
from .units import Units
from .weather import Weather, draw_weather, summer

MOST_DIRT = 0.4
"""The share of the light that dirt takes at worst."""
WINTER = -0.7
"""Snow falls while `summer` is below this, which is a quarter of the year."""
SNOW_DAYS, SNOW_COVER = (1, 8), (0.3, 0.9)
"""How long a fall lies, and the share of the light that it takes on its first day."""
_CALENDAR, _WEATHER, _VISITS = 2, 3, 4
"""Streams of random numbers."""


class Shared(NamedTuple):
    """A site at each sweep: the shares of light lost, and its sensors' gain and offset in K."""

    dirt: np.ndarray
    snow: np.ndarray
    gain: np.ndarray
    offset: np.ndarray


def _last(days: np.ndarray, now: Any) -> Any:
    """The latest of some sorted days that is not after `now`, or else day 0."""
    return np.append(0, days)[np.searchsorted(days, now, side="right")]


class Site:
    """One site's calendar, in days from the start. Rain falls and crews work at midnight."""

    def __init__(self, units: Units, number: int) -> None:
        self.scenario = s = units.scenario
        self.number = number
        self.fault, self.onset = units.sensor_fault[number], units.sensor_onset[number]
        rng = s.random(_CALENDAR, number)
        rates = np.ravel(s.level("soiling"))
        self.soiling = rates[number % len(rates)] / 100 if len(rates) else 0.0
        self.drift = s.level("sensor_drift") * rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
        self.washes, self.recalibrations = (
            self._every(s.level(name), rng.uniform(0.5, 1)) for name in ("wash", "recalibration")
        )
        day = np.arange(int(s.days) + 1)
        season, luck = summer(day / YEAR), rng.uniform(size=(2, len(day)))
        rainy = (luck[0] * s.level("rain") < 1 - season) & (s.level("rain") > 0)
        self.cleanings = np.union1d(day[rainy], self.washes)
        self.snow = np.zeros(len(day))
        falls = (season < WINTER) & (luck[1] < s.level("snow") / (YEAR / 4)) & (s.visits == 0)
        for first in day[falls]:
            melting = np.linspace(rng.uniform(*SNOW_COVER), 0, rng.integers(*SNOW_DAYS), False)
            self.snow[first : first + len(melting)] = melting[: len(day) - first]

    def _every(self, period: float, phase: float) -> np.ndarray:
        return np.floor(np.arange(phase * period, self.scenario.days, period) if period else [])

    def dirt(self, years: Any) -> Any:
        """The share of the light that dirt takes from the site's mean unit."""
        days = years * YEAR
        return np.minimum(self.soiling * (days - _last(self.cleanings, days)), MOST_DIRT)

    def weather(self, number: np.ndarray) -> Weather:
        """The weather of numbered rounds, in each of which all the site's units are swept."""
        s = self.scenario
        rounds = draw_weather(s, np.arange(s.count), s.random(_WEATHER, self.number))
        return Weather(*(column[number] for column in rounds))

    def at(self, number: np.ndarray, years: np.ndarray) -> Shared:
        """What the site adds to numbered sweeps at these times."""
        s = self.scenario
        calibrated = _last(self.recalibrations, years * YEAR) / YEAR
        drift = self.drift + (self.fault == "sensor:drift") * s.drift_rate
        stepped = (self.fault == "sensor:step") & (calibrated < self.onset) & (self.onset <= years)
        percent, offset = drift * (years - calibrated) + stepped * s.step_size, np.zeros(len(years))
        if s.visits:
            errors = s.random(_VISITS, self.number).normal(0, s.visit_error, (2, s.visits))
            misread, offset = errors[:, number * s.visits // s.count]
            percent += misread
        day = np.minimum((years * YEAR).astype(int), len(self.snow) - 1)
        return Shared(self.dirt(years), self.snow[day], 1 + percent / 100, offset)
