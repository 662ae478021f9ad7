"""Levenberg-Marquardt over a batch, with more steps only for the curves that need them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..circuits.models import SINGLE_DIODE, Circuit, Model
from ..optimize.lm import LevenbergMarquardt
from ..optimize.loop import Best, minimise
from ..optimize.reductions import together, total
from ..runtime.device import Device, put, take
from .coordinates import Box
from .curve import Curve
from .objectives import Objective, make_problem
from .padding import least_work

NARROW = 16
"""Stragglers run in chunks this many times smaller, as a chunk waits for its slowest curve.

A richer circuit's steps cost more, and its chunks are half that size again.
"""
ROUNDING = 30
"""In rounding errors, how well a current can be known: the diode's exponent magnifies its voltage's."""


class Task(NamedTuple):
    """A batch of curves of one padded length, and how to fit them. Each has its own seed.

    `thermal` is each curve's Ns·k·T/q in its own unit of voltage, or NaN.
    """

    device: Device
    model: Model
    objective: Objective
    curves: Curve
    box: Box
    seeds: np.ndarray
    thermal: np.ndarray

    @property
    def circuit(self) -> Circuit:
        """The model's circuit."""
        return self.model.circuit

    @property
    def width(self) -> int:
        """The padded length."""
        return self.curves.voltage.shape[1]

    @property
    def work(self) -> int:
        """What a curve costs, in points."""
        return least_work(self.width)

    def only(self, rows: np.ndarray) -> "Task":
        """The same task on some of its curves, which may repeat."""
        curves, box, seeds, thermal = take((self.curves, self.box, self.seeds, self.thermal), rows)
        return self._replace(curves=curves, box=box, seeds=seeds, thermal=thermal)


def optimiser_for(objective: Objective, curve: Curve) -> LevenbergMarquardt:
    """The optimiser that stops where the objective, or the curve's precision, has no more to give."""
    eps = float(jnp.finfo(curve.current.dtype).eps)
    floor = (ROUNDING * eps) ** 2 * together(total(jnp.abs(curve.weight * curve.current)))[0]
    return LevenbergMarquardt(max(objective.tolerance, 100 * eps), floor, max(1e-6, 100 * eps))


def _descend(
    circuit: Circuit, objective: Objective, steps: Any, curve: Curve, box: Box, start: Array
) -> Best:
    problem = make_problem(circuit, objective, curve, box)
    return minimise(optimiser_for(objective, curve), problem, start, steps)[0]


def descend(
    task: Task, starts: np.ndarray | Array, steps: int, narrow: bool = True, rough: bool = False
) -> Best:
    """At most `steps` evaluations from each curve's start."""
    smaller = NARROW if task.circuit is SINGLE_DIODE else 2 * NARROW
    return task.device.map(
        _descend,
        (task.circuit, task.objective),
        np.int32(steps),
        task.curves,
        task.box,
        starts,
        work=task.work * (smaller if narrow else 1),
        rough=rough,
    )


def set_out(task: Task, starts: np.ndarray | Array, steps: int, narrow: bool = True) -> Best:
    """`descend` from afar. In mixed precision, float32 goes ahead and float64 takes two steps."""
    if not task.device.mixed:
        return descend(task, starts, steps, narrow)
    ahead = descend(task, starts, steps, narrow, rough=True)
    best = descend(task, np.where(np.isfinite(ahead.cost)[:, None], ahead.x, starts), 2, narrow)
    return best._replace(evaluations=best.evaluations + ahead.evaluations)


def improve(best: Best, rows: np.ndarray, found: Best) -> Best:
    """`best`, with `found` on those of `rows` where it is no worse. Evaluations add up."""
    spent = np.array(best.evaluations)
    spent[rows] += found.evaluations
    wins = ~(np.asarray(best.cost)[rows] < found.cost)
    return put(best, rows[wins], take(found, wins))._replace(evaluations=spent)


def finish(task: Task, best: Best, rounds: tuple[int, ...] = (12, 50, 200, 1000)) -> Best:
    """Carry on with the unconverged curves, gathering them again after each round."""
    for steps in rounds:
        rows = np.flatnonzero(~best.converged)
        if len(rows):
            best = improve(best, rows, descend(task.only(rows), best.x[rows], steps))
    return best


def best_of_starts(task: Task, starts: np.ndarray | Array, rounds: tuple[int, ...]) -> Best:
    """Descend from each of a curve's starts, of shape (curves, starts, n), and keep the lowest."""
    count, each, _ = starts.shape
    every = task.only(np.repeat(np.arange(count), each))
    found = finish(every, set_out(every, starts.reshape(count * each, -1), rounds[0]), rounds[1:])
    costs = found.cost.reshape(count, each)
    # Of starts that end level, take the first: the simplest model, where there are nested ones.
    level = costs <= costs.min(axis=1, keepdims=True) * (1 + 1e-9)
    winners = np.arange(count) * each + level.argmax(axis=1)
    return take(found, winners)._replace(evaluations=found.evaluations.reshape(count, each).sum(1))
