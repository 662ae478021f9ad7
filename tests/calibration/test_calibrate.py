import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from tests.support import EPAM, FIVE, LAWS, cases, in_weather


def maep(models, curves):
    five = jaxpv.predict(models, curves[["module_id", "irradiance", "temp_cell"]])[FIVE].to_numpy()
    return np.mean(
        [
            np.mean(np.abs(v * (pvlib.pvsystem.i_from_v(v, *p) - i)))
            for v, i, p in zip(curves["voltage"], curves["current"], five, strict=True)
        ]
    )


@pytest.mark.parametrize("law", cases(LAWS, usual=["epam"]))
def test_planted_coefficients_are_recovered_for_each_module(law):
    curves = pd.concat([in_weather(law), in_weather(law, 40, module_id="n", R_sh_ref=150.0)])
    found = jaxpv.calibrate(curves, law, cells_in_series=60).set_index("module_id")
    truth = LAWS[law][1]
    assert found.loc["m", list(truth)].to_dict() == pytest.approx(truth, rel=1e-5)
    assert found.loc["n", "R_sh_ref"] == pytest.approx(150, rel=1e-5)
    assert (found["status"] == "ok").all() and (found["message"] == "").all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("law", ["epam", "pvsyst"])
def test_real_curves_left_out_are_predicted(shared, law):
    curves = jaxpv.read_curves(shared / "sandia" / "curves.parquet")
    held = np.arange(len(curves)) % 4 == 0
    assert maep(jaxpv.calibrate(curves[~held], law), curves[held]) <= 0.58


def test_shade_and_bad_sensors_are_resisted():
    clean = in_weather("epam", noise=0.005)
    curves = clean.copy()
    curves.loc[:5, "current"] = pd.Series(
        [np.r_[i[:25], 0.6 * i[25:]] for i in curves["current"][:6]]
    )
    curves.loc[6:9, "irradiance"] *= [0.5, 1.15, 0.85, -1]
    curves.loc[10:12, "temp_cell"] += [25, -30, np.nan]
    found = jaxpv.calibrate(curves)
    assert found["n_excluded"][0] == 13
    assert found["maep"][0] == pytest.approx(maep(found, clean[13:]), rel=1e-6)
    assert maep(found, clean) < 1.02 * maep(jaxpv.calibrate(clean), clean)


@pytest.mark.exhaustive
def test_standard_errors_hold_under_sensor_noise():
    curves = pd.concat(
        in_weather("epam", noise=0.005, seed=k, module_id=str(k)) for k in range(100)
    )
    rng = np.random.default_rng(0)
    curves["irradiance"] *= rng.normal(1, 0.005, len(curves))
    curves["temp_cell"] += rng.normal(0, 0.5, len(curves))
    found = jaxpv.calibrate(curves)
    for name in ("i_sc_ref", "v_oc_ref", "alpha_sc", "beta_voc"):
        assert 0.85 <= ((found[name] - EPAM[name]).abs() < 2 * found[f"{name}_stderr"]).mean() < 1


def test_too_little_weather_is_said_and_datasheets_fill_in():
    curves = in_weather("epam", noise=0.005, heat=(40, 42))
    alone = jaxpv.calibrate(curves).iloc[0]
    assert "too little temperature" in alone["message"] and alone["beta_voc_stderr"] == np.inf
    assert {"alpha_sc", "beta_voc", "k_Rs"} <= set(alone["undetermined"])
    sheet = pd.DataFrame({"module_id": ["m"], "alpha_sc": 0.004, "beta_voc": -0.125})
    helped = jaxpv.calibrate(curves, datasheets=sheet).iloc[0]
    assert helped["beta_voc"] == -0.125 and "beta_voc" not in helped["undetermined"]
    assert helped["v_oc_ref"] == pytest.approx(38.5, rel=1e-3)


@pytest.mark.exhaustive
def test_the_pattern_search_comes_close():
    curves = in_weather("epam", noise=0.01)
    best, searched = (jaxpv.calibrate(curves, method=m)["maep"][0] for m in ("auto", "pattern"))
    assert best < searched < 1.25 * best


def test_what_is_missing_is_named():
    curves = in_weather("epam")
    with pytest.raises(jaxpv.InputError, match="no temp_cell.*--weather"):
        jaxpv.calibrate(curves.drop(columns="temp_cell"))
    for others in (curves[:0], curves):
        blind = curves.assign(module_id="x", irradiance=-5.0)
        assert jaxpv.calibrate(pd.concat([blind, others]))["status"][0] == "rejected"
