"""Sweeps that measure something other than a working diode, in whole or in part."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib.pvsystem import i_from_v, singlediode, v_from_i

import jaxpv
from tests.support import BEST, literature_curve

CELL = (0.033, 2e-11, 1.2, 3000.0, 0.032)
STRING = (11.0, 2e-10, 5.0, 6000.0, 32.0)
NEW = {"clipped", "shorted", "s_shaped", "cropped", "extrapolated"}
SEEDS = st.integers(0, 10**6)


def sweep(five, low=0.0, high=1.0, points=80, noise=3e-4, seed=0):
    voltage = v_from_i(0.0, *five) * np.linspace(low, high, points)
    scatter = noise * five[0] * np.random.default_rng(seed).standard_normal(points)
    return voltage, i_from_v(voltage, *five) + scatter


@given(SEEDS)
def test_a_sound_diode_gets_no_new_flag(seed):
    rng = np.random.default_rng(seed)
    steepness = rng.uniform(10, 65)
    five = (1, np.exp(-steepness), 10 ** rng.uniform(-3, -0.6), 10 ** rng.uniform(0.5, 4))
    span = rng.uniform(-0.5, 0), rng.uniform(1, 1.05)
    points = sweep(
        (*five, 1 / steepness), *span, rng.integers(40, 200), 10 ** rng.uniform(-5, -3), seed
    )
    assert not {*NEW, "clamped_tail"} & set(jaxpv.fit_curve(*points).quality_flags)


@pytest.mark.parametrize("held", [2, 3, 9])
@pytest.mark.parametrize("wobble", [0, 1e-6, 2e-4])
def test_points_at_a_meter_s_limit_are_left_out(held, wobble):
    voltage, current = sweep(CELL, -0.3, 1.3)
    current[-held:] = 1.02 * current[-held - 1] * (1 + wobble * (-1) ** np.arange(held))
    fit = jaxpv.fit_curve(voltage, current)
    assert fit.quality_flags == ("clamped_tail",) and fit.n_points == len(voltage) - held
    assert fit.p_mp == pytest.approx(singlediode(*CELL)["p_mp"], rel=1e-3)


@pytest.mark.parametrize(("times", "left_out"), [(1, 1), (1e-3, 0), (np.nan, 0)])
def test_a_stated_limit_finds_even_one_point_unless_the_sweep_went_past_it(times, left_out):
    voltage, current = sweep(CELL, 0, 1.2)
    current[-1] = 1.01 * current[-2]
    curves = {"voltage": [voltage], "current": [current], "current_limit": -current[-1] * times}
    fit = jaxpv.fit(pd.DataFrame(curves)).iloc[0]
    assert not left_out or fit["n_points"] == len(voltage) - 1
    assert ("clamped_tail" in fit["quality_flags"]) == bool(left_out)


@pytest.mark.parametrize("side", ["forward", "reverse"])
def test_a_sweep_that_the_model_cannot_follow_is_cropped(side):
    voltage, current = sweep(CELL, -2 if side == "reverse" else 0, 1.6, 200)
    beyond = np.maximum(-voltage if side == "reverse" else voltage - v_from_i(0.0, *CELL), 0)
    current += beyond**3 * (0.02 if side == "reverse" else -6)
    fit = jaxpv.fit_curve(voltage, current)
    assert "cropped" in fit.quality_flags and "poor_fit" not in fit.quality_flags
    assert fit.p_mp == pytest.approx(singlediode(*CELL)["p_mp"], rel=2e-3)
    assert "cropped" not in jaxpv.fit_curve(voltage, current, fix={"nNsVth": 0.05}).quality_flags


@pytest.mark.parametrize("name", BEST)
def test_the_literature_s_curves_keep_every_point(shared, name):
    curve = literature_curve(shared, name)
    fit = jaxpv.fit(curve).iloc[0]
    assert fit["n_points"] == len(curve["voltage"].iloc[0]) and not NEW & set(fit["quality_flags"])


@pytest.mark.parametrize("span", [(0.1, 0.65), (None, 0.66), (0.2, None), (0, "voc")])
def test_a_voltage_range_fits_only_its_points(span):
    voltage, current = sweep(CELL, -0.3, 1.2)
    high = v_from_i(0.0, *CELL) if span[1] == "voc" else span[1] or np.inf
    inside = (voltage >= (-np.inf if span[0] is None else span[0])) & (voltage <= high)
    found = jaxpv.fit_curve(voltage[::-1], current[::-1], voltage_range=span)
    expected = jaxpv.fit_curve(voltage[inside], current[inside])
    assert (found.n_points, found.rmse) == (inside.sum(), pytest.approx(expected.rmse))


def test_a_range_may_start_at_voc():
    voltage, current = sweep(CELL, 0, 1.3)
    fit = jaxpv.fit_curve(voltage, current, voltage_range=("voc", None))
    assert fit.n_points == (current <= 0).sum()


@pytest.mark.parametrize("span", [(2, 1), ("voc", "voc"), (1,), ("a", "b")])
def test_a_senseless_range_is_refused(span):
    with pytest.raises(jaxpv.UsageError, match="voltage_range"):
        jaxpv.fit_curve(*sweep(CELL), voltage_range=span)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("photocurrent", "limit"), [(0, 1), (0.004, 1), (0.004, 0.04)])
def test_a_short_is_a_resistor_with_no_power(sign, photocurrent, limit):
    voltage = np.linspace(-0.2, 1.2, 50)
    current = photocurrent - voltage / 18 + np.random.default_rng(0).normal(0, 1e-5, 50)
    fit = jaxpv.fit_curve(voltage, sign * np.maximum(current, -limit))
    assert "shorted" in fit.quality_flags and not {"stepped", "light_changed"} & {
        *fit.quality_flags
    }
    assert fit.resistance_shunt == pytest.approx(18, rel=0.01)
    assert fit.v_oc == pytest.approx(18 * photocurrent, abs=1e-3) and fit.p_mp < 1e-4


@pytest.mark.parametrize("share", [0.25, 0.6, 0.85])
@pytest.mark.parametrize("limit", ["current", "power"])
def test_an_inverter_s_limit_is_clipping_and_no_step(limit, share):
    voltage, current = sweep(STRING, points=64)
    power = share * singlediode(*STRING)["p_mp"]
    most = share * STRING[0] if limit == "current" else power / np.maximum(voltage, 1)
    flags = set(jaxpv.fit_curve(voltage, np.minimum(current, most)).quality_flags)
    assert "clipped" in flags and not {"stepped", "light_changed"} & flags


@pytest.mark.parametrize("barrier", [0.02, 0.1, 0.25])
def test_a_blocking_contact_is_an_s_shape_and_no_step(barrier):
    """A cell in series with an opposed diode, whose saturation current is a share of Isc."""
    current = np.linspace(-0.8 * barrier, 0.998, 4000) * CELL[0]
    voltage = v_from_i(current, *CELL) - 0.06 * np.log1p(current / (barrier * CELL[0]))
    grid = np.linspace(0, voltage.max(), 90)
    fit = jaxpv.fit_curve(grid, np.interp(grid, voltage[::-1], current[::-1]))
    assert "s_shaped" in fit.quality_flags and "stepped" not in fit.quality_flags


def test_a_key_point_far_outside_the_sweep_is_flagged():
    fit = jaxpv.fit_curve(*sweep(CELL, 0, 0.8, noise=0))
    assert "extrapolated" in fit.quality_flags


@pytest.mark.parametrize(
    ("name", "flag", "power"),
    [
        ("two-points-at-compliance", "clamped_tail", 17.13e-3),
        ("far-past-voc", "cropped", 0.182e-3),
        ("shorted-cell", "shorted", 0),
        ("clipped-sweep", "clipped", None),
        ("s-shaped", "s_shaped", None),
    ],
)
def test_files_of_each_kind(shared, name, flag, power):
    fit = jaxpv.fit(jaxpv.read_curves(shared / "failing" / f"{name}.csv")).iloc[0]
    assert flag in fit["quality_flags"] and "stepped" not in fit["quality_flags"]
    assert power is None or fit["p_mp"] == pytest.approx(power, rel=0.01)


@pytest.mark.exhaustive
def test_real_scans_are_clipped_only_where_they_are_too_square(shared):
    fits = jaxpv.fit(jaxpv.read_curves(shared / "scans" / "curves.parquet")).dropna(subset="p_mp")
    square = fits["measured_fill_factor"] > 0.87
    assert all("clipped" in flags for flags in fits["quality_flags"][square]) and square.any()
    assert fits["quality_flags"][~square].map(lambda flags: bool(NEW & set(flags))).mean() < 0.002


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("span", [(-4.5, 1.5), (-7.5, 1.8)])
def test_a_sweep_far_both_ways_keeps_its_signs(span, sign):
    voltage, current = sweep((*CELL[:2], 0.3, *CELL[3:]), *span, 200)
    fit = jaxpv.fit_curve(voltage, sign * current)
    assert fit.p_mp == pytest.approx(singlediode(*CELL[:2], 0.3, *CELL[3:])["p_mp"], rel=0.01)


@pytest.mark.parametrize("kelvin", [80, 150, 200])
def test_a_cold_cell_gives_its_parameters(kelvin):
    a, v_oc = 1.2 * 8.617333e-5 * kelvin, 1.25 - 0.002 * kelvin
    five = (0.036, 0.036 * np.exp(-v_oc / a), 0.5, 1e4, a)
    junction = np.r_[np.linspace(0, v_oc - 9 * a, 40), np.linspace(v_oc - 8 * a, v_oc, 40)]
    current = five[0] - five[1] * np.expm1(junction / a) - junction / five[3]
    fit = jaxpv.fit_curve(
        junction - 0.5 * current, current, temp_cell=kelvin - 273.15, cells_in_series=1
    )
    assert (fit.ideality, fit.resistance_series) == pytest.approx((1.2, 0.5), rel=1e-4)
    assert not fit.quality_flags
