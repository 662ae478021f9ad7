"""A batch of modules with one padded shape, from their curves to their coefficients."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyarrow as pa
from jax import Array

from ..circuits.weather import CELSIUS_REF, IRRADIANCE_REF, Law
from ..fitting.coordinates import sides
from ..fitting.curve import Extent, Needs, normalise
from ..fitting.padding import pad
from ..runtime.device import Device
from . import epam_search, joint_fit

OUTLIER = 6.0
"""A curve is left out if it misses by this many times its module's median, and by LEAST_MISS."""
LEAST_MISS = 0.02
"""A share of a curve's mean power. It keeps sound curves in when the median miss is tiny."""
MEAN_POWER = 0.4
"""About a curve's mean power at one sun, in Voc·Isc."""
FIRST_STEPS, FINAL_STEPS = 30, 300
"""The most steps of each fit. The first need only get near enough to show the outliers."""
FIRST_KNEE = 0.01
"""In Voc·Isc: where the first fit rounds |error| off, before the errors' size is known."""
FINAL_KNEE = 0.1
"""The same as a share of the mean error: small, so that the cost is nearly the absolute error."""
SPREAD_KNEE = 0.5
"""The same for standard errors: wide, so that the curvature rests on many points."""
LEAST_FINAL_KNEE, LEAST_SPREAD_KNEE = 1e-10, 1e-12
"""In Voc·Isc. The curvature divides by the knee, which an exact fit would make zero."""
LOOSE_SHARE = 0.25
"""A coefficient is undetermined if ±2 standard errors are wider than its whole range."""
KELVIN_PER_E_FOLD = 100
"""In choosing the curve nearest 1000 W/m² and 25 °C, 1 K counts as 1% of irradiance."""


class Batch(NamedTuple):
    """Modules in A, V and Ω.

    Attributes:
        curves: Their screened fits, module by module, with `row` for their place in the input.
        width, depth: The padded points in a curve, and curves in a module.
        units: Each module's Voc and Isc.
        cells: Each module's cells in series, or NaN.
        starts, limits: Of shape (modules, n) and (modules, n, 2). A limit of NaN is the default.
    """

    curves: pd.DataFrame
    width: int
    depth: int
    units: np.ndarray
    cells: np.ndarray
    starts: np.ndarray
    limits: np.ndarray


def _sizes(law: Law, units: Array) -> Array:
    """Each coefficient's natural size, for a module whose Voc and Isc are `units`."""
    return jnp.stack([c.size(*units) for c in law.coefficients])


def _coordinates(
    law: Law, _: None, units: Array, start: Array, limits: Array
) -> tuple[Array, Array]:
    """The optimiser's box (2, n), and the start in its coordinates and inside it."""
    extent = Extent(units[0], units[1], jnp.zeros(()), jnp.bool(False))
    ranges = [sides(c, extent, limits[k])[:2] for k, c in enumerate(law.coefficients)]
    box = jnp.stack(ranges, axis=1)
    scaled = start / _sizes(law, units)
    x = jnp.stack([c.scale.encode(scaled[k]) for k, c in enumerate(law.coefficients)])
    return box, jnp.clip(x, box[0], box[1])


def _physical(law: Law, _: None, units: Array, x: Array) -> tuple[Array, Array]:
    """The coefficients in A, V and Ω, and the slope of each along its own coordinate."""

    def values(at: Array) -> Array:
        return jnp.stack(list(joint_fit.decode(law, at).values())) * _sizes(law, units)

    return jax.jvp(values, (x,), (jnp.ones_like(x),))


def search_space(device: Device, law: Law, batch: Batch) -> tuple[Any, Any]:
    """Each module's box and start, in the optimiser's coordinates."""
    rows = (batch.units, batch.starts, batch.limits)
    return device.map(_coordinates, (law,), None, *rows, work=1024)


def coefficient_columns(
    device: Device, law: Law, batch: Batch, box: Any, x: Any, spread: Any
) -> dict[str, np.ndarray]:
    """The coefficients at `x` in A, V and Ω, their standard errors, and which are undetermined."""
    values, slopes = device.map(_physical, (law,), None, batch.units, x, work=1024)
    return {
        "values": np.fmin(np.fmax(values, batch.limits[..., 0]), batch.limits[..., 1]),
        "stderr": np.abs(slopes) * spread,
        "loose": spread > (box[:, 1] - box[:, 0]) * LOOSE_SHARE,
    }


def _sweeps(device: Device, lists: pa.Table, batch: Batch, at: tuple[Any, Any]) -> joint_fit.Sweeps:
    """The curves in their modules' units; `at` gives each one's module and place in it."""
    points = pad(lists.take(batch.curves["row"].to_numpy()), batch.width)
    needs = Needs(points=3, forward=True, dark=False, lit=True)
    kept = device.map(_kept, (), needs, points, work=max(batch.width, 128))
    volt, amp = batch.units[at[0]].T[:, :, None]

    def laid_out(values: Any, padding: float) -> Any:
        table = np.full((len(batch.units), batch.depth, *values.shape[1:]), padding)
        table[at] = values
        return table

    return joint_fit.Sweeps(
        laid_out(points.voltage / volt, 0.0),
        laid_out(points.current / amp, 0.0),
        laid_out(kept / kept.sum(axis=1, keepdims=True), 0.0),
        laid_out(batch.curves["irradiance"].to_numpy(), IRRADIANCE_REF),
        laid_out(batch.curves["temp_cell"].to_numpy(), CELSIUS_REF),
    )


def _kept(needs: Needs, points: Any) -> Array:
    return normalise(needs, points)[0].weight > 0


def _outliers(errors: np.ndarray, sweeps: joint_fit.Sweeps) -> np.ndarray:
    """Which curves miss by far. Errors are taken per sun, since power grows with the light."""
    per_sun = errors / (sweeps.irradiance / IRRADIANCE_REF)
    typical = np.nanmedian(per_sun, axis=1, keepdims=True)
    return per_sun > np.maximum(OUTLIER * typical, LEAST_MISS * MEAN_POWER)


def _reference_curves(
    batch: Batch, sweeps: joint_fit.Sweeps, length: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each module's curve nearest 1000 W/m² and 25 °C, and its Isc and Voc in module units."""
    by_light = np.abs(np.log(sweeps.irradiance / IRRADIANCE_REF))
    by_heat = np.abs(sweeps.temp_cell - CELSIUS_REF) / KELVIN_PER_E_FOLD
    distance = np.where(sweeps.weight.any(axis=2), by_light + by_heat, np.inf)
    reference = distance.argmin(axis=1)
    first_rows = np.cumsum(length) - length
    ends = batch.curves[["i_sc", "v_oc"]].to_numpy()[first_rows + reference]
    return reference, ends / batch.units[:, ::-1]


def calibrate_batch(
    device: Device, law: Law, pattern: bool, as_published: bool, lists: pa.Table, batch: Batch
) -> dict[str, np.ndarray]:
    """Fit robustly, leave out the curves that miss by far, and fit again."""
    groups = batch.curves.groupby("module")
    at = (groups.ngroup().to_numpy(), groups.cumcount().to_numpy())
    length = groups.size().to_numpy(np.int32)
    sweeps = _sweeps(device, lists, batch, at)
    box, x = search_space(device, law, batch)

    def run(function: Any, shared: Any, *rows: Any) -> Any:
        return device.map(function, (law,), shared, *rows, work=4 * batch.depth * batch.width)

    def mean_errors(x: Any) -> tuple[np.ndarray, np.ndarray]:
        each = np.where(sweeps.weight.any(axis=2), run(joint_fit.errors, None, sweeps, x), np.nan)
        return each, np.nanmean(each, axis=1)

    knee = np.full(len(x), FIRST_KNEE)
    best = run(joint_fit.descend, np.int32(FIRST_STEPS), sweeps, length, box, x, knee)
    each, _ = mean_errors(best.x)
    far = _outliers(each, sweeps)
    sweeps.weight[far] = 0
    knee = FINAL_KNEE * np.nanmean(np.where(far, np.nan, each), axis=1) + LEAST_FINAL_KNEE
    if pattern:
        reference, ends = _reference_curves(batch, sweeps, length)
        rows = [sweeps, length, box, best.x, reference, ends]
        if as_published:
            heat = sweeps.temp_cell[np.arange(len(reference)), reference]
            rows.append(epam_search.paper_start(batch.units, batch.cells, np.asarray(heat)))
        best = device.map(epam_search.search, (), None, *rows, work=4 * batch.depth * batch.width)
    else:
        best = run(joint_fit.descend, np.int32(FINAL_STEPS), sweeps, length, box, best.x, knee)
    each, maep = mean_errors(best.x)
    knee = SPREAD_KNEE * maep + LEAST_SPREAD_KNEE
    spread = run(joint_fit.spread, None, sweeps, length, box, best.x, knee)
    return coefficient_columns(device, law, batch, box, best.x, spread) | {
        "maep": maep * batch.units.prod(axis=1),
        "n_curves": np.isfinite(each).sum(axis=1),
        "converged": best.converged,
    }
