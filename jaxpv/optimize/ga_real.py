"""A generational, real-coded genetic algorithm, whose children are evaluated all at once."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from .loop import Problem
from .population import Population, State, draws, evaluate, pick


def reflected(points: Array) -> Array:
    """Points mirrored at the faces of the unit cube, as often as it takes to bring them inside."""
    return jnp.abs(points - 2 * jnp.round(points / 2))


@dataclass(frozen=True)
class RealCodedGA(Population):
    """Each child has n + 1 parents, for n parameters, and each parent is the better of two members.

    With m the parents' mean, child = m + Σ w·(parent − m), for even draws w of mean 0 and variance
    `spread`²/n. So the children have the parents' covariance times `spread`², and follow a valley
    whichever way it lies. The best of the members and the children make the next generation.
    """

    spread: Any = 1.5

    generations: ClassVar = 1000
    tunable: ClassVar = {"spread": (1.0, 2.5)}

    def init(self, problem: Problem, start: Array, key: Any) -> State:
        return self.first(problem, *draws(key, problem, self.population, 1))

    def step(self, problem: Problem, state: State, key: Any, progress: Array) -> State:
        size, n = state.members.shape
        uniform = jnp.stack(draws(key, problem, size, 0, 3 * (n + 1)), axis=1)
        for_one, for_other, for_weight = jnp.split(uniform, 3, axis=1)
        one, other = pick(for_one, size), pick(for_other, size)
        parents = state.members[jnp.where(state.costs[one] <= state.costs[other], one, other)]
        mean = parents.mean(axis=1)
        # An even draw between -1 and 1 has the variance 1/3.
        weights = self.spread * (3 / n) ** 0.5 * (2 * for_weight - 1)
        children = reflected(mean + jnp.sum(weights[..., None] * (parents - mean[:, None]), axis=1))

        members = jnp.concatenate([state.members, children])
        costs = jnp.concatenate([state.costs, evaluate(problem, children)])
        kept = jnp.argsort(costs)[:size]
        return self.settle(problem, state, members[kept], costs[kept], size, ())
