"""The search for some number of groups by one of the methods that users can name."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...optimize.loop import Best, Problem, minimise
from ..coordinates import Box
from ..curve import Curve
from ..methods import CHECKPOINTS
from ..objectives import Objective
from .problem import make_problem, with_groups


def search(
    objective: Objective,
    kind: Any,
    population: int | None,
    shared: tuple[Array, dict[str, Array], Array],
    curve: Curve,
    box: Box,
    start: Array,
    seed: Array,
) -> Best:
    """One of the optimisers that users can name, with some number of groups.

    A population searches the diode's current at Voc in place of I0, as it does for other models.
    """
    steps, options, count = shared
    optimiser = kind(**options, **({"population": population} if population else {}))
    key = jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), count)
    problem = make_problem(objective, curve, *with_groups(box.lower, box.upper, start, count))
    if not population:
        return minimise(optimiser, problem, start, steps, key, CHECKPOINTS)[0]
    low, high = with_groups(box.typical_lower, box.typical_upper, start, count)

    def place(unit: Array) -> Array:
        x = low + unit * (high - low)
        x = (
            x.at[..., 0]
            .set(0.9 + 0.3 * unit[..., 0])
            .at[..., 1]
            .set(6 * unit[..., 1] - 4 - x[..., 4])
        )
        return jnp.clip(x, problem.lower, problem.upper)

    cube = Problem(
        lambda unit: problem.cost(place(unit)),
        jnp.zeros_like(start),
        jnp.ones_like(start),
        lambda units: problem.costs(place(units)),
    )
    best = minimise(optimiser, cube, start, steps, key, CHECKPOINTS)[0]
    return best._replace(x=place(best.x))
