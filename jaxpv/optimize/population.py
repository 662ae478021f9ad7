"""What the population methods share. Their members live in the unit cube over the box."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .loop import Best, Problem

LEAST_GAIN = 1e-6
"""A step that lowers the best cost by a smaller share counts toward `patience`."""
COLLAPSED = 1e-7
"""When all costs are within this share of the best, selection has nothing left to choose by."""


class State(NamedTuple):
    """Members with their costs, the steps since the best improved, and a method's own state."""

    best: Best
    members: Array
    costs: Array
    stalled: Array
    own: Any = ()

    @property
    def leader(self) -> Array:
        """The best member."""
        return self.members[jnp.argmin(self.costs)]


@dataclass(frozen=True)
class Population:
    """The settings that every population method has. All but `population` may be traced.

    Attributes:
        population: The number of members.
        patience: Stop after this many steps in which the best cost fell by less than a millionth.
    """

    population: int = 100
    patience: Any = 150

    generations: ClassVar[int] = 500
    """The default limit on steps."""
    smallest: ClassVar[int] = 2
    """The smallest population that the method works with."""
    tunable: ClassVar[dict[str, tuple[float, float]]] = {}
    """The settings worth tuning, and their sensible ranges."""
    gpu_stride: ClassVar[int] = 32
    """The generations that a GPU runs between one look by the host and the next."""
    least_gain: ClassVar[float] = LEAST_GAIN
    stops_on_collapse: ClassVar[bool] = True

    def zero(self, problem: Problem) -> Any:
        """The origin, in the unit cube, for the methods that scale a position."""
        return 0.0

    def wins(self, found: Array, costs: Array) -> Array:
        """Which trials replace their members: those that are no worse."""
        return found <= costs

    def first(self, problem: Problem, members: Array, own: Any = ()) -> State:
        """The state of a new population."""
        costs = evaluate(problem, members)
        best = Best(problem.lower, costs.max() + jnp.inf, jnp.int32(0), jnp.bool(False))
        state = State(best, members, costs, jnp.int32(0), own)
        return self.settle(problem, state, members, costs, self.population, own)

    def settle(
        self, problem: Problem, state: State, members: Array, costs: Array, spent: Any, own: Any
    ) -> State:
        """The state after a step that made `spent` evaluations and kept its best member."""
        cost = costs.min()
        stalled = jnp.where(cost < state.best.cost * (1 - self.least_gain), 0, state.stalled + 1)
        collapsed = self.stops_on_collapse & (costs.max() <= cost * (1 + COLLAPSED))
        best = Best(
            in_box(problem, members[jnp.argmin(costs)]),
            cost,
            state.best.evaluations + spent,
            (stalled >= self.patience) | collapsed,
        )
        return State(best, members, costs, stalled, own)

    def keep_better(self, problem: Problem, state: State, trials: Array, own: Any) -> State:
        """The state after each member has been replaced by its trial, if that `wins`."""
        found = evaluate(problem, trials)
        members = jnp.where(self.wins(found, state.costs)[:, None], trials, state.members)
        return self.settle(
            problem, state, members, jnp.minimum(found, state.costs), len(trials), own
        )


def in_box(problem: Problem, unit: Array) -> Array:
    """Points of the unit cube as points of the box."""
    return problem.lower + unit * (problem.upper - problem.lower)


def evaluate(problem: Problem, members: Array) -> Array:
    """The cost of each member."""
    return problem.costs(in_box(problem, members))


def draws(key: Array, problem: Problem, count: int, vectors: int, scalars: int = 0) -> list[Array]:
    """Uniform numbers in [0, 1): `vectors` arrays (count, n), then `scalars` arrays (count,).

    They come from one call, as each call to the generator is slow to compile.
    """
    n = len(problem.lower)
    block = jax.random.uniform(key, (count, vectors * n + scalars), jnp.float32)
    block = block.astype(problem.lower.dtype)
    wide = [block[:, k * n : (k + 1) * n] for k in range(vectors)]
    return wide + list(block[:, vectors * n :].T)


def pick(uniform: Array, size: int, *taken: Array) -> Array:
    """An index below `size`, evenly among those that are not in the distinct indices `taken`."""
    left = size - len(taken)
    index = jnp.minimum((uniform * left).astype(jnp.int32), left - 1)
    chosen = index
    for _ in taken:  # Step over the taken ones; each pass can uncover one more.
        chosen = index + sum((other <= chosen).astype(jnp.int32) for other in taken)
    return chosen
