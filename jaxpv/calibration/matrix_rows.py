"""What each row of a matrix says before the fit: whether it can be true, and where to start."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ..circuits.weather import CELSIUS_REF, IRRADIANCE_REF, KELVIN_REF
from ..readers.parsing.table_names import POINTS
from .first_estimates import DIMMEST, RESPONSE_TOLERANCE
from .matrix_tables import NEEDS

BRIGHTEST = 2000.0
"""W/m². Above any sunlight on a flat module."""
COLDEST, HOTTEST = -60.0, 150.0
"""°C. Beyond these, the temperature is a logger's error code or is in kelvins."""
LEAST_PEAK = 1 / 3
"""Of Isc and Voc. A diode's peak lies beyond half of each; a kinked curve's may fall short."""
POOR_FIT = 0.02
"""An RMS error in power beyond a laboratory's uncertainty, so the law or some rows are wrong."""
LEAST_CONDITIONS = 4
"""Each gives four numbers, and a law has up to 14 coefficients to fit."""
USUAL_A, A_RANGE = 0.05, (0.025, 0.12)
"""nNsVth/Voc: that of silicon, and the span from the best cells to amorphous ones."""
SHUNT_SHARE = 0.25
"""The share of Isc − Imp that the shunt is first taken to draw."""
LEAST_SERIES = 0.005
"""In Voc/Isc. A start at zero would sit on its bound."""
MOST_NAMED = 5
"""Rows that a message lists for one fault."""


def screened_rows(matrix: pa.Table, cells_in_series: int | None) -> pd.DataFrame:
    """The rows as `first_estimates.screened` gives curves, each with its `fault`, if any."""
    given = matrix.to_pandas()
    rows = given.reindex(columns=[*NEEDS, "cells_in_series"])
    rows = rows.apply(pd.to_numeric, errors="coerce").astype(float)
    rows = rows.assign(
        cells_in_series=rows["cells_in_series"].fillna(cells_in_series or np.nan),
        module=pd.factorize(given["module_id"], use_na_sentinel=False)[0],
        row=np.arange(len(rows)),
        suns=rows["irradiance"] / IRRADIANCE_REF,
        rise=rows["temp_cell"] - CELSIUS_REF,
    )
    rows["fault"] = _faults(rows)
    sound = rows[rows["fault"] == ""].drop_duplicates(["module", "irradiance", "temp_cell"])
    rows["conditions"] = rows["module"].map(sound["module"].value_counts()).fillna(0)
    rows["usable"] = (rows["fault"] == "") & (rows["conditions"] >= LEAST_CONDITIONS)
    return rows.join(_rough_circuits(rows[rows["usable"]]))


def _faults(rows: pd.DataFrame) -> np.ndarray:
    """Why each row cannot be a module's, or an empty text."""
    light, heat = rows["irradiance"], rows["temp_cell"]
    faults = {
        "a value is missing or not a number": ~np.isfinite(rows[list(NEEDS)]).all(axis=1),
        f"irradiance is outside {DIMMEST:g} to {BRIGHTEST:g} W/m²": (
            ~light.between(DIMMEST, BRIGHTEST)
        ),
        f"temp_cell is outside {COLDEST:g} to {HOTTEST:g} °C": ~heat.between(COLDEST, HOTTEST),
        "a key point is not positive": (rows[list(POINTS)] <= 0).any(axis=1),
        "i_mp is not between a third of i_sc and i_sc": (
            ~(rows["i_mp"] / rows["i_sc"]).between(LEAST_PEAK, 1, inclusive="left")
        ),
        "v_mp is not between a third of v_oc and v_oc": (
            ~(rows["v_mp"] / rows["v_oc"]).between(LEAST_PEAK, 1, inclusive="left")
        ),
    }
    possible = ~np.any(list(faults.values()), axis=0)
    response = np.log((rows["i_sc"] / rows["suns"]).where(possible))
    typical = response.groupby(rows["module"]).transform("quantile", interpolation="lower")
    faults["i_sc is out of proportion to the irradiance"] = (
        response - typical
    ).abs() > RESPONSE_TOLERANCE
    return np.select(list(faults.values()), list(faults), "")


def _rough_circuits(rows: pd.DataFrame) -> pd.DataFrame:
    """Each row's nNsVth, Rs and Rsh, roughly.

    A module's a_ref is a slope of the regression Voc = V₀ + β·ΔT + a_ref·(T/T_ref)·ln s. The diode
    draws what the shunt leaves of Isc − Imp at the peak, so with f = `SHUNT_SHARE`:

        Rsh = Vmp/(f·(Isc − Imp))        Rs = (Voc − Vmp + a·ln((1 − f)·(1 − Imp/Isc)))/Imp
    """
    warmth = 1 + rows["rise"] / KELVIN_REF
    a = pd.Series(np.nan, rows.index)
    for _, own in rows.groupby("module"):
        terms = np.c_[np.ones(len(own)), own["rise"], warmth[own.index] * np.log(own["suns"])]
        slope = np.linalg.lstsq(terms, own["v_oc"])[0][2] / own["v_oc"].median()
        a[own.index] = own["v_oc"].median() * (np.clip(slope, *A_RANGE) if slope > 0 else USUAL_A)
    a *= warmth
    i_sc, v_oc, i_mp, v_mp = (rows[name] for name in POINTS)
    series = (v_oc - v_mp + a * np.log((1 - SHUNT_SHARE) * (1 - i_mp / i_sc))) / i_mp
    return pd.DataFrame(
        {
            "nNsVth": a,
            "resistance_series": np.maximum(series, LEAST_SERIES * v_oc / i_sc * rows["suns"]),
            "resistance_shunt": v_mp / (SHUNT_SHARE * (i_sc - i_mp)),
        }
    )


def row_notes(rows: pd.DataFrame, errors: np.ndarray) -> list[str]:
    """For each module, which rows were left out and why, and whether its RMS error is large.

    Rows count from 1, below the header.
    """
    notes = []
    for (_, own), error in zip(rows.groupby("module"), errors, strict=True):
        said = [f"the model misses the power by {error:.1%} RMS"] if error > POOR_FIT else []
        if (count := int(own["conditions"].iloc[0])) < LEAST_CONDITIONS:
            said.append(
                f"too few sound rows: it needs {LEAST_CONDITIONS} different conditions and has "
                f"{count}; add more, or give a single row at STC to jaxpv datasheet"
            )
        for fault, bad in own[own["fault"] != ""].groupby("fault", sort=False):
            numbers = ", ".join(str(row + 1) for row in bad["row"].iloc[:MOST_NAMED])
            more = f" and {len(bad) - MOST_NAMED} more" * (len(bad) > MOST_NAMED)
            said.append(f"left out row{'s' * (len(bad) > 1)} {numbers}{more}, where {fault}")
        notes.append("; ".join(said))
    return notes
