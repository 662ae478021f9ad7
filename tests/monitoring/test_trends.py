import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from jaxpv.monitoring.faults.causes import LOSSES
from jaxpv.simulation.simulator import FAULTS
from tests.monitoring.dealt import deal
from tests.monitoring.planted import START, planted_fits
from tests.support import DESOTO

THREE_YEARS = np.arange(0, 1096, 3)


def power_rates(found):
    return found.rates.query("parameter == 'p_mp'").set_index("module_id")


def test_faults_planted_in_real_curves(shared):
    curves, truth = deal(jaxpv.read_curves(shared / "sandia" / "curves.parquet"), 12, 3, seed=7)
    found = jaxpv.trends(jaxpv.fit(curves))
    alerts, faulty = found.alerts.set_index("module_id"), truth.dropna()
    assert alerts[["kind", "cause"]].to_dict("index") == faulty[["kind", "cause"]].to_dict("index")
    assert (
        (alerts["timestamp"] - faulty["onset"])[faulty["kind"] == "step"].abs().dt.days <= 14
    ).all()
    assert power_rates(found).drop(faulty.index)["rate"].abs().max() < 0.12


@pytest.mark.parametrize(
    ("modules", "days", "memory"),
    [
        (300, THREE_YEARS, 0),
        pytest.param(150, np.arange(1096), 0.006, marks=pytest.mark.exhaustive),
    ],
)
def test_healthy_fleets_are_quiet_and_their_intervals_honest(modules, days, memory):
    found = jaxpv.trends(planted_fits(modules, days, memory=memory))
    five = pvlib.pvsystem.calcparams_desoto(1000, 25, **DESOTO)
    before, after = (pvlib.pvsystem.singlediode(five[0] * k, *five[1:])["p_mp"] for k in (1, 0.991))
    rates, true = power_rates(found), 100 * (after / before - 1) / 3
    assert found.alerts["module_id"].nunique() <= 0.01 * modules
    assert ((rates["rate_low"] < true) & (true < rates["rate_high"])).mean() >= 0.9
    assert (rates["rate_high"] - rates["rate_low"]).mean() < (0.8 if memory else 0.6)
    assert set(rates["method"]) == {"seasonal_regression"}


def test_spring_warming_is_not_ageing(shared):
    found = jaxpv.trends(jaxpv.fit(jaxpv.read_curves(shared / "cwru" / "curves.parquet")))
    assert found.alerts.empty and found.rates["rate"].isna().all()
    assert found.trends["v_oc"].std() < 0.005 * found.trends["v_oc"].mean()
    assert found.modules[["n_curves", "n_excluded"]].to_numpy().sum() == 2904


def test_every_simulated_fault_is_one_alert_and_the_losses_add_up():
    fleet = jaxpv.simulate(60, faults=dict.fromkeys(FAULTS, 1), per_day=0.5)
    found = jaxpv.trends(jaxpv.fit(fleet.curves))
    truth, alerts = fleet.truth.set_index("module_id"), found.alerts
    own = alerts.dropna(subset="module_id").set_index("module_id")
    assert own[["kind", "cause"]].to_dict("index") == truth.dropna(subset="kind")[
        ["kind", "cause"]
    ].to_dict("index")
    sensors = alerts.query("cause == 'sensor'")[["site", "kind"]].to_numpy().tolist()
    assert (
        sorted(sensors)
        == truth[["site", "sensor_fault"]].dropna().drop_duplicates().to_numpy().tolist()
    )

    modules = found.modules.set_index("module_id")[truth["sensor_fault"] != "drift"]
    steady = modules.index[truth["cause"][modules.index] != "mismatch"]
    np.testing.assert_allclose(modules["p_mp"][steady], truth["p_mp"][steady], rtol=0.01)
    parts = modules[[f"loss_{cause}" for cause in LOSSES]]
    np.testing.assert_allclose(parts.sum(axis=1), modules["loss"], atol=1e-9)
    for name, row in modules[modules["n_alerts"] > 0].iterrows():
        if truth["cause"][name] != "mismatch":
            assert row[f"loss_{truth['cause'][name]}"] == pytest.approx(4.5, abs=1.5)


def test_the_crossing_is_projected():
    module = jaxpv.trends(planted_fits(1, THREE_YEARS, rate=-2), power_threshold=90).modules.iloc[0]
    # A tenth less current is 9.8% less power, which takes 5.1 years.
    assert (
        module["crossing_early"] < START + pd.Timedelta(days=5.1 * 365.25) < module["crossing_late"]
    )
    assert (module["crossing_late"] - module["crossing_early"]).days < 500


def test_a_crossing_needs_a_rate_that_is_surely_negative():
    for days, rate, sure in (
        (np.arange(300), -0.5, 0),
        (THREE_YEARS, -0.1, 0),
        (THREE_YEARS, -1, 1),
    ):
        modules = jaxpv.trends(planted_fits(8, days, rate=rate)).modules
        assert (modules["rate"] < 0).any() and (modules["rate_high"] < 0).mean() == sure
        assert (modules.filter(like="crossing").notna().mean() == sure).all()


def test_a_late_drift_has_its_onset_and_a_rising_ideality_is_recombination():
    def change(t):
        t["resistance_series"] += (t["module"] == 0) * np.maximum(t["day"] - 700, 0) * 4e-4
        softer = np.where((t["module"] == 1) & (t["day"] > 500), 1.2, 1)
        t["saturation_current"] = t["photocurrent"] * (
            t["saturation_current"] / t["photocurrent"]
        ) ** (1 / softer)
        t["nNsVth"] *= softer

    alerts = jaxpv.trends(planted_fits(3, THREE_YEARS, change=change)).alerts
    assert alerts[["kind", "cause"]].to_numpy().tolist() == [
        ["drift", "series_resistance"],
        ["step", "recombination"],
    ]
    np.testing.assert_allclose((alerts["timestamp"] - START).dt.days, [700, 501], atol=14)


def test_an_id_survives_more_data():
    def change(t):
        t["resistance_shunt"] /= np.where(t["day"] > 300, 5, 1)

    fits = planted_fits(2, THREE_YEARS, change=change)
    early, late = (
        jaxpv.trends(part).alerts["alert_id"].tolist() for part in (fits[fits["day"] < 500], fits)
    )
    assert early == late and len(set(late)) == 2


def test_gaps_and_short_records():
    gappy = np.sort(np.random.default_rng(0).choice(np.r_[0:200, 650:1200], 150, replace=False))
    for days, method in (
        (gappy, "seasonal_regression"),
        (np.arange(400), "regression"),
        (np.r_[0:100, 480:580, 960:1060], "regression"),
        (np.arange(60), "none"),
    ):
        found = jaxpv.trends(planted_fits(5, days, rate=0))
        rates = power_rates(found)
        assert set(rates["method"]) == {method} and found.alerts.empty
        assert (
            rates["rate"].isna().all()
            if method == "none"
            else (rates["rate_low"] * rates["rate_high"] < 0).sum() >= 4
        )


def test_one_survey_finds_the_odd_module_out():
    def change(t):
        t.loc[7, "resistance_series"] += 0.4
        t["stepped"] = False

    fits = planted_fits(60, np.array([100]), change=change)
    for survey in (fits, fits.drop(columns="timestamp")):
        found = jaxpv.trends(survey)
        assert found.alerts[["module_id", "kind", "cause"]].to_numpy().tolist() == [
            ["m0007", "outlier", "series_resistance"]
        ]
        assert len(found.trends) == 60 and found.rates["rate"].isna().all()


@pytest.mark.parametrize("missing", ["irradiance", "temp_cell"])
def test_a_missing_sensor_is_said_and_resistance_is_still_followed(missing):
    def change(t):
        t["resistance_series"] += 0.15 * ((t["day"] > 500) & (t["module"] == 1))

    found = jaxpv.trends(planted_fits(2, THREE_YEARS, change=change).drop(columns=missing))
    assert found.alerts[["module_id", "cause"]].to_numpy().tolist() == [
        ["m0001", "series_resistance"]
    ]
    assert missing in found.modules["message"][0]


def test_nothing_to_follow():
    fits = planted_fits(2, THREE_YEARS[:5])
    with pytest.raises(jaxpv.InputError, match="module_id"):
        jaxpv.trends(fits.assign(module_id=None))
    found = jaxpv.trends(fits.assign(status="rejected"))
    assert found.trends.empty and "distrusts every curve" in found.modules["message"][0]


def test_dirt_that_scales_the_whole_curve_is_no_fault():
    fits = planted_fits(4, THREE_YEARS).assign(site="roof")
    clean = 1 - 0.001 * (fits["day"] % 200)
    fits[["i_sc", "i_mp"]] = fits[["i_sc", "i_mp"]].mul(clean, axis=0)
    found = jaxpv.trends(fits)
    assert set(found.alerts["cause"]) == {"soiling"}
    np.testing.assert_allclose(found.modules["loss"], 0.9, atol=1)
    np.testing.assert_allclose(found.modules["soiling_loss"], 9.5, atol=1.5)


@pytest.mark.parametrize(("name", "value"), [("irradiance", np.nan), ("temp_cell", 25.0)])
def test_a_dead_or_stuck_sensor_is_an_alert_and_no_loss(name, value):
    fits = planted_fits(3, THREE_YEARS, rate=0)
    fits.loc[(fits["module"] == 1) & (fits["day"] > 900), name] = value
    found = jaxpv.trends(fits)
    assert found.alerts[["module_id", "kind", "cause"]].to_numpy().tolist() == [
        ["m0001", "silence", "sensor"]
    ]
    assert found.modules["loss"].abs().max() < 1


@pytest.mark.parametrize("year", [1970, 2037])
def test_one_wrong_clock_spoils_nothing(year):
    fits = planted_fits(3, THREE_YEARS, rate=-0.5)
    fits.loc[50, "timestamp"] = pd.Timestamp(year, 1, 1, tz="UTC")
    found = jaxpv.trends(fits)
    assert found.alerts.empty and "dated years" in found.modules["message"][0]
    np.testing.assert_allclose(found.modules["rate"], -0.5, atol=0.2)


def test_a_module_washed_alone_has_less_dirt_and_no_gain():
    def change(t):
        washed = np.where((t["module"] == 0) & (t["day"] > 1050), 1050, t["day"] // 300 * 300)
        t["photocurrent"] *= 1 - 0.0005 * (t["day"] - washed)

    modules = jaxpv.trends(planted_fits(6, THREE_YEARS, rate=0, change=change)).modules
    np.testing.assert_allclose(modules["soiling_loss"], [2.25] + [9.75] * 5, atol=1.5)
    np.testing.assert_allclose(modules["loss"], 0, atol=1.2)
