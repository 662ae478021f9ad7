import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from tests.support import DESOTO, model_table

GRID = [a.ravel() for a in np.meshgrid(np.linspace(400, 1100, 8), np.linspace(15, 65, 6))]


def five(irradiance, temp_cell):
    return pvlib.pvsystem.calcparams_desoto(irradiance, temp_cell, **DESOTO)


def truth(irradiance=1000, temp_cell=25):
    return pvlib.pvsystem.singlediode(*five(irradiance, temp_cell))


def exact(irradiance=GRID[0], temp_cell=GRID[1], modules=1, **columns):
    weather = {"irradiance": np.array(irradiance, float), "temp_cell": np.array(temp_cell, float)}
    p = [x[:, None] for x in np.broadcast_arrays(*five(**weather))]
    voltage = pvlib.pvsystem.v_from_i(0.0, *p) * np.linspace(0, 1, 60)
    current = pvlib.pvsystem.i_from_v(voltage, *p)
    points = {"voltage": list(modules * voltage), "current": list(current)}
    return pd.DataFrame({"cells_in_series": 60 * modules} | weather | points | columns)


def worst(found, expected):
    return np.abs(np.asarray(found, float) / expected - 1).max()


@pytest.mark.parametrize("target", [(1000, 25), (800, 45)])
@pytest.mark.parametrize("origin", ["curves", "nameplate"])
def test_exact_curves_reach_the_true_power(origin, target):
    plate = model_table("desoto") if origin == "nameplate" else None
    out = jaxpv.translate(exact(), nameplate=plate, to_irradiance=target[0], to_temp_cell=target[1])
    assert worst(out["p_mp"], truth(*target)["p_mp"]) < 0.005
    assert set(out["coefficients_from"]) == {origin}
    assert set(zip(out["irradiance"], out["temp_cell"], strict=True)) == {target}
    assert list(out["measured_irradiance"]) == list(GRID[0])


def through_time(light):
    times = pd.date_range("2024-05-01", periods=len(light), freq="3h", tz="UTC")
    return exact(light, np.resize(GRID[1], len(light)), module_id="m", timestamp=times)


def mismatched(out):
    return out["quality_flags"].map(lambda flags: "irradiance_mismatch" in flags).to_numpy()


def test_a_sensor_that_sees_other_light_than_the_module_is_overruled():
    light = np.tile([900.0, 300, 1000, 800, 450], 12)
    error = np.where(light < 500, np.random.default_rng(0).uniform(1.05, 1.4, len(light)), 1)
    out = jaxpv.translate(through_time(light).assign(irradiance=light * error))
    assert list(mismatched(out)) == list(light < 500)
    assert list(out["measured_irradiance"]) == list(light * error)
    assert worst(out["effective_irradiance"][10:-10], light[10:-10]) < 0.01
    assert worst(out["p_mp"][10:-10], truth()["p_mp"]) < 0.02


@pytest.mark.parametrize("later", [[900.0, 300, 1000, 800, 450], [300.0, 450, 400, 350, 500]])
def test_a_lasting_loss_of_current_is_not_blamed_on_the_sensor(later):
    light = np.r_[np.tile([900.0, 300, 1000, 800, 450], 6), np.tile(later, 6)]
    curves = through_time(light * np.repeat([1, 0.85], 30)).assign(irradiance=light)
    out = jaxpv.translate(curves, nameplate=model_table("desoto").assign(module_id="m"))
    assert list(out["effective_irradiance"]) == list(light)
    assert worst(out["i_sc"][30:], 0.85 * truth()["i_sc"]) < 0.04


def test_a_real_sensor_s_view_of_the_sky_stays_out_of_the_power(shared):
    out = jaxpv.translate(pd.read_parquet(shared / "cwru" / "curves.parquet")).query(
        "status == 'ok'"
    )
    power, light = out["p_mp"] / out["p_mp"].median(), out["measured_irradiance"]
    assert len(out) > 1500
    assert power[light < 300].median() == pytest.approx(power[light > 800].median(), rel=0.03)
    assert (abs(power[out["quality_flags"].map(len) == 0] - 1) > 0.1).mean() < 0.01


def test_a_poor_fit_does_not_continue_a_dim_curve_to_thrice_its_voltage(shared):
    curves = pd.read_parquet(shared / "cwru" / "curves.parquet")[:600]
    v_oc = jaxpv.translate(curves, procedure=4)["v_oc"]
    assert v_oc.max() < 1.7 * v_oc.median()


def test_outdoor_curves_agree(shared):
    curves = pd.read_parquet(shared / "sandia" / "curves.parquet")
    out = jaxpv.translate(curves)
    power = out["p_mp"][curves["irradiance"].between(200, 1100)]
    assert list(out["curve_id"]) == list(curves["curve_id"])
    assert power.notna().mean() > 0.98
    assert power.std() / power.mean() <= 0.0048


@pytest.mark.parametrize(("procedure", "bound"), [(1, 0.002), (2, 0.01), (3, 0.01), (4, 0.02)])
def test_each_procedure_draws_the_true_curve_from_axis_to_axis(procedure, bound):
    out = jaxpv.translate(exact(), procedure=procedure)
    assert set(out["procedure"]) == {procedure}
    assert worst(out["p_mp"], truth()["p_mp"]) < bound
    for row in out.itertuples():
        assert (row.voltage[0], row.current[0]) == (0, row.i_sc)
        assert (row.voltage[-1], row.current[-1]) == (row.v_oc, 0)
        assert (row.voltage * row.current).max() == pytest.approx(row.p_mp, rel=0.003)
        assert np.interp(4, row.current[::-1], row.voltage[::-1]) == pytest.approx(
            pvlib.pvsystem.v_from_i(4, *five(1000, 25)), rel=0.025
        )


def test_the_planted_coefficients_are_reported():
    row = jaxpv.translate(exact(), procedure=1).iloc[0]
    assert row["alpha_sc"] == pytest.approx(DESOTO["alpha_sc"], rel=0.02)
    assert row["rs"] == pytest.approx(DESOTO["R_s"], rel=0.1)
    assert row["beta_voc"] == pytest.approx(truth(1000, 26)["v_oc"] - truth()["v_oc"], rel=0.03)


def test_modules_are_estimated_apart_and_in_any_order():
    curves = pd.concat([exact(module_id="one"), exact(modules=2, module_id="two")])
    shuffled = curves.sample(frac=1, random_state=0)
    out = jaxpv.translate(shuffled)
    assert worst(out["p_mp"], truth()["p_mp"] * shuffled["cells_in_series"].to_numpy() / 60) < 0.005
    alone = jaxpv.translate(exact(module_id="one")).set_index("curve_id")["p_mp"]
    assert worst(out.set_index("curve_id")["p_mp"][alone.index], alone.to_numpy()) < 1e-6


@pytest.mark.parametrize("cells", [1200, None])
def test_a_string_is_translated_by_its_modules_nameplate(cells):
    string = exact([600], [55], modules=20, cells_in_series=cells, module_id="s1", product="m")
    plates = pd.concat([model_table("desoto", "other").assign(R_s=1.0), model_table("desoto")])
    row = jaxpv.translate(string, nameplate=plates).iloc[0]
    assert row["modules_in_series"] == 20
    assert row["p_mp"] == pytest.approx(20 * truth()["p_mp"], rel=0.005)


def test_a_string_with_one_modules_cells_is_refused():
    string = exact([600], [55], modules=20, cells_in_series=60)
    assert "whole string" in jaxpv.translate(string, nameplate=model_table("desoto"))["message"][0]


@pytest.mark.parametrize("count", [1, 8])
def test_curves_in_one_weather_fall_back_on_procedure_4(count):
    curves = exact([800] * count, [45] * count)
    out = jaxpv.translate(curves)
    assert set(zip(out["procedure"], out["coefficients_from"], strict=True)) == {(4, "typical")}
    assert worst(out["p_mp"], truth()["p_mp"]) < 0.015
    assert "--nameplate" in jaxpv.translate(curves, procedure=1)["message"][0]
    assert "no blend" in jaxpv.translate(curves, procedure=3)["message"][0]
    assert (
        "--cells-in-series" in jaxpv.translate(curves.drop(columns="cells_in_series"))["message"][0]
    )


def test_procedure_3_interpolates_between_two_curves():
    out = jaxpv.translate(exact([600, 1000], [25, 25]), procedure=3, to_irradiance=900)
    assert list(out["own_weight"]) == pytest.approx([0.25, 0.75])
    assert worst(out["p_mp"], truth(900)["p_mp"]) < 0.002


def test_a_blend_that_folds_back_is_refused():
    curves = exact([600, 800], [25, 25])
    curves.at[0, "current"] = curves["current"][0] - curves["voltage"][0] / 40
    out = jaxpv.translate(curves, procedure=3)
    assert "no I-V curve" in out["message"][1] and np.isnan(out["p_mp"][1])


def test_curves_that_cannot_be_translated_keep_their_rows():
    curves = exact([800, 800, 50, 120, 800, 800, 800], [40, 40, 40, 40, 95, 40, 40])
    curves.loc[0, "irradiance"] = curves.loc[1, "temp_cell"] = np.nan
    curves.at[5, "current"] = np.full(60, np.nan)
    out = jaxpv.translate(curves)
    reasons = ["no irradiance", "no cell temperature", "too dim", "too far", "too far"]
    assert all(map(str.startswith, out["message"], reasons)) and out["message"][5]
    assert list(out["status"]) == ["rejected"] * 6 + ["ok"]
    assert out[["p_mp", "procedure", "irradiance"]][:6].isna().all(axis=None)
    assert not out["voltage"][:6].map(len).any()
    assert set(jaxpv.translate(curves[:2])["status"]) == {"rejected"}
    assert jaxpv.translate(curves[:0]).empty


def test_a_stepped_curve_keeps_its_step():
    def shaded(irradiance, temp_cell):
        current = np.linspace(truth(irradiance, temp_cell)["i_sc"], 0, 4000)
        lit, dim = (
            pvlib.pvsystem.v_from_i(current, *five(irradiance * s, temp_cell)) for s in (1, 0.5)
        )
        return 2 / 3 * lit + np.maximum(dim / 3, 0), current

    voltage, current = shaded(700, 25)
    even = np.linspace(0, voltage[-1], 60)
    curve = exact([700], [25], voltage=[even], current=[np.interp(even, voltage, current)])
    row = jaxpv.translate(curve, nameplate=model_table("desoto")).iloc[0]
    voltage, current = shaded(1000, 25)
    assert "stepped" in row["quality_flags"] and row["procedure"] == 2
    assert row["p_mp"] == pytest.approx((voltage * current).max(), rel=0.02)
    assert np.interp(30, row["voltage"], row["current"]) == pytest.approx(4.5, rel=0.02)


def test_a_reversed_sweep_of_negative_current_gives_the_same():
    curve = exact([800], [45])
    other = curve.assign(voltage=[curve["voltage"][0][::-1]], current=[-curve["current"][0][::-1]])
    assert worst(jaxpv.translate(other)["p_mp"], jaxpv.translate(curve)["p_mp"][0]) < 1e-6


@pytest.mark.parametrize("bad", [{"procedure": 5}, {"to_irradiance": 0}, {"to_temp_cell": 298}])
def test_a_senseless_option_is_refused(bad):
    with pytest.raises(jaxpv.UsageError, match="procedure|target"):
        jaxpv.translate(exact([800], [45]), **bad)


def test_the_command_writes_curves_that_can_be_read_again(cli):
    exact([800, 50], [45, 20]).to_parquet("in.parquet")
    model_table("desoto").to_csv("plate.csv", index=False)
    said = cli("translate", "in.parquet", "--nameplate", "plate.csv", "--out", "stc.parquet").output
    assert "1 translated" in said and "too dim" in said and "beta_voc" in said
    again = jaxpv.fit(jaxpv.read_curves("stc.parquet"))
    assert again["p_mp"][0] == pytest.approx(truth()["p_mp"], rel=0.005)
