import numpy as np
import pandas as pd
import pvlib
import pytest
from click.testing import CliRunner

import jaxpv
from jaxpv.cli.weather import calibrate as command
from tests.support import LAWS, PVSYST, cases

POINTS = ["i_sc", "v_oc", "i_mp", "v_mp"]
FILM = {"d2mutau": 1.2, "NsVbi": 54.0}


def key_points(law, c, rows, d2mutau=0.0, NsVbi=np.inf):
    weather = rows["irradiance"].to_numpy(float), rows["temp_cell"].to_numpy(float)
    five = np.broadcast_arrays(*LAWS[law][0](*weather, **{name: c[name] for name in LAWS[law][1]}))
    film = {"d2mutau": d2mutau, "NsVbi": NsVbi}
    i_mp, v_mp, _ = pvlib.singlediode.bishop88_mpp(*five, **film)
    i_sc = pvlib.singlediode.bishop88_i_from_v(0.0, *five, **film)
    v_oc = pvlib.singlediode.bishop88_v_from_i(0.0, *five, **film)
    return rows.assign(i_sc=i_sc, v_oc=v_oc, i_mp=i_mp, v_mp=v_mp)


def matrix(law="pvsyst", module_id="m", film=None, **changes):
    grid = [(g, t) for t in (15, 25, 50, 75) for g in (100, 200, 400, 600, 800, 1000, 1100)]
    rows = pd.DataFrame(grid, columns=["irradiance", "temp_cell"], dtype=float)
    rows = rows.assign(module_id=module_id, cells_in_series=60)
    return key_points(law, LAWS[law][1] | changes, rows, **film or {})


def assert_recovered(row, truth, rel=1e-5):
    assert row[list(truth)].to_dict() == pytest.approx(truth, rel=rel, abs=0)


@pytest.mark.parametrize("law", cases(LAWS, usual=["pvsyst"]))
def test_planted_coefficients_are_recovered_for_each_module(law):
    rows = pd.concat([matrix(law), matrix(law, "n", R_sh_ref=150.0)[3:]])
    found = jaxpv.calibrate(rows.sample(frac=1, random_state=0), law).set_index("module_id")
    assert_recovered(found.loc["m"], LAWS[law][1])
    assert_recovered(found.loc["n"], LAWS[law][1] | {"R_sh_ref": 150.0})
    assert (found["status"] == "ok").all() and (found["message"] == "").all()
    assert "d2mutau" not in found


@pytest.mark.parametrize(("name", "most"), [("sandia", 0.005), ("mpert-thin-film", 0.015)])
@pytest.mark.exhaustive
def test_measured_power_is_reproduced(shared, name, most):
    path = shared / "matrices" / f"{name}.csv"
    found, errors = jaxpv.calibrate(path, "pvsyst").set_index("module_id"), []
    for module, rows in pd.read_csv(path).groupby("module_id", sort=False):
        model = key_points("pvsyst", found.loc[module], rows)
        miss = model["i_mp"] * model["v_mp"] / (rows["i_mp"] * rows["v_mp"]) - 1
        errors.append(np.sqrt(np.mean(miss**2)))
    assert np.median(errors) <= most and (found["status"] == "ok").all()
    assert found["p_mp_rms_error"].to_list() == pytest.approx(errors, rel=1e-4)


def test_impossible_rows_are_named_and_too_few_are_rejected():
    rows = pd.concat([matrix(), matrix(module_id="few")[:3]], ignore_index=True)
    rows.loc[1, "i_mp"] *= 2
    rows.loc[4, "v_oc"] = np.nan
    rows.loc[6, "temp_cell"] += 273.15
    rows.loc[9, "irradiance"] *= 2
    found = jaxpv.calibrate(rows, "pvsyst")
    assert_recovered(found.iloc[0], PVSYST)
    for note in ("2, where i_mp", "5, where a value", "7, where temp_cell", "10, where i_sc"):
        assert f"row {note}" in found["message"][0]
    assert found["status"].to_list() == ["ok", "rejected"] and "too few" in found["message"][1]
    assert found["n_excluded"].to_list() == [4, 3]
    assert jaxpv.calibrate(rows[:1], "pvsyst")["status"].to_list() == ["rejected"]


def test_one_temperature_is_said():
    found = jaxpv.calibrate(pd.concat([matrix().query("temp_cell == 25")] * 3), "pvsyst").iloc[0]
    assert "rows span too little temperature" in found["message"]
    assert "mu_gamma" in found["undetermined"]
    assert found["R_s"] == pytest.approx(PVSYST["R_s"], rel=1e-5)


def test_the_command_reads_a_laboratory_s_headings(tmp_path):
    rows = matrix().drop(columns="module_id").eval("i_sc = i_sc * 1000")
    names = ["Isc (mA)", "Voc (V)", "Impp [A]", "Peak"]
    rows.rename(columns=dict(zip(POINTS, names, strict=True))).to_csv(
        path := tmp_path / "lab.csv", index=False
    )
    words = [str(path), "--model", "pvsyst", "--out", str(tmp_path / "models.csv")]
    with pytest.raises(jaxpv.InputError, match="lab.csv: it has no v_mp.*--column v_mp="):
        jaxpv.calibrate(path)
    CliRunner().invoke(command, [*words, "--column", "v_mp=Peak"], catch_exceptions=False)
    assert_recovered(pd.read_csv(tmp_path / "models.csv").iloc[0], PVSYST)


def test_recombination_is_held_from_a_datasheet_or_fitted():
    rows = pd.concat([matrix(film=FILM), matrix(module_id="silicon")])
    sheets = pd.DataFrame([{"module_id": "m"} | FILM, {"module_id": "silicon", "d2mutau": 0.0}])
    found = jaxpv.calibrate(rows, "pvsyst", datasheets=sheets)
    assert_recovered(found.iloc[0], PVSYST | FILM)
    assert_recovered(found.iloc[1], PVSYST)
    assert found.loc[1, list(FILM)].isna().all()
    fitted = jaxpv.calibrate(matrix(film=FILM), "pvsyst", fix={"NsVbi": FILM["NsVbi"]})
    assert_recovered(fitted.iloc[0], PVSYST | FILM)


@pytest.mark.exhaustive
def test_recombination_is_fitted_to_curves():
    rows = matrix(film=FILM)
    five = LAWS["pvsyst"][0](rows[["irradiance"]].values, rows[["temp_cell"]].values, **PVSYST)
    vd = rows[["v_oc"]].to_numpy() * np.linspace(0.1, 1, 60)
    current, voltage, _ = pvlib.singlediode.bishop88(vd, *five, **FILM)
    curves = rows.drop(columns=POINTS).assign(voltage=list(voltage), current=list(current))
    sheet = pd.DataFrame([{"module_id": "m"} | FILM])
    for given in ({"fix": {"NsVbi": FILM["NsVbi"]}}, {"datasheets": sheet}):
        assert_recovered(jaxpv.calibrate(curves, "pvsyst", **given).iloc[0], PVSYST | FILM, 1e-4)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"fix": {"d2mutau": 1.2}}, "no NsVbi.*--fix NsVbi"),
        ({"fix": {"NsVbi": 0.9}}, "below its Voc"),
        ({"bounds": {"NsVbi": (50, 60)}}, "cannot be fitted"),
        ({"method": "pattern"}, "--method auto"),
    ],
)
def test_what_cannot_be_fitted_is_refused(given, said):
    with pytest.raises((jaxpv.InputError, jaxpv.UsageError), match=said):
        jaxpv.calibrate(matrix(), **given)


def test_recombination_for_another_module_is_not_dropped_silently():
    with pytest.warns(UserWarning, match="d2mutau for 'other'"):
        jaxpv.calibrate(
            matrix(), "pvsyst", datasheets=pd.DataFrame([{"module_id": "other"} | FILM])
        )


def test_a_lone_thin_film_model_serves_unnamed_rows(tmp_path):
    pd.DataFrame([{"module_id": "cdte"} | PVSYST | FILM]).to_csv(tmp_path / "m.csv", index=False)
    rows = matrix(film=FILM).drop(columns="module_id")
    found = jaxpv.calibrate(rows, "pvsyst", datasheets=tmp_path / "m.csv")
    assert_recovered(found.iloc[0], PVSYST | FILM)
