"""What each curve's module should give in that weather, by its nameplate or as typical silicon."""

import numpy as np
import pandas as pd

from ...calibration.nameplates import match_nameplates
from ...circuits.models import SINGLE_DIODE
from ...circuits.weather import CELSIUS_REF, IRRADIANCE_REF
from ...prediction.model_tables import checked_models
from ...prediction.predict import operate_rows

TYPICAL = {
    "module_id": "typical silicon",
    "model": "desoto",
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


def expected(curves: pd.DataFrame, plates: pd.DataFrame | None) -> pd.DataFrame:
    """`FIGURES` for one module in each curve's weather, and some of them at STC with `stc_` in front.

    Missing weather counts as STC. `rated` says where there is a nameplate, and `cells` gives its
    cells.
    """
    row = np.full(len(curves), -1)
    models = pd.DataFrame([TYPICAL])
    if plates is not None:
        row = match_nameplates(plates, curves["module_id"], curves["product"])
        models = pd.concat([plates, models], ignore_index=True)
    models = checked_models(models, "the nameplate")
    which, used = pd.factorize(row)
    light, heat = (
        curves["irradiance"].fillna(IRRADIANCE_REF),
        curves["temp_cell"].fillna(CELSIUS_REF),
    )
    at_stc = np.tile([IRRADIANCE_REF, CELSIUS_REF], (len(used), 1))
    weather = np.concatenate([np.column_stack([light.clip(lower=0), heat]), at_stc])
    chosen = models.select_dtypes("number").join(models[["model", "recombines"]])
    chosen = chosen.iloc[np.r_[row, used]].reset_index(drop=True)
    found = operate_rows(chosen, weather, np.ones(len(weather), bool), 0, "cpu")
    cells = models.reindex(columns=["cells_in_series"]).iloc[:, 0].astype(float)
    return pd.DataFrame(
        {
            **{name: found[name][: len(curves)] for name in FIGURES},
            **{f"stc_{n}": found[n][len(curves) + which] for n in ("i_sc", "v_oc", "p_mp")},
            "rated": row >= 0,
            "cells": cells.to_numpy()[row],
        }
    )
