import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import curve_fit, least_squares

import jaxpv
from jaxpv.runtime import device
from tests.support import CELL, FIVE, MODULE, STRING, make_curves, pvlib_rmse

THERMAL = 60 * 1.380649e-23 * 298.15 / 1.602176634e-19


@pytest.mark.parametrize("truth", [MODULE, CELL, STRING])
def test_planted_parameters_are_recovered(truth):
    fit = jaxpv.fit(make_curves(truth)).iloc[0]
    assert fit["status"] == "ok"
    np.testing.assert_allclose(fit[FIVE].to_numpy(float), list(truth.values()), rtol=1e-6)


@given(st.integers(0, 10**6))
def test_any_device_and_sweep_fits_as_well_as_its_truth(seed):
    rng = np.random.default_rng(seed)
    volts, amps, steepness = (
        10 ** rng.uniform(-0.3, 3.2),
        10 ** rng.uniform(-4, 2),
        rng.uniform(8, 48),
    )
    truth = (
        amps,
        amps * np.exp(-steepness),
        volts / amps * 10 ** rng.uniform(-3, -0.5),
        volts / amps * 10 ** rng.uniform(0.3, 4),
        volts / steepness,
    )
    voltage = volts * rng.uniform(rng.uniform(-0.3, 0.3), rng.uniform(0.9, 1.1), 60)
    noise = amps * 10 ** rng.uniform(-5, -1.7) * rng.standard_normal(60)
    current = pvlib.pvsystem.i_from_v(voltage, *truth) + noise
    curves = pd.DataFrame({"voltage": [voltage], "current": [current]})
    assert pvlib_rmse(curves, jaxpv.fit(curves))[0] <= np.sqrt(np.mean(noise**2))


def test_every_column_agrees_with_pvlib_and_scipy():
    curves = make_curves(noise=0.002, site="roof", cells_in_series=60, temp_cell=25.0)
    fit = jaxpv.fit(curves).iloc[0]
    voltage, current = curves["voltage"][0], curves["current"][0]
    five = fit[FIVE].to_numpy(float)
    error = pvlib.pvsystem.i_from_v(voltage, *five) - current
    sizeable = np.abs(current) > 0.01 * current.max()
    points = pvlib.pvsystem.singlediode(*five, method="brentq")
    expected = {
        "rmse": np.sqrt(np.mean(error**2)),
        "objective_value": np.sqrt(np.mean(error**2)),
        "mape": 100 * np.mean(np.abs(error / current)[sizeable]),
        "maep": np.mean(np.abs(error * voltage)),
        "ideality": five[4] / THERMAL,
        "n_points": 60,
        "fill_factor": points["p_mp"] / points["i_sc"] / points["v_oc"],
        **{name: points[name] for name in ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")},
    }
    assert fit[list(expected)].to_dict() == pytest.approx(expected, rel=1e-8)
    assert fit["mbe"] == pytest.approx(error.mean(), abs=1e-12)
    assert fit["site"] == "roof"
    _, covariance = curve_fit(
        lambda v, *k: pvlib.pvsystem.i_from_v(v, *(five * k)), voltage, current, np.ones(5)
    )
    stderr = fit[[f"{name}_stderr" for name in FIVE]].to_numpy(float)
    np.testing.assert_allclose(stderr, five * np.sqrt(np.diag(covariance)), rtol=0.01)


def test_intervals_cover_the_true_ideality():
    curves = make_curves(count=2000, points=200, noise=0.003)
    fits = jaxpv.fit(curves, cells_in_series=60, temp_cell=25)
    miss = (fits["ideality"] - MODULE["nNsVth"] / THERMAL).abs()
    assert 0.93 <= (miss < 1.96 * fits["ideality_stderr"]).mean() <= 0.97


def test_bad_curves_are_rejected_and_change_nothing():
    good = make_curves(count=3, noise=0.002)
    ramp = np.linspace(0, 30, 20)
    bad = [
        ([], [], "no finite points"),
        (None, None, "no finite points"),
        ([0, 30], [8, 0], "too few"),
        ([np.nan] * 20, [np.nan] * 20, "no finite points"),
        (ramp, [5.0] * 20, "current is constant"),
        ([5.0] * 20, ramp, "voltage is constant"),
        (ramp, ramp[1:], "different lengths"),
    ]
    frame = pd.DataFrame(bad, columns=["voltage", "current", "why"])
    fits = jaxpv.fit(pd.concat([good[:1], frame, good[1:]], ignore_index=True))
    rejected = fits[fits["why"].notna()]
    assert (rejected["status"] == "rejected").all() and rejected[FIVE].isna().all(axis=None)
    assert all(row.why in row.message for row in rejected.itertuples())
    kept = fits[fits["why"].isna()].drop(columns="why").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, jaxpv.fit(good), check_exact=True)


def test_order_gaps_and_company_do_not_matter():
    curves = make_curves(count=600, points=50, noise=0.004)
    order = np.random.default_rng(0).permutation(52)
    voltage = np.r_[curves["voltage"][555], np.nan, 3][order]
    current = np.r_[curves["current"][555], 1, np.inf][order]
    alone = jaxpv.fit(pd.DataFrame({"voltage": [voltage], "current": [current]}))
    tidy = jaxpv.fit(curves[555:556])
    assert alone[FIVE].equals(tidy[FIVE])
    np.testing.assert_allclose(alone[FIVE].iloc[0], jaxpv.fit(curves)[FIVE].iloc[555], rtol=1e-8)


def test_ragged_curves_compile_nothing_new(caplog):
    jaxpv.fit(make_curves(count=20, points=40, noise=0.002))
    before = device.compiled.cache_info().misses
    ragged = pd.concat(make_curves(count=n, points=n, noise=0.002) for n in range(33, 65))
    sizes = []
    device.jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: sizes.append(event)
    )
    jaxpv.fit(ragged)
    assert device.compiled.cache_info().misses == before
    assert sum(event.endswith("backend_compile_duration") for event in sizes) <= 1


def test_bounds_and_fixed_values_give_the_constrained_optimum():
    curves = make_curves(noise=0.002, cells_in_series=60, temp_cell=25.0)
    fit = jaxpv.fit(curves, fix={"ideality": 1.2}, bounds={"resistance_shunt": (10, 100)}).iloc[0]
    peer = least_squares(
        lambda x: (
            pvlib.pvsystem.i_from_v(curves["voltage"][0], x[0], np.exp(x[1]), *x[2:], 1.2 * THERMAL)
            - curves["current"][0]
        ),
        [9, -19, 0.3, 90],
        bounds=([0, -50, 0, 10], [20, 0, 5, 100]),
    )
    assert fit["rmse"] == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-6)
    assert fit["ideality"] == pytest.approx(1.2, rel=1e-14) and fit["nNsVth_stderr"] == 0
    assert fit["resistance_shunt"] == pytest.approx(100) and "at_bound" in fit["quality_flags"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fix": {"rs": 1}}, "no parameter 'rs'"),
        ({"fix": {"nNsVth": 0}}, "physical"),
        ({"fix": {"resistance_series": -1}}, "physical"),
        ({"bounds": {"photocurrent": (2, 1)}}, "in order"),
        ({"fix": {"ideality": 1, "nNsVth": 1}}, "twice"),
        ({"model": "diode"}, "single_diode"),
        ({"method": "best"}, "auto"),
        ({"objective": "rmse"}, "residual"),
    ],
)
def test_senseless_options_are_named(options, words):
    with pytest.raises(jaxpv.UsageError, match=words):
        jaxpv.fit(make_curves(), **options)


def test_an_ideality_needs_cells_and_temperature():
    fit = jaxpv.fit(make_curves(), fix={"ideality": 1.1}).iloc[0]
    assert fit["status"] == "rejected" and "cells_in_series" in fit["message"]


def test_noiseless_curves_are_converged():
    rng, count = np.random.default_rng(0), 580
    steepness = rng.uniform(12, 45, count)
    five = [np.full(count, 8.0), 8 * np.exp(-steepness), 10 ** rng.uniform(-2, 0.2, count)]
    five += [10 ** rng.uniform(1.5, 4, count), 40 / steepness]
    voltage = np.outer(pvlib.pvsystem.v_from_i(0.0, *five), np.linspace(0, 1, 60))
    current = pvlib.pvsystem.i_from_v(voltage, *(p[:, None] for p in five))
    fits = jaxpv.fit(pd.DataFrame({"voltage": list(voltage), "current": list(current)}))
    assert (fits["status"] == "ok").all()
    np.testing.assert_allclose(fits[FIVE].T, five, rtol=1e-7)
