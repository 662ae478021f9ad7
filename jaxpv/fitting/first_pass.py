"""The default fit's first program: it screens, starts, fits and assesses every curve.

It takes a fixed number of Gauss-Newton steps, so it has no loop that tests data, and a GPU never
waits for the host. A curve that those steps do not settle is *hard*, and goes to `second_pass`.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..circuits.keypoints import KEY_POINTS
from ..circuits.models import SINGLE_DIODE
from ..optimize.reductions import in_one_kernel, together, total
from ..optimize.written_out import Matrix, Vector, dot, step_in_box
from ..tracing import repeat
from .assess import METRICS, Assessment, describe, error_sums
from .auto import DOUBTFUL_RMSE
from .coordinates import Box, make_box
from .curve import ACCEPTED, Curve, Extent, Needs
from .descent import optimiser_for
from .near_model import near_model, solved_error
from .objectives import OBJECTIVES
from .padding import Points
from .screening import inspect
from .starts import analytic_start

ROUGH_STEPS, EXACT_STEPS = 3, 2
"""The steps in float32, which only improve the start, and then those in float64."""
RIDGE = 20
"""In rounding errors. It keeps a step solvable where two parameters do nearly the same."""
RISE = 1e-3
"""A step has failed if it raises the cost by this share. Less may be float32's rounding."""
RETREAT = 0.25
"""The share of a failed step that is tried next."""
SETTLED = 1e-7
"""The last step of a converged fit promises less than this share of the cost."""

CURRENT, NAMES = OBJECTIVES["current"], SINGLE_DIODE.names
FITTED = (
    *NAMES,
    *(f"{name}_stderr" for name in NAMES),
    *METRICS,
    *KEY_POINTS,
    *("objective_value", "converged", "at_bound", "poor_fit", "evaluations"),
)
SCREENED = (
    *(f"measured_{name}" for name in KEY_POINTS),
    *("n_points", "n_steps", "stepped", "noisy", "incomplete", "dark"),
    *("lowest_voltage", "highest_voltage", "lowest_current", "highest_current"),
    *("false_point", "clamped_tail", "light_changed", "noise", "reason"),
)
"""This program's row is `FITTED`, `SCREENED`, whether the curve is hard, and its coordinates."""


class _Descent(NamedTuple):
    """The best point so far, the point to try next, and what the last two steps promised."""

    best: Vector
    cost: Array
    trial: Vector
    promised: Array
    promised_before: Array
    hessian: Matrix


def box_of(extent: Extent, limits: Array | None) -> Box:
    """A curve's box. `limits` is None if the user has set none. A dark curve has no photocurrent."""
    if limits is None:  # The default bounds are the same in every curve's units.
        one = jnp.ones(())
        limits, extent = jnp.full((len(NAMES), 2), jnp.nan), Extent(one, one, one, extent.dark)
    unlit = extent.dark & (jnp.arange(len(NAMES)) == NAMES.index("photocurrent"))
    return Box(
        *(jnp.where(unlit, 0, side) for side in make_box(SINGLE_DIODE, None, extent, limits))
    )


def _descend(
    curve: Curve, lower: Vector, upper: Vector, start: Vector, steps: int, shear: Any = 0
) -> _Descent:
    """Gauss-Newton steps on the `near_model`. A step that fails is tried again, shorter."""
    dtype = curve.voltage.dtype
    ridge, floor = RIDGE * float(jnp.finfo(dtype).eps), optimiser_for(CURRENT, curve).floor

    def step(_: Array, last: _Descent) -> _Descent:
        x = last.trial
        cost, gradient, hessian = near_model(curve, x, shear)
        low, high = ([side[k] - x[k] for k in range(len(x))] for side in (lower, upper))
        move, optimal = step_in_box(hessian, gradient, low, high, ridge)
        promised = -2 * dot(move, gradient) - dot(move, [dot(row, move) for row in hessian])
        better = (cost < last.cost * (1 + RISE) + floor) & (promised < jnp.inf)
        ahead = [
            jnp.where(d <= low[k], lower[k], jnp.where(d >= high[k], upper[k], x[k] + d))
            for k, d in enumerate(move)
        ]
        back = [a + RETREAT * (b - a) for a, b in zip(last.best, x, strict=True)]
        taken = (x, cost, ahead, jnp.where(optimal, jnp.abs(promised), jnp.inf))
        failed = (last.best, last.cost, back, jnp.inf)
        best, cost, trial, promised = in_one_kernel(
            jax.tree.map(partial(jnp.where, better), taken, failed)
        )
        return _Descent(best, cost, trial, promised, last.promised, hessian)

    x = [jnp.clip(start[k].astype(dtype), lower[k], upper[k]) for k in range(len(NAMES))]
    worst = jnp.full((), jnp.inf, dtype)
    first = _Descent(x, worst, x, worst, worst, [[worst] * len(x)] * len(x))
    return repeat(steps, step, first)


def _rough_fit(curve: Curve, box: Box, limits: Array | None) -> Vector:
    """The coordinates to which float32 leads. Bounds that the user puts on I0 rule out the shear."""
    curve, box = jax.tree.map(lambda values: values.astype(jnp.float32), (curve, box))
    x, lower, upper = list(analytic_start(None, curve, box)), list(box.lower), list(box.upper)
    unbounded = True if limits is None else jnp.isnan(limits[1]).all()
    shear = jnp.float32(unbounded)
    x[1] += shear * x[4]
    lower[1] = jnp.where(unbounded, -jnp.inf, lower[1])
    upper[1] = jnp.where(unbounded, jnp.inf, upper[1])
    found = _descend(curve, lower, upper, x, ROUGH_STEPS, shear)
    x = [value.astype(float) for value in found.trial]
    x[1] -= shear * x[4]
    return x


def _settled(curve: Curve, found: _Descent, cost: Array, shortcut: Array) -> Array:
    """Whether nothing is left to gain, at the rate at which the steps' promises were shrinking.

    `shortcut` is the sum of the squares by which the `near_model` was off."""
    optimiser = optimiser_for(CURRENT, curve)
    left = found.promised * jnp.fmin(found.promised / found.promised_before, 1)
    slight = (found.promised < SETTLED * cost) & (left + shortcut < optimiser.tolerance * cost)
    return slight | (cost <= optimiser.floor)


def fitted_columns(extent: Extent, found: Assessment, spent: Any) -> dict[str, Array]:
    """The columns of `FITTED`."""
    # Dark curves are fitted by relative error, which has no unit of current.
    value = jnp.sqrt(found.cost / found.length) * jnp.where(extent.dark, 1, extent.current)
    values = (
        *(*found.parameters, *found.stderr, *found.figures),
        *(value, found.converged, found.at_bound, found.poor, spent + 1),
    )
    return dict(zip(FITTED, values, strict=True))


def first_pass(needs: Needs, points: Points, limits: Array | None) -> Array:
    """One curve's row. `limits` is None if the user has set none."""
    curve, extent, seen = inspect(needs, points)
    box = box_of(extent, limits)
    start = _rough_fit(curve, box, limits)
    found = _descend(curve, list(box.lower), list(box.upper), start, EXACT_STEPS)
    error, off = solved_error(curve, found.trial)
    cost, shortcut, *sums = together(
        total((curve.weight * error) ** 2),
        total((curve.weight * off) ** 2),
        *error_sums(curve, error),
    )
    x, hessian = jnp.stack(found.trial), jnp.array(found.hessian)
    converged = _settled(curve, found, cost, shortcut)
    judged = describe(SINGLE_DIODE, curve, extent, box, x, hessian, cost, sums, converged)
    columns = seen | fitted_columns(extent, judged, ROUGH_STEPS + EXACT_STEPS)
    sound = converged & (cost < DOUBTFUL_RMSE**2 * judged.length) & ~extent.dark
    hard = (seen["reason"] == ACCEPTED) & ~sound
    # The last step was taken unseen, so a hard curve goes on from the point before it.
    row = [*(columns[name] for name in FITTED + SCREENED), hard, *found.best]
    return jnp.stack([jnp.asarray(value, float) for value in row])
