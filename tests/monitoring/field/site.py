"""What the units of a site share (sky, dirt, snow and sensors), and how sound units differ."""

import numpy as np
import pandas as pd
import pvlib

from tests.monitoring.field.circuit import CELLS, SOUND, SUBSTRINGS, costing
from tests.monitoring.field.record import YEAR

SHADED = 0.03  # of sweeps
MIXED = {"current": 0.5, "series": 0.25, "dark": 0.15, "leak": 0.1}
AGEING = {"current": {"current": 1.0}, "mixed": MIXED, "series": {"series": 1.0}}


def summer(date):
    """1 in mid July and -1 in mid January, for days since a New Year."""
    return -np.cos(2 * np.pi * (date - 15) / YEAR)


def sky(rng, date, latitude, tilt, azimuth=180.0):
    """A pyranometer's `plane` irradiance, the `light` that cells use, the `air` and their `heat`."""
    days, today = np.unique(date.astype(int), return_inverse=True)
    solar, where = pvlib.solarposition, np.radians(latitude)
    declination, angle = solar.declination_spencer71(date % YEAR), 2 * np.pi * (date % 1 - 0.5)
    zenith = solar.solar_zenith_analytical(where, angle, declination)
    bearing = np.degrees(solar.solar_azimuth_analytical(where, angle, declination, zenith))
    zenith = np.degrees(zenith).clip(max=88)
    mass = pvlib.atmosphere.get_relative_airmass(zenith)
    incidence = pvlib.irradiance.aoi(tilt, azimuth, zenith, bearing)
    clear = np.where(rng.random(len(days)) < 0.65, 1, rng.uniform(0.1, 0.9, len(days)))[today]
    beam = clear * 1400 * 0.72 ** (mass**0.678) * np.cos(np.radians(incidence)).clip(0)
    diffuse = (110 + 170 * (1 - clear)) * np.cos(np.radians(zenith)) ** 0.7
    water = ((1.7 + summer(days)) * rng.lognormal(0, 0.3, len(days))).clip(0.2, 6)[today]
    spectrum = pvlib.spectrum.spectral_factor_firstsolar(water, mass.clip(max=8), "monosi")
    weeks = np.convolve(rng.normal(0, 1.6, len(days) + 4), np.ones(5), "valid")
    air = 42 - 0.7 * latitude + 11 * summer(date) + weeks[today]
    wind = rng.gamma(3, 0.8, len(days))[today] * rng.lognormal(0, 0.1, len(date))
    return pd.DataFrame(
        {
            "plane": beam + diffuse,
            "light": spectrum * (beam * pvlib.iam.martin_ruiz(incidence) + 0.95 * diffuse),
            "air": air,
            "heat": pvlib.temperature.faiman(beam + diffuse, air, wind),
        }
    )


def dirt(rng, dates, kind):
    """The % of light that dirt takes each day. The record begins clean."""
    lost, level = np.zeros(len(dates)), 0.0
    if kind == "clean":
        return lost
    usual = pace = np.exp(rng.uniform(np.log(0.02), np.log(0.2)))
    dry_summers, wet = rng.random() < 0.5, rng.uniform(1 / 45, 1 / 12)
    chance = wet * (1.5 * (summer(dates) < 0.1) if dry_summers else 1 - 0.5 * summer(dates))
    rains = (rng.random(len(dates)) < chance) & (kind != "washed")
    washes = np.cumsum(rng.uniform(90, 365, len(dates) // 90 + 1)).astype(int)
    for day in range(len(dates)):
        if rains[day] or (kind == "washed" and day in washes):
            level *= rng.uniform(0.3, 0.7) if rains[day] and rng.random() < 0.3 else 0
            pace = np.clip(usual * rng.lognormal(0, 0.3), 0.02, 0.2)
        lost[day] = level
        level += pace * (1 - level / 100)
    return lost


def snow(rng, dates, units):
    """The share of light that snow takes each day from each unit, and from the sensor."""
    cover, sensor = np.zeros((len(dates), units)), np.zeros(len(dates))
    for fall in np.flatnonzero((summer(dates) < -0.55) & (rng.random(len(dates)) < 0.04)):
        since = np.arange(len(dates) - fall)[:, None]
        lasts, depth = rng.uniform(2, 16), rng.choice([0.3, 0.7, 0.95, 0.995])
        left = 1 - (since / (lasts * rng.uniform(0.6, 1.4, units))).clip(max=1) ** 3
        cover[fall:] = np.maximum(cover[fall:], depth ** rng.uniform(0.6, 1.5, units) * left)
        if rng.random() < 0.35:
            sensor[fall : fall + int(lasts / 2) + 1] = depth * rng.uniform(0.5, 0.98)
    return cover, sensor


def as_built(rng, unit, modules):
    """Each unit's tolerances, which a string averages in part."""
    spread = rng.standard_normal((4, unit.max() + 1))[:, unit] / np.asarray(modules) ** 0.25
    return {
        **SOUND,
        "modules": modules,
        "current": 1 + 0.01 * spread[0],
        "dark": np.exp(0.08 * spread[1]),
        "series": 0.012 * spread[2],
        "leak": 4e-4 * np.abs(spread[3]),
    }


def harm(life, name, loss):
    """Changes one part of each row's state by what alone costs `loss` % of a sound unit's power."""
    if name in ("current", "dark"):
        life[name] *= costing(name, loss)
    else:
        life[name] += costing(name, loss)


def age(life, loss, ageing):
    for name, share in AGEING[ageing].items():
        harm(life, name, share * loss)


def shade(rng, life, chance=SHADED):
    """Puts up to two thirds of a unit in shade, for some of its sweeps."""
    n, most = len(life), 2 / 3 * SUBSTRINGS * life["modules"]
    life["shade"] = np.ceil(most * rng.random(n) ** 2) * (rng.random(n) < chance)
    life["shade_light"] = rng.uniform(0.15, 0.9, n)


def daily_site(rng, name, kind, units, days, first_day, scattered=False, modules=1):
    """The life of units that are traced on most days, before any ageing. `k` numbers them."""
    dates = first_day + np.arange(days)
    traced = rng.random(days) < 0.92
    outage = rng.integers(30, max(days, 31))
    traced[outage : outage + rng.integers(0, 15)] = False
    day, unit = np.nonzero(traced[:, None] & (rng.random((days, units)) < 0.97))
    n = len(day)
    hour = rng.uniform(9, 15, n) if scattered else rng.uniform(9.5, 14.5, days)[day] + unit / 240
    latitude = rng.uniform(42, 50) if kind == "snowy" else rng.uniform(25, 45)
    life = sky(rng, dates[day] + hour / 24, latitude, latitude - 10, rng.uniform(165, 195))
    cover, buried = snow(rng, dates, units) if kind == "snowy" else (np.zeros((days, units)), None)
    cover = cover[day, unit]
    rise = (life["heat"] - life["air"]) * (1 - cover) * rng.normal(1, 0.03, units)[unit]
    life["air"] = life["air"].where(cover == 0, life["air"].clip(upper=2))
    life["heat"] = life["air"] + rise
    gain = rng.normal(1, 0.015) * rng.normal(1, 0.007, days) * (1 if buried is None else 1 - buried)
    offset = rng.normal(0, 0.7, units)[unit] + rng.normal(0, 0.5, days)[day]
    life = life.assign(
        **as_built(rng, unit, modules),
        site=name,
        group=kind,
        k=unit,
        module_id=np.array([f"{name}-m{k:02}" for k in range(units)])[unit],
        cells_in_series=CELLS * modules,
        day=day + hour / 24,
        dirt=dirt(rng, dates, kind)[day] * rng.uniform(0.8, 1.2, units)[unit],
        irradiance=life["plane"] * gain[day] * rng.normal(1, 0.01, n),
        temp_cell=life["heat"] + offset + rng.normal(0, 0.7, n),
        snow=100 * cover,
    )
    shade(rng, life, np.where(cover > 0, 0.4, SHADED))
    return life
