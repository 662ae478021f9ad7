"""The fitting methods behind `--method`. Each takes a batch of curves to their best points."""

import dataclasses
import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..circuits.models import Circuit
from ..errors import UsageError
from ..optimize.catalogue import OPTIMISERS, PUBLISHED, optimiser_class
from ..optimize.loop import Best, Problem, minimise
from ..runtime.kernels import Build
from .auto import auto, first_guess, hybrid, lm
from .coordinates import Box, from_unit_cube
from .curve import Curve
from .descent import Task, descend, finish
from .objectives import POINTS_AT_ONCE, Objective, make_problem
from .plain_values import in_values
from .settings import FitSettings

LOCAL = {"auto": auto, "lm": lm}
METHODS = (*LOCAL, *OPTIMISERS)
CHECKPOINTS = 100
"""A search reports its best cost after each hundredth of the generations allowed."""
NEARBY_STEPS = 12
"""The Levenberg-Marquardt steps that show what a search has left to gain nearby."""
POLISH_STEPS = (50, 200, 1000)
"""Ever longer rounds of such steps, so that only the slow curves pay for the long ones."""
ARRIVED = 1.002
"""A search has converged within this factor of the cost nearby, which is 0.1% of the RMSE."""


def _search(
    circuit: Circuit,
    objective: Objective,
    kind: Any,
    population: int | None,
    plain: bool,
    shared: tuple[Array, dict[str, Array]],
    curve: Curve,
    box: Box,
    start: Array,
    seed: Array,
) -> tuple[Best, Array]:
    steps, options = shared
    optimiser = kind(**options, **({"population": population} if population else {}))
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    problem = make_problem(circuit, objective, curve, box)
    if plain:
        values, first, back = in_values(circuit, problem, start)
        best, history = minimise(optimiser, values, first, steps, key, CHECKPOINTS)
        return best._replace(x=back(best.x)), history
    if not population:
        return minimise(optimiser, problem, start, steps, key, CHECKPOINTS)
    place = partial(from_unit_cube, circuit, box)
    cube = Problem(
        lambda unit: problem.cost(place(unit)),
        jnp.zeros_like(start),
        (box.lower < box.upper).astype(start.dtype),
        lambda units: problem.costs(place(units)),
    )
    best, history = minimise(optimiser, cube, start, steps, key, CHECKPOINTS)
    return best._replace(x=place(best.x)), history


class Method:
    """A method with its settings checked. `auto` and `lm` have none."""

    def __init__(self, settings: FitSettings) -> None:
        self.name, self.polish = settings.method, settings.polish and not settings.as_published
        self.published = settings.as_published and self.name in PUBLISHED
        self.hybrid = settings.as_published and self.name == "lm"
        if self.name not in METHODS:
            raise UsageError(
                f"There is no method {self.name!r}. Choose one of: {', '.join(METHODS)}."
            )
        self.kind: Any = None if self.name in LOCAL else optimiser_class(self.name, self.published)
        self.options = dataclasses.asdict(self.kind()) if self.kind else {}
        self.population = self._population(self.options.pop("population", None), settings)
        if settings.generations is not None and settings.generations < 1:
            raise UsageError("generations must be at least 1.")
        self.generations = settings.generations or getattr(self.kind, "generations", 0)
        for name, value in settings.options.items():
            self._set_option(name, value)

    def _population(self, default: int | None, settings: FitSettings) -> int | None:
        """The population to use; None for a method that has none."""
        if not default:
            return None
        population = default if settings.population is None else settings.population
        if population < self.kind.smallest:
            raise UsageError(f"{self.name} needs a population of at least {self.kind.smallest}.")
        return population

    def _set_option(self, name: str, value: float) -> None:
        if name not in self.options:
            choice = f"It has: {', '.join(self.options)}." if self.options else "It has none."
            raise UsageError(f"{self.name} has no option {name!r}. {choice}")
        if not 0 <= value < math.inf:
            raise UsageError(f"The option {name} must be a number, and not negative.")
        self.options[name] = value

    def __call__(self, task: Task) -> tuple[Best, np.ndarray | None]:
        """Each curve's best point and, from a search, its cost at each checkpoint."""
        if self.kind is None:
            return hybrid(task) if self.hybrid else LOCAL[self.name](task), None
        found, history = self._searched(task)
        near = descend(task, found.x, NEARBY_STEPS)
        if self.polish:
            best = finish(task, near, POLISH_STEPS)
            return best._replace(evaluations=best.evaluations + found.evaluations), history
        # A search that has stopped may have stalled anywhere, so its own word is not taken.
        arrived = (found.cost <= ARRIVED * near.cost) & near.converged
        return found._replace(converged=arrived), history

    def _searched(self, task: Task) -> tuple[Best, np.ndarray]:
        """What the optimiser finds by itself, and its cost at each checkpoint."""
        found, history = self.search(task)
        if task.device.mixed:  # What is reported is the float64 cost, within the float64 box.
            exact = descend(task, found.x, 1)
            found = found._replace(x=exact.x, cost=exact.cost)
        return found, np.asarray(history)

    def search(self, task: Task) -> tuple[Best, Array]:
        """The optimiser's own kernel, which in mixed precision works in float32."""
        # Population methods are given no hint: they search the whole box.
        starts = task.box.lower if self.population else first_guess(task)
        # About how many points of the box a step evaluates. It only sizes the chunks.
        each = 2 if self.name == "ga" else self.population or 8
        return task.device.map(
            _search,
            (task.circuit, task.objective, self.kind, self.population, self.published),
            (np.int32(self.generations), {k: np.float32(v) for k, v in self.options.items()}),
            task.curves,
            task.box,
            starts,
            task.seeds,
            work=max(4 * min(task.width * each, POINTS_AT_ONCE), 32 * each, 4096),
            build=Build(plain=True),
            rough=True,
        )
