"""From a table of curves to the `fits` table."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ..circuits.keypoints import KEY_POINTS
from ..circuits.models import BOLTZMANN, ZERO_CELSIUS, model_named
from ..io.points import lengths_of
from ..io.schema import floats, with_defaults
from . import curve
from .assess import METRICS, assess
from .device import Device, find_devices, share_out, take
from .limits import checked_limits, limits_per_curve
from .methods import method_named
from .objectives import objective_named
from .padding import bucket_of, pad
from .refine import Task
from .results import Results
from .settings import FitSettings
from .space import make_box

BLOCK_CHUNKS = 16
"""A host thread takes this many chunks of curves at a time, and pools their stragglers."""

Filled = list[tuple[np.ndarray, dict[str, np.ndarray]]]


def thermal_voltage(curves: pa.Table) -> np.ndarray:
    """Each curve's Ns·k·T/q in V; NaN where the cells or the temperature are unknown."""
    kelvin = floats(curves["temp_cell"]) + ZERO_CELSIUS
    voltage = floats(curves["cells_in_series"]) * BOLTZMANN * kelvin
    return np.where(voltage > 0, voltage, np.nan)


class Fitter:
    """Checked settings and devices, ready for any number of tables."""

    def __init__(self, settings: FitSettings) -> None:
        self.settings = settings
        self.model = model_named(settings.model)
        self.method = method_named(settings.method)
        self.objective = objective_named(settings.objective)
        self.limits = checked_limits(self.model, settings)
        self.devices = find_devices(settings.device)

    def __call__(self, curves: pa.Table) -> pa.Table:
        """Fit curves in the native form. There is a row for each, in the same order."""
        curves = with_defaults(curves, self.settings.defaults())
        thermal = thermal_voltage(curves)
        lengths = lengths_of(curves["voltage"])
        reason = np.where(lengths == lengths_of(curves["current"]), curve.ACCEPTED, curve.UNEQUAL)
        if any(name.startswith("ideality") for name in self.limits):
            reason[np.isnan(thermal) & (reason == curve.ACCEPTED)] = curve.NO_IDEALITY
        results = Results(len(curves))
        results.fill(np.arange(len(curves)), {"reason": reason})
        lists = curves.select(["voltage", "current"]).combine_chunks()

        def fit_block(device: Device, block: tuple[int, np.ndarray]) -> Filled:
            width, rows = block
            whole = rows[-1] - rows[0] == len(rows) - 1
            chosen = lists.slice(rows[0], len(rows)) if whole else lists.take(rows)
            filled = self._fit(device, chosen, width, thermal[rows])
            return [(rows[some], columns) for some, columns in filled]

        blocks = self._blocks(np.where(reason == curve.ACCEPTED, bucket_of(lengths), 0))
        for filled in share_out(self.devices, fit_block, blocks):
            for rows, columns in filled:
                results.fill(rows, columns)
        return results.table(curves, self.model, thermal)

    def _blocks(self, widths: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Rows of one padded length, in as many blocks as keep every device busy."""
        for width in np.unique(widths[widths > 0]).tolist():
            rows = np.flatnonzero(widths == width)
            most = max(1, self.devices[0].points // max(width, 128)) * BLOCK_CHUNKS
            rounds = -(-len(rows) // (most * len(self.devices)))
            for part in np.array_split(rows, min(len(rows), rounds * len(self.devices))):
                yield width, part

    def _fit(self, device: Device, lists: pa.Table, width: int, thermal: np.ndarray) -> Filled:
        circuit, work = self.model.circuit, max(width, 128)
        limits = limits_per_curve(self.model, self.limits, thermal)
        needed = max(3, 1 + np.count_nonzero(limits[0, :, 0] != limits[0, :, 1]))
        points = pad(lists, width)
        curves, extent, reason = device.map(curve.normalise, (), needed, points, work=work)
        filled: Filled = [
            (np.arange(len(lists)), {"reason": np.asarray(reason), "n_points": points.length})
        ]
        rows = np.flatnonzero(reason == curve.ACCEPTED)
        if len(rows) == 0:
            return filled
        if len(rows) < len(lists):
            curves, extent, limits = take((curves, extent, limits), rows)
        box = device.map(make_box, (circuit,), None, extent, limits, work=128)
        best = self.method(Task(device, circuit, self.objective, curves, box))
        found = device.map(assess, (circuit,), None, curves, extent, box, best.x, work=work)
        # Rounding on the way back from normalised units must not carry a value past its bound.
        values = np.fmin(np.fmax(found.parameters, limits[..., 0]), limits[..., 1])
        columns = {
            **dict(zip(circuit.names, values.T, strict=True)),
            **dict(zip((f"{name}_stderr" for name in circuit.names), found.stderr.T, strict=True)),
            **dict(zip(METRICS + KEY_POINTS, found.figures.T, strict=True)),
            "objective_value": self.objective.value(best.cost / found.length, extent),
            "converged": best.converged,
            "at_bound": found.at_bound,
        }
        good = np.isfinite(best.cost)
        filled.append((rows[good], take(columns, good)))
        filled.append((rows[~good], {"reason": np.asarray(curve.NO_FIT)}))
        return filled
