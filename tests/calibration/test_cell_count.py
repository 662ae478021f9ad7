"""A string that is calibrated with the count of one module's cells."""

import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from tests.support import LAWS, in_weather

slow = pytest.mark.exhaustive


def string_matrix(law, modules):
    light, heat = (g.ravel() for g in np.meshgrid([200.0, 400, 700, 1000], [15.0, 25, 50, 70]))
    points = pvlib.pvsystem.singlediode(*LAWS[law][0](light, heat, **LAWS[law][1]))
    rows = pd.DataFrame(points)[["i_sc", "v_oc", "i_mp", "v_mp"]]
    rows[["v_oc", "v_mp"]] *= modules
    return rows.assign(irradiance=light, temp_cell=heat)


@pytest.mark.parametrize(
    "law", ["pvsyst", *(pytest.param(law, marks=slow) for law in LAWS if law != "pvsyst")]
)
def test_a_matrix_is_met_whatever_the_count(law):
    sizes = (0.1, 1, 2, 4, 6, 24)
    matrix = pd.concat([string_matrix(law, n).assign(module_id=f"x{n}") for n in sizes])
    models = jaxpv.calibrate(matrix, law, cells_in_series=60)
    assert (models["p_mp_rms_error"] < 1e-4).all()
    said = models["message"].str.contains("cells_in_series of 60 does not fit")
    assert said.tolist() == [True, False, False, False, True, True]


@slow
@pytest.mark.parametrize("law", LAWS)
def test_curves_are_met_whatever_the_count(law):
    curves = in_weather(law, count=16)
    curves["voltage"] = [20 * voltage for voltage in curves["voltage"]]
    models = jaxpv.calibrate(curves, law, cells_in_series=60)
    assert "does not fit a Voc" in models["message"][0]
    truth = string_matrix(law, 20)
    found = jaxpv.predict(models, truth[["irradiance", "temp_cell"]])
    np.testing.assert_allclose(found["p_mp"], truth["i_mp"] * truth["v_mp"], rtol=1e-3)
