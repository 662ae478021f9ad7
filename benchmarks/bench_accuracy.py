"""The manual's figures of accuracy for matrices, translation and shading. Nothing is timed.

matrices   each weather model's error in power on measured IEC 61853-1 matrices
translate  each procedure on Sandia's outdoor curves and on exact ones, and one stepped curve
shading    the fitted loss of `--strings` simulated strings with many levels of light
cracking   the model `substrings` on a module that was flashed as its cells cracked
"""

import sys

import numpy as np
import pandas as pd
import pvlib
from common import DATA, ROOT, run_parts, show

import jaxpv

sys.path.insert(0, str(ROOT))
from tests.calibration.test_translate import exact, five, truth, worst
from tests.fitting import cell_by_cell
from tests.support import LAWS, model_table

POINTS_OFF = 3
"""A loss is wrong if it misses by more percentage points than this, as in the tests."""


def matrices(*_):
    for name in ("sandia", "mpert-thin-film"):
        path = DATA / "matrices" / f"{name}.csv"
        errors = pd.DataFrame(
            {
                law: 100 * jaxpv.calibrate(path, law).set_index("module_id")["p_mp_rms_error"]
                for law in LAWS
            }
        )
        errors.loc["median"] = errors.median()
        show(f"RMS error in power, %: {name}", errors.round(3).reset_index())


def procedures():
    outdoor, rows = pd.read_parquet(DATA / "sandia" / "curves.parquet"), []
    bright = outdoor["irradiance"].between(200, 1100)
    for procedure in ("auto", 1, 2, 3, 4):
        power = jaxpv.translate(outdoor, procedure=procedure)["p_mp"][bright]
        drawn = jaxpv.translate(exact(), procedure=procedure)["p_mp"]
        rows.append(
            {
                "procedure": procedure,
                "outdoor: translated, %": 100 * power.notna().mean(),
                "standard deviation, %": 100 * power.std() / power.mean(),
                "exact: worst error, %": 100 * worst(drawn, truth()["p_mp"]),
            }
        )
    show(f"Power at STC of {bright.sum()} outdoor curves and {len(drawn)} exact ones", rows)


def third_in_half_light(temp_cell):
    current = np.linspace(truth(1000, temp_cell)["i_sc"], 0, 4000)
    lit, dim = (pvlib.pvsystem.v_from_i(current, *five(sun, temp_cell)) for sun in (1000, 500))
    return 2 / 3 * lit + np.maximum(dim / 3, 0), current


def stepped():
    voltage, current = third_in_half_light(45)
    even = np.linspace(0, voltage[-1], 60)
    curve = exact([1000], [45], voltage=[even], current=[np.interp(even, voltage, current)])
    found = jaxpv.translate(curve, nameplate=model_table("desoto"))
    error = 100 * (found["p_mp"] / np.multiply(*third_in_half_light(25)).max() - 1)
    rows = {"procedure": found["procedure"], "error in power, %": error}
    show("A third of a module in half light, from 45 to 25 °C with its nameplate", rows)


def translate(*_):
    procedures()
    stepped()


def shading(_, count):
    rng, curves = np.random.default_rng(0), []
    for _ in range(count):
        shade = [cell_by_cell.shadow(rng) for _ in range(rng.integers(3, 25))]
        cell = cell_by_cell.random_cell(rng)
        curves.append(cell_by_cell.sweep(rng, cell, 18 * cell_by_cell.SUBSTRINGS, shade))
    fits = jaxpv.fit(pd.DataFrame(curves), "substrings")
    miss = (fits["mismatch_loss"] - fits["loss"]).abs()
    row = {
        "strings": count,
        "without a loss": miss.isna().sum(),
        f"over {POINTS_OFF} points off": (miss > POINTS_OFF).sum(),
        "median miss, points": miss.median(),
    }
    show("Strings of 18 modules, with 3 to 24 substrings each under its own shadow", [row])


def cracking(*_):
    fits = jaxpv.fit(jaxpv.read_curves(DATA / "cracking" / "curves.csv"), "substrings")
    columns = ["irradiance", "p_mp", "resistance_series", "n_groups", "mismatch_loss"]
    show("Each flash of the cracking module, named after its load", fits[["curve_id", *columns]])


if __name__ == "__main__":
    parts = {"shading": shading}
    if DATA.is_dir():
        parts |= {"matrices": matrices, "translate": translate, "cracking": cracking}
    run_parts(__doc__, parts, "--strings", 200)
