"""An outer particle swarm that finds a method's settings, after Restrepo-Cuestas et al. 2022."""

from dataclasses import asdict, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from tqdm import tqdm

from ..errors import UsageError
from ..fitting.fitter import Fitter
from ..fitting.methods import Method
from ..fitting.settings import FitSettings
from ..optimize.loop import Problem
from ..optimize.pso import Constriction
from ..readers.reader import from_frame
from ..runtime.placement import on_host
from .compare import fittable, repeated
from .statistics import marks

POPULATIONS = (8, 14, 25, 50, 100, 150)
"""Each population compiles once, so the swarm chooses among a few."""
MOST_CURVES = 8
"""Every trial fits every curve several times, so only a sample is used."""
SHORTEST, LENGTH_RANGE = 0.1, 20
"""Generations run from a tenth of the method's default to twice it, on a logarithmic scale."""
LEAST_GAIN = 0.01
"""A score must fall by this much to count. It is what a tenth fewer evaluations are worth."""


def tune(
    curves: pd.DataFrame,
    method: str = "de",
    *,
    runs: int = 5,
    particles: int = 8,
    iterations: int = 6,
    **settings: Any,
) -> dict[str, Any]:
    """Find the settings with which a method, unpolished, best fits some curves.

    The score is the mean number of decades (powers of ten) by which a run misses the optimum,
    beyond 0.1%, plus a fifth of the decades of evaluations. So accuracy counts first, and then
    cost. The default settings are among those tried.

    Args:
        curves: As for `jaxpv.fit`. At most eight, evenly spaced, are used.
        method: Any but `auto` and `lm`.
        runs: The number of runs on each curve for each trial of settings.
        particles, iterations: The size and length of the outer swarm.
        **settings: Other options of `jaxpv.fit`. A `population`, `generations` or one of `options`
            that is given is held.

    Returns:
        `settings`, keywords for `jaxpv.fit`; and under `tuned` and `default`, the `score`,
        `success` rate and mean `evaluations` on seeds that the search did not see. `gained` says
        whether tuning beat the defaults there; if not, the defaults are returned. `repeat` has
        every keyword with which `jaxpv.fit` repeats the first of the runs under `tuned`.
    """
    base = FitSettings(**{**settings, "method": method, "polish": False})
    start = Method(base)
    if start.kind is None:
        raise UsageError(f"{method} has no settings to tune. Choose a method such as de or ga.")
    if particles < 2 or iterations < 1:
        raise UsageError("Tuning needs at least 2 particles and 1 iteration.")
    table = from_frame(curves)
    spaced = np.unique(np.linspace(0, len(table) - 1, min(len(table), MOST_CURVES)).astype(int))
    table, reference = fittable(table.take(spaced), base)
    ranges = {name: span for name, span in start.kind.tunable.items() if name not in base.options}

    def decode(unit: np.ndarray) -> FitSettings:
        size, length, *rest = unit.tolist()
        population = POPULATIONS[min(int(size * len(POPULATIONS)), len(POPULATIONS) - 1)]
        generations = round(start.generations * SHORTEST * LENGTH_RANGE**length)
        options = {
            name: float(f"{low + share * (high - low):.3g}")
            for (name, (low, high)), share in zip(ranges.items(), rest, strict=True)
        }
        return replace(
            base,
            population=start.population and (base.population or population),
            generations=base.generations or generations,
            options={**base.options, **options},
        )

    def judge(trial: FitSettings, first_run: int = 0) -> dict[str, float]:
        rows = repeated(Fitter(replace(trial, seed=trial.seed + first_run)), table, runs)
        return marks(rows, reference)

    progress = tqdm(total=particles * (iterations + 1), unit=" trials", disable=None)

    def costs(units: Array) -> Array:
        scores = [judge(decode(unit))["score"] for unit in np.asarray(units)]
        progress.update(len(scores))
        return jnp.asarray(scores)

    # Its trials are fits on the host, so this swarm is stepped by hand instead of compiled.
    with progress, on_host():
        swarm, corner = Constriction(particles, speed_limit=0.5), jnp.zeros(2 + len(ranges))
        problem = Problem(lambda unit: costs(unit[None])[0], corner, corner + 1, costs)
        keys = jax.random.split(jax.random.key(base.seed % 2**31), iterations + 1)
        state = swarm.init(problem, corner, keys[0])
        for step in range(1, iterations + 1):
            state = swarm.step(problem, state, keys[step], jnp.asarray(step / iterations))
        improved = bool(state.best.cost < judge(base)["score"])
    best = decode(np.asarray(state.best.x)) if improved else base
    default = judge(base, runs)
    tuned = default if best is base else judge(best, runs)
    gained = tuned["score"] <= default["score"] - LEAST_GAIN
    if not gained:
        best, tuned = base, default
    chosen = Method(best)
    found = {
        "method": method,
        "population": chosen.population,
        "generations": chosen.generations,
        "options": dict(best.options),
    }
    repeat = asdict(best) | found | {"seed": best.seed + runs}
    return {
        "settings": found,
        "tuned": tuned,
        "default": default,
        "gained": gained,
        "repeat": repeat,
    }
