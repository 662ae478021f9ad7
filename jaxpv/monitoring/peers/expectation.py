"""What each curve's module should give in that weather, by its nameplate or as typical silicon.

Typical silicon follows the laws that trends use: Isc ∝ G·(1 + α·ΔT), and `voltage_law`.
"""

import numpy as np
import pandas as pd

from ...calibration.first_estimates import ALPHA
from ...circuits.models import SINGLE_DIODE
from ...circuits.weather import CELSIUS_REF, IRRADIANCE_REF, KELVIN_REF
from ...prediction.model_tables import checked_models
from ...prediction.predict import operate_rows
from ..validity.states import DAYLIGHT
from .channels import voltage_law
from .record import USUAL_KNEE

USUAL_SERIES, USUAL_SHUNT = 0.06, 100.0
"""Silicon's resistances at STC, in units of Voc/Isc."""
FIGURES = (*SINGLE_DIODE.names, "i_sc", "v_oc", "v_mp", "p_mp")


def _typical(weather: np.ndarray) -> dict[str, np.ndarray]:
    """`FIGURES` for a module with an Isc and a Voc of 1 at STC, in daylight at least.

    With v = Voc/nNsVth and the resistances in units of Voc/Isc, the fill factor is Green's
    (Solar Cells 7, 1982): FF₀ = (v − ln(v + 0.72))/(v + 1), FFₛ = FF₀·(1 − 1.1·rs) + rs²/5.4 and
    FF = FFₛ·(1 − FFₛ·(v + 0.7)/(v·rsh)).
    """
    suns, rise = np.maximum(weather[:, 0], DAYLIGHT) / IRRADIANCE_REF, weather[:, 1] - CELSIUS_REF
    i_sc, a = suns * (1 + ALPHA * rise), USUAL_KNEE * (1 + rise / KELVIN_REF)
    v_oc, shunt = voltage_law(i_sc, rise, np.array(USUAL_KNEE)), USUAL_SHUNT / suns
    v, rs, rsh = v_oc / a, USUAL_SERIES * i_sc / v_oc, shunt * i_sc / v_oc
    fill = (v - np.log(v + 0.72)) / (v + 1) * (1 - 1.1 * rs) + rs**2 / 5.4
    fill *= 1 - fill * (v + 0.7) / (v * rsh)
    v_mp = v_oc * (1 - np.log1p(v) / v - 0.8 * rs)
    five = i_sc, i_sc * np.exp(-v), np.full_like(a, USUAL_SERIES), shunt, a
    return dict(zip(FIGURES, (*five, i_sc, v_oc, v_mp, fill * i_sc * v_oc), strict=True))


def expected(curves: pd.DataFrame, plates: pd.DataFrame | None) -> pd.DataFrame:
    """`FIGURES` for one module in each curve's weather, and some of them at STC with `stc_` in front.

    Missing weather counts as STC. `rated` says where there is a nameplate, and `cells` gives its
    cells.
    """
    row = np.full(len(curves), -1) if plates is None else curves["plate"].to_numpy()
    which, used = pd.factorize(row)
    light, heat = (
        curves["irradiance"].fillna(IRRADIANCE_REF),
        curves["temp_cell"].fillna(CELSIUS_REF),
    )
    at_stc = np.tile([IRRADIANCE_REF, CELSIUS_REF], (len(used), 1))
    weather = np.concatenate([np.column_stack([light.clip(lower=0), heat]), at_stc])
    found, cells = _typical(weather), np.full(len(curves), np.nan)
    if plates is not None:
        models, rows = checked_models(plates, "the nameplate"), np.r_[row, used]
        chosen = models.select_dtypes("number").join(models[["model", "recombines"]])
        rated = operate_rows(chosen.iloc[rows].reset_index(drop=True), weather, rows >= 0, 0, "cpu")
        found = {name: np.where(rows >= 0, rated[name], found[name]) for name in FIGURES}
        stated = models.reindex(columns=["cells_in_series"]).iloc[:, 0].astype(float)
        cells = np.where(row >= 0, stated.to_numpy()[row], np.nan)
    return pd.DataFrame(
        {
            **{name: found[name][: len(curves)] for name in FIGURES},
            **{f"stc_{n}": found[n][len(curves) + which] for n in ("i_sc", "v_oc", "p_mp")},
            "rated": row >= 0,
            "cells": cells,
        },
        copy=False,
    )
