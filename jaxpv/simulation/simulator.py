"""`jaxpv.simulate`: a fleet with seasons, noise, shade and faults, and the truth about it."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from ..runtime.device import Device, find_devices
from ..store.result_files import save_batches, save_table
from .curves import BATCH, make_batch
from .faults import USUAL
from .scenario import Scenario
from .truth import event_table, truth_table
from .units import Units

FAULTS = (*USUAL, "sensor:step", "sensor:drift")
"""The faults of a clean fleet: those that leave every unit whole and reporting."""


class _Tables(NamedTuple):
    curves: pd.DataFrame
    truth: pd.DataFrame


class Simulation(_Tables):
    """Curves in the native form, and a row of truth for each unit. Beside the pair are `events`."""

    events: pd.DataFrame


@dataclass(frozen=True)
class Simulator(Scenario):
    """A planned fleet, whose curves are made a batch at a time."""

    device: str = "auto"

    @cached_property
    def units(self) -> Units:
        """The plan of each unit."""
        return Units(self)

    @cached_property
    def _runner(self) -> Device:
        return find_devices(self.device)[0]

    def truth(self) -> pd.DataFrame:
        """A row for each unit."""
        return truth_table(self._runner, self.units)

    def batches(self) -> Iterator[pa.Table]:
        """The curves, unit by unit."""
        names = self.units.names()
        for first in range(0, self.modules * self.count, BATCH):
            yield make_batch(self._runner, self.units, names, first)

    def save(self, location: str) -> list[str]:
        """Write the curves, and beside them the truth and any events; return where those are."""
        scenario = {name: value for name, value in asdict(self).items() if name != "device"}
        batches = self.batches()
        first = next(batches)
        save_batches(chain([first], batches), first.schema, location, scenario)
        tables = {"truth": self.truth()}
        if self.events:
            tables["events"] = event_table(self.units)
        written = []
        for name, table in tables.items():
            written.append(re.sub(r"(\.\w+)?(\?.*)?$", rf".{name}\g<0>", location, count=1))
            save_table(table, written[-1], scenario)
        return written


def simulate(
    modules: int = 40, years: float = 3.0, *, device: str = "auto", **options: Any
) -> Simulation:
    """Simulate the outdoor curves of a fleet of 60-cell modules, or of strings of them.

    Args:
        modules, years: The number of units, and the length of their record from 2023 on.
        device: `auto`, `cpu` or `gpu`.
        **options: Defaults are in brackets. A size is roughly the percentage of power lost.
            faults: How many of each, as {"shunt:step": 2}. A cause is photocurrent, recombination,
                series_resistance, shunt or sensor, and a kind is step or drift. There are also
                mismatch, pid, shorted_diode, open_substring, lost_module, half_light, dead,
                silence, detached_sensor and sensor:detached. By default up to a quarter of the
                fleet has one.
            step_size (4), drift_rate (1.5 a year): The sizes of step and drift faults.
            ageing (0.3 a year): The loss of photocurrent that every module has.
            per_day (1), points (60): Curves a day, and points in each.
            noise (0.002): The noise in the current, as a share of the short-circuit current.
            sensor_noise (1): In % of irradiance, and in °C.
            shading (0.03): The share of sweeps in passing shade.
            site_size (20), string_length (1; 18 in scans): Units in a site, modules in a unit.
            visits (0), visit_error (2): Trace on this many days only, with sensors that are off
                afresh each time by about this many % and K.
            scans (0), inputs (10), unused (0.25): This many inverter scans with no weather, the
                inputs of an inverter, and the share of them never connected.
            seed (0): The same options and seed give the same fleet.
            field (False): Sweep each site's units together, plant the faults of a real plant, and
                give each option below a realistic value. Otherwise they are zero.
            soiling: In % of current a day. Several rates go to the sites in turn.
            rain, wash, recalibration: The days from one to the next, or 0 for never.
            snow: The number of snowfalls in a winter.
            spectrum, angle: The spectrum's effect in %, and the glass's b0 in ASHRAE's law.
            sensor_drift: Of every irradiance sensor, up or down, in % a year.
            repairs, replacements, second_faults: As shares of the faulty units.

    Returns:
        The pair `curves`, in the native form, and `truth`, with a row for each unit. The log of
        washes and repairs is its attribute `events`. docs/simulation.md describes the columns.
    """
    simulator = Simulator(modules, years, device=device, **options)
    made = Simulation(pa.concat_tables(simulator.batches()).to_pandas(), simulator.truth())
    made.events = event_table(simulator.units)
    return made
