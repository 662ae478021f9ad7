"""The methods that start from regression: `lm`, and `auto`, which searches where it must."""

import numpy as np
from numpy.typing import ArrayLike

from ..circuits.models import MODELS, SINGLE_DIODE, Model
from ..optimize.loop import Best
from .coordinates import Box
from .descent import Task, best_of_starts, finish, improve, set_out
from .senturk import senturk_start
from .starts import analytic_start, scattered_starts

FIRST_STEPS = 6
DOUBTFUL_RMSE = 0.01
"""Above this share of Isc, a converged single-diode fit may be only a local minimum."""


def _scatter(task: Task) -> np.ndarray:
    """Starts of shape (curves, starts, n), best first."""
    tried, kept = (32, 4) if task.circuit is SINGLE_DIODE else (256, 8)
    static = (task.circuit, task.objective, tried, kept)
    found = task.device.map(
        scattered_starts, static, None, task.curves, task.box, work=tried * task.work, rough=True
    )
    return np.array(found)


def _dark(task: Task) -> np.ndarray:
    return np.asarray(task.box.upper[:, 0] == 0)


def first_guess(task: Task) -> np.ndarray:
    """One start for each curve."""
    if task.circuit is not SINGLE_DIODE:
        return _scatter(task)[:, 0]
    starts = np.array(
        task.device.map(analytic_start, (), None, task.curves, task.box, work=task.work, rough=True)
    )
    rows = np.flatnonzero(_dark(task))
    if len(rows):
        starts[rows] = _scatter(task.only(rows))[:, 0]
    return starts


def _first_descent(task: Task) -> Best:
    return set_out(task, first_guess(task), FIRST_STEPS, narrow=task.circuit is not SINGLE_DIODE)


def in_doubt(task: Task, best: Best) -> np.ndarray:
    """The rows whose single-diode fit may be short of the optimum."""
    mean = best.cost / np.count_nonzero(task.curves.weight, axis=1)
    return np.flatnonzero(~best.converged | ~(mean < DOUBTFUL_RMSE**2) | _dark(task))


def lm(task: Task, first: Best | None = None) -> Best:
    """Levenberg-Marquardt from `first_guess`, or on from `first`."""
    return finish(task, first or _first_descent(task))


def hybrid(task: Task) -> Best:
    """`lm` from Senturk's start, as in Kata et al. 2018. That exists for one lit diode only."""
    if task.circuit is not SINGLE_DIODE:
        return lm(task)
    rows = (task.curves, task.box, task.thermal)
    starts = np.array(task.device.map(senturk_start, (), None, *rows, work=task.work))
    if len(dark := np.flatnonzero(_dark(task))):
        starts[dark] = first_guess(task.only(dark))
    return lm(task, set_out(task, starts, FIRST_STEPS, narrow=False))


def auto(task: Task, first: Best | None = None, known: dict[str, Best] | None = None) -> Best:
    """`lm`, and scattered starts where that is in doubt or the model has many minima.

    `known` holds the fits of the nested models that have been found so far.
    """
    if task.circuit is SINGLE_DIODE:
        best = finish(task, first or _first_descent(task), (4, 12, 50))
        rows = in_doubt(task, best)
        if len(rows):
            hard = task.only(rows)
            best = improve(best, rows, best_of_starts(hard, _scatter(hard), (20,)))
        return finish(task, best, (50, 200))

    known = {} if known is None else known
    for name in task.model.nested:
        if name not in known:
            known[name] = auto(reduced(task, MODELS[name]), known=known)
    simpler = [embedded(task, MODELS[name], known[name].x) for name in task.model.nested]
    starts = np.concatenate([np.stack(simpler, axis=1), _scatter(task)], axis=1)
    return finish(task, best_of_starts(task, starts, (20, 50, 130)), (200, 1000))


def _columns(task: Task, simpler: Model) -> list[int]:
    return [task.circuit.names.index(name) for name in simpler.circuit.names]


def reduced(task: Task, simpler: Model) -> Task:
    """The task with a nested model in place of its own."""
    kept = np.array([name not in simpler.without for name in simpler.circuit.names])
    sides = (np.asarray(side)[:, _columns(task, simpler)] * kept for side in task.box)
    return task._replace(model=simpler, box=Box(*sides))


def embedded(task: Task, simpler: Model, x: ArrayLike) -> np.ndarray:
    """A nested model's coordinates as the task's own, with each other branch at its weakest."""
    lower, upper = np.asarray(task.box.lower), np.asarray(task.box.upper)
    # Every coordinate weakens its branch toward its lower bound, but for a breakdown voltage.
    full = np.where([p.domain[1] <= 0 for p in task.circuit.parameters], upper, lower)
    full[:, _columns(task, simpler)] = x
    return np.clip(full, lower, upper)
