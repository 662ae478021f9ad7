"""Kata et al. 2018: Senturk's start from a datasheet, then Levenberg-Marquardt on a curve.

It repeats Table 4, for the SQ175 module. The paper's 75 points are not published, so each run
makes its own from the printed solution, with noise. `--curve` takes a measured curve instead.
"""

import numpy as np
import pandas as pd
from common import command_line, copies, curve_file, rms, show, thermal_voltage

import jaxpv

SQ175 = {"v_mp": 35.4, "i_mp": 4.95, "v_oc": 44.6, "i_sc": 5.43, "cells_in_series": 72}  # Table 3
NAMES = ["photocurrent", "saturation_current", "ideality", "resistance_series", "resistance_shunt"]
COLUMNS = [*NAMES, "steps", "rmse_percent"]
TABLE_4 = {
    "Senturk, printed": (5.5, 9.7e-9, 1.2, 0.47, 118.47, 1, 1.7),
    "hybrid, printed": (5.43, 1.74e-9, 1.1, 0.7, 224.34, 9, 0.9),
}
POINTS = 75
NOISE = 0.009
"""The printed RMSE, read as a share of Isc. The paper does not say what it is a share of."""


def circuit(row):
    """A row of the table as the arguments of `jaxpv.i_from_v`."""
    five = {name: row[name] for name in NAMES}
    five["nNsVth"] = five.pop("ideality") * thermal_voltage(25, SQ175["cells_in_series"])
    return five


def extraction(runs, curve=None):
    """Table 4 and jaxpv's rows. Those of `lm` are medians over the runs."""
    table = pd.DataFrame(TABLE_4, COLUMNS).T
    if curve:
        voltage, current, runs = *curve, 1
    else:
        voltage = np.linspace(0, SQ175["v_oc"], POINTS)
        noise = np.random.default_rng(0).normal(0, NOISE * SQ175["i_sc"], (runs, POINTS))
        current = jaxpv.i_from_v(voltage, **circuit(table.loc["hybrid, printed"])) + noise

    start = jaxpv.datasheet(pd.DataFrame([SQ175]), refine=False)
    start["rmse"] = np.median(rms(jaxpv.i_from_v(voltage, **circuit(start.iloc[0])) - current))
    curves = copies(voltage, current, runs)
    fits = jaxpv.fit(
        curves,
        method="lm",
        as_published=True,
        cells_in_series=SQ175["cells_in_series"],
        temp_cell=25,
    )
    for name, rows in {"Senturk, jaxpv": start, "lm, jaxpv": fits}.items():
        rows = rows.assign(rmse_percent=100 * rows["rmse"] / SQ175["i_sc"])
        table.loc[name] = rows.rename(columns={"evaluations": "steps"}).filter(COLUMNS).median()
    return table.iloc[[0, 2, 1, 3]]


if __name__ == "__main__":
    parser = command_line(__doc__, runs=100)
    parser.add_argument("--curve", type=curve_file, help="a file with an SQ175's curve at STC")
    given = parser.parse_args()
    source = "your curve" if given.curve else f"{given.runs} made curves"
    show({f"The SQ175 in A and Ω, on {source}": extraction(given.runs, given.curve)})
