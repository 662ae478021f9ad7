"""The loop that every optimiser shares. It solves one problem; callers vmap it over many."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ..tracing import ON_CPU


class Quadratic(NamedTuple):
    """A cost and its local model, cost + 2·gradient·d + d·hessian·d."""

    cost: Array
    gradient: Array
    hessian: Array


class Problem(NamedTuple):
    """A cost to minimise in a box. A coordinate whose two bounds are equal is fixed.

    Attributes:
        cost: Maps a point of shape (n,) to a non-negative scalar.
        lower, upper: The box, each of shape (n,).
        costs: Maps points of shape (k, n) to their costs, in memory that does not grow with k.
        quadratic: The Gauss-Newton model at a point, for the optimisers that use it.
    """

    cost: Callable[[Array], Array]
    lower: Array
    upper: Array
    costs: Callable[[Array], Array]
    quadratic: Callable[[Array], Quadratic] | None = None


class Best(NamedTuple):
    """The best point so far, and what it took: JAX arrays in a kernel, NumPy arrays outside."""

    x: Any
    cost: Any
    evaluations: Any
    converged: Any


class Optimiser(Protocol):
    """Settings with two methods over an immutable state, which has a field `best`."""

    def init(self, problem: Problem, start: Array, key: Any) -> Any:
        """The first state. Population methods draw their own points and ignore `start`."""

    def step(self, problem: Problem, state: Any, key: Any, progress: Array) -> Any:
        """The next state. `progress` rises to 1 at the last step allowed."""


def minimise(
    optimiser: Optimiser,
    problem: Problem,
    start: Array,
    steps: ArrayLike,
    key: Array | None = None,
    checkpoints: int = 0,
) -> tuple[Best, Array]:
    """Step until the optimiser has converged or `steps` are used.

    A GPU waits for the host whenever a loop tests its data, but not in a loop of known length. So
    an optimiser with a `gpu_stride` takes that many steps between tests. Any that come after the
    end change nothing.

    Returns:
        The best point, and the best cost after each of `checkpoints` equal shares of `steps`.
    """
    marks = jnp.ceil(jnp.arange(1, checkpoints + 1) * steps / max(checkpoints, 1))

    def key_of(count: ArrayLike) -> Array | None:
        return None if key is None else jax.random.fold_in(key, count)

    def unfinished(carry: Any) -> Array:
        count, state, _ = carry
        return (count <= steps) & ~state.best.converged

    def advance(carry: Any) -> Any:
        count, state, history = carry
        progress = (count / steps).astype(start.dtype)
        state = optimiser.step(problem, state, key_of(count), progress)
        return count + 1, state, jnp.where(marks >= count, state.best.cost, history)

    def advance_or_rest(_: Array, carry: Any) -> Any:
        return jax.tree.map(partial(jnp.where, unfinished(carry)), advance(carry), carry)

    stride = 1 if ON_CPU.get() else getattr(optimiser, "gpu_stride", 1)
    turn = advance if stride == 1 else partial(jax.lax.fori_loop, 0, stride, advance_or_rest)
    state = optimiser.init(problem, start, key_of(0))
    history = jnp.full(checkpoints, state.best.cost)
    _, state, history = jax.lax.while_loop(unfinished, turn, (jnp.int32(1), state, history))
    return state.best, history
