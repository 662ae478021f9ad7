"""Levenberg-Marquardt on many starts, a few steps at a time, so that the host can drop the losers.

One kernel serves every stage, as compiling it takes longer than fitting a few hundred curves. It
takes a curve in blocks of points, and is told how many of them to read.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...optimize.lm import FIRST_GROWTH, LevenbergMarquardt, State, moved
from ...optimize.loop import Best, Problem, Quadratic
from ..curve import Curve
from ..objectives import Objective
from .problem import linearise, straightened, table_of, with_groups, with_priors

BLOCK = 64
"""The points in a block. Starts are compared on one block, which sketches the whole curve."""
GENTLE = 1e-3
"""The damping below which a step that promises little means convergence."""
SOLVES = 3
"""The most linear solves that a step spends on the bounds."""
STRIDES = np.array([0.1, 10, 0.05, 0.1, 10, 0.03, 1, *[0.2, 0.1, 1, 1.5] * 3])
"""A long step in each coordinate. Marquardt's damping alone would let one that hardly matters leap
to its bound, and the fit would end wherever that chance took it."""


class Stage(NamedTuple):
    """How a kernel's call descends.

    Attributes:
        newtons: The steps on each current.
        tolerance: The share of the cost below which a step is not worth taking.
        caution: The share of the cost that a step of one of `STRIDES` must gain.
    """

    steps: Any
    blocks: Any
    newtons: Any
    tolerance: Any
    caution: Any


class Descent(NamedTuple):
    """The optimiser's state, and the sum of squared errors at its best point."""

    state: State
    squares: Any


def in_blocks(curves: Curve) -> Curve:
    """Curves (curves, blocks, `BLOCK`), with the points that count first."""
    count, width = curves.weight.shape
    order = np.argsort(curves.weight == 0, axis=1, kind="stable")
    room = (0, 0), (0, -width % BLOCK)

    def cut(values: Any) -> Any:
        return np.pad(np.take_along_axis(values, order, 1), room).reshape(count, -1, BLOCK)

    return Curve(cut(curves.voltage), cut(curves.current), cut(curves.weight), curves.noise)


def sketched(blocks: Curve) -> Curve:
    """Curves like `blocks`, with one block of points evenly spread over those that count."""
    last = np.maximum((blocks.weight > 0).sum(axis=(1, 2)), BLOCK)[:, None] - 1
    kept = np.arange(BLOCK) * last // (BLOCK - 1)

    def thinned(values: Any) -> Any:
        some = np.zeros_like(values)
        some[:, 0] = np.take_along_axis(values.reshape(len(values), -1), kept, 1)
        return some

    return Curve(
        thinned(blocks.voltage), thinned(blocks.current), thinned(blocks.weight), blocks.noise
    )


def begin(x: np.ndarray, damping: float) -> Descent:
    """Descents from some starts (starts, n). The first step evaluates them."""
    count, n = x.shape
    worst, zeros = np.full(count, np.inf, x.dtype), np.zeros_like(x)
    best = Best(x, worst, np.zeros(count, np.int32), np.zeros(count, bool))
    model: Any = (worst, zeros, np.zeros((count, n, n), x.dtype))
    rest: Any = (np.full_like(worst, damping), np.full_like(worst, FIRST_GROWTH), zeros)
    return jax.tree.map(np.array, Descent(State(best, Quadratic(*model), *rest), worst))


def descend(
    objective: Objective,
    stage: Stage,
    blocks: Curve,
    sides: tuple[Array, Array],
    count: Array,
    descent: Descent,
) -> Descent:
    """Some more steps of one descent, with `count` groups."""
    x = descent.state.best.x
    lower, upper = with_groups(*sides, x, count)
    floor = jnp.sum(blocks.weight) * (10 * jnp.finfo(x.dtype).eps) ** 2
    optimiser = LevenbergMarquardt(stage.tolerance, floor, GENTLE, SOLVES)
    noise_cost = jnp.sum(blocks.weight) * blocks.noise**2

    def evaluate(x: Array) -> tuple[Array, Quadratic]:
        table = table_of(x)

        def add_block(k: Array, sums: Any) -> Any:
            v, i, weight = (jax.lax.dynamic_index_in_dim(a, k, 0, False) for a in blocks[:3])
            found = linearise(objective, Curve(v, i, weight, blocks.noise), x, table, stage.newtons)
            return jax.tree.map(jnp.add, sums, found)

        none = jax.tree.map(jnp.zeros_like, (descent.squares, descent.state.model))
        squares, model = jax.lax.fori_loop(0, stage.blocks, add_block, none)
        model = with_priors(model, noise_cost, x)
        restraint = stage.caution * model.cost * np.diag(STRIDES**-2).astype(x.dtype)
        return squares, model._replace(hessian=model.hessian + restraint)

    def cost(x: Array) -> Array:
        return evaluate(x)[1].cost

    problem = Problem(cost, lower, upper, jax.vmap(cost))

    def step(_: Array, now: Descent) -> Descent:
        x = now.state.best.x
        trial = straightened(x, moved(problem, x, now.state.move), lower, upper)
        squares, model = evaluate(trial)
        state = optimiser.step(
            problem._replace(quadratic=lambda _: model), now.state, None, jnp.zeros(())
        )
        better = state.best.cost < now.state.best.cost
        best = state.best._replace(x=jnp.where(better, trial, x))
        return Descent(state._replace(best=best), jnp.where(better, squares, now.squares))

    return jax.lax.fori_loop(0, stage.steps, step, descent)
