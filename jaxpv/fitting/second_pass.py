"""The default fit's second program, for the few curves that the first left in doubt.

It has the exact solver, damped steps until each curve has converged, and further starts.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..circuits.models import SINGLE_DIODE
from ..optimize.lm import LevenbergMarquardt, State, promise
from ..optimize.loop import Best, Problem
from ..optimize.queue import work_through
from ..optimize.reductions import together, total
from .assess import assess
from .coordinates import Box
from .curve import Curve, Needs, normalise
from .descent import optimiser_for
from .first_pass import CURRENT, FITTED, box_of, fitted_columns
from .near_model import exact_model, solved_anywhere
from .padding import Points
from .starts import best_scattered

TRIED, KEPT = 32, 4
"""A hard curve's scattered starts, and those of them that are descended from."""
RACE_STEPS, FINAL_STEPS = 20, 1000
"""The most steps from each start of a hard curve, and then from the best."""
SCOUTED_POINTS = 64
"""The starts are first compared on a curve that is averaged down to this many points."""
SCOUTING_SOLVES = 4
"""There, a step spends at most this many solves on the bounds, as a chunk waits for the longest."""
RIVALS = (1.005, 1.5)
"""Between these ratios to the best cost there, a start is in another valley that may yet be lower."""
APART = 0.05
"""So is one that is level with the best, but this share of the box away from it."""
LEVELLED = (1e-3, 1e-5)
"""A start leaves the race once a step promises less than this share of its cost, on those few
points and on all."""


class _Work(NamedTuple):
    """What a descent needs of a curve."""

    curve: Curve
    box: Box
    optimiser: LevenbergMarquardt


def _work(curves: Curve, boxes: Box, dtype: Any) -> _Work:
    curves, boxes = jax.tree.map(lambda values: values.astype(dtype), (curves, boxes))
    return _Work(curves, boxes, jax.vmap(partial(optimiser_for, CURRENT))(curves))


def _exact_problem(work: _Work) -> Problem:
    unused: Any = None
    return Problem(unused, work.box.lower, work.box.upper, unused, partial(exact_model, work.curve))


def _first_state(work: _Work, x: Array) -> State:
    return work.optimiser.init(_exact_problem(work), x, None)


def _take(tree: Any, rows: Array) -> Any:
    return jax.tree.map(lambda values: values.at[rows].get(mode="promise_in_bounds"), tree)


def _race(work: _Work, starts: Array, running: Array, turns: int, to_the_end: bool) -> Best:
    """Descend a little from each curve's starts, of shape (curves, starts, n), and then perhaps from
    its best `to_the_end`. Only those that are `running` count. The results are ranked, best first."""
    count, each = running.shape
    owners = jnp.arange(count * each, dtype=jnp.int32) // each

    def step(entry: tuple[State, Array], work: _Work) -> tuple[State, Array]:
        optimiser = work.optimiser._replace(solves=None if to_the_end else SCOUTING_SOLVES)
        state = optimiser.step(_exact_problem(work), entry[0], None, jnp.zeros(()))
        little = promise(state.model, state.move) < LEVELLED[to_the_end] * state.model.cost
        return state, entry[1] | (little & (state.damping < work.optimiser.gentle))

    def leaders(states: State) -> Array:
        costs = states.best.cost.reshape(count, each)
        # Of starts that end level, the first is taken, so that rounding does not choose.
        return (costs <= costs.min(axis=1, keepdims=True) * (1 + 1e-9)).argmax(axis=1)

    def unfinished(entries: tuple[State, Array]) -> Array:
        states, levelled = entries
        open_ = running & ~states.best.converged.reshape(count, each)
        steps = states.best.evaluations.reshape(count, each)
        racing = open_ & (steps < RACE_STEPS) & ~levelled.reshape(count, each)
        if not to_the_end:
            return racing.ravel()
        leads = (jnp.arange(each) == leaders(states)[:, None]) & ~racing.any(axis=1, keepdims=True)
        return (racing | (open_ & leads & (steps < FINAL_STEPS))).ravel()

    states = jax.vmap(_first_state)(_take(work, owners), starts.reshape(count * each, -1))
    lanes = -(-count * each // (turns * (2 if to_the_end and turns > 1 else 1)))
    entries = (states, jnp.zeros(count * each, bool))
    states, _ = work_through(step, unfinished, entries, lambda k: _take(work, owners[k]), lanes)
    first = jnp.arange(each) == leaders(states)[:, None]
    order = jnp.argsort(jnp.where(first, -1, states.best.cost.reshape(count, each)), axis=1)
    return _take(states.best, order + each * jnp.arange(count)[:, None])


def _pooled(curve: Curve) -> Curve:
    """A curve with runs of neighbouring points averaged into one, weighted by their number."""
    width = len(curve.voltage)
    # The runs follow from the curve's own length, so that its padding does not choose its valley.
    length = jnp.max(jnp.where(curve.weight > 0, jnp.arange(1, width + 1, dtype=jnp.int32), 1))
    run, within = -(-length // SCOUTED_POINTS), jnp.arange(-(-width // SCOUTED_POINTS))
    places = run * jnp.arange(SCOUTED_POINTS)[:, None] + within
    v, i, weight = (values.at[places].get(mode="fill", fill_value=0) for values in curve[:3])
    weight = jnp.where(within < run, weight, 0)
    squares = (weight**2).sum(axis=1)
    shares = weight**2 / jnp.where(squares > 0, squares, 1)[:, None]
    return Curve((v * shares).sum(axis=1), (i * shares).sum(axis=1), jnp.sqrt(squares), curve.noise)


def _scattered(curve: Curve, box: Box) -> Array:
    """A curve's further starts, which are ranked in float32."""
    v, i, weight, _ = (values.astype(jnp.float32) for values in curve)

    def cost(x: Array) -> Array:
        error = weight * (solved_anywhere(v, list(x.astype(jnp.float32)))[0] - i)
        return jnp.nan_to_num(together(total(error**2))[0], nan=jnp.inf)

    return best_scattered(SINGLE_DIODE, cost, TRIED, KEPT, curve, box)


def _scout(
    curves: Curve, boxes: Box, x: Array, search: Array, turns: int
) -> tuple[Array, Array, Array]:
    """Race `x` and scattered starts on `_pooled` points, in float32. Gives each curve's two best
    valleys, whether the second is worth a closer look, and the steps spent."""
    thinned = jax.vmap(_pooled)(curves)
    starts = jnp.hstack([x[:, None], jax.vmap(_scattered)(thinned, boxes)]).astype(jnp.float32)
    work = _work(thinned, boxes, jnp.float32)
    running = jnp.broadcast_to(search[:, None], starts.shape[:2])
    ranked = _race(work, starts, running, turns, False)
    ratio = ranked.cost / ranked.cost[:, :1]
    moved_far = (
        jnp.abs(ranked.x - ranked.x[:, :1]) > APART * (work.box.upper - work.box.lower)[:, None]
    )
    rival = (moved_far.any(axis=2) | (ratio > RIVALS[0])) & (ratio < RIVALS[1])
    second = ranked.x[jnp.arange(len(x)), rival.argmax(axis=1)]
    return jnp.stack([ranked.x[:, 0], second], 1), rival.any(axis=1), ranked.evaluations.sum(axis=1)


def second_pass(
    turns: int,
    needs: Needs,
    points: Points,
    limits: Array | None,
    x: Array,
    spent: Array,
    search: Array,
) -> Array:
    """`FITTED` for each hard curve of a chunk: on from the coordinates `x`, or by a `search`."""
    curves, extents, _ = jax.vmap(partial(normalise, needs))(points)
    boxes = jax.vmap(box_of)(extents, limits)
    valleys, rival, scouted = _scout(curves, boxes, x, search, turns)
    starts = jnp.where(search[:, None, None], valleys.astype(float), x[:, None])
    running = jnp.stack([jnp.ones_like(rival), rival], axis=1)
    best = _race(_work(curves, boxes, jnp.float64), starts, running, turns, True)
    spent += scouted + best.evaluations.sum(axis=1)
    judged = jax.vmap(partial(assess, SINGLE_DIODE, None))(curves, extents, boxes, best.x[:, 0])
    found = jax.vmap(fitted_columns)(extents, judged, spent)
    return jnp.stack([found[name].astype(float) for name in FITTED]).T
