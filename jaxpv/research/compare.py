"""Seeded runs of several methods and models on the same curves, before and after the polish."""

import hashlib
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import pyarrow as pa

from ..circuits.models import model_named
from ..errors import InputError, UsageError
from ..fitting.assess import METRICS
from ..fitting.descent import Task
from ..fitting.fitter import Fitter
from ..fitting.limits import limitable
from ..fitting.methods import Method
from ..fitting.settings import FitSettings
from ..optimize.loop import Best
from ..readers.reader import from_frame
from .statistics import UNPOLISHED, bic, with_success

Searches = dict[bytes, tuple[Best, np.ndarray]]


class _Remembering(Method):
    """A method that keeps its searches, so that fits with and without the polish share them."""

    def __init__(self, settings: FitSettings, searches: Searches) -> None:
        super().__init__(settings)
        self.searches = searches

    def _searched(self, task: Task) -> tuple[Best, np.ndarray]:
        arrays = jax.tree.leaves((task.curves, task.box, task.seeds))
        key = hashlib.sha256(b"".join(np.asarray(array).tobytes() for array in arrays)).digest()
        if key not in self.searches:
            self.searches[key] = super()._searched(task)
        return self.searches[key]


def repeated(fitter: Fitter, curves: pa.Table, runs: int) -> pd.DataFrame:
    """`runs` fits of each curve as one batch. Run r is what the seed plus r gives."""
    if runs < 1:
        raise UsageError("runs must be at least 1.")
    which, run = np.divmod(np.arange(len(curves) * runs), runs)
    return fitter(curves.take(which), run).to_pandas().assign(curve=which, run=run)


def fittable(curves: pa.Table, settings: FitSettings) -> tuple[pa.Table, np.ndarray]:
    """The curves that are not rejected, and the objective that `auto` reaches on each."""
    fits = Fitter(replace(settings, method="auto", options={}))(curves).to_pandas()
    kept = (fits["status"] != "rejected").to_numpy()
    if not kept.any():
        reason = fits["message"].iloc[0] if len(fits) else "there are none"
        raise InputError(f"None of the curves can be fitted: {reason}.")
    return curves.filter(kept), fits["objective_value"].to_numpy()[kept]


def compare(
    curves: pd.DataFrame,
    methods: Sequence[str] = ("ga", "de", "pso"),
    models: Sequence[str] = ("single_diode",),
    runs: int = 30,
    **settings: Any,
) -> pd.DataFrame:
    """Fit each curve `runs` times with each method and model.

    Args:
        curves: As for `jaxpv.fit`.
        methods, models: The names of the optimisers and the circuits to compare.
        runs: How often each fit is repeated. Run r uses the seed plus r.
        **settings: Any other option of `jaxpv.fit`. A bound applies to the models that have it.

    Returns:
        A row per run: the columns of `fits`, and `method`, `run`, `success` (within 0.1% of the
        best of all runs and `auto`), `seconds` (its share of its batch, without compiling), `bic`
        and `convergence` (the objective after each hundredth of the generations allowed).
        `polished` says whether a polish followed a search. What that search found by itself is in
        `objective_value_unpolished`, and likewise for `success`, `evaluations`, the error metrics
        and the parameters. Without a polish, those repeat the final results.
    """
    base = FitSettings(**settings)
    models = [models] if isinstance(models, str) else list(dict.fromkeys(models))
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    if not (models and methods):
        raise UsageError("Name at least one method and one model to compare.")
    fitters = _fitters(base, models, methods)

    table, parts = from_frame(curves), []
    for group in fitters.values():
        kept, reference = fittable(table, group[0].settings)
        rows = pd.concat([_runs(fitter, kept, runs) for fitter in group], ignore_index=True)
        parts.append(with_success(rows, reference))
    rows = pd.concat(parts, ignore_index=True).drop(columns="curve")
    first = ["curve_id", "model", "method", "run", "objective_value", "success"]
    return rows[[*first, *(name for name in rows if name not in first)]]


def _fitters(
    base: FitSettings, models: Sequence[str], methods: Sequence[str]
) -> dict[str, list[Fitter]]:
    """Each model's fitter for each method, without the limits that only other models have."""
    anywhere = {name for model in models for name in limitable(model_named(model))}
    fitters = {}
    for model in models:
        foreign = anywhere - set(limitable(model_named(model)))
        bounds = {name: value for name, value in base.bounds.items() if name not in foreign}
        fix = {name: value for name, value in base.fix.items() if name not in foreign}
        own = replace(base, model=model, bounds=bounds, fix=fix)
        fitters[model] = [Fitter(replace(own, method=method)) for method in methods]
    return fitters


def _free_parameters(fitter: Fitter, rows: pd.DataFrame) -> int | pd.Series:
    """How many parameters each run fitted. Those of groups count where the run has the groups."""
    if not fitter.reported.groups:
        return fitter.free
    from ..fitting.groups.problem import GROUP_OF, PARAMETERS  # Only this model needs them.

    held = {name for name, (low, high) in fitter.all_limits.items() if low == high}
    needs = [n for n, one in zip(GROUP_OF, PARAMETERS, strict=True) if n and one.name not in held]
    return fitter.free + rows["n_groups"].fillna(0).map(lambda has: sum(n <= has for n in needs))


def _runs(fitter: Fitter, curves: pa.Table, runs: int) -> pd.DataFrame:
    """One method's runs, each with what its search found before the polish."""
    settings, polished = fitter.settings, bool(fitter.method.kind and fitter.method.polish)
    Fitter(replace(settings, generations=1))(curves)  # Compiles, before the clock starts.
    searches: Searches = {}

    def fits(settings: FitSettings) -> pd.DataFrame:
        sharing = Fitter(settings)
        sharing.method = _Remembering(settings, searches)
        return repeated(sharing, curves, runs)

    began = time.perf_counter()
    rows = fits(settings)
    seconds = (time.perf_counter() - began) / len(rows)
    before = fits(replace(settings, polish=False)) if polished else rows
    parameters = [parameter.name for parameter in fitter.reported.parameters]
    kept = before[["objective_value", "evaluations", *METRICS, *parameters]]
    return rows.assign(
        method=settings.method,
        seconds=seconds,
        bic=bic(rows, _free_parameters(fitter, rows), not fitter.needs.dark),
        polished=polished,
        **kept.add_suffix(UNPOLISHED),
    )
