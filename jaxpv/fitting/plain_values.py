"""A fit restated in the parameters' own values, which is where the papers search."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..circuits.models import Circuit
from ..optimize.loop import Problem

NO_TOP = 1e8
"""In Voc/Isc. A bound above this, as the shunt's default, stands for none at all."""
OPEN_WIDTH = 1e4
"""The width searched instead, as a linear scale needs an end. Such a shunt takes 0.01% of Isc."""


def in_values(
    circuit: Circuit, problem: Problem, start: Array
) -> tuple[Problem, Array, Callable[[Array], Array]]:
    """The problem and its start with Rsh, I0 and nNsVth on linear scales, and the way back."""
    parameters = list(enumerate(circuit.parameters))

    def values(x: Array) -> Array:
        return jnp.stack([p.internal(p.scale.decode(x[..., k])) for k, p in parameters], axis=-1)

    def back(point: Array) -> Array:
        x = jnp.stack([p.scale.encode(p.internal(point[..., k])) for k, p in parameters], axis=-1)
        return jnp.clip(x, problem.lower, problem.upper)

    ends = values(jnp.stack([problem.lower, problem.upper]))
    lower, upper = ends.min(axis=0), ends.max(axis=0)
    lower = jnp.minimum(lower, NO_TOP)  # A shunt that is held absent is infinite.
    upper = jnp.where(upper > NO_TOP, lower + OPEN_WIDTH, upper)
    upper = jnp.where(problem.lower == problem.upper, lower, upper)
    restated = Problem(
        lambda point: problem.cost(back(point)),
        lower,
        upper,
        lambda points: problem.costs(back(points)),
    )
    return restated, jnp.clip(values(start), lower, upper), back
