"""`calibrate --method pattern --as-published`, against Silva et al.'s steps in NumPy and pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy.constants import e, k

from jaxpv.calibration.epam_search import paper_start
from tests.support import EPAM, calcparams_epam

IRRADIANCE = np.array([[1000.0], [600], [200], [1000], [800]])
TEMP_CELL = np.array([[25.0], [25], [25], [60], [40]])
THERMAL = 60 * k * 298.15 / e
KNOWN = {name: EPAM[name] for name in ("i_sc_ref", "v_oc_ref", "alpha_sc", "beta_voc", "k_voc")}
SHAPE = {"gamma_Rs": (-5, -0.05), "gamma_Rp": (-5, -0.05)}
SHAPE |= {"k_Rs": (0.001, 0.01), "k_Rp": (-0.01, -0.001)}
FIRST = {"R_s_ref2": (0, 3), "R_sh_ref": (50, 10_000), "a_ref": (THERMAL, 2 * THERMAL)}


def test_the_start_is_a_milliohm_a_kilohm_and_an_ideality_of_one():
    units = np.array([[40.0, 8], [20, 2]])
    start = paper_start(units, np.array([60, np.nan]), np.array([50.0, 25]))
    ohm_and_volt = np.array([[5, 5, 40], [10, 10, 20]])
    expected = [[0.001, 1000, 60 * k * 323.15 / e], [0.001, 1000, 20 / 25]]
    np.testing.assert_allclose(start * ohm_and_volt, expected)


def test_another_method_is_refused(cli):
    refused = cli("calibrate", "curves.parquet", "--as-published", status=2)
    assert "Add --method pattern" in refused.output


def pattern_search(cost, bounds, x):
    low, high = np.array(list(bounds)).T
    mesh, least = 0.05, cost(x)
    for _ in range(1000):
        steps = mesh * np.diag(high - low)
        poll = np.clip(x + np.vstack([steps, -steps]), low, high)
        costs = [cost(point) for point in poll]
        mesh *= 2 if min(costs) < least else 0.5
        if min(costs) < least:
            x, least = poll[np.argmin(costs)], min(costs)
        if mesh < 2.22e-16:
            break
    return x


@pytest.mark.exhaustive
def test_both_searches_follow_the_paper(cli):
    five = calcparams_epam(IRRADIANCE, TEMP_CELL, **EPAM)
    voltage = pvlib.pvsystem.v_from_i(0.0, *five) * np.linspace(0, 1, 60)
    current = pvlib.pvsystem.i_from_v(voltage, *five)

    def maep(c, rows=slice(None)):
        five = calcparams_epam(IRRADIANCE[rows], TEMP_CELL[rows], **c)
        error = pvlib.pvsystem.i_from_v(voltage[rows], *five) - current[rows]
        return np.abs(voltage[rows] * error).mean()

    # The first search goes through the two ends of the curve at 1000 W/m² and 25 °C.
    alone = EPAM | {"R_s_ref1": 0, "i_sc_ref": current[0, 0], "v_oc_ref": voltage[0, -1]}
    series, shunt, a = pattern_search(
        lambda x: maep(alone | dict(zip(FIRST, x, strict=True)), [0]),
        FIRST.values(),
        np.array([0.001, 1000, THERMAL]),
    )

    def model(x):
        first = {"R_s_ref1": x[0], "R_s_ref2": series - x[0], "R_sh_ref": shunt, "a_ref": a}
        return KNOWN | first | dict(zip(SHAPE, x[1:], strict=True))

    box = [(0, series), *SHAPE.values()]
    expected = model(pattern_search(lambda x: maep(model(x)), box, np.mean(box, axis=1)))

    weather = {"irradiance": IRRADIANCE[:, 0], "temp_cell": TEMP_CELL[:, 0], "cells_in_series": 60}
    curves = pd.DataFrame(weather | {"voltage": list(voltage), "current": list(current)})
    curves.to_parquet("curves.parquet")
    # jaxpv bounds the two parts of Rs, and the paper their sum.
    bounds = SHAPE | FIRST | dict.fromkeys(["R_s_ref1", "R_s_ref2"], (0, 1.5))
    flags = [f"--bound={name}={low}:{high}" for name, (low, high) in bounds.items()]
    flags += [f"--fix={name}={value}" for name, value in KNOWN.items()]
    cli("calibrate", "curves.parquet", "--method=pattern", "--as-published", "--out=m.csv", *flags)
    found = pd.read_csv("m.csv").iloc[0]
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-4)
    assert found["maep"] == pytest.approx(maep(expected), rel=1e-4)
