"""Particle swarms (Kennedy and Eberhart 1995), in the six strategies of Samani and Khodsouz.

A member is a particle's best position so far; its current position and velocity go along.
With r1 and r2 uniform in [0, 1), a step adds to the position x the velocity

    v ← inertia·v + c1·r1·(own best − x) + c2·r2·(swarm's best − x).
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from .loop import Problem
from .population import Population, State, draws


@dataclass(frozen=True)
class Swarm(Population):
    """Constant inertia. `speed_limit` is a share of the box for each step."""

    inertia: Any = 0.7
    cognitive: Any = 1.5
    social: Any = 1.5
    speed_limit: Any = 0.2

    tunable: ClassVar = {"inertia": (0.3, 1.0), "cognitive": (0.5, 2.5), "social": (0.5, 2.5)}

    def coefficients(self, progress: Array, uniform: Array) -> tuple[Any, Any, Any]:
        """The inertia, and the pulls toward the two `attractors`."""
        return self.inertia, self.cognitive, self.social

    def attractors(self, own: Array, leader: Array, zero: Any) -> tuple[Array, Array]:
        """The two points that a particle is drawn to."""
        return own, leader

    def init(self, problem: Problem, start: Array, key: Any) -> State:
        (position,) = draws(key, problem, self.population, 1)
        return self.first(problem, position, (position, jnp.zeros_like(position)))

    def step(self, problem: Problem, state: State, key: Any, progress: Array) -> State:
        position, velocity = state.own
        r1, r2, uniform = draws(key, problem, self.population, 2, 1)
        inertia, c1, c2 = self.coefficients(progress, uniform[:, None])
        first, second = self.attractors(state.members, state.leader, self.zero(problem))
        velocity = inertia * velocity + c1 * r1 * (first - position) + c2 * r2 * (second - position)
        velocity = jnp.clip(velocity, -self.speed_limit, self.speed_limit)
        # A particle that would leave goes halfway to the wall; on the wall, swarms get stuck.
        moved = jnp.clip(position + velocity, position / 2, (position + 1) / 2)
        moved = jnp.where(jnp.abs(position + velocity - 0.5) <= 0.5, position + velocity, moved)
        return self.keep_better(problem, state, moved, (moved, moved - position))


@dataclass(frozen=True)
class RandomInertia(Swarm):
    """Inertia drawn evenly from within 0.25 of `inertia` (Eberhart and Shi 2001)."""

    inertia: Any = 0.75

    def coefficients(self, progress: Array, uniform: Array) -> tuple[Any, Any, Any]:
        return self.inertia + (uniform - 0.5) / 2, self.cognitive, self.social


@dataclass(frozen=True)
class LinearInertia(Swarm):
    """Inertia falling from `inertia` to `last_inertia` (Shi and Eberhart 1999)."""

    patience: Any = 300  # The swarm hardly settles until the inertia has fallen.
    inertia: Any = 0.9
    last_inertia: Any = 0.4
    cognitive: Any = 2.0
    social: Any = 2.0

    def coefficients(self, progress: Array, uniform: Array) -> tuple[Any, Any, Any]:
        inertia = self.inertia + progress * (self.last_inertia - self.inertia)
        return inertia, self.cognitive, self.social


@dataclass(frozen=True)
class Constriction(Swarm):
    """The whole velocity scaled by Clerc and Kennedy's 2002 factor.

    χ = 2/(φ − 2 + √(φ² − 4φ)), with φ = c1 + c2 raised to at least 4, where the root is real.
    """

    inertia: Any = 1.0
    cognitive: Any = 2.05
    social: Any = 2.05

    tunable: ClassVar = {"cognitive": (2.0, 2.8), "social": (2.0, 2.8)}

    def coefficients(self, progress: Array, uniform: Array) -> tuple[Any, Any, Any]:
        phi = jnp.maximum(self.cognitive + self.social, 4)
        chi = 2 / (phi - 2 + jnp.sqrt(phi * (phi - 4)))
        return chi * self.inertia, chi * self.cognitive, chi * self.social


@dataclass(frozen=True)
class TimeVarying(LinearInertia):
    """Falling inertia, while the two pulls trade places (Ratnaweera et al. 2004)."""

    cognitive: Any = 2.5
    social: Any = 0.5

    def coefficients(self, progress: Array, uniform: Array) -> tuple[Any, Any, Any]:
        inertia, cognitive, social = super().coefficients(progress, uniform)
        shift = progress * (social - cognitive)
        return inertia, cognitive + shift, social - shift


@dataclass(frozen=True)
class MeanSwarm(Swarm):
    """Drawn to half the sum and half the difference of the two bests (Deep and Bansal 2009).

    Samani and Khodsouz name a "mean" strategy without defining it; this is our reading.
    """

    def attractors(self, own: Array, leader: Array, zero: Any) -> tuple[Array, Array]:
        return (own + leader) / 2, (own - leader) / 2 + zero
