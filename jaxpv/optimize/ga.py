"""The Chu-Beasley genetic algorithm, as Restrepo-Cuestas et al. 2022 apply it."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from .loop import Problem
from .population import Population, State, draws, evaluate, pick


@dataclass(frozen=True)
class GeneticAlgorithm(Population):
    """A step breeds two children and keeps the better. `mutation` is the chance of a new gene.

    The child replaces the worst member if it is better, and no duplicate. The population, patience
    and limit on steps are those that the paper found by tuning.
    """

    population: int = 14
    patience: Any = 1261
    mutation: Any = 0.5

    generations: ClassVar = 9709
    tunable: ClassVar = {"patience": (100, 10000)}
    evaluated: ClassVar[int] = 2
    """The children that a step evaluates."""

    def candidates(self, children: Array, coin: Array) -> Array:
        """The children that are evaluated."""
        return children

    def admits(self, cost: Array, costs: Array) -> Array:
        """Whether a child that is no duplicate replaces the worst member."""
        return cost < costs.max()

    def init(self, problem: Problem, start: Array, key: Any) -> State:
        return self.first(problem, *draws(key, problem, self.population, 1))

    def step(self, problem: Problem, state: State, key: Any, progress: Array) -> State:
        parent, cut, mutate, gene, value = draws(key, problem, 2, 0, 5)
        genes = jnp.arange(state.members.shape[1])
        mother = pick(parent[0], self.population)
        father = pick(parent[1], self.population, mother)
        parents = state.members[jnp.stack([mother, father])]
        before_cut = genes <= pick(cut[0], len(genes) - 1)
        children = jnp.where(before_cut, parents, parents[::-1])
        mutated = (genes == pick(gene, len(genes))[:, None]) & (mutate < self.mutation)[:, None]
        children = self.candidates(jnp.where(mutated, value[:, None], children), cut[1])
        found = evaluate(problem, children)
        child, cost = children[jnp.argmin(found)], found.min()

        same = (state.members == child) | (problem.lower == problem.upper)
        accepted = self.admits(cost, state.costs) & ~same.all(axis=1).any()
        replaced = accepted & (jnp.arange(self.population) == jnp.argmax(state.costs))
        members = jnp.where(replaced[:, None], child, state.members)
        costs = jnp.where(replaced, cost, state.costs)
        return self.settle(problem, state, members, costs, self.evaluated, ())
