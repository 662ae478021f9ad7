"""Records of strings that are seldom traced: yearly visits, and inverters' scans."""

import numpy as np
import pandas as pd

from tests.monitoring.field.circuit import CELLS, SUBSTRINGS
from tests.monitoring.field.record import YEAR, record
from tests.monitoring.field.site import SHADED, age, as_built, harm, shade, sky

LENGTH = 20  # modules in a visited string
PARTS = {
    "series_resistance": "series",
    "shunt": "leak",
    "photocurrent": "current",
    "recombination": "dark",
    "bypass_diode": "shorted",
    "mismatch": "dim",
    "open_circuit": "dead",
}
WHEN = ("before_first", "between", "before_last")
SCAN_CAUSES = {"dead": "open_circuit", "module": "bypass_diode", "current": "photocurrent"}


def _visited(rng, site, strings, count, shaded):
    """A site's life and faults. A quarter of its strings lose 4 to 12%, or everything."""
    dates = np.round(np.arange(count) * YEAR + rng.uniform(120, 230) + rng.uniform(-30, 30, count))
    repeats = rng.integers(1, 3, count)
    visit = np.repeat(np.arange(count), strings * repeats)
    unit = np.concatenate([np.repeat(np.arange(strings), times) for times in repeats])
    n = len(unit)
    day = dates[visit] + (10 + 4 * unit / strings + np.arange(n) % 2 / 120) / 24
    # A crew waits for a bright day.
    skies = [sky(rng, day, 38, 25) for _ in range(8)]
    best = np.argmax([s["plane"].groupby(visit).min() for s in skies], axis=0)
    life = pd.concat(skies).iloc[best[visit] * n + np.arange(n)].reset_index(drop=True)
    gain, offset = rng.choice([-1, 1], (2, count))[:, visit] * [[0.02], [2.0]]
    names = np.array([f"{site}-s{k:03}" for k in range(strings)])
    life = life.assign(
        **as_built(rng, unit, LENGTH),
        site=site,
        module_id=names[unit],
        group="sound",
        cells_in_series=CELLS * LENGTH,
        day=day,
        dirt=rng.uniform(0, 4, count)[visit] * rng.uniform(0.8, 1.2, strings)[unit],
        snow=0.0,
        irradiance=life["plane"] * (1 + gain + rng.normal(0, 0.007, n)),
        temp_cell=life["heat"] + offset + rng.normal(0, 0.7, n),
    ).assign(dim_light=0.4)
    age(life, rng.normal(0.5, 0.08, strings)[unit] * (day - dates[0]) / YEAR, "mixed")
    shade(rng, life, shaded)
    faults, turn = [], rng.integers(len(PARTS) * len(WHEN))
    for j, k in enumerate(rng.permutation(strings)[: strings // 4], turn):
        cause, when = list(PARTS)[j % len(PARTS)], WHEN[j % len(WHEN)]
        seen = {"before_first": 0, "between": rng.integers(1, count - 1), "before_last": -1}[when]
        during, loss = (unit == k) & (day >= dates[seen]), rng.uniform(4, 12)
        if cause == "open_circuit":
            life["dead"] += during
        elif cause in ("bypass_diode", "mismatch"):
            life[PARTS[cause]] += during * np.ceil(SUBSTRINGS * LENGTH * loss / 100)
        else:
            harm(life, PARTS[cause], during * loss)
        life.loc[unit == k, "group"] = f"{cause} {when}"
        faults.append((site, None, names[k], when, cause, dates[seen], dates[seen] + 1, None))
    return life, faults


def visits(seed=0, sites=4, strings=60, *, count=None, shaded=0.0, curves=False):
    """Yearly visits, `count` or three to five a site, with sensors 2% and 2 K off each time.

    `shaded` is the share of sweeps in passing shade. A crew would repeat those, so it is none.
    """
    rng = np.random.default_rng([seed, 17])
    lives, faults = zip(
        *(
            _visited(rng, f"site{k:02}", strings, count or rng.integers(3, 6), shaded)
            for k in range(sites)
        ),
        strict=True,
    )
    return record(pd.concat(lives), [row for rows in faults for row in rows], rng, curves)


def _scan_days(rng):
    """Four to thirty times, hours to months apart. A tenth are soon after dawn."""
    count = rng.integers(4, 31)
    gaps = np.where(rng.random(count) < 0.2, 0, np.exp(rng.uniform(0, np.log(120), count)))
    dates = rng.integers(365) + np.cumsum(gaps).astype(int)
    sunrise = 6 + 1.3 * np.cos(2 * np.pi * (dates + 10) / YEAR)
    dawn = sunrise + rng.uniform(0.2, 0.9, count)
    return np.sort(
        dates + np.where(rng.random(count) < 0.1, dawn, rng.uniform(9, 15.5, count)) / 24
    )


def _scanned(rng, site, inverter, prefix):
    """An inverter's life and faults. Its live inputs come first here, but not by their names."""
    times, live = _scan_days(rng), rng.integers(2, 13)
    inputs = live + rng.integers(0, 9)
    scan, unit = np.divmod(np.arange(len(times) * inputs), inputs)
    n, day = len(unit), times[scan] + unit / 86400
    story = np.where(np.arange(inputs) < live, "steady", "unused").astype(object)
    story[:live][rng.random(live) < 0.08] = "often_shaded"
    for k in rng.permutation(live)[: min(rng.binomial(live, 0.12), live // 2)]:
        story[k] = rng.choice(list(SCAN_CAUSES))
    length = rng.integers(14, 21) + rng.choice([0, 0, 0, -1, 1, -2, -4], inputs)
    length[story == "module"] = 18
    pairs = (rng.random(inputs) < rng.choice([0, 0.4])) & (story != "module")
    facing = 180 + rng.choice([0, 45, 90], p=[0.6, 0.2, 0.2]) * rng.choice([-1, 1], inputs)
    life = sky(rng, day, 36, 20, facing[unit])
    clouds = np.where(rng.random(len(times)) < 0.15, 0.15, 0.004)
    life["light"] *= rng.lognormal(0, clouds[scan])
    life["heat"] += rng.normal(0, 1.5, inputs)[unit] * life["plane"] / 800 + rng.normal(0, 0.7, n)
    names = np.array([f"{prefix}pv{k + 1}" for k in rng.permutation(inputs)])
    # An open input reads no voltage, a few volts, or the voltage of the string beside it.
    ghost = rng.choice([0, 2.0, 35.0 * length[0]], p=[0.4, 0.3, 0.3]) * rng.uniform(0.9, 1, n)
    life = life.assign(
        **as_built(rng, unit, length[unit]),
        site=site,
        inverter=inverter,
        module_id=names[unit],
        group=story[unit],
        day=day,
        dirt=rng.uniform(0, 6, len(times))[scan] * rng.uniform(0.8, 1.2, inputs)[unit],
        snow=0.0,
    ).assign(parallel=1.0 + pairs[unit], dead=1.0 * (unit >= live), ghost=ghost)
    age(life, 0.5 * (day - times[0]) / YEAR, "mixed")
    shade(rng, life, np.where(story == "often_shaded", 0.4, SHADED)[unit])
    faults = []
    for k in np.flatnonzero(np.isin(story, list(SCAN_CAUSES))):
        first = rng.integers(2, len(times) - 1) if story[k] == "dead" else len(times) - 2
        during = (unit == k) & (scan >= first)
        life["dead"] += during * (story[k] == "dead")
        life["shorted"] += during * (story[k] == "module") * SUBSTRINGS
        life["current"] *= 1 - 0.15 * during * (story[k] == "current")
        what = (story[k], SCAN_CAUSES[story[k]])
        faults.append((site, inverter, names[k], *what, times[first], times[first + 1], None))
    return life, faults


def scans(seed=0, inverters=100, *, repeat_ids=False, sites=True, curves=False):
    """Inverters' scans, without weather or cell counts. Each inverter keeps its own calendar.

    Args:
        repeat_ids: Whether every inverter calls its inputs pv1, pv2 and so on.
        sites: Whether there is a `site` column, with three inverters to a site.
    """
    rng = np.random.default_rng([seed, 18])
    lives, faults = [], []
    for k in range(inverters):
        site, name = f"site{k // 3:03}" if sites else None, f"inv{k:03}"
        life, found = _scanned(rng, site, name, "" if repeat_ids else f"{name}-")
        lives.append(life)
        faults += found
    made = record(pd.concat(lives), faults, rng, curves)
    return made if sites else made._replace(table=made.table.drop(columns="site"))
