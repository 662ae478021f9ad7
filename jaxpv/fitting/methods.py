"""The fitting methods. Each takes a batch of curves and returns each one's best point."""

from collections.abc import Callable

import numpy as np

from ..errors import UsageError
from ..optimize.loop import Best
from .refine import Task, best_of_starts, descend, finish, improve
from .starts import analytic_start, scattered_starts

FIRST_STEPS = 6
DOUBTFUL_RMSE = 0.01
"""Above this share of Isc, a converged fit may be only a local minimum."""


def _first_descent(task: Task) -> Best:
    work = max(task.width, 128)
    starts = task.device.map(analytic_start, (), None, task.curves, task.box, work=work)
    return descend(task, starts, FIRST_STEPS, narrow=False)


def _scatter(task: Task, tried: int, kept: int) -> np.ndarray:
    static = (task.circuit, task.objective, tried, kept)
    work = task.width * tried // kept
    return np.asarray(
        task.device.map(scattered_starts, static, None, task.curves, task.box, work=work)
    )


def lm(task: Task) -> Best:
    """Levenberg-Marquardt from the analytic start."""
    return finish(task, _first_descent(task))


def auto(task: Task) -> Best:
    """`lm`, then scattered starts for the curves on which it is in doubt."""
    best = finish(task, _first_descent(task), (12, 50))
    mean = best.cost / np.count_nonzero(task.curves.weight, axis=1)
    rows = np.flatnonzero(~best.converged | ~(mean < DOUBTFUL_RMSE**2))
    if len(rows):
        hard = task.only(rows)
        best = improve(best, rows, best_of_starts(hard, _scatter(hard, 32, 4), 20))
    return finish(task, best, (50, 200))


METHODS: dict[str, Callable[[Task], Best]] = {"auto": auto, "lm": lm}


def method_named(name: str) -> Callable[[Task], Best]:
    """Look a method up, or say which there are."""
    if name not in METHODS:
        raise UsageError(f"There is no method {name!r}. Choose one of: {', '.join(METHODS)}.")
    return METHODS[name]
