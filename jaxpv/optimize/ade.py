"""Adaptive differential evolution (Chellaswamy and Ramesh 2016)."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from .de import trials
from .loop import Problem
from .population import Population, State, draws, evaluate

SPREAD = 0.1
"""The paper's scale for the Cauchy law of F and for the normal law of CR."""


def _positive_cauchy(centre: Array, uniform: Array) -> Array:
    """Draws from a Cauchy law's positive part, which is the same as redrawing until F > 0.

    F = centre + SPREAD·tan θ, with θ spread evenly from the angle at which F = 0 up to π/2.
    """
    angle = jnp.arctan(-centre / SPREAD)
    return centre + SPREAD * jnp.tan(angle + uniform * (jnp.pi / 2 - angle))


class Adapted(NamedTuple):
    """The centres of F and CR, and the generations for which the diversity has not changed."""

    mutation: Array
    crossover: Array
    unchanged: Array


@dataclass(frozen=True)
class AdaptiveDE(Population):
    """F and CR start at `mutation` and `crossover`, and follow success at the rate `learning`."""

    population: int = 150
    patience: Any = 320  # Long enough for a redrawn population to catch up.
    mutation: Any = 0.5
    crossover: Any = 0.9
    learning: Any = 0.1

    smallest: ClassVar = 4
    tunable: ClassVar = {"mutation": (0.3, 1.0), "crossover": (0.1, 1.0), "learning": (0.01, 0.5)}

    def restarted(self, coins: Array, fresh: Array) -> Array:
        """A new population, from two arrays of uniform draws."""
        return fresh

    def init(self, problem: Problem, start: Array, key: Any) -> State:
        mutation, crossover = jnp.asarray([self.mutation, self.crossover], start.dtype)
        (members,) = draws(key, problem, self.population, 1)
        return self.first(problem, members, Adapted(mutation, crossover, jnp.int32(0)))

    def step(self, problem: Problem, state: State, key: Any, progress: Array) -> State:
        *uniform, for_f, for_cr = draws(key, problem, self.population, 2, 6)
        own = state.own
        f = jnp.clip(_positive_cauchy(own.mutation, for_f), 0, 1)
        cr = jnp.clip(own.crossover + SPREAD * ndtri(for_cr), 0, 1)

        redraw = own.unchanged >= self.population
        tried = trials(state.members, f[:, None], cr[:, None], uniform)
        tried = jnp.where(redraw, self.restarted(*uniform[:2]), tried)
        found = evaluate(problem, tried)
        won = (found < state.costs) & ~redraw
        replaced = won | (redraw & (jnp.arange(self.population) != jnp.argmin(state.costs)))
        members = jnp.where(replaced[:, None], tried, state.members)

        def follow(centre: Array, values: Array, weights: Array) -> Array:
            """Move toward the winners' mean: Lehmer's, ΣF²/ΣF, for F, and the plain one for CR."""
            mean = jnp.sum(values * weights) / jnp.maximum(weights.sum(), 1e-30)
            return jnp.where(won.any(), centre + self.learning * (mean - centre), centre)

        # The diversity, a sum of distances between members, changes just when a member does.
        own = Adapted(
            follow(own.mutation, f, won * f),
            follow(own.crossover, cr, won.astype(f.dtype)),
            jnp.where(replaced.any(), 0, own.unchanged + 1),
        )
        costs = jnp.where(replaced, found, state.costs)
        return self.settle(problem, state, members, costs, self.population, own)
