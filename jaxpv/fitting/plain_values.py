"""A fit restated in the parameters' own values, which is where the papers search."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..circuits.models import Circuit
from ..optimize.loop import Problem

OPEN_END = 1e4
"""A range with no top, as the shunt's, ends here, in Voc/Isc. Such a shunt takes 0.01% of Isc."""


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
    lower = jnp.where(jnp.isinf(lower), OPEN_END, lower)
    upper = jnp.where(jnp.isinf(upper), lower + OPEN_END, upper)
    upper = jnp.where(problem.lower == problem.upper, lower, upper)
    restated = Problem(
        lambda point: problem.cost(back(point)),
        lower,
        upper,
        lambda points: problem.costs(back(points)),
    )
    return restated, jnp.clip(values(start), lower, upper), back
