"""Pattern search: a poll along each axis, and Hooke and Jeeves's 1961 pattern move."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from .loop import Best, Problem


class State(NamedTuple):
    best: Best
    mesh: Array
    drift: Array


@dataclass(frozen=True)
class PatternSearch:
    """`mesh` is the first step and `tolerance` the last, as shares of the box."""

    mesh: Any = 0.05
    tolerance: Any = 1e-8
    shrink: Any = 0.5

    generations: ClassVar[int] = 5000
    tunable: ClassVar[dict[str, tuple[float, float]]] = {"mesh": (0.001, 0.3), "shrink": (0.1, 0.9)}

    def init(self, problem: Problem, start: Array, key: Any) -> State:
        x = jnp.clip(start, problem.lower, problem.upper)
        best = Best(x, problem.cost(x), jnp.int32(1), jnp.bool(False))
        return State(best, jnp.asarray(self.mesh, x.dtype), jnp.zeros_like(x))

    def step(self, problem: Problem, state: State, key: Any, progress: Array) -> State:
        best = state.best
        axes = jnp.diag(state.mesh * (problem.upper - problem.lower))
        # Polling around the point that the last move leads to lets the search follow a valley.
        poll = best.x + state.drift + jnp.vstack([axes, -axes, jnp.zeros_like(best.x)])
        found, better = polled(problem, best, poll)
        mesh = jnp.where(better | state.drift.any(), state.mesh, state.mesh * self.shrink)
        return State(found._replace(converged=mesh < self.tolerance), mesh, found.x - best.x)


def polled(problem: Problem, best: Best, points: Array) -> tuple[Best, Array]:
    """The best once `points`, held to the box, have been tried, and whether one was better."""
    points = jnp.clip(points, problem.lower, problem.upper)
    costs = problem.costs(points)
    better = costs.min() < best.cost
    x = jnp.where(better, points[jnp.argmin(costs)], best.x)
    cost = jnp.minimum(costs.min(), best.cost)
    return best._replace(x=x, cost=cost, evaluations=best.evaluations + len(points)), better
