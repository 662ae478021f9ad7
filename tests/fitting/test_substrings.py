"""The model `substrings`, on curves built cell by cell with pvlib and on real ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpv
from jaxpv.circuits.models import SUBSTRINGS
from tests.fitting import cell_by_cell
from tests.support import FIVE, MODULE, cases, make_curves

NAMES = [parameter.name for parameter in SUBSTRINGS.parameters]


def flagged(fits, flag):
    return fits["quality_flags"].map(lambda flags: flag in flags)


def planted(*shades, substrings=3, seed=0, **options):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        cell_by_cell.sweep(rng, cell_by_cell.random_cell(rng), substrings, shade, **options)
        for shade in shades
    )


@pytest.fixture(scope="module")
def cwru_curves(shared):
    return jaxpv.read_curves(shared / "cwru" / "curves.parquet")


@pytest.fixture(scope="module")
def cwru(cwru_curves):
    return jaxpv.fit(cwru_curves, "substrings")


def bright_with_steps(fits):
    steady = flagged(fits, "stepped") & ~flagged(fits, "light_changed")
    return steady & (fits["measured_i_sc"] >= 0.5)


def test_real_steps_are_fitted_closely(cwru):
    fits = cwru[bright_with_steps(cwru)]
    median, high = (100 * fits["rmse"] / fits["measured_i_sc"]).quantile([0.5, 0.9])
    assert len(fits) > 100 and median <= 0.25 and high <= 0.7


def test_a_tenth_more_noise_leaves_the_loss_as_it_was(cwru_curves, cwru):
    curves, rng = (
        cwru_curves.loc[bright_with_steps(cwru), ["voltage", "current"]],
        np.random.default_rng(0),
    )

    def disturbed(current):
        # Second differences have six times the variance of the noise, and their median ignores steps.
        noise = 1.4826 * np.median(np.abs(np.diff(current, 2))) / np.sqrt(6)
        return current + rng.normal(0, noise / 10, len(current))

    copies = pd.concat([curves.assign(current=curves["current"].map(disturbed)) for _ in range(4)])
    losses = jaxpv.fit(copies, "substrings")["mismatch_loss"].to_numpy().reshape(4, -1)
    assert (np.ptp(losses, axis=0) <= 1).mean() >= 0.9


def test_real_smooth_curves_get_no_loss(cwru):
    assert (cwru["mismatch_loss"][~flagged(cwru, "stepped")] > 1).mean() < 0.02


@pytest.mark.parametrize("seed", cases([0, 1], usual=[0]))
@pytest.mark.parametrize("build", [cell_by_cell.modules, cell_by_cell.strings])
def test_planted_power_and_loss_are_found(build, seed):
    fits = jaxpv.fit(build(100, seed), "substrings")
    right = ((fits["p_mp"] / fits["power"] - 1).abs() < 0.01) & (
        (fits["mismatch_loss"] - fits["loss"]).abs() < 3
    )
    assert right.mean() >= 0.9


def test_a_smooth_curve_has_no_group_and_the_single_diode_s_fit():
    curves = pd.concat([planted(*[[]] * 40), planted(*[[]] * 40, substrings=54, noise=0.005)])
    fits = jaxpv.fit(curves, "substrings")
    assert (fits["n_groups"] == 0).all() and (fits["mismatch_loss"] == 0).all()
    pd.testing.assert_frame_equal(fits[FIVE], jaxpv.fit(curves)[FIVE])
    assert (fits["share_1"] == 0).all() and fits["light_1"].isna().all()
    assert np.isinf(fits[["light_1_stderr", "bypass_voltage_stderr"]]).all(axis=None)


def test_the_groups_are_those_planted_darkest_first():
    fits = jaxpv.fit(planted([(20, 0.5)], [(20, 0.7), (20, 0.3)], noise=0.002), "substrings")
    assert fits["n_groups"].tolist() == [1, 2]
    shares, lights = (fits[[f"{name}_1", f"{name}_2"]] for name in ("share", "light"))
    np.testing.assert_allclose(shares, [[1 / 3, 0], [1 / 3, 1 / 3]], atol=0.03)
    np.testing.assert_allclose(lights, [[0.5, np.nan], [0.3, 0.7]], atol=0.02)
    assert (fits["light_1_stderr"] < 0.01).all() and not flagged(fits, "mismatch_lower_bound").any()


def test_where_every_group_is_shaded_the_loss_is_a_lower_bound():
    rng = np.random.default_rng(0)
    cell = cell_by_cell.random_cell(rng) | {"resistance_shunt": 5.0}
    curve = pd.DataFrame([cell_by_cell.sweep(rng, cell, 3, [(1, 0.2), (1, 0.35), (1, 0.5)])])
    fit = jaxpv.fit(curve, "substrings").iloc[0]
    assert "mismatch_lower_bound" in fit["quality_flags"] and fit["mismatch_loss_stderr"] == np.inf
    assert 5 < fit["mismatch_loss"] < fit["loss"]


def test_a_change_of_light_is_not_explained_as_shade():
    curves = make_curves(points=200, noise=0.001)
    cloud = 1 - 0.3 * np.exp(-(((np.arange(200) - 90) / 20) ** 2))
    fit = jaxpv.fit(curves.assign(current=[curves["current"][0] * cloud]), "substrings").iloc[0]
    assert "light_changed" in fit["quality_flags"]
    assert fit["n_groups"] == 0 and np.isnan(fit["mismatch_loss"])


@pytest.mark.parametrize("model", ["single_diode", "substrings"])
def test_a_covered_substring_is_a_step(model):
    fits = jaxpv.fit(planted(*([(20, light)] for light in (0.003, 0.01, 0.018))), model)
    assert flagged(fits, "stepped").all() and (fits["n_steps"] == 1).all()
    if model == "substrings":
        # At 0.3% of the light the foot is within three deviations of zero, and its size is unsure.
        np.testing.assert_allclose(fits["mismatch_loss"][1:], fits["loss"][1:], atol=3)


def test_a_meter_s_offset_past_the_knee_is_no_step():
    v, i = make_curves(points=170, noise=0.001).iloc[0]
    tail, noise = v[-1] + np.linspace(0.5, 12, 30), np.random.default_rng(0).normal(0, 0.009, 30)
    currents = [np.r_[i, offset + scatter * noise] for offset in (0, 0.03) for scatter in (0, 1)]
    fits = jaxpv.fit(pd.DataFrame({"voltage": [np.r_[v, tail]] * 4, "current": currents}))
    assert not flagged(fits, "stepped").any()


@pytest.fixture(scope="module")
def two_steps():
    curve = planted([(2, 0.6), (20, 0.3)])
    return curve.iloc[0], jaxpv.fit(curve, "substrings").iloc[0]


def test_the_reported_parameters_give_the_reported_figures(two_steps):
    curve, fit = two_steps
    values = fit[NAMES].astype(float).to_dict()
    error = jaxpv.i_from_v(curve["voltage"], "substrings", **values) - curve["current"]
    assert np.sqrt(np.mean(error**2)) == pytest.approx(fit["rmse"], rel=1e-7)
    current = np.linspace(0, fit["i_sc"], 200_000)
    power = current * jaxpv.v_from_i(current, "substrings", **values)
    assert power.max() == pytest.approx(fit["p_mp"], rel=1e-6)


@pytest.mark.exhaustive
def test_a_noiseless_curve_is_fitted_beyond_float32():
    values = MODULE | {"bypass_voltage": 1.5, "breakdown_voltage": -900.0}
    values |= {name: np.nan for name in NAMES if name[-1] in "23"} | {"share_2": 0, "share_3": 0}
    values |= {"share_1": 0.3, "light_1": 0.5, "shaded_share_1": 0.2, "resistance_shunt_1": 300.0}
    voltage = np.linspace(0, jaxpv.v_from_i(0.0, "substrings", **values), 200)
    current = jaxpv.i_from_v(voltage, "substrings", **values)
    fit = jaxpv.fit(pd.DataFrame({"voltage": [voltage], "current": [current]}), "substrings")
    assert fit["rmse"][0] < 1e-9 * current[0]


@given(st.lists(st.floats(0, 1), min_size=12, max_size=12))
def test_current_from_voltage_inverts_voltage_from_current(two_steps, draws):
    values = two_steps[1][NAMES].astype(float).to_dict()
    for g, (share, light, shaded, shunt) in enumerate(np.reshape(draws, (3, 4)), 1):
        values |= {f"share_{g}": share / 3.1, f"light_{g}": light}
        values |= {
            f"shaded_share_{g}": 0.01 + 0.99 * shaded,
            f"resistance_shunt_{g}": 10 ** (4 * shunt),
        }
    current = np.linspace(0, 0.999 * values["photocurrent"], 200)
    voltage = jaxpv.v_from_i(current, "substrings", **values)
    assert (np.diff(voltage) < 0).all()
    np.testing.assert_allclose(jaxpv.i_from_v(voltage, "substrings", **values), current, atol=1e-8)


def test_a_store_and_a_picture_of_shaded_curves(cli):
    planted([(20, 0.5)], []).to_parquet("curves.parquet")
    cli("fit", "curves.parquet", "--model", "substrings", "--out", "store")
    fits = pd.read_parquet("store/fits")
    assert fits["n_groups"].tolist() == [1, 0]
    figure = jaxpv.plot_fits(pd.read_parquet("curves.parquet"), fits)
    legend = " ".join(text.get_text() for text in figure.axes[0].get_legend().get_texts())
    assert "without mismatch" in legend and "50% light" in legend
    with pytest.raises(jaxpv.InputError, match="single_diode"):
        jaxpv.export_pvlib("store")


@pytest.mark.exhaustive
def test_a_global_method_finds_the_same_groups():
    curves = planted([(20, 0.5)])
    fit = jaxpv.fit(curves, "substrings", "de", generations=150).iloc[0]
    assert fit["mismatch_loss"] == pytest.approx(fit["loss"], abs=1) and fit["evaluations"] > 5000


@pytest.mark.parametrize(
    ("options", "words"),
    [({"objective": "residual"}, "no explicit residual"), ({"fix": {"share_1": 0.3}}, "share_1")],
)
def test_senseless_options_are_refused(options, words):
    with pytest.raises(jaxpv.UsageError, match=words):
        jaxpv.fit(make_curves(), "substrings", **options)
