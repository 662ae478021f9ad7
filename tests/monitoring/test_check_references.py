"""Checks against a unit's own past, the weather's clock, and alerts from checks that keep failing."""

import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from tests.monitoring.visit import nameplate
from tests.support import DESOTO, FIVE

START = pd.Timestamp("2025-06-01", tz="UTC")


def exact_fits(times, light, heat=40.0, module_id="m", series=0.0, leak=0.0, volts=1.0):
    """A table of fits from pvlib: one module, with more `series` resistance, a `leak` in S, and a
    share of its voltage."""
    light = np.broadcast_to(light, len(times)).astype(float)
    il, i0, rs, rsh, a = pvlib.pvsystem.calcparams_desoto(light, heat, **DESOTO)
    five = np.broadcast_arrays(il, i0, rs + series, 1 / (1 / rsh + leak), a * volts)
    return pvlib.pvsystem.singlediode(*five).assign(
        **dict(zip(FIVE, five, strict=True)),
        timestamp=times,
        module_id=module_id,
        irradiance=light,
        temp_cell=heat,
        status="ok",
        quality_flags=[[]] * len(times),
    )


def noons(days):
    return START + pd.to_timedelta(np.arange(days) + 0.5, "D")


def sky(hours, cloudy):
    rng = np.random.default_rng(0)
    clouds = np.interp(hours, np.arange(-24, 120), rng.uniform(0.4, 1, 144)) if cloudy else 1
    return 1 + 950 * clouds * np.cos((hours % 24 - 12) * np.pi / 14).clip(0)


@pytest.mark.parametrize("cloudy", [False, True])
@pytest.mark.parametrize("ahead", [0, 1, -1, 0.5, 2, -5])
def test_a_weather_clock_that_is_off_is_found_and_blames_no_module(ahead, cloudy):
    hours = (24 * np.arange(3)[:, None] + np.arange(6, 18.1, 0.5)).ravel()
    fits = exact_fits(START + pd.to_timedelta(hours, "h"), sky(hours, cloudy))
    noise = np.random.default_rng(1).normal(1, 0.01, len(hours))
    fits["irradiance"] = sky(hours - ahead, cloudy) * noise
    checks = jaxpv.check(fits, nameplate()).query("verdict != 'unknown'")
    assert len(checks) > 20
    assert set(checks["verdict"]) == {"doubt" if ahead else "pass"}
    if ahead:
        told = f"of {abs(ahead):g} h {'later' if ahead > 0 else 'earlier'}"
        assert checks["message"].str.contains(told).all()
        assert set(checks["causes"].explode()) == {"sensor"}


def test_the_clock_of_a_visit_is_found_from_strings_that_were_traced_once():
    hours = np.arange(8, 16, 0.2)
    names = [f"S{k}" for k in range(len(hours))]
    fits = exact_fits(START + pd.to_timedelta(hours, "h"), sky(hours, False), module_id=names)
    checks = jaxpv.check(fits.assign(irradiance=sky(hours + 1, False)))
    assert checks["message"].str.contains("of 1 h earlier").all()
    assert "fail" not in set(checks["verdict"])


def test_far_more_than_the_nameplate_is_a_sensor():
    found = jaxpv.check(exact_fits(noons(1), 900).assign(irradiance=650.0), nameplate()).iloc[0]
    assert (found["verdict"], found["causes"]) == ("doubt", ["sensor"])


@pytest.mark.parametrize(("volts", "cause"), [(0.94, "recombination"), (2 / 3, "bypass_diode")])
def test_less_voltage_than_a_substring_s_is_no_bypass_diode(volts, cause):
    fits = exact_fits(noons(1), 900, volts=volts).assign(cells_in_series=60)
    assert jaxpv.check(fits, nameplate())["causes"][0][0] == cause


@pytest.mark.parametrize("steps", [None, 0.1])
@pytest.mark.parametrize(("units", "days"), [(1, 1), (6, 1), (1, 20)])
def test_a_fill_factor_of_057_is_not_sound_though_every_reference_has_it(units, days, steps):
    fits = pd.concat(
        [exact_fits(noons(days), 900, module_id=str(k), series=1.0) for k in range(units)],
        ignore_index=True,
    )
    assert fits.eval("p_mp / i_sc / v_oc").between(0.55, 0.6).all()
    if steps:
        fits = fits.assign(mismatch_loss=steps, quality_flags=[["stepped"]] * len(fits))
    assert set(jaxpv.check(fits)["verdict"]) <= {"doubt", "fail"}


def test_a_unit_s_own_past_shows_a_lasting_shunt_and_not_a_passing_one():
    leak = np.where((np.arange(60) == 35) | (np.arange(60) >= 50), 0.025, 0)
    checks = jaxpv.check(exact_fits(noons(60), 900, leak=leak))
    assert (checks["verdict"][leak == 0] == "pass").all()
    assert (checks["verdict"][35], checks["causes"][35]) == ("doubt", ["mismatch"])
    assert checks["causes"][50:].tolist() == [["shunt"]] * 10


def test_a_sound_module_outdoors_passes_with_no_shunt_and_no_open_circuit(shared):
    fits = jaxpv.fit(jaxpv.read_curves(shared / "cwru" / "curves.parquet")[:700])
    checks = jaxpv.check(fits)
    assert (checks["verdict"][fits["irradiance"] > 150] == "pass").mean() > 0.6
    assert set(checks["causes"].explode().dropna()) <= {"mismatch", "photocurrent", "not_measured"}


@pytest.mark.parametrize("neighbours", [0, 2])
def test_a_unit_that_keeps_failing_its_checks_has_one_alert(neighbours):
    sound = [exact_fits(noons(8), 900, module_id=str(k)) for k in range(neighbours)]
    fits = pd.concat([exact_fits(noons(8), 900, series=0.6), *sound], ignore_index=True)
    assert set(jaxpv.check(fits, nameplate())["verdict"][:8]) == {"fail"}
    alerts = jaxpv.trends(fits, nameplate=nameplate()).open_alerts
    assert alerts[["module_id", "cause"]].to_numpy().tolist() == [["m", "series_resistance"]]
    twice = fits[fits["timestamp"] < noons(3)[2]]
    assert jaxpv.trends(twice, nameplate=nameplate()).alerts.empty


def test_failures_at_three_visits_running_are_dated_and_a_pass_ends_them():
    visits = START + pd.to_timedelta(90 * np.arange(6), "D")
    fits = exact_fits(visits, 900, series=np.array([0.6, 0, 0.6, 0.6, 0.6, 0]))
    alerts = jaxpv.trends(fits[:5], nameplate=nameplate()).open_alerts
    assert alerts["timestamp"].tolist() == [visits[2]]
    assert jaxpv.trends(fits, nameplate=nameplate()).open_alerts.empty


def test_a_nameplate_that_matches_nothing_is_said_once():
    plates = pd.concat([nameplate(), nameplate().assign(module_id="other")], ignore_index=True)
    with pytest.warns(UserWarning, match="No row of the nameplate") as said:
        jaxpv.check(exact_fits(noons(2), 900), plates)
    assert len(said) == 1


def test_liquid_nitrogen_is_a_temperature_and_a_logger_s_code_is_not():
    fits = exact_fits(noons(3), 900).assign(temp_cell=[-196.15, -99.9, -300])
    assert jaxpv.check(fits)["stc_v_oc"].notna().tolist() == [True, False, False]
