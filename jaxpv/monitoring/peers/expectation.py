"""What each curve's module should give in that weather, by its nameplate or as typical silicon."""

import numpy as np
import pandas as pd

from ...calibration.nameplates import match_nameplates
from ...circuits.models import SINGLE_DIODE
from ...circuits.weather import CELSIUS_REF, IRRADIANCE_REF, desoto
from ...prediction.model_tables import checked_models
from ...prediction.predict import operate_rows
from ..validity.states import DAYLIGHT

TYPICAL = {
    "I_L_ref": 1.0,
    "I_o_ref": 2e-11,
    "R_s": 0.06,
    "R_sh_ref": 100.0,
    "a_ref": 0.0406,
    "alpha_sc": 0.0005,
    "EgRef": 1.09,
    "dEgdT": -0.0002677,
}
"""A module with an Isc and a Voc of 1, which loses 0.3% of that voltage for each kelvin."""
FIGURES = (*SINGLE_DIODE.names, "i_sc", "v_oc", "i_mp", "v_mp", "p_mp")


def _typical(weather: np.ndarray) -> dict[str, np.ndarray]:
    """`FIGURES` for `TYPICAL`, in daylight at least, with no kernel to compile.

    Its resistances are so mild that plain iteration converges, a digit or more each time. At the
    maximum, the diode's and the shunt's conductance add up to I/(Vd − 2·Rs·I).
    """
    suns = np.maximum(weather[:, 0], DAYLIGHT) / IRRADIANCE_REF
    light, dark, series, shunt, a = desoto(TYPICAL, suns, weather[:, 1] - CELSIUS_REF, np)
    v_oc = np.zeros_like(light)
    for _ in range(3):
        v_oc = a * np.log1p((light - shunt * v_oc) / dark)
    vd, i_mp = v_oc, 0.93 * light
    for _ in range(8):
        diode = a * (i_mp / (vd - 2 * series * i_mp) - shunt)
        vd = a * np.log(diode / dark)
        i_mp = light + dark - diode - shunt * vd
    i_sc, v_mp = light / (1 + series * shunt), vd - series * i_mp
    five = light, dark, np.full_like(light, series), 1 / shunt, a
    return dict(zip(FIGURES, (*five, i_sc, v_oc, i_mp, v_mp, i_mp * v_mp), strict=True))


def expected(curves: pd.DataFrame, plates: pd.DataFrame | None) -> pd.DataFrame:
    """`FIGURES` for one module in each curve's weather, and some of them at STC with `stc_` in front.

    Missing weather counts as STC. `rated` says where there is a nameplate, and `cells` gives its
    cells.
    """
    row = np.full(len(curves), -1)
    if plates is not None:
        row = match_nameplates(plates, curves["module_id"], curves["product"])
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
