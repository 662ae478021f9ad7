"""A batch of curves, as a tracer and its sensors would record them."""

import numpy as np
import pyarrow as pa

from ..data.points import as_lists
from ..runtime.device import Device
from .circuit import CELLS, MODULE, sweep
from .scenario import YEAR
from .sites import Shared, Site
from .units import RECURRING, SHADE_DEPTH, Units
from .weather import DAY, Weather, draw_weather, optical_gain, timestamps

BATCH = 32768
"""Curves made at once."""
SWEEP_SECONDS, VISIT_SECONDS, ROUND_SECONDS = 5, 60, 1800
"""From one unit to the next, for a tracer and for a crew, and the most that a site's round takes."""
DETACHED = 0.3
"""The share of the cells' rise above the air that a detached temperature sensor still reads."""
SNOW_LEFT, UNEVEN_SNOW = (0.5, 1.0), 0.5
"""The share of the site's snow that lies on a unit, and of sweeps with more on its lowest third."""
NO_VOLTAGE = 1.0
"""V that an input with nothing on it still sweeps through."""
DIMMEST = 1.0
"""W/m² that reach the cells whatever covers them."""
_SNOW = 5
"""A stream of random numbers."""


def _surroundings(
    units: Units, unit: np.ndarray, number: np.ndarray, rng: np.random.Generator
) -> tuple[Weather, Shared]:
    s, site = units.scenario, units.site[unit]
    present, starts = np.unique(site, return_index=True)
    sites = [Site(units, k) for k in present]
    numbers = np.split(number, starts[1:])
    if s.field or s.visits or s.scans:
        weather = Weather(*np.hstack([*map(Site.weather, sites, numbers)]))
        pace = min(VISIT_SECONDS if s.visits else SWEEP_SECONDS, ROUND_SECONDS / s.site_size)
        weather = weather._replace(years=weather.years + units.place[unit] * pace / DAY / YEAR)
    else:
        weather = draw_weather(s, number, rng)
    years = np.split(weather.years, starts[1:])
    return weather, Shared(*np.hstack([*map(Site.at, sites, numbers, years)]))


def _readings(
    units: Units, unit: np.ndarray, weather: Weather, shared: Shared, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The columns that a tracer has and an inverter lacks."""
    noise, site, n = units.scenario.sensor_noise, units.site[unit], len(unit)
    detached = (units.sensor_fault == "sensor:detached")[site]
    detached &= weather.years >= units.sensor_onset[site]
    detached |= units.has("detached_sensor", unit, weather.years)
    heat = weather.heat - detached * (1 - DETACHED) * (weather.heat - weather.air)
    return {
        "irradiance": weather.light * shared.gain * rng.normal(1, noise / 100, n),
        "temp_cell": heat + shared.offset + rng.normal(0, noise, n),
        "cells_in_series": CELLS * units.length[unit],
    }


def make_batch(device: Device, units: Units, names: pa.Table, first: int) -> pa.Table:
    """Up to `BATCH` of the fleet's curves from the one numbered `first`, unit by unit."""
    s = units.scenario
    rng = np.random.default_rng([s.seed, first + 1])
    unit, number = np.divmod(np.arange(first, min(first + BATCH, s.modules * s.count)), s.count)
    n = len(unit)
    weather, shared = _surroundings(units, unit, number, rng)
    years = weather.years

    chance = np.where(units.has("mismatch", unit, years), RECURRING, s.shading)
    shade = (rng.uniform(size=n) < chance) * rng.uniform(*SHADE_DEPTH, n)
    drifts = s.random(_SNOW, first)
    snow = shared.snow * drifts.uniform(*SNOW_LEFT, n)
    shade = np.maximum(shade, snow * (drifts.uniform(size=n) < UNEVEN_SNOW))
    clear = optical_gain(s, weather) * (1 - shared.dirt * units.dirt[unit]) * (1 - snow)
    weather = weather._replace(heat=weather.heat - snow * (weather.heat - weather.air))
    in_cells = np.column_stack([np.maximum(weather.light * clear, DIMMEST), weather.heat])

    condition = units.condition(unit, years)._replace(shade=shade)
    voltage, current = sweep(device, condition, in_cells, s.points)
    dead = units.unused[unit] | units.has("dead", unit, years)
    voltage[dead], current[dead] = np.linspace(0, NO_VOLTAGE, s.points), 0
    scale = np.where(dead, MODULE["I_L_ref"], current[:, 0])
    current += s.noise * scale[:, None] * rng.standard_normal(current.shape)

    lengths = np.full(n, s.points)
    columns = {
        **{name: names[name].take(unit) for name in names.column_names},
        "timestamp": pa.array(timestamps(years)),
        **({} if s.scans else _readings(units, unit, weather, shared, rng)),
        "voltage": as_lists(voltage.ravel(), lengths),
        "current": as_lists(current.ravel(), lengths),
    }
    return pa.table(columns).filter(~units.has("silence", unit, years))
