"""`jaxpv.fit`."""

from collections.abc import Mapping

import pandas as pd

from ..io.read import from_frame
from .fitter import Fitter
from .settings import FitSettings


def fit(
    curves: pd.DataFrame,
    model: str = "single_diode",
    method: str = "auto",
    *,
    objective: str = "current",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fix: Mapping[str, float] | None = None,
    cells_in_series: int | None = None,
    temp_cell: float | None = None,
    irradiance: float | None = None,
    seed: int = 0,
    population: int | None = None,
    generations: int | None = None,
    options: Mapping[str, float] | None = None,
    polish: bool = True,
    two_stage: bool = False,
    device: str = "auto",
) -> pd.DataFrame:
    """Fit a circuit model to each curve."""
    settings = FitSettings(
        model=model,
        method=method,
        objective=objective,
        bounds=bounds or {},
        fix=fix or {},
        cells_in_series=cells_in_series,
        temp_cell=temp_cell,
        irradiance=irradiance,
        seed=seed,
        population=population,
        generations=generations,
        options=options or {},
        polish=polish,
        two_stage=two_stage,
        device=device,
    )
    return Fitter(settings)(from_frame(curves)).to_pandas()
