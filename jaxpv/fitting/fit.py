"""`jaxpv.fit`."""

from collections.abc import Mapping
from typing import cast

import pandas as pd
from numpy.typing import ArrayLike

from ..data.given_curves import as_table
from ..data.native_form import with_area
from ..readers.options import ReadOptions
from ..readers.reader import Reader
from .fitter import Fitter
from .hysteresis import fit_whole
from .settings import FitSettings


def fit(
    curves: pd.DataFrame | tuple[ArrayLike, ArrayLike] | ArrayLike,
    model: str | ArrayLike = "single_diode",
    method: str = "auto",
    *,
    objective: str = "current",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fix: Mapping[str, float] | None = None,
    cells_in_series: int | None = None,
    temp_cell: float | None = None,
    irradiance: float | None = None,
    area: float | None = None,
    voltage_range: tuple[float | str | None, float | str | None] | None = None,
    seed: int = 0,
    population: int | None = None,
    generations: int | None = None,
    options: Mapping[str, float] | None = None,
    polish: bool = True,
    as_published: bool = False,
    two_stage: bool = False,
    device: str = "auto",
    precision: str = "auto",
) -> pd.DataFrame:
    """Fit a circuit model to each curve.

    Args:
        curves: A row per curve, with lists in `voltage` (V) and `current` (A), or a row per point.
            `curve_id`, `module_id`, `timestamp`, `irradiance`, `temp_cell` and `cells_in_series`
            are optional, and other per-curve columns are carried through. Arrays may be given
            as `fit(voltage, current)` or `fit((voltage, current))`.
        model: `single_diode`, `double_diode`, `bishop`, or another in docs/models.md.
        method: `auto` finds the optimum unaided. `lm`, `ga`, `de`, `pso` and others are for research.
        objective: `current`, `residual`, `power` or `huber`.
        bounds, fix: A range or a value for a parameter or an ideality, by name.
        cells_in_series, temp_cell, irradiance: Values for curves that lack them, in °C and W/m².
        area: In cm², to turn current density into current, and for `j_sc` and `efficiency`.
        voltage_range: Fit only the points between two voltages. Either may be None or "voc".
        seed: A curve's random numbers depend only on this and on its `curve_id`.
        population, generations, options: A search's size, length and own settings.
        polish: Whether Levenberg-Marquardt finishes a search.
        as_published: Run a search as its paper describes it, with no polish; see docs/papers.md.
        two_stage: Fit `bishop`'s forward part first, and then its breakdown.
        device: `auto`, `cpu` or `gpu`.
        precision: `float64`; `mixed`, which searches in float32; or `auto`, mixed on a GPU.
            The default fit and `substrings` always start in float32 and finish in float64.

    Returns:
        The `fits` table of docs/outputs.md: a row for each curve, in order. A curve that cannot be
        fitted has the `status` `rejected` and a `message`, and raises nothing.
    """
    if hasattr(model, "__len__") and not isinstance(model, str):
        curves, model = (curves, model), FitSettings.model
    settings = FitSettings(
        model=cast(str, model),
        method=method,
        objective=objective,
        bounds=bounds or {},
        fix=fix or {},
        cells_in_series=cells_in_series,
        temp_cell=temp_cell,
        irradiance=irradiance,
        voltage_range=voltage_range,
        seed=seed,
        population=population,
        generations=generations,
        options=options or {},
        polish=polish,
        as_published=as_published,
        two_stage=two_stage,
        device=device,
        precision=precision,
    )
    fitter, table = Fitter(settings), Reader(ReadOptions(area=area)).frame(as_table(curves))
    return fit_whole(fitter, with_area(table, area)).to_pandas(use_threads=False)
