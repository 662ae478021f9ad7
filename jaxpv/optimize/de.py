"""Differential evolution, rand/1/bin (Storn and Price 1997)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from .loop import Problem
from .population import Population, State, draws, pick


def trials(members: Array, mutation: Any, crossover: Any, uniform: list[Array]) -> Array:
    """A rand/1/bin trial for each member, from two vectors and four scalars of `draws`.

    A component that leaves the box is drawn afresh.
    """
    coins, fresh, *picks, forced = uniform
    size, n = members.shape
    chosen = [jnp.arange(size, dtype=jnp.int32)]
    for draw in picks:
        chosen.append(pick(draw, size, *chosen))
    base, plus, minus = (members[index] for index in chosen[1:])
    mutant = base + mutation * (plus - minus)
    mutant = jnp.where((mutant < 0) | (mutant > 1), fresh, mutant)
    crossed = (coins < crossover) | (jnp.arange(n) == pick(forced, n)[:, None])
    return jnp.where(crossed, mutant, members)


@dataclass(frozen=True)
class DifferentialEvolution(Population):
    """`mutation` is the scale factor F, and `crossover` the rate CR."""

    population: int = 50
    mutation: Any = 0.7
    crossover: Any = 0.9

    generations: ClassVar = 1000
    smallest: ClassVar = 4
    tunable: ClassVar = {"mutation": (0.3, 1.0), "crossover": (0.1, 1.0)}

    def init(self, problem: Problem, start: Array, key: Any) -> State:
        return self.first(problem, *draws(key, problem, self.population, 1))

    def step(self, problem: Problem, state: State, key: Any, progress: Array) -> State:
        uniform = draws(key, problem, self.population, 2, 4)
        tried = trials(state.members, self.mutation, self.crossover, uniform)
        return self.keep_better(problem, state, tried, ())
