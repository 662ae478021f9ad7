"""What really happened to a simulated fleet: the truth about each unit, and the log of events."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..data.text_columns import TEXT
from ..runtime.device import Device
from .circuit import Condition, power
from .faults import OF_UNITS
from .scenario import YEAR
from .sites import Site
from .units import RECURRING, SHADE_DEPTH, Units, site_name
from .weather import timestamps

DEPTHS = 16
"""The depths of shade over which the loss to a recurring shadow is averaged."""
_NO_DAMAGE = ("", "silence", "detached_sensor", "mismatch", "pid")
"""Like the drifts, these have no moment at which a crew would log damage."""


def _text(values: Iterable[str | None]) -> pd.Series:
    """A column of text even if all of it is null, as the empty values become."""
    return pd.Series([value or None for value in values], dtype="string").astype(TEXT)


def _described(fault: np.ndarray, onset: np.ndarray, prefix: str = "") -> dict[str, object]:
    kinds, causes = zip(*(OF_UNITS.get(name, ("", "")) for name in fault), strict=True)
    return {
        f"{prefix}kind": _text(kinds),
        f"{prefix}cause": _text(causes),
        f"{prefix}onset": timestamps(np.where(fault != "", onset, np.nan)),
        f"{prefix}fault": _text(fault),
    }


def _in_recurring_shade(device: Device, units: Condition) -> np.ndarray:
    """The mean power of units over the depths that shade can have."""
    count = len(units.shade)
    depths = np.interp((np.arange(DEPTHS) + 0.5) / DEPTHS, (0, 1), SHADE_DEPTH)
    shaded = units.rows(np.repeat(np.arange(count), DEPTHS))._replace(shade=np.tile(depths, count))
    return power(device, shaded).reshape(count, DEPTHS).mean(axis=1)


def _powers(device: Device, units: Units) -> pd.DataFrame:
    years, unit = units.scenario.years, np.arange(units.scenario.modules)
    new, old = units.condition(unit, 0.0), units.condition(unit, years)
    aged = new._replace(harm=units.harm(unit, years, steps=False))
    start, gradual = power(device, new), power(device, aged)
    end = power(device, old) * ~units.has("dead", unit, years)
    mean = end.copy()
    if (shaded := units.has("mismatch", unit, years)).any():
        mean[shaded] += RECURRING * (_in_recurring_shade(device, old.rows(shaded)) - end[shaded])
    dirt = np.array([Site(units, k).dirt(years) for k in range(units.scenario.sites)])
    powers = {
        "p_mp_start": start,
        "p_mp": end,
        "rate": 100 * (gradual / start - 1) / years,
        "loss": 100 * (1 - mean / start),
        "soiling_loss": 100 * dirt[units.site] * units.dirt,
        "modules_in_series": units.length,
    }
    return pd.DataFrame(powers, dtype=float).mask(pd.Series(units.unused), axis=0)


def truth_table(device: Device, units: Units) -> pd.DataFrame:
    """A row for each unit: its faults, its power at STC, and what it had lost at the end."""
    sensor = units.sensor_fault[units.site]
    states = {"unused": units.unused, "sound": units.fault == "", "closed": units.repaired < np.inf}
    return pd.DataFrame(
        {
            **units.names().to_pandas(),
            **_described(units.fault, units.onset),
            **_powers(device, units),
            "state": _text(np.select(list(states.values()), list(states), "open").tolist()),
            "repaired": timestamps(units.repaired),
            **_described(units.second, units.second_onset, "second_"),
            "sensor_fault": _text(name.removeprefix("sensor:") for name in sensor),
            "sensor_onset": timestamps(
                np.where(sensor != "", units.sensor_onset[units.site], np.nan)
            ),
        }
    )


def event_table(units: Units) -> pd.DataFrame:
    """The log that a careful operator would keep, in order of time. Rain and snow are not in it."""
    rows = []
    for number in range(units.scenario.sites):
        site = Site(units, number)
        for event, days in (("cleaned", site.washes), ("recalibrated", site.recalibrations)):
            rows += [(day / YEAR, site_name(number), "", event) for day in days]
    for unit, name in enumerate(units.names().to_pylist()):
        who = name["site"], name["module_id"]
        for fault, onset in ((units.fault, units.onset), (units.second, units.second_onset)):
            if fault[unit] not in _NO_DAMAGE and ":drift" not in fault[unit]:
                rows.append((onset[unit], *who, "damaged"))
        if units.repaired[unit] < np.inf:
            event = "replaced" if units.replaced[unit] else "repaired"
            rows.append((units.repaired[unit], *who, event))
    log = pd.DataFrame(sorted(rows), columns=["timestamp", "site", "module_id", "event"])
    times = timestamps(log.pop("timestamp").to_numpy(float))
    return pd.DataFrame({"timestamp": times, **{name: _text(log[name]) for name in log}})
