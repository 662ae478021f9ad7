"""From a table of curves to the `fits` table."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..circuits.keypoints import KEY_POINTS
from ..circuits.models import SINGLE_DIODE, model_named
from ..data.identity import hash_text, mix
from ..data.native_form import floats, with_defaults
from ..data.ragged import Pieces
from ..errors import UsageError
from ..optimize.loop import Best
from ..runtime.device import Device, check_choices, find_devices, share_out, take
from . import curve
from .assess import METRICS, Assessment, assess
from .chosen_points import checked_range, giving_power, in_range, within_limit
from .coordinates import make_box
from .default_fit import fit_by_default
from .descent import Task
from .first_pass import FITTED
from .fits_table import Conditions, Results
from .knee import gap_at_knee
from .limits import (
    COLD,
    check_for_groups,
    checked_limits,
    limitable,
    limits_per_curve,
    room_for_the_cold,
)
from .methods import LOCAL, Method
from .objectives import objective_named
from .padding import Points, bucket_of, least_work, padded
from .screening import inspect
from .second_look import FEWEST_GIVING_POWER, extrapolated, flag_odd_sweeps, to_crop
from .settings import FitSettings
from .two_stage import diodes_in_order, in_two_stages

BLOCK_CHUNKS = 16
"""A host thread takes this many chunks of curves at a time, and pools their stragglers."""

_REFITTED = {*FITTED, "cropped", "n_points", "noise", "noisy"}
"""What a cropped curve takes from its second fit, besides the parameters and their errors."""

Filled = list[tuple[np.ndarray, dict[str, np.ndarray]]]


def _conditions(curves: pa.Table) -> Conditions:
    dense = np.zeros(len(curves), bool)
    if "current_unit" in curves.schema.names:
        dense = np.asarray(curves["current_unit"].is_valid())
    light, heat, cells = (floats(curves[name]) for name in Conditions._fields[:3])
    return Conditions(light, heat, cells, dense)


def _has_limit(curves: pa.Table) -> bool:
    """Whether the table states the meter's limit on current, as a number."""
    if "current_limit" not in curves.schema.names:
        return False
    kind = curves["current_limit"].type
    return pa.types.is_floating(kind) or pa.types.is_integer(kind)


def _seeds(ids: pa.Array | pa.ChunkedArray, seed: int, runs: np.ndarray | int) -> np.ndarray:
    """A random key for each curve, from nothing but the seed and the curve's id."""
    seeds = np.full(len(ids), seed % 2**64, np.uint64) + np.asarray(runs, np.uint64)
    return mix(hash_text(ids) + mix(seeds)).view(np.uint32).reshape(-1, 2)


def _padded_rows(curves: Pieces, rows: np.ndarray, some: np.ndarray, width: int) -> Points:
    return padded(curves.take(rows[some]), width)


class Fitter:
    """Checked settings and devices, ready for any number of tables.

    A `hurried` one is called for one curve at a time, and borrows no program made for many.
    """

    def __init__(self, settings: FitSettings, hurried: bool = False) -> None:
        self.settings, self.hurried = settings, hurried
        self.reported = model_named(settings.model)
        # Groups are looked for only where the fit of the model without them falls short.
        self.model = replace(self.reported, groups=())
        self.method = Method(settings)
        self.objective = objective_named(settings.objective)
        self.all_limits = checked_limits(self.reported, settings)
        own = limitable(self.model)
        self.limits = {name: span for name, span in self.all_limits.items() if name in own}
        if self.reported.groups:
            check_for_groups(settings)
        reverse = any(branch.reverse for branch in self.model.circuit.branches)
        if settings.two_stage and not reverse:
            raise UsageError(f"Only bishop can be fitted in two stages, not {self.model.name}.")
        dark = self.limits.get("photocurrent") == (0, 0)
        if dark and "d2mutau" in self.model.circuit.names:
            raise UsageError(
                f"{self.model.name} cannot fit dark curves, as its recombination is proportional "
                "to the photocurrent. Use single_diode or double_diode."
            )
        self.free = len(self.model.parameters) - sum(
            low == high for low, high in self.limits.values()
        )
        self.needs = curve.Needs(
            max(3, self.free + 1), not reverse, dark, "photocurrent" in self.limits
        )
        self.by_default = (
            self.model.circuit is SINGLE_DIODE
            and settings.objective == "current"
            and self.method.name in LOCAL
            and not self.method.hybrid
        )
        self.range = checked_range(settings.voltage_range)
        # Only then does a poor fit say something of the sweep, and not of the settings.
        self.unhindered = (
            not (
                self.range
                or self.all_limits
                or self.model.without
                or self.reported.groups
                or reverse
            )
            and settings.polish
            and not settings.as_published
        )
        check_choices(settings.device, settings.precision)

    @cached_property
    def devices(self) -> list[Device]:
        """Found on first use, as a process that has started JAX must not fork."""
        return find_devices(self.settings.device, self.settings.precision)

    def __call__(self, curves: pa.Table, runs: np.ndarray | None = None) -> pa.Table:
        """Fit curves in the native form. There is a row for each, in the same order.

        With `runs`, each row adds its run to the seed, and the table has the column
        `convergence`: the objective after each hundredth of the steps allowed.
        """
        curves = with_defaults(curves, self.settings.defaults())
        limit = floats(curves["current_limit"]) if _has_limit(curves) else None
        found = self.results(
            Pieces.of(curves), _conditions(curves), lambda: curves["curve_id"], runs, limit
        )
        return found.table(curves)

    def results(
        self,
        curves: Pieces,
        conditions: Conditions,
        ids: Callable[[], pa.Array | pa.ChunkedArray],
        runs: np.ndarray | None = None,
        current_limit: np.ndarray | None = None,
    ) -> Results:
        """The same without tables. `ids` gives each `curve_id`, if random numbers are needed."""
        results = Results(self.reported, conditions)
        fits, thermal, clamped = results.columns, results.thermal_voltage, None
        if current_limit is not None:
            curves, clamped = within_limit(curves, current_limit)
        if self.range:
            curves = in_range(curves, self.range)
        reason = np.where(curves.paired, float(curve.ACCEPTED), curve.UNEQUAL)
        if any(name.startswith("ideality") for name in self.limits):
            reason[np.isnan(thermal) & curves.paired] = curve.NO_IDEALITY
        fits["reason"] = reason
        widths = np.where(reason == curve.ACCEPTED, bucket_of(curves.lengths), 0)
        seeds = cache(lambda: _seeds(ids(), self.settings.seed, 0 if runs is None else runs))
        for rows, columns in self._fitted(curves, widths, conditions, seeds):
            if runs is None:
                columns.pop("convergence", None)
            results.fill(rows, columns)
        flag_odd_sweeps(curves, fits, self.unhindered and self.by_default)
        if self.reported.groups:
            self._add_groups(results, curves, widths, thermal, seeds())
        if self.unhindered and runs is None and len(rows := np.flatnonzero(to_crop(fits))):
            self._crop(results, curves, rows, seeds)
        if clamped is not None:
            fits["clamped_tail"][clamped] = 1
        fits["gap_at_knee"], fits["extrapolated"] = gap_at_knee(curves, fits), extrapolated(fits)
        return results

    def _fitted(
        self,
        curves: Pieces,
        widths: np.ndarray,
        conditions: Conditions,
        seeds: Callable[[], np.ndarray],
    ) -> Filled:
        if self.by_default:
            return self._by_default(curves, widths, conditions)
        return self._by_method(curves, widths, conditions.thermal_voltage(), seeds())

    def _crop(
        self, results: Results, curves: Pieces, rows: np.ndarray, seeds: Callable[[], np.ndarray]
    ) -> None:
        """Fit some rows again on the points that give power. What was measured of the whole stands."""
        cropped = giving_power(curves.take(rows))
        # They keep their padded length, for which the programs are compiled.
        widths = bucket_of(curves.lengths[rows]) * (cropped.lengths >= FEWEST_GIVING_POWER)
        conditions = take(results.conditions, rows)
        again: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(rows), np.nan))
        for some, columns in self._fitted(
            Pieces([cropped]), widths, conditions, lambda: seeds()[rows]
        ):
            for name in columns.keys() - {"convergence"}:
                again[name][some] = columns[name]
        done = again["reason"] == curve.ACCEPTED
        again["evaluations"] += results.columns["evaluations"][rows]
        again["cropped"][:] = 1
        own = (name + ending for name in self.model.circuit.names for ending in ("", "_stderr"))
        results.fill(rows[done], {name: again[name][done] for name in _REFITTED.union(own)})

    def _add_groups(
        self,
        results: Results,
        curves: Pieces,
        widths: np.ndarray,
        thermal: np.ndarray,
        seeds: np.ndarray,
    ) -> None:
        from .groups import fit  # Only this model needs them.

        single, job = results.columns, fit.Job(self.method, self.objective, self.needs)
        results.fill(np.arange(results.count), fit.without_groups(single))
        names = ("rmse", "resistance_series", "stepped", "n_points", "evaluations")

        def fit_block(device: Device, block: tuple[int, np.ndarray]) -> Filled:
            width, rows = block
            limits = limits_per_curve(self.reported, self.all_limits, thermal[rows])
            known = {name: single[name][rows] for name in names}
            some, columns = fit.fit_groups(
                device, job, curves.take(rows).table(), width, limits, known, seeds[rows]
            )
            return [(rows[some], columns)]

        blocks = self._blocks(np.where(fit.worth_trying(single), widths, 0))
        for ((rows, columns),) in list(share_out(self.devices, fit_block, blocks)):
            results.fill(rows, columns)

    def _by_default(self, curves: Pieces, widths: np.ndarray, conditions: Conditions) -> Filled:
        filled, search = [], self.method.name == "auto"
        for width in sorted(set(widths.tolist()) - {0}):
            rows, limits = np.flatnonzero(widths == width), None
            heat = conditions.temp_cell[rows]
            if self.limits or self.model.without or (heat < COLD).any():
                thermal = conditions.thermal_voltage()[rows]
                limits = room_for_the_cold(limits_per_curve(self.model, self.limits, thermal), heat)
            points = partial(_padded_rows, curves, rows)
            found = fit_by_default(
                self.devices, self.needs, search, points, len(rows), width, limits, self.hurried
            )
            filled.append((rows, found))
        return filled

    def _by_method(
        self, curves: Pieces, widths: np.ndarray, thermal: np.ndarray, seeds: np.ndarray
    ) -> Filled:
        def fit_block(device: Device, block: tuple[int, np.ndarray]) -> Filled:
            width, rows = block
            filled = self._fit(device, padded(curves.take(rows), width), thermal[rows], seeds[rows])
            return [(rows[some], columns) for some, columns in filled]

        blocks = share_out(self.devices, fit_block, self._blocks(widths))
        return [part for filled in blocks for part in filled]

    def _blocks(self, widths: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Rows of one padded length, in as many blocks as keep every device busy."""
        for width in np.unique(widths[widths > 0]).tolist():
            rows = np.flatnonzero(widths == width)
            most = max(1, self.devices[0].points // least_work(width)) * BLOCK_CHUNKS
            rounds = -(-len(rows) // (most * len(self.devices)))
            for part in np.array_split(rows, min(len(rows), rounds * len(self.devices))):
                yield width, part

    def _fit(
        self, device: Device, points: Points, thermal: np.ndarray, seeds: np.ndarray
    ) -> Filled:
        count, width = points.voltage.shape
        circuit, work = self.model.circuit, least_work(width)
        curves, extent, seen = device.map(inspect, (), self.needs, points, work=work)
        known = {name: np.asarray(seen.pop(name)) for name in ("reason", "n_points")}
        filled: Filled = [(np.arange(count), known)]
        limits = limits_per_curve(self.model, self.limits, thermal)
        limits[extent.dark, circuit.names.index("photocurrent")] = 0
        rows = np.flatnonzero(known["reason"] == curve.ACCEPTED)
        if len(rows) == 0:
            return filled
        if len(rows) < count:
            curves, extent, seen, limits, seeds = take((curves, extent, seen, limits, seeds), rows)
        box = device.map(make_box, (circuit,), None, extent, limits, work=128)
        thermal = thermal[rows] / np.asarray(extent.voltage)
        task = Task(device, self.model, self.objective, curves, box, seeds, thermal)
        best, history, found = self._solve(task, extent)
        # Rounding on the way back from normalised units must not carry a value past its bound.
        values = np.fmin(np.fmax(found.parameters, limits[..., 0]), limits[..., 1])
        # Dark curves are fitted by relative error, which has no unit of current.
        units = extent._replace(current=extent.current**~extent.dark)
        columns: dict[str, Any] = {
            **dict(zip(circuit.names, values.T, strict=True)),
            **dict(zip((f"{name}_stderr" for name in circuit.names), found.stderr.T, strict=True)),
            **dict(zip(METRICS + KEY_POINTS, found.figures.T, strict=True)),
            "objective_value": self.objective.value(best.cost / found.length, units),
            "evaluations": best.evaluations,
            "converged": best.converged,
            "at_bound": found.at_bound,
            "poor_fit": found.poor,
            **seen,
        }
        if history is not None:
            columns["convergence"] = self.objective.value(history.T / found.length, units).T
        good = np.isfinite(best.cost)
        filled.append((rows[good], take(columns, good)))
        filled.append((rows[~good], {"reason": np.asarray(curve.NO_FIT)}))
        return filled

    def _solve(
        self, task: Task, extent: curve.Extent
    ) -> tuple[Best, np.ndarray | None, Assessment]:
        """Each curve's best point, the history of a search for it, and its assessment."""

        staged = self.settings.two_stage
        best, history = in_two_stages(self.method, task) if staged else self.method(task)
        rows = (task.curves, extent, task.box, diodes_in_order(task, np.asarray(best.x)))
        return best, history, task.device.map(assess, (task.circuit,), None, *rows, work=task.work)


def check_settings(settings: FitSettings) -> None:
    """Raise a `UsageError` if the settings make no sense. No device is started."""
    Fitter(settings)
