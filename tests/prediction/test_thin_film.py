import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem, singlediode

import jaxpv
from tests.support import model_table

FILM = {
    "alpha_sc": 0.0007,
    "gamma_ref": 1.5,
    "mu_gamma": 0.001,
    "I_L_ref": 1.8,
    "I_o_ref": 1e-9,
    "R_sh_ref": 6000,
    "R_sh_0": 15000,
    "R_sh_exp": 4.0,
    "R_s": 4.0,
    "cells_in_series": 108,
    "EgRef": 1.5,
}
LOSS = {"d2mutau": 1.2, "NsVbi": 97.2}
MODEL = pd.DataFrame([{"module_id": "film", "model": "pvsyst", **FILM, **LOSS}])
STC = pd.DataFrame({"irradiance": [1000], "temp_cell": 25})


def true_curve(light, heat):
    """Current, voltage and power in the first quadrant, from pvlib's explicit equation."""
    five = pvsystem.calcparams_pvsyst(light, heat, **FILM)
    curve = np.array(singlediode.bishop88(np.linspace(-1, 97.1, 100_001), *five, **LOSS))
    return curve[:, curve[0] > -0.05]


def test_each_row_meets_its_own_model_with_or_without_recombination():
    others = [MODEL.assign(module_id=7, d2mutau=0), MODEL.assign(module_id="null", d2mutau=None)]
    models = pd.concat([MODEL, *others, model_table("desoto")])
    ids = ["7", "film", "null", "film", "film", "7", "film"]
    light, heat = [1000, 1000, 600, 100, 1200, 300, 0], [25, 25, 40, 70, -30, 10, 5]
    conditions = pd.DataFrame({"module_id": ids, "irradiance": light, "temp_cell": heat})
    found = jaxpv.predict(models, conditions, points=9)
    assert found["module_id"].tolist() == ids
    for row in found[:-1].itertuples():
        if row.module_id == "film":
            current, voltage, power = true_curve(row.irradiance, row.temp_cell)
            assert row.p_mp == pytest.approx(power.max(), rel=1e-7)
            assert row.p_mp_stc == pytest.approx(found["p_mp"][1])
            assert row.current == pytest.approx(np.interp(row.voltage, voltage, current), abs=1e-5)
            assert (row.d2mutau, row.NsVbi) == (1.2, 97.2)
        else:
            five = pvsystem.calcparams_pvsyst(row.irradiance, row.temp_cell, **FILM)
            assert row.p_mp == pytest.approx(pvsystem.singlediode(*five)["p_mp"], rel=1e-7)
            assert (row.d2mutau, row.NsVbi) == (0, np.inf)
    assert found["p_mp"].iloc[-1] == 0
    assert found["current"].iloc[-1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "fault", [{"NsVbi": None}, {"NsVbi": 0.9}, {"d2mutau": -1}, {"d2mutau": "some"}]
)
def test_unusable_recombination_is_refused(fault):
    with pytest.raises(jaxpv.InputError, match="row 1.* (a larger NsVbi|'d2mutau')"):
        jaxpv.predict(MODEL.assign(**fault), STC)


def test_the_pvlib_export_has_recombination_only_where_there_is_some():
    models = pd.concat([MODEL, MODEL.assign(module_id="plain", d2mutau=0)])
    assert jaxpv.export_pvlib(models) == {"film": FILM | LOSS, "plain": FILM}


@pytest.mark.parametrize(("light", "heat"), [(1000, 25), (150, 60), (1150, -20)])
def test_the_subcircuit_in_ngspice(ngspice, light, heat):
    lines = ["X1 top 0 g t pv_film", f"Vg g 0 {light}", f"Vt t 0 {heat}"]
    true_current, true_voltage, _ = true_curve(light, heat)
    voltage, current = ngspice(jaxpv.export_spice(MODEL), lines, 0, true_voltage[-1])
    expected = np.interp(voltage, true_voltage, true_current)
    np.testing.assert_allclose(current, expected, atol=1e-3 * expected[0])


def test_an_array_of_halves_of_modules():
    layout = pd.DataFrame({"irradiance": [800] * 4, "temp_cell": 45, "cells": 54})
    found = jaxpv.array_curve(MODEL, layout)
    assert found.peaks["power"][0] == pytest.approx(2 * true_curve(800, 45)[2].max(), rel=1e-5)
    breaking = layout.assign(breakdown_factor=0.1, breakdown_voltage=-5, breakdown_exp=3)
    with pytest.raises(jaxpv.InputError, match="row 1 has breakdown.*recombination"):
        jaxpv.array_curve(MODEL, breaking)
