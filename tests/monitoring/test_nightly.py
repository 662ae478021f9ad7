"""One store, night after night, with and without the crew's log."""

import numpy as np
import pandas as pd
import pytest

import jaxpv
from tests.monitoring import field
from tests.monitoring.planted import START, planted_fits
from tests.monitoring.stores import stored

DAYS = np.arange(0, 600, 2)


def day(number):
    return START + pd.Timedelta(days=number)


def rows(alerts):
    return alerts[["module_id", "cause", "state"]].fillna("site").to_numpy().tolist()


def log(*lines):
    return pd.DataFrame(
        [(day(when), "roof", module, event) for when, module, event in lines],
        columns=["timestamp", "site", "module_id", "event"],
    )


def test_each_fault_keeps_one_id_from_its_first_night_to_its_last(tmp_path):
    made, seen = field.plant(5, 22), []
    for night in range(250, 731, 60):
        alerts = jaxpv.trends(stored(made.until(night).table, tmp_path)).alerts
        assert alerts["alert_id"].is_unique
        assert not seen or set(seen[-1]["alert_id"]) <= set(alerts["alert_id"])
        seen.append(alerts)
    ids = pd.concat(seen).groupby(["module_id", "cause"])["alert_id"].nunique()
    faults = made.faults.set_index(["module_id", "cause"])
    assert ids.reindex(faults.index).eq(1).all()
    states = seen[-1].dropna(subset="module_id").set_index(["module_id", "cause"])["state"]
    assert (states[faults.index] == np.where(faults["end"] < 730, "closed", "open")).all()


def test_a_fault_that_returns_is_a_new_alert_and_only_open_ones_fail_the_job(cli):
    def change(t):
        faulty = t["day"].between(150, 300) | (t["day"] > 480)
        t["resistance_series"] += 0.2 * faulty * (t["module"] == 0)

    fits = planted_fits(4, DAYS, change=change)
    for night, status, states in (
        (250, 3, ["open"]),
        (400, 0, ["closed"]),
        (600, 3, ["closed", "open"]),
    ):
        cli("trends", stored(fits[fits["day"] < night], "store"), "--fail-on-alert", status=status)
        assert pd.read_parquet("store/alerts")["state"].tolist() == states
    assert abs(pd.read_parquet("store/alerts")["closed"][0] - day(302)).days <= 4


def test_silence_ends_when_the_unit_reports_again(tmp_path):
    fits = planted_fits(4, DAYS)
    fits = fits[(fits["module"] != 2) | ~fits["day"].between(200, 300)]
    silent, back = (
        jaxpv.trends(stored(fits[fits["day"] < n], tmp_path)).alerts for n in (260, 360)
    )
    assert rows(silent) + rows(back) == [["m0002", "no_data", s] for s in ("open", "closed")]
    assert silent["alert_id"][0] == back["alert_id"][0]
    assert silent["power_at_stake"][0] > 100


@pytest.mark.parametrize("size", [0.95, 1.05])
def test_a_recalibration_is_the_sensor_s_step_and_the_log_closes_it(size):
    fits = planted_fits(4, DAYS, rate=0).assign(site="roof")
    fits["irradiance"] *= np.where(fits["day"] >= 300, size, 1)
    plain, told = (jaxpv.trends(fits, events=e) for e in (None, log((299, None, "recalibrated"))))
    assert rows(plain.alerts) + rows(told.alerts) == [
        ["site", "sensor", s] for s in ("open", "closed")
    ]
    assert "recalibrated on" in told.alerts["message"][0]
    for found in (plain, told):
        assert found.modules[["loss", "soiling_loss"]].abs().max().max() < 1


def test_the_log_explains_but_the_curves_decide():
    def change(t):
        until = np.array([400, 9999, 0, 0])[t["module"]]
        t["resistance_series"] += 0.2 * t["day"].between(200, until)

    fits = planted_fits(4, DAYS, change=change).assign(site="roof")
    fits = fits[(fits["module"] != 3) | (fits["day"] < 450)]
    events = log((400, "m0000", "repaired"), (400, "m0001", "repaired"), (450, "m0003", "replaced"))
    alerts = jaxpv.trends(fits, events=events).alerts
    assert rows(alerts) == [
        ["m0000", "series_resistance", "closed"],
        ["m0001", "series_resistance", "open"],
        ["m0003", "no_data", "closed"],
    ]
    assert "logged as repaired" in alerts["message"][0] and "still there" in alerts["message"][1]


def test_a_site_s_findings_do_not_depend_on_the_other_sites():
    fits = field.sound_sites(field.KINDS, 3, 4, 500).table
    whole, alone = (jaxpv.trends(t).modules for t in (fits, fits[fits["site"] == "snowy003"]))
    pd.testing.assert_frame_equal(
        whole[whole["site"] == "snowy003"].reset_index(drop=True).select_dtypes("number"),
        alone.select_dtypes("number"),
        atol=1e-4,
    )


def test_an_alert_near_its_threshold_does_not_flicker_and_a_disproved_one_sends_no_crew(tmp_path):
    def fits(ohms):
        def change(t):
            t["resistance_series"] += ohms * ((t["module"] == 0) & (t["day"] > 300))

        return planted_fits(6, DAYS, change=change)

    def alerts(table, store=None):
        return jaxpv.trends(table if store is None else stored(table, store), step_size=3).alerts

    assert alerts(fits(0.07)).empty
    assert alerts(fits(0.1), tmp_path)["state"].tolist() == ["open"]
    assert alerts(fits(0.07), tmp_path)["state"].tolist() == ["open"]
    gone = alerts(fits(0), tmp_path).iloc[0]
    assert gone["state"] == "closed" and "Check" not in gone["message"]
    assert gone["message"].endswith("series resistance. The record no longer shows it.")


@pytest.mark.parametrize("site", ["St. Mary", "a. (b. [c", "Acme Inc.", "x.\ny. z"])
def test_a_withdrawn_alert_keeps_its_site_s_whole_name(tmp_path, site):
    sound = planted_fits(4, np.arange(200)).assign(site=site)
    off = sound.assign(irradiance=sound["irradiance"] * np.where(sound["day"] < 100, 1, 1.08))
    (said,) = jaxpv.trends(stored(off, tmp_path)).open_alerts["message"]
    (withdrawn,) = jaxpv.trends(stored(sound, tmp_path)).alerts["message"]
    assert f"4 modules at {site} seemed to lose" in withdrawn
    assert withdrawn == said.split(" Check the")[0] + " The record no longer shows it."


def test_one_low_day_is_no_reason_to_clean():
    fits = planted_fits(4, np.arange(200)).assign(site="roof")
    for days, wanted in ((1, []), (5, ["soiling"])):
        low = fits.copy()
        low.loc[low["day"] >= 200 - days, ["i_sc", "i_mp"]] *= 0.8
        assert jaxpv.trends(low).open_alerts["cause"].tolist() == wanted
