"""What to simulate. Importing this module does not import JAX."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import UsageError

YEAR = 365.25
"""Days."""
FIELD: dict[str, Any] = {
    "soiling": (0.1, 0.2, 0.02, 0.05),
    "rain": 30.0,
    "wash": 365.0,
    "snow": 3.0,
    "spectrum": 2.0,
    "angle": 0.05,
    "sensor_drift": 0.5,
    "recalibration": 730.0,
    "repairs": 0.2,
    "replacements": 0.1,
    "second_faults": 0.2,
}
"""What `field` gives each of these options when it is left out. Without `field` they are zero."""
SCANNED_STRING = 18
"""The modules of a usual string on a 1000 V inverter."""
_SHARES = ("shading", "unused", "repairs", "replacements", "second_faults")
_SIGNED = ("step_size", "drift_rate", "ageing")


@dataclass(frozen=True)
class Scenario:
    """The options of `jaxpv.simulate`, which documents them."""

    modules: int = 40
    years: float = 3.0
    per_day: float = 1.0
    points: int = 60
    faults: Mapping[str, int] | None = None
    step_size: float = 4.0
    drift_rate: float = 1.5
    ageing: float = 0.3
    noise: float = 0.002
    sensor_noise: float = 1.0
    shading: float = 0.03
    seed: int = 0
    field: bool = False
    site_size: int = 20
    string_length: int | None = None
    soiling: float | tuple[float, ...] | None = None
    rain: float | None = None
    wash: float | None = None
    snow: float | None = None
    spectrum: float | None = None
    angle: float | None = None
    sensor_drift: float | None = None
    recalibration: float | None = None
    repairs: float | None = None
    replacements: float | None = None
    second_faults: float | None = None
    visits: int = 0
    visit_error: float = 2.0
    scans: int = 0
    inputs: int = 10
    unused: float = 0.25
    events: bool = False

    def __post_init__(self) -> None:
        numbers = {option.name: getattr(self, option.name) for option in fields(Scenario)}
        numbers["faults"] = list((self.faults or {}).values())
        for name, given in numbers.items():
            least = -math.inf if name in _SIGNED else 0
            for value in () if given is None else np.ravel(given):
                if name in _SHARES and not 0 <= value <= 1:
                    raise UsageError(f"{name} is a share from 0 to 1, and cannot be {value}.")
                if not least <= value < math.inf:
                    raise UsageError(f"{name} cannot be {value}. Give a number from zero up.")
        if self.modules < 1 or self.count < 1 or self.points < 8 or self.years <= 0:
            raise UsageError("Simulate at least one module and one curve, of at least 8 points.")
        if min(self.site_size, self.inputs, self.length) < 1:
            raise UsageError("site_size, inputs and string_length must each be at least 1.")
        if self.visits and self.scans:
            raise UsageError("Simulate either visits or scans, not both.")
        if self.level("repairs") + self.level("replacements") > 1:
            raise UsageError("repairs and replacements are shares that add up to 1 at most.")
        if any(0 < self.level(name) < 1 for name in ("rain", "wash", "recalibration")):
            raise UsageError(
                "rain, wash and recalibration are in days: at least 1, or 0 for never."
            )

    def level(self, name: str) -> Any:
        """One of the options of `FIELD`, as given or as `field` sets it."""
        given = getattr(self, name)
        return given if given is not None else FIELD[name] if self.field else 0.0

    def random(self, *stream: int) -> np.random.Generator:
        """Random numbers for one purpose, which no other option disturbs."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    @property
    def days(self) -> float:
        """The length of the record."""
        return self.years * YEAR

    @property
    def sites(self) -> int:
        """How many there are. The last may be smaller than the others."""
        return math.ceil(self.modules / self.site_size)

    @property
    def length(self) -> int:
        """The modules in a unit, or in the longest where they differ."""
        if self.string_length is not None:
            return self.string_length
        return SCANNED_STRING if self.scans else 1

    @property
    def count(self) -> int:
        """The sweeps of each unit."""
        at_visits = self.visits * max(1, round(self.per_day))
        return self.scans or at_visits or round(self.days * self.per_day)
