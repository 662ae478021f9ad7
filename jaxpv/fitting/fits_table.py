"""The columns of the `fits` table, as an Arrow table or as one curve's values."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..circuits.keypoints import KEY_POINTS
from ..circuits.models import BOLTZMANN, ZERO_CELSIUS, Model
from ..data.flags import flagged
from ..data.native_form import areas_of
from ..data.sensors import COLDEST_CELL, is_code
from .assess import METRICS
from .curve import REJECTIONS
from .limits import ideality_name

FLAGS = (
    "stepped",
    "low_light",
    "noisy",
    "incomplete",
    "at_bound",
    "poor_fit",
    "implausible_irradiance",
    "implausible_temperature",
    "false_point",
    "clamped_tail",
    "dark",
    "per_cm2",
    "light_changed",
    "mismatch_lower_bound",
    "gap_at_knee",
    "clipped",
    "shorted",
    "s_shaped",
    "cropped",
    "extrapolated",
    "hysteresis",
)
LOW_LIGHT = 150.0
_CM2_PER_M2 = 1e4
STATUSES = ("ok", "not_converged", "rejected")
_NOT_CONVERGED = "the search stopped before it converged; these are the best parameters it found"
_MESSAGES = (*REJECTIONS, _NOT_CONVERGED)


def distrusted(fits: pa.Table, besides: Collection[str] = ()) -> np.ndarray:
    """Which fits are rejected, or carry a flag that makes them unfit to describe their module."""
    harmless = {"at_bound", "false_point", "clamped_tail", "cropped", "per_cm2", *besides}
    rejected = np.array(pc.equal(fits["status"], "rejected"), bool)
    return rejected | flagged(fits, harmless, other=True)


class Conditions(NamedTuple):
    """What is known of each curve besides its points. An unknown number is NaN.

    Attributes:
        per_cm2: Whether its current is a density.
    """

    irradiance: np.ndarray
    temp_cell: np.ndarray
    cells_in_series: np.ndarray
    per_cm2: np.ndarray

    def thermal_voltage(self) -> np.ndarray:
        """Each curve's Ns·k·T/q in V; NaN where the cells or the temperature are unknown."""
        voltage = self.cells_in_series * BOLTZMANN * (self.temp_cell + ZERO_CELSIUS)
        return np.where(voltage > 0, voltage, np.nan)


class _Texts(NamedTuple):
    """A column that holds one of some texts, by number."""

    texts: tuple[str, ...]
    numbers: np.ndarray

    def arrow(self) -> pa.Array:
        return pa.array(self.texts, pa.string()).take(pa.array(self.numbers))

    def item(self, row: int) -> str:
        return self.texts[self.numbers.item(row)]


class _Flags(NamedTuple):
    """A column that lists some of `FLAGS`, from an array of shape (curves, flags)."""

    raised: np.ndarray

    def arrow(self) -> pa.Array:
        rows, flags = np.nonzero(self.raised)
        offsets = np.searchsorted(rows, np.arange(len(self.raised) + 1)).astype(np.int32)
        return pa.ListArray.from_arrays(pa.array(offsets), _Texts(FLAGS, flags).arrow())

    def item(self, row: int) -> tuple[str, ...]:
        return tuple(compress(FLAGS, self.raised[row].tolist()))


class _Counts(NamedTuple):
    """A column of whole numbers, which are NaN where there is none."""

    numbers: np.ndarray

    def arrow(self) -> pa.Array:
        return pa.array(self.numbers, from_pandas=True).cast(pa.int64())

    def item(self, row: int) -> float:
        number = self.numbers.item(row)
        return number if math.isnan(number) else int(number)


class _Lists(NamedTuple):
    """A column that lists as many numbers for each curve."""

    numbers: np.ndarray

    def arrow(self) -> pa.Array:
        return pa.array(list(self.numbers))

    def item(self, row: int) -> tuple[float, ...]:
        return tuple(self.numbers[row].tolist())


_Column = np.ndarray | _Texts | _Flags | _Counts | _Lists


class Results:
    """Columns that blocks of curves fill in by row. What is never filled in stays NaN."""

    def __init__(self, model: Model, conditions: Conditions) -> None:
        self.model, self.conditions = model, conditions
        self.thermal_voltage = conditions.thermal_voltage()
        self.count = count = len(self.thermal_voltage)
        self.columns: dict[str, np.ndarray] = defaultdict(lambda: np.full(count, np.nan))

    def fill(self, rows: np.ndarray, columns: Mapping[str, np.ndarray]) -> None:
        """Set some columns on some rows, which are in order."""
        whole = len(rows) == self.count
        for name, values in columns.items():
            if whole and values.ndim == 1 and values.dtype == np.float64:
                self.columns[name] = values
                continue
            if values.ndim > 1 and name not in self.columns:
                self.columns[name] = np.full((self.count, values.shape[1]), np.nan)
            self.columns[name][rows] = values

    def table(self, curves: pa.Table) -> pa.Table:
        """The per-curve columns of `curves`, then the results."""
        columns = self._reported(areas_of(curves))
        inputs = curves.drop_columns(["voltage", "current"])
        names = [_free_name(name, columns, inputs.schema.names) for name in inputs.schema.names]
        arrays = (
            pa.array(column, from_pandas=True) if isinstance(column, np.ndarray) else column.arrow()
            for column in columns.values()
        )
        return pa.Table.from_arrays([*inputs.columns, *arrays], [*names, *columns])

    def row(self, row: int, area: float = math.nan) -> dict[str, Any]:
        """One curve's results as Python values. A null number is NaN."""
        return {name: column.item(row) for name, column in self._reported(area).items()}

    def _reported(self, area: np.ndarray | float) -> dict[str, _Column]:
        """Every column of results, in the table's order. The area is in cm²."""
        found, model = self.columns, self.model
        reason = found["reason"].astype(np.int64)
        status = np.where(reason > 0, 2, found["converged"] != 1)
        columns: dict[str, _Column] = {
            "model": _Texts((model.name,), np.zeros(self.count, np.int8)),
            "status": _Texts(STATUSES, status),
            "message": _Texts(_MESSAGES, np.where(status == 1, len(REJECTIONS), reason)),
            "quality_flags": self._flags(),
        }
        names = [parameter.name for parameter in model.parameters]
        for suffix in ("", "_stderr"):
            for name in names:
                columns[name + suffix] = found[name + suffix]
                if alias := ideality_name(name):
                    columns[alias + suffix] = found[name + suffix] / self.thermal_voltage
        if model.groups:
            columns["n_groups"] = _Counts(found["n_groups"])
            columns |= {name: found[name] for name in ("mismatch_loss", "mismatch_loss_stderr")}
        columns |= {name: found[name] for name in ("objective_value", *METRICS)}
        for name in ("n_points", "n_steps", "evaluations"):
            columns[name] = np.fmax(found[name], 0).astype(np.int64)
        if "convergence" in found:
            columns["convergence"] = _Lists(found["convergence"])
        columns |= {name: found[name] for name in KEY_POINTS}
        area, light = np.where(self.conditions.per_cm2, 1.0, area), self.conditions.irradiance
        incident = np.where(light > 0, light, np.nan) * area / _CM2_PER_M2
        columns["j_sc"] = 1e3 * found["i_sc"] / area
        columns["efficiency"] = 100 * found["p_mp"] / incident
        columns["hysteresis_index"] = found["hysteresis_index"]
        columns |= {f"measured_{name}": found[f"measured_{name}"] for name in KEY_POINTS}
        return columns

    def _flags(self) -> _Flags:
        light, heat = self.conditions.irradiance, self.conditions.temp_cell
        found = self.columns | {
            "low_light": (light < LOW_LIGHT) & (self.columns["dark"] != 1),
            "implausible_irradiance": (light < 0) | (light > 1600),
            "implausible_temperature": _implausible(heat),
            "per_cm2": self.conditions.per_cm2,
        }
        unset = np.zeros(self.count)
        return _Flags((np.array([found.get(flag, unset) for flag in FLAGS]) == 1).T)


def _implausible(heat: np.ndarray) -> np.ndarray:
    """A cryostat's temperatures are real, but for those that are a logger's codes."""
    odd = (heat < COLDEST_CELL) | (heat > 100)
    return odd | is_code(heat, "temp_cell") if (heat < 0).any() else odd


def _free_name(name: str, results: Mapping[str, object], inputs: list[str]) -> str:
    """An input column keeps its name, unless a result has it: then it gets `input_` in front."""
    if name not in results:
        return name
    while name in results or name in inputs:
        name = f"input_{name}"
    return name
