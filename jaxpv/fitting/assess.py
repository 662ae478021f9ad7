"""What is reported of a fit: parameters, standard errors, error metrics and key points."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..circuits.keypoints import key_points
from ..circuits.models import Circuit
from ..optimize.linear import solve_free
from ..optimize.reductions import Reduction, count, total
from .coordinates import Box, decode, physical
from .curve import Curve, Extent
from .descent import optimiser_for
from .objectives import OBJECTIVES, linearise

METRICS = ("rmse", "mbe", "mape", "maep")
POOR = 0.01
"""A fit is poor if its RMSE is above this share of Isc, and above twice the noise."""
LEAST_FOR_MAPE = 0.01
"""A relative error means nothing where the current is under this share of Isc."""


class Assessment(NamedTuple):
    """One fit in A, V, Ω and W. `figures` holds `METRICS`, then the key points.

    `cost` and `converged` are those of the objective `current`.
    """

    parameters: Array
    stderr: Array
    figures: Array
    length: Array
    at_bound: Array
    poor: Array
    cost: Array
    converged: Array


def error_sums(curve: Curve, error: Array) -> list[Reduction]:
    """What `error_metrics` needs, starting with the points and their squared errors."""
    used = curve.weight > 0
    sizeable = curve.weight * jnp.abs(curve.current) > LEAST_FOR_MAPE
    return [
        count(used, error),
        total(error**2, used),
        total(error, used),
        count(sizeable, error),
        total(jnp.abs(error / curve.current), sizeable),
        total(jnp.abs(error * curve.voltage), used),
    ]


def error_metrics(extent: Extent, sums: Sequence[Array]) -> list[Array]:
    """`METRICS`, in A, % and W."""
    points, squares, errors, sizeable, relative, power = sums
    return [
        extent.current * jnp.sqrt(squares / points),
        extent.current * errors / points,
        100 * relative / sizeable,
        extent.current * extent.voltage * power / points,
    ]


def _standard_errors(
    circuit: Circuit,
    extent: Extent,
    free: Array,
    x: Array,
    hessian: Array,
    cost: Array,
    points: Array,
) -> tuple[Array, Array]:
    """The parameters, and the roots of the diagonal of s²·(JᵀJ)⁻¹, carried to their units."""
    matrix = solve_free(hessian, jnp.eye(len(x)), free, 1e-15)
    inverse = jnp.stack([matrix[k, k] for k in range(len(x))])
    spread = jnp.sqrt(inverse * cost / jnp.maximum(points - free.sum(), 1))
    parameters, slope = jax.jvp(lambda at: physical(circuit, at, extent), (x,), (jnp.ones_like(x),))
    stderr = jnp.where(inverse > 0, jnp.abs(slope) * spread, jnp.inf)
    return parameters, jnp.where(free, jnp.where(jnp.isnan(stderr), jnp.inf, stderr), 0)


def assess(
    circuit: Circuit, _: None, curve: Curve, extent: Extent, box: Box, x: Array
) -> Assessment:
    """Judge the coordinates `x` by the solved current, whatever objective found them."""
    objective = OBJECTIVES["current"]
    model, sums = linearise(circuit, objective, curve, x, partial(error_sums, curve))
    converged = optimiser_for(objective, curve).at_rest(model, box.lower - x, box.upper - x)
    return describe(circuit, curve, extent, box, x, model.hessian, model.cost, sums, converged)


def describe(
    circuit: Circuit,
    curve: Curve,
    extent: Extent,
    box: Box,
    x: Array,
    hessian: Array,
    cost: Array,
    sums: Sequence[Array],
    converged: Array,
) -> Assessment:
    """The assessment of `x`, from the Gauss-Newton Hessian, the cost and the `error_sums` there."""
    volt, amp = extent.voltage, extent.current
    points, metrics = sums[0], error_metrics(extent, sums)
    keys = key_points(circuit, decode(circuit, x)).values()
    units = (amp, volt, amp, volt, amp * volt, jnp.ones_like(amp))
    figures = jnp.stack(metrics + [a * b for a, b in zip(keys, units, strict=True)])

    free = box.lower < box.upper
    parameters, stderr = _standard_errors(circuit, extent, free, x, hessian, cost, points)
    margin = 1e-9 * (box.upper - box.lower)
    at_bound = free & ((x <= box.lower + margin) | (x >= box.upper - margin))
    allowed = jnp.maximum(jnp.where(extent.dark, 10 * POOR, POOR), 2 * curve.noise)
    poor = cost / points > allowed**2
    return Assessment(
        parameters, stderr, figures, points, reduce(jnp.logical_or, at_bound), poor, cost, converged
    )
