"""The `fits` table."""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..circuits.keypoints import KEY_POINTS
from ..circuits.models import Model
from ..data.flags import flagged
from ..data.native_form import floats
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
)
LOW_LIGHT = 150.0
STATUSES = ("ok", "not_converged", "rejected")
_NOT_CONVERGED = "the search stopped before it converged; these are the best parameters it found"
_STATUS_TEXTS, _FLAG_TEXTS = pa.array(STATUSES), pa.array(FLAGS)
_MESSAGES = pa.array([*REJECTIONS, _NOT_CONVERGED])


def distrusted(fits: pa.Table, besides: Collection[str] = ()) -> np.ndarray:
    """Which fits are rejected, or carry a flag that makes them unfit to describe their module."""
    harmless = {"at_bound", "false_point", "clamped_tail", "per_cm2", *besides}
    rejected = np.array(pc.equal(fits["status"], "rejected"), bool)
    return rejected | flagged(fits, harmless, other=True)


class Results:
    """Columns that blocks of curves fill in by row. What is never filled in stays NaN."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.columns: dict[str, np.ndarray] = defaultdict(lambda: np.full(count, np.nan))

    def fill(self, rows: np.ndarray, columns: Mapping[str, np.ndarray]) -> None:
        """Set some columns on some rows, which are in order."""
        for name, values in columns.items():
            if len(rows) == self.count and values.shape == rows.shape and values.dtype == float:
                self.columns[name] = values
                continue
            if values.ndim > 1 and name not in self.columns:
                self.columns[name] = np.full((self.count, values.shape[1]), np.nan)
            self.columns[name][rows] = values

    def table(self, curves: pa.Table, model: Model, thermal_voltage: np.ndarray) -> pa.Table:
        """The per-curve columns of `curves`, then the results."""
        found = self.columns
        reason = found["reason"].astype(np.int64)
        status = np.where(reason > 0, 2, found["converged"] != 1)
        message = np.where(status == 1, len(REJECTIONS), reason)
        columns = {
            "model": pa.repeat(pa.scalar(model.name, pa.string()), self.count),
            "status": _STATUS_TEXTS.take(pa.array(status)),
            "message": _MESSAGES.take(pa.array(message)),
            "quality_flags": self._flags(curves),
        }
        for suffix in ("", "_stderr"):
            for name in (parameter.name for parameter in model.parameters):
                columns[name + suffix] = _floats(found[name + suffix])
                if alias := ideality_name(name):
                    columns[alias + suffix] = _floats(found[name + suffix] / thermal_voltage)
        if model.groups:
            columns["n_groups"] = _floats(found["n_groups"]).cast(pa.int64())
            columns |= {n: _floats(found[n]) for n in ("mismatch_loss", "mismatch_loss_stderr")}
        columns |= {name: _floats(found[name]) for name in ("objective_value", *METRICS)}
        for name in ("n_points", "n_steps", "evaluations"):
            columns[name] = pa.array(np.fmax(found[name], 0).astype(np.int64))
        if "convergence" in found:
            columns["convergence"] = pa.array(list(found["convergence"]))
        columns |= {name: _floats(found[name]) for name in KEY_POINTS}
        columns |= {f"measured_{name}": _floats(found[f"measured_{name}"]) for name in KEY_POINTS}
        carried = [name for name in curves.schema.names if name not in ("voltage", "current")]
        names = [_free_name(name, columns, carried) for name in carried]
        inputs = curves.drop_columns(["voltage", "current"]).columns
        return pa.Table.from_arrays([*inputs, *columns.values()], [*names, *columns])

    def _flags(self, curves: pa.Table) -> pa.Array:
        light, heat = floats(curves["irradiance"]), floats(curves["temp_cell"])
        self.columns["low_light"] = (light < LOW_LIGHT) & (self.columns["dark"] != 1)
        self.columns["implausible_irradiance"] = (light < 0) | (light > 1600)
        self.columns["implausible_temperature"] = (heat < -50) | (heat > 100)
        if "current_unit" in curves.column_names:
            self.columns["per_cm2"] = np.asarray(curves["current_unit"].is_valid())
        unset = np.zeros(self.count)
        rows, flags = np.nonzero((np.array([self.columns.get(f, unset) for f in FLAGS]) == 1).T)
        offsets = np.searchsorted(rows, np.arange(self.count + 1)).astype(np.int32)
        return pa.ListArray.from_arrays(pa.array(offsets), _FLAG_TEXTS.take(pa.array(flags)))


def _floats(values: np.ndarray) -> pa.Array:
    return pa.array(values, from_pandas=True)


def _free_name(name: str, results: Mapping[str, object], inputs: list[str]) -> str:
    """An input column keeps its name, unless a result has it: then it gets `input_` in front."""
    if name not in results:
        return name
    while name in results or name in inputs:
        name = f"input_{name}"
    return name
