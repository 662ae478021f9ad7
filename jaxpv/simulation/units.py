"""A fleet's units: how each was built, and what happens to it. Times are years from the start."""

from typing import Any

import numpy as np
import pyarrow as pa

from . import faults
from .circuit import AGEING, MODULE, SUBSTRINGS, Condition
from .scenario import Scenario

SPREAD = (0.01, 0.1, 0.05, 0.2, 0.05, 0, 0, 0)
"""How the coefficients of `MODULE` differ between new units, as shares."""
DIRT_SPREAD = 0.2
"""The units of a site gather dirt this much faster or slower than its mean."""
SHORTEST = 5 / 6
"""The strings of an inverter are between this share of the longest and all of it."""
MOST_HARM = 0.95
"""It leaves a unit some current, however long it ages."""
PID_STEPS, PID_YEARS = 3.0, 0.25
"""Potential-induced degradation levels off at this many `step_size`s, with this time constant."""
PID_RECOMBINATION = 0.1
"""The recombination that comes with its shunt, as a share of it."""
RECURRING = 0.6
"""The share of sweeps in shade, for a unit with the fault `mismatch`."""
SHADE_DEPTH = (0.15, 0.7)
"""The share of the light that shade takes."""


class Units:
    """The plan of every unit, and of the fault of every site's sensors."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = s = scenario
        rng = np.random.default_rng(s.seed)
        typical = np.array(list(MODULE.values()))
        self.coefficients = typical * rng.lognormal(0, SPREAD, (s.modules, len(MODULE)))
        self.site, self.place = np.divmod(np.arange(s.modules), s.site_size)
        self.fault, self.sensor_fault = faults.plant(s, rng)
        self.onset, self.sensor_onset = (
            s.years * rng.uniform(0.25, 0.75, len(names)) * [":drift" not in f for f in names]
            for names in (self.fault, self.sensor_fault)
        )
        self._build(s.random(0))
        self._follow_up(s.random(1))

    def _build(self, rng: np.random.Generator) -> None:
        s = self.scenario
        self.dirt = 1 + DIRT_SPREAD * rng.uniform(-1, 1, s.modules)
        shortest = int(np.ceil(SHORTEST * s.length)) if s.scans else s.length
        self.length = rng.integers(shortest, s.length + 1, s.modules)
        self.unused = np.zeros(s.modules, bool)
        if s.scans:
            sound = rng.permutation(np.flatnonzero(self.fault == ""))
            self.unused[sound[: round(s.unused * s.modules)]] = True

    def _follow_up(self, rng: np.random.Generator) -> None:
        """Repair or replace some of the faulty units, and give some of the others a second fault."""
        s = self.scenario
        faulty = rng.permutation(np.flatnonzero(self.fault != ""))
        later = self.onset + (s.years - self.onset) * rng.uniform(0.4, 0.7, s.modules)
        shares = np.cumsum([s.level("replacements"), s.level("repairs")])
        replaced, mended = np.round(shares * len(faulty)).astype(int)
        self.replaced = np.isin(np.arange(s.modules), faulty[:replaced])
        self.repaired = np.full(s.modules, np.inf)
        self.repaired[faulty[:mended]] = later[faulty[:mended]]
        self.second, self.second_onset = np.full(s.modules, "", object), later
        left = [unit for unit in faulty[mended:] if self.fault[unit] not in faults.HIDING]
        for unit in left[: round(s.level("second_faults") * len(faulty))]:
            self.second[unit] = faults.second_fault(self.fault[unit], rng)

    def has(self, fault: str, unit: np.ndarray, years: Any) -> np.ndarray:
        """Whether units have a fault at these times."""
        first = (self.fault == fault)[unit] & (self.onset[unit] <= years)
        second = (self.second == fault)[unit] & (self.second_onset[unit] <= years)
        return first & (years < self.repaired[unit]) | second

    def harm(self, unit: np.ndarray, years: Any, steps: bool = True) -> np.ndarray:
        """`Condition.harm` at these times, or without `steps` its gradual part."""
        s = self.scenario
        percent = {
            cause: self.has(f"{cause}:step", unit, years) * s.step_size * steps
            + self.has(f"{cause}:drift", unit, years) * s.drift_rate * years
            for cause in AGEING
        }
        grown = -np.expm1(-np.maximum(years - self.onset[unit], 0) / PID_YEARS)
        pid = self.has("pid", unit, years) * PID_STEPS * s.step_size * grown
        percent["shunt"] += pid
        percent["recombination"] += PID_RECOMBINATION * pid
        renewed = self.replaced[unit] & (years >= self.repaired[unit])
        percent["photocurrent"] += s.ageing * (years - np.where(renewed, self.repaired[unit], 0))
        return np.minimum(np.stack(list(percent.values()), axis=1) / 100, MOST_HARM)

    def condition(self, unit: np.ndarray, years: Any) -> Condition:
        """The units at these times, out of the shade."""

        def count(fault: str) -> np.ndarray:
            return self.has(fault, unit, years).astype(float)

        return Condition(
            self.coefficients[unit],
            self.harm(unit, years),
            self.length[unit].astype(float),
            shorted=count("shorted_diode") + SUBSTRINGS * count("lost_module"),
            opened=count("open_substring"),
            dim=count("half_light"),
            shade=np.zeros(len(unit)),
        )

    def names(self) -> pa.Table:
        """The `module_id` and `site` of every unit, and for scans its `inverter`."""
        s = self.scenario
        width = max(3, len(str(s.modules)))
        names = {
            "module_id": [f"M{k + 1:0{width}}" for k in range(s.modules)],
            "site": [site_name(k) for k in self.site],
        }
        if s.scans:
            names["inverter"] = [f"inverter-{k + 1}" for k in self.place // s.inputs]
        return pa.table(names)


def site_name(site: int) -> str:
    """What a site is called in every table."""
    return f"site-{site + 1}"
