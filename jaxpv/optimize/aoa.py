"""The Archimedes optimisation algorithm (Hashim et al. 2021).

With t the progress, the transfer operator is TF = exp(t − 1) and the decay d = exp(1 − t) − t.
An object's acceleration is (density + volume·acceleration) of the one it hits, over its own
density·volume, and is then rescaled to `acc`. With r uniform and F = ±1, it moves to

    x + c1·r·acc·d·(x_other − x)                       while exploring,
    x_best + F·c2·r·acc·d·(c3·TF·x_best − x)           afterwards.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from .loop import Problem
from .population import Population, State, draws, pick

EXPLORING_UNTIL = 0.5
"""The paper's TF up to which objects hit each other at random. Afterwards all follow the best."""
LEAST_ACCELERATION, ACCELERATION_RANGE = 0.1, 0.9
"""The paper's l and u: accelerations are rescaled to run from l to l + u."""
TINY = 1e-30
"""Prevents a division by zero."""


@dataclass(frozen=True)
class Archimedes(Population):
    """Objects with a density, a volume and an acceleration. `c1` to `c4` are the paper's."""

    patience: Any = 300  # Exploration hardly improves the best.
    c1: Any = 2.0
    c2: Any = 6.0
    c3: Any = 1.0
    c4: Any = 0.5

    tunable: ClassVar = {"c1": (1.0, 2.0), "c2": (2.0, 6.0), "c3": (0.3, 2.0), "c4": (0.5, 1.0)}

    def init(self, problem: Problem, start: Array, key: Any) -> State:
        members, *own = draws(key, problem, self.population, 4)
        return self.first(problem, members, tuple(own))

    def step(self, problem: Problem, state: State, key: Any, progress: Array) -> State:
        stride, r1, r2, material, other, side = draws(key, problem, self.population, 1, 5)
        density, volume, acceleration = state.own
        best = jnp.argmin(state.costs)
        density = density + r1[:, None] * (density[best] - density)
        volume = volume + r2[:, None] * (volume[best] - volume)
        transfer = jnp.exp(progress - 1)
        decay = jnp.exp(1 - progress) - progress
        exploring = transfer <= EXPLORING_UNTIL

        hit = jnp.where(exploring, pick(material, self.population), best)
        pushed = (density[hit] + volume[hit] * acceleration[hit]) / (density * volume + TINY)
        above_least = ACCELERATION_RANGE * (pushed - pushed.min()) / (jnp.ptp(pushed) + TINY)
        acceleration = above_least + LEAST_ACCELERATION

        x, leader = state.members, state.leader
        stride = stride * acceleration * decay
        explored = x + self.c1 * stride * (x[pick(other, self.population)] - x)
        flag = jnp.where(2 * side - self.c4 <= 0.5, 1.0, -1.0)[:, None]
        zero = self.zero(problem)
        toward = self.c3 * transfer * (leader - zero) - (x - zero)
        exploited = leader + flag * self.c2 * stride * toward
        moved = jnp.clip(jnp.where(exploring, explored, exploited), 0, 1)
        return self.keep_better(problem, state, moved, (density, volume, acceleration))
