"""Records of units that are traced on most days: sound sites, and a plant with faults."""

import numpy as np
import pandas as pd

from tests.monitoring.field.record import YEAR, record
from tests.monitoring.field.site import age, daily_site, harm

KINDS = ("clean", "soiling", "washed", "snowy")
NOTICE = 21  # days after a change by which its alert must have opened or closed
PLAIN = 2.0  # % of power from which a gradual fault must be alerted
DETACHED = 0.3  # of a module's rise above the air that a loose sensor still reads
CAUSES = {
    "pid": "shunt",
    "shorted_diode": "bypass_diode",
    "open_substring": "bypass_diode",
    "half_light": "mismatch",
    "detached": "sensor",
    "silent": "no_data",
    "series_1": "series_resistance",
    "series_6": "series_resistance",
    "current_5": "photocurrent",
    "ramp": "series_resistance",
}
STORIES = (
    *((name,) for name in CAUSES),
    ("shorted_diode", "series_6"),
    ("current_5", "pid"),
    ("series_6", "repaired"),
    ("shorted_diode", "repaired"),
    ("half_light", "repaired"),
    ("detached", "repaired"),
    ("pid", "replaced"),
    ("open_substring", "replaced"),
)


def sound_sites(
    kind="soiling", seed=0, sites=10, days=1278, *, scattered=False, ageing="current", curves=False
):
    """Sites of four modules without faults. The seed sets the season in which the record begins.

    Args:
        kind: One of KINDS, or several to take in turn. Snowy sites are also soiling ones.
        scattered: Whether each module is traced at its own hour, or all within minutes.
        ageing: About 0.5% a year by `current`, or `mixed`; or 1 to 3% by `series` resistance.
    """
    kinds = [kind] if isinstance(kind, str) else kind
    rng = np.random.default_rng([seed, *map(KINDS.index, kinds)])
    first_day, lives = rng.integers(365), []
    for k in range(sites):
        kind = kinds[k % len(kinds)]
        life = daily_site(rng, f"{kind}{k:03}", kind, 4, days, first_day, scattered)
        rate = rng.uniform(1, 3) if ageing == "series" else rng.uniform(0.42, 0.55)
        age(life, rate * rng.uniform(0.9, 1.1, 4)[life["k"]] * life["day"] / YEAR, ageing)
        lives.append(life)
    return record(pd.concat(lives), [], rng, curves, first_day)


def _detach(life, during):
    life["temp_cell"] -= during * (1 - DETACHED) * (life["heat"] - life["air"])


def _inflict(rng, life, name, onset, end):
    """Gives one unit's life a fault, and returns the day on which it has become plain."""
    since = life["day"] - onset
    during = (since >= 0) & (life["day"] < end)
    substrings = during * (1 if life["modules"].iloc[0] == 1 else rng.integers(1, 4))
    if name == "pid":
        most, lag = rng.uniform(6, 15), rng.uniform(40, 120)
        harm(life, "leak", during * most * -np.expm1(-since.clip(lower=0) / lag))
        return onset - lag * np.log1p(-PLAIN / most)
    if name == "ramp":
        pace = rng.uniform(2.5, 4) / YEAR
        harm(life, "series", during * pace * since)
        return onset + PLAIN / pace
    if name in ("series_1", "series_6", "current_5"):
        part, loss = name.split("_")
        harm(life, part, during * float(loss))
    elif name == "detached":
        _detach(life, during)
    elif name == "silent":
        life["silent"] = during
    else:
        part = {"shorted_diode": "shorted", "open_substring": "opened", "half_light": "dim"}[name]
        life[part] += substrings
        life["dim_light"] = 0.5
    return onset


def plant(
    seed=0, units=40, days=730, *, modules=1, one_sensor=False, scattered=False, curves=False
):
    """One soiling site, whose first 18 units have the STORIES and whose others are sound.

    Args:
        modules: The length of each unit. A string's substring faults take one to three substrings.
        one_sensor: Whether the site has a single temperature sensor, which comes loose, in place
            of one on each unit.
    """
    rng = np.random.default_rng([seed, 16])
    first_day = rng.integers(365)
    site = daily_site(rng, "plant", "soiling", units, days, first_day, scattered, modules)
    site["silent"], lives, faults = False, [], []
    if one_sensor:
        today, onset = site["day"].astype(int), rng.uniform(0.3, 0.8) * days
        error = (site["temp_cell"] - site["heat"]).groupby(today).transform("mean")
        site["temp_cell"] = site["heat"] + error + rng.normal(0, 0.7, len(site))
        _detach(site, site["day"] >= onset)
        faults.append(("plant", None, None, "detached", "sensor", onset, onset + NOTICE, None))
    for k, life in site.groupby("k"):
        story = STORIES[k] if k < len(STORIES) else ()
        story = () if one_sensor and "detached" in story else story
        life = life.assign(group="+".join(story) or "sound")
        mended = "repaired" in story or "replaced" in story
        end = rng.uniform(0.65, 0.85) * days if mended else np.inf
        new = (life["day"] >= end) & ("replaced" in story)
        born = np.where(new, end, 0)
        age(life, rng.uniform(0.4, 0.58) * (life["day"] - born) / YEAR, "mixed")
        life["current"] *= np.where(new, rng.normal(1, 0.007), 1)
        # A new module is clean, until the next full rain makes all alike again.
        life.loc[new, "dirt"] -= life.loc[new, "dirt"].cummin()
        for name in (name for name in story if name in CAUSES):
            onset = rng.uniform(0.2, 0.45 if mended or name == "ramp" else 0.85) * days
            due = _inflict(rng, life, name, onset, end) + NOTICE * (2 if name == "series_1" else 1)
            unit = ("plant", None, life["module_id"].iloc[0])
            faults.append((*unit, name, CAUSES[name], onset, due, end))
        lives.append(life[~life["silent"]])
    return record(pd.concat(lives), faults, rng, curves, first_day)
