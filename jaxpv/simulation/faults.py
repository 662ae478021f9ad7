"""The faults that can be planted, and the alert that each deserves."""

import numpy as np

from ..errors import UsageError
from .circuit import AGEING
from .scenario import Scenario

_AGEING_FAULTS = {f"{c}:{kind}": (kind, c) for c in AGEING for kind in ("step", "drift")}
OF_UNITS = _AGEING_FAULTS | {
    "mismatch": ("mismatch", "mismatch"),
    "pid": ("drift", "shunt"),
    "shorted_diode": ("step", "bypass_diode"),
    "open_substring": ("step", "bypass_diode"),
    "lost_module": ("step", "bypass_diode"),
    "half_light": ("mismatch", "mismatch"),
    "dead": ("step", "open_circuit"),
    "silence": ("silence", "no_data"),
    "detached_sensor": ("step", "sensor"),
}
"""Each fault's kind and cause."""
OF_SITES = ("sensor:step", "sensor:drift", "sensor:detached")
USUAL = (*_AGEING_FAULTS, "mismatch")
IN_THE_FIELD = (
    *("series_resistance:step", "shorted_diode", "pid", "half_light", "photocurrent:step", "dead"),
    *("series_resistance:drift", "detached_sensor", "silence", "open_substring", "mismatch"),
)
SECOND = ("series_resistance:step", "photocurrent:step", "shunt:step", "shorted_diode")
"""A unit's second fault is one of these, with another cause than its first."""
HIDING = ("dead", "silence")
"""These would hide a second fault."""
FAULTY = 4
"""By default, at most one unit in this many has a fault."""


def _chosen(scenario: Scenario) -> list[str]:
    if scenario.faults is not None:
        return [fault for fault, count in scenario.faults.items() for _ in range(count)]
    faulty = scenario.modules // FAULTY
    if not scenario.field:
        return list(USUAL[:faulty])
    sensors = () if scenario.scans else OF_SITES[::-1][: scenario.sites // 2]
    visible = [f for f in IN_THE_FIELD if not (scenario.scans and "sensor" in f)]
    return [*np.resize(visible, faulty).tolist(), *sensors]


def plant(scenario: Scenario, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The name of each unit's fault and of each site's, which is empty where there is none."""
    known = (*OF_UNITS, *OF_SITES)
    if unknown := set(scenario.faults or ()) - set(known):
        raise UsageError(f"There is no fault {min(unknown)!r}. Choose from: {', '.join(known)}.")
    chosen = _chosen(scenario)
    if "lost_module" in chosen and scenario.length < 2:
        raise UsageError("Only a string can lose a module. Give a string_length of 2 or more.")
    units, sites = (np.full(n, "", object) for n in (scenario.modules, scenario.sites))
    for slots, names in ((units, OF_UNITS), (sites, OF_SITES)):
        faults = [fault for fault in chosen if fault in names]
        if len(faults) > len(slots):
            raise UsageError(
                f"{len(faults)} faults need as many modules, or sites of {scenario.site_size}."
            )
        slots[rng.permutation(len(slots))[: len(faults)]] = faults
    return units, sites


def second_fault(first: str, rng: np.random.Generator) -> str:
    """A fault to add to a unit's first."""
    return str(rng.choice([f for f in SECOND if OF_UNITS[f][1] != OF_UNITS[first][1]]))
