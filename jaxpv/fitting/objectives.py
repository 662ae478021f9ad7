"""What a fit minimises: an error at each point, and a loss on that error."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from ..circuits.models import Circuit
from ..circuits.parameters import Values
from ..circuits.solver import current_at
from ..errors import UsageError
from ..optimize.linear import gram
from ..optimize.loop import Problem, Quadratic
from .curve import Curve, Extent
from .space import Box, decode


def solved_error(circuit: Circuit, curve: Curve, p: Values) -> Array:
    """The model's current at the measured voltage, less the measured current."""
    return current_at(circuit, curve.voltage, p) - curve.current


def equation_error(circuit: Circuit, curve: Curve, p: Values) -> Array:
    """What is left of the circuit's equation with the measured current put in."""
    vd = curve.voltage + curve.current * p["resistance_series"]
    return circuit.current(vd, p) - curve.current


@dataclass(frozen=True)
class Objective:
    """A sum of losses over the points.

    Attributes:
        error: The error at each point.
        loss: From errors to losses, and to the weights under which squares have the same slope.
        value: From the mean loss to the figure that is reported, in A or W.
    """

    error: Callable[[Circuit, Curve, Values], Array]
    loss: Callable[[Array, Curve], tuple[Array, Array]]
    value: Callable[[Array, Extent], Array]


def _squares(error: Array, curve: Curve) -> tuple[Array, Array]:
    return error**2, jnp.ones_like(error)


def _root_mean(mean: Array, extent: Extent) -> Array:
    return mean**0.5 * extent.current


OBJECTIVES = {
    "current": Objective(solved_error, _squares, _root_mean),
    "residual": Objective(equation_error, _squares, _root_mean),
}


def objective_named(name: str) -> Objective:
    """Look an objective up, or say which there are."""
    if name not in OBJECTIVES:
        raise UsageError(f"There is no objective {name!r}. Choose one of: {', '.join(OBJECTIVES)}.")
    return OBJECTIVES[name]


def linearise(
    circuit: Circuit, objective: Objective, curve: Curve, x: Array
) -> tuple[Array, Quadratic]:
    """The unweighted error at each point, and the objective's Gauss-Newton model."""
    values, chain = jax.jvp(lambda at: decode(circuit, at), (x,), (jnp.ones_like(x),))
    # With a copy of the parameters for each point, one backward pass gives the whole Jacobian.
    copies = {name: jnp.broadcast_to(value, curve.voltage.shape) for name, value in values.items()}
    error, pull_back = jax.vjp(lambda p: objective.error(circuit, curve, p), copies)
    weighted = error * curve.weight
    loss, reweight = objective.loss(weighted, curve)
    root = jnp.sqrt(reweight)
    (columns,) = pull_back(curve.weight * root)
    sums = gram([*(columns[name] * chain[name] for name in circuit.names), weighted * root])
    return error, Quadratic(jnp.sum(loss), sums[-1, :-1], sums[:-1, :-1])


def make_problem(circuit: Circuit, objective: Objective, curve: Curve, box: Box) -> Problem:
    """One curve's fit, as the optimisers see it."""

    def cost(x: Array) -> Array:
        error = objective.error(circuit, curve, decode(circuit, x))
        total = jnp.sum(objective.loss(error * curve.weight, curve)[0])
        return jnp.where(jnp.isnan(total), jnp.inf, total)

    return Problem(cost, box.lower, box.upper, lambda x: linearise(circuit, objective, curve, x)[1])
