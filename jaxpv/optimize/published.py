"""The optimisers as their papers give them. Each class holds only where its default departs.

docs/papers.md lists these departures, and what is assumed where a paper is silent.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from . import ade, aoa, de, ga, pattern, pso
from .loop import Problem
from .population import Population, State, in_box


class _Published(Population):
    """Any gain counts, a tie is no gain, and positions are measured from the values' own zero."""

    least_gain: ClassVar = 0.0
    stops_on_collapse: ClassVar = False

    def zero(self, problem: Problem) -> Any:
        width = problem.upper - problem.lower
        return -problem.lower / jnp.where(width > 0, width, jnp.inf)

    def wins(self, found: Array, costs: Array) -> Array:
        return found < costs


@dataclass(frozen=True)
class GeneticAlgorithm(_Published, ga.GeneticAlgorithm):
    """Restrepo-Cuestas et al., 3.1.3 and 3.1.4: a child at random replaces the worst member."""

    population: int = ga.GeneticAlgorithm.population
    patience: Any = ga.GeneticAlgorithm.patience

    evaluated: ClassVar = 1

    def candidates(self, children: Array, coin: Array) -> Array:
        return jnp.where(coin < 0.5, children[:1], children[1:])

    def admits(self, cost: Array, costs: Array) -> Array:
        return jnp.isfinite(cost)


@dataclass(frozen=True)
class DifferentialEvolution(_Published, de.DifferentialEvolution):
    """Chellaswamy and Ramesh, 3.1, with the constants of their section 4."""

    population: int = 150
    patience: Any = math.inf
    mutation: Any = 0.5
    crossover: Any = 0.5

    generations: ClassVar = 500


@dataclass(frozen=True)
class AdaptiveDE(_Published, ade.AdaptiveDE):
    """Chellaswamy and Ramesh, 3.2, with the same constants."""

    population: int = 150
    patience: Any = math.inf
    crossover: Any = 0.5

    def restarted(self, coins: Array, fresh: Array) -> Array:
        """Equation 21 draws from a normal law. What leaves the box is drawn afresh, as ever."""
        normal = ndtri(coins)
        return jnp.where((normal < 0) | (normal > 1), fresh, normal)


@dataclass(frozen=True)
class Archimedes(_Published, aoa.Archimedes):
    """Samani and Khodsouz, 3.2. Their equation 5 draws the first accelerations in the box."""

    patience: Any = math.inf

    def init(self, problem: Problem, start: Array, key: Any) -> State:
        state = super().init(problem, start, key)
        density, volume, acceleration = state.own
        return state._replace(own=(density, volume, in_box(problem, acceleration)))


@dataclass(frozen=True)
class Swarm(_Published, pso.Swarm):
    """Samani and Khodsouz, 3.3: an inertia of 1, both pulls 2, and no limit on speed."""

    patience: Any = math.inf
    inertia: Any = 1.0
    cognitive: Any = 2.0
    social: Any = 2.0
    speed_limit: Any = math.inf


@dataclass(frozen=True)
class RandomInertia(Swarm, pso.RandomInertia):
    """Their first strategy."""

    inertia: Any = pso.RandomInertia.inertia


@dataclass(frozen=True)
class LinearInertia(Swarm, pso.LinearInertia):
    """Their second strategy."""

    inertia: Any = pso.LinearInertia.inertia


@dataclass(frozen=True)
class Constriction(Swarm, pso.Constriction):
    """Their third. It keeps Clerc's pulls, as pulls of 2 would give χ = 1 and constrict nothing."""

    cognitive: Any = pso.Constriction.cognitive
    social: Any = pso.Constriction.social


@dataclass(frozen=True)
class TimeVarying(LinearInertia, pso.TimeVarying):
    """Their fourth. It keeps Ratnaweera's pulls, as equal ones would not vary."""

    cognitive: Any = pso.TimeVarying.cognitive
    social: Any = pso.TimeVarying.social


@dataclass(frozen=True)
class MeanSwarm(Swarm, pso.MeanSwarm):
    """Their fifth strategy."""


@dataclass(frozen=True)
class PatternSearch(pattern.PatternSearch):
    """Silva et al.: a poll around the point itself. A success multiplies the mesh by `grow`."""

    grow: Any = 2.0

    def step(
        self, problem: Problem, state: pattern.State, key: Any, progress: Array
    ) -> pattern.State:
        axes = jnp.diag(state.mesh * (problem.upper - problem.lower))
        best, better = pattern.polled(problem, state.best, state.best.x + jnp.vstack([axes, -axes]))
        mesh = state.mesh * jnp.where(better, self.grow, self.shrink)
        return state._replace(best=best._replace(converged=mesh < self.tolerance), mesh=mesh)
