"""Simulated curves and their truth, against pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from jaxpv.fleet.demo import FLEET
from jaxpv.fleet.spec import load_spec
from jaxpv.readers.finding_files import find_files
from jaxpv.simulation import curves as batching
from jaxpv.simulation.circuit import MODULE
from jaxpv.simulation.simulator import FAULTS, Simulator

EXACT = {"noise": 0, "sensor_noise": 0, "shading": 0, "ageing": 0, "faults": {}}
SUBSTRINGS = {
    "shorted_diode": ["shorted"],
    "open_substring": ["open"],
    "lost_module": ["shorted"] * 3,
    "half_light": [0.5],
}


def simulated(modules, years=1.0, **options):
    """A fleet with no noise, and each unit's coefficients as it was built."""
    options = EXACT | options
    fleet = jaxpv.simulate(modules, years, **options)
    built = Simulator(modules, years, **options).units.coefficients
    return fleet, pd.DataFrame(built, fleet.truth["module_id"], list(MODULE))


def voltage_of(current, built, weather=(1000, 25), odd=(), length=1):
    """A string's voltage, substring by substring. `odd` has the light of those that differ."""
    light, *rest = pvlib.pvsystem.calcparams_desoto(*weather, **built)
    total = 0.0
    for share in [*odd, *[1.0] * (3 * length - len(odd))]:
        if isinstance(share, str):
            total += {"shorted": 0.0, "open": -0.4}[share]
        else:
            total += np.maximum(pvlib.pvsystem.v_from_i(current, share * light, *rest) / 3, -0.4)
    return total


def power_of(built, **string):
    current = np.linspace(0, 10, 5000)
    return np.max(current * voltage_of(current, built, **string))


def against_sensors(fleet, built):
    """The curves, with their Isc and Voc over what pvlib expects from the sensors' readings."""
    c = fleet.curves
    own = {name: column.to_numpy() for name, column in built.loc[c["module_id"]].items()}
    five = pvlib.pvsystem.calcparams_desoto(*c[["irradiance", "temp_cell"]].T.values, **own)
    return c.assign(
        i_sc=np.stack(c["current"])[:, 0] / pvlib.pvsystem.i_from_v(0.0, *five),
        v_oc=np.stack(c["voltage"])[:, -1] / pvlib.pvsystem.v_from_i(0.0, *five),
        day=(c["timestamp"] - pd.Timestamp("2023", tz="UTC")) / pd.Timedelta(days=1),
    )


def test_lost_and_dim_substrings_have_pvlibs_curves_and_losses():
    faults = dict.fromkeys(SUBSTRINGS, 1)
    fleet, built = simulated(5, per_day=0.03, string_length=2, faults=faults)
    truth = fleet.truth.set_index("module_id")
    for curve in fleet.curves.itertuples():
        unit, weather = truth.loc[curve.module_id], (curve.irradiance, curve.temp_cell)
        odd = SUBSTRINGS[unit["fault"]] if curve.timestamp >= unit["onset"] else ()
        expected = voltage_of(curve.current, built.loc[curve.module_id], weather, odd, 2)
        np.testing.assert_allclose(curve.voltage, expected, atol=2e-3)
    for name, unit in truth.iterrows():
        new = power_of(built.loc[name], length=2)
        old = power_of(built.loc[name], odd=SUBSTRINGS.get(unit["fault"], ()), length=2)
        assert unit[["p_mp_start", "p_mp"]].tolist() == pytest.approx([new, old], rel=1e-4)
        assert unit["loss"] == pytest.approx(100 * (1 - old / new), abs=0.01)


def test_recurring_shade_costs_its_mean_and_a_dead_unit_everything():
    fleet, built = simulated(3, faults={"mismatch": 1, "dead": 1, "silence": 1})
    shaded, dead, silent = (
        fleet.truth.set_index("fault").loc[fault] for fault in ("mismatch", "dead", "silence")
    )
    module = built.loc[shaded["module_id"]]
    left = np.mean([power_of(module, odd=[light]) for light in np.linspace(0.3, 0.85, 60)])
    assert shaded["loss"] == pytest.approx(60 * (1 - left / power_of(module)), abs=0.1)
    curves = against_sensors(fleet, built).set_index("module_id")
    own = curves.loc[dead["module_id"]]
    np.testing.assert_allclose(own["i_sc"], own["timestamp"] < dead["onset"], atol=1e-6)
    assert dead["loss"] == 100
    last = curves.loc[silent["module_id"], "timestamp"].max()
    assert pd.Timedelta(0) < silent["onset"] - last < pd.Timedelta(days=2)


def test_dirt_grows_between_washes_and_is_no_part_of_the_loss():
    fleet, built = simulated(20, site_size=10, soiling=(0.2, 0.0), wash=100)
    curves, truth = against_sensors(fleet, built), fleet.truth.set_index("module_id")
    np.testing.assert_allclose(curves.query("site == 'site-2'")["i_sc"], 1, atol=1e-9)
    washes = fleet.events.query("site == 'site-1' and event == 'cleaned'")["timestamp"]
    washed = np.append(0, washes.dt.day_of_year - 1)
    assert set(np.diff(washed[1:])) == {100}
    rates = []
    for name, own in curves.query("site == 'site-1'").groupby("module_id"):
        since = own["day"] - washed[np.searchsorted(washed, own["day"]) - 1]
        daily = 100 * (1 - own["i_sc"]) / since
        rates.append(daily.median())
        np.testing.assert_allclose(daily, rates[-1], rtol=0.01)
        at_the_end = rates[-1] * (365.25 - washed[-1])
        assert truth.loc[name, "soiling_loss"] == pytest.approx(at_the_end, rel=0.01)
    assert 0.159 < min(rates) < 0.19 < 0.21 < max(rates) < 0.241
    np.testing.assert_allclose(truth["loss"], 0, atol=1e-9)


def test_rain_cleans_and_snow_falls_in_winter():
    rained = against_sensors(*simulated(1, 10, soiling=0.1, rain=30))
    assert 90 < (rained["i_sc"].diff() > 0).sum() < 150
    snowy = against_sensors(*simulated(1, 10, snow=3)).query("i_sc < 0.99")
    assert set(snowy["timestamp"].dt.month) <= {11, 12, 1, 2, 3}
    assert 60 < len(snowy) < 200 and snowy["i_sc"].min() < 0.5


def test_the_glass_reflects_as_in_pvlib_and_summer_light_is_bluer():
    curves = against_sensors(*simulated(1, angle=0.05))
    declination = pvlib.solarposition.declination_cooper69(curves["day"])
    hour_angle = 2 * np.pi * (curves["day"] % 1 - 0.5)
    incidence = pvlib.solarposition.solar_zenith_analytical(0, hour_angle, declination)
    expected = pvlib.iam.ashrae(np.degrees(incidence), 0.05)
    np.testing.assert_allclose(curves["i_sc"], expected, atol=0.005)
    curves = against_sensors(*simulated(1, spectrum=2))
    monthly = curves.groupby(curves["timestamp"].dt.month)["i_sc"].mean()
    assert monthly[7] - monthly[1] == pytest.approx(0.028, abs=0.005)


def test_sensors_drift_until_recalibrated_and_read_low_when_detached():
    fleet, built = simulated(1, 2, faults={"sensor:drift": 1}, recalibration=400)
    curves = against_sensors(fleet, built)
    times = pd.concat([curves["timestamp"][:1].dt.floor("D"), fleet.events["timestamp"]])
    assert set(fleet.events["event"]) == {"recalibrated"}
    latest = times.array[times.searchsorted(curves["timestamp"]) - 1]
    years = (curves["timestamp"] - latest) / pd.Timedelta(days=365.25)
    np.testing.assert_allclose(1 / curves["i_sc"], 1 + 0.015 * years, atol=1e-4)

    for fault, onset in (("detached_sensor", "onset"), ("sensor:detached", "sensor_onset")):
        fleet, built = simulated(2, faults={fault: 1})
        curves = against_sensors(fleet, built).merge(fleet.truth)
        off = curves["timestamp"] >= curves[onset]
        np.testing.assert_allclose(curves["v_oc"][~off], 1, atol=1e-9)
        assert np.corrcoef(curves["v_oc"][off], curves["irradiance"][off])[0, 1] < -0.8


def test_repairs_replacements_and_second_faults_show_in_the_curves_and_the_log():
    shares = {"repairs": 0.25, "replacements": 0.25, "second_faults": 0.25}
    fleet, built = simulated(4, 2, faults={"photocurrent:step": 4}, ageing=1, **shares)
    curves = against_sensors(fleet, built).merge(fleet.truth).query("second_fault.isna()")
    logged = fleet.events.drop_duplicates(["module_id", "event"]).pivot(
        index="module_id", columns="event", values="timestamp"
    )
    log = logged.loc[curves["module_id"]].set_axis(curves.index)
    now = curves["timestamp"]
    age = (now - log["replaced"]).where(now > log["replaced"]) / pd.Timedelta(days=1)
    faulty = (now > log["damaged"]) & ~(now > log["repaired"]) & age.isna()
    expected = 1 - 0.04 * faulty - 0.01 * age.fillna(curves["day"]) / 365.25
    np.testing.assert_allclose(curves["i_sc"], expected, atol=1e-6)
    ranked = fleet.truth.sort_values("loss")
    assert ranked["state"].tolist() == ["closed", "closed", "open", "open"]
    assert ranked["second_cause"].notna().tolist() == [False, False, False, True]
    assert ranked["repaired"].iloc[1] == logged["repaired"].max()


def test_a_visit_has_one_error_for_all_its_strings_in_whichever_batch(monkeypatch):
    for module in (batching, jaxpv.simulation.simulator):
        monkeypatch.setattr(module, "BATCH", 100)
    curves = against_sensors(*simulated(60, 3, visits=4, per_day=2, site_size=3))
    visits = curves.groupby(["site", curves["day"] // 1])["i_sc"]
    assert set(visits.size()) == {6} and set(curves["day"] // 1) == {0, 364, 729, 1094}
    assert visits.std().max() < 1e-3
    assert visits.mean().std() == pytest.approx(0.02, rel=0.25)


def test_scans_have_no_weather_strings_of_several_lengths_and_empty_inputs():
    fleet, _ = simulated(20, 2, scans=30, faults={"dead": 2})
    assert not {"irradiance", "temp_cell", "cells_in_series"} & set(fleet.curves)
    curves = fleet.curves.merge(fleet.truth)
    empty = (curves["state"] == "unused") | (curves["timestamp"] >= curves["onset"])
    assert (np.stack(curves["current"]).any(axis=1) != empty).all()
    assert fleet.truth["state"].value_counts().to_dict() == {"sound": 13, "unused": 5, "open": 2}
    assert fleet.truth["inverter"].value_counts().tolist() == [10, 10]
    first = curves[~empty].groupby("module_id").first()
    each = first["voltage"].str[-1] / first["modules_in_series"]
    assert first["modules_in_series"].nunique() > 2 and each.std() < 0.01 * each.mean()
    gaps = curves.query("module_id == 'M001'")["timestamp"].diff()
    assert gaps.min() < pd.Timedelta(days=1) and gaps.max() > pd.Timedelta(days=60)


def test_the_first_options_alone_plant_what_they_always_have():
    truth = jaxpv.simulate(60, per_day=0.01, faults=dict.fromkeys(FAULTS, 1), seed=3).truth
    faulty = truth.set_index("fault")["module_id"][list(FAULTS[:9])]
    assert " ".join(faulty) == "M047 M008 M056 M022 M015 M048 M031 M033 M043"
    assert not truth["soiling_loss"].any() and truth["repaired"].isna().all()


def test_a_lone_visit_sees_the_faults_that_the_truth_lists():
    curves, truth = jaxpv.simulate(4, visits=1, faults={"dead": 2})
    dark = curves.loc[curves["current"].map(max) < 0.5, "module_id"]
    assert len(dark) == 2 and set(dark) == set(truth.dropna(subset="fault")["module_id"])


def test_a_folder_of_simulated_curves_is_read_without_its_truth_and_events(cli, tmp_path):
    (tmp_path / "incoming").mkdir()
    cli(*"simulate --out incoming/x.parquet --modules 4 --visits 1 --events".split())
    (tmp_path / "incoming/storm.events.csv").write_text("voltage,current\n0,9\n30,8\n38,0\n")
    assert len(list((tmp_path / "incoming").iterdir())) == 4
    assert find_files(["incoming"]) == ["incoming/storm.events.csv", "incoming/x.parquet"]
    assert find_files(["incoming/x.events.parquet"]) == ["incoming/x.events.parquet"]


def test_the_command_and_a_spec_write_the_same_field(cli, tmp_path):
    cli(*"simulate --out a.parquet --field --per-day 0.05 --soiling 0.2 --snow 0 --events".split())
    (tmp_path / "job.toml").write_text(
        'inputs = "b.parquet"\nstore = "store"\n'
        'simulate = {out = "b.parquet", field = true, per_day = 0.05, soiling = 0.2, snow = 0}'
    )
    options = vars(load_spec("job.toml").simulate).copy()
    del options["out"]
    fleet = jaxpv.simulate(**options)
    for name, table in zip(("", ".truth", ".events"), (*fleet, fleet.events), strict=True):
        pd.testing.assert_frame_equal(pd.read_parquet(f"a{name}.parquet"), table)
    assert fleet.events["event"].nunique() == 5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--visits 3 --scans 3", "not both"),
        ("--soiling -1", "soiling cannot be -1"),
        ("--years nan", "years cannot be nan"),
        ("--repairs 0.8 --replacements 0.8", "add up to 1"),
        ("--unused 2", "share from 0 to 1"),
        ("--site-size 0", "at least 1"),
        ("--wash 0.1", "in days"),
        ("--fault lost_module=1", "string_length"),
        ("--fault sensor:detached=3", "sites of 20"),
    ],
)
def test_a_fleet_that_cannot_be_is_refused(cli, flags, message):
    assert message in cli("simulate", "--out", "a.parquet", *flags.split(), status=2).stderr


def test_the_demo_has_a_dirty_site_a_shaded_string_and_work_to_do():
    truth = FLEET.truth()
    dirt = truth.groupby("site")["soiling_loss"].mean()
    assert dirt["site-1"] > 5 and dirt["site-2"] == 0
    work = truth.query("state == 'open'")
    assert {"mismatch", "bypass_diode", "open_circuit", "no_data"} < set(work["cause"])
    assert (truth["state"] == "closed").sum() == work["second_fault"].count() == 1
