"""An inverter's scans, as pvlib's curves read by a coarse meter, with no weather."""

import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from tests.monitoring import real_scans

POINTS, SCANS, INPUTS = 64, 7, 9
TIMES = pd.Timestamp("2024-03-01 11:00Z") + pd.to_timedelta([0, 2, 60, 61, 140, 141, 141.1], "D")
LIGHT = np.array([900, 600, 1000, 450, 800, 700, 550])


def sweep(light, rng, modules=18):
    five = pvlib.pvsystem.calcparams_desoto(light, 40, 0.004, 1.6, 9.3, 2e-10, 400, 0.3)
    voltage = np.linspace(0, pvlib.pvsystem.v_from_i(0, *five), POINTS)
    return modules * voltage, pvlib.pvsystem.i_from_v(voltage, *five) + rng.normal(0, 0.015, POINTS)


def scanned(light, last_two=None, seed=0, times=TIMES):
    """Curves of inputs with `light` (inputs, scans). `last_two` changes the first one's sweeps."""
    rng, rows = np.random.default_rng(seed), []
    for k, scan in np.ndindex(light.shape):
        points = sweep(light[k, scan] * rng.normal(1, 0.005), rng)
        if last_two and k == 0 and scan >= SCANS - 2:
            points = last_two(points, rng)
        if points:
            rows.append((f"pv{k}", times[scan], points[0].round(), points[1].round(1)))
    curves = pd.DataFrame(rows, columns=["module_id", "timestamp", "voltage", "current"])
    return curves.assign(inverter="a")


def causes(fits):
    return jaxpv.trends(fits).open_alerts.groupby("module_id")["cause"].agg(list).to_dict()


def open_causes(*scans, **more):
    return causes(jaxpv.fit(scanned(*scans, **more)))


def steady():
    return np.tile(LIGHT.astype(float), (INPUTS, 1))


@pytest.mark.parametrize(
    ("last_two", "cause"),
    [
        (
            lambda _, rng: (abs(rng.normal(0, 1, POINTS)), rng.normal(0, 0.04, POINTS)),
            "open_circuit",
        ),
        (
            lambda _, rng: (abs(rng.normal(0, 4, POINTS)), rng.normal(0, 0.04, POINTS)),
            "open_circuit",
        ),
        (lambda points, rng: (points[0], rng.normal(0, 0.04, POINTS)), "open_circuit"),
        (lambda *_: None, "no_data"),
        (lambda points, _: (points[0] * 17 / 18, points[1]), "bypass_diode"),
    ],
    ids=["a few volts", "noise", "fed back", "left out", "a module less"],
)
def test_what_becomes_of_one_string(last_two, cause):
    for seed in range(2):
        assert open_causes(steady(), last_two, seed) == {"pv0": [cause]}


def test_several_weak_strings_are_not_taken_for_a_cloud():
    light = steady()
    light[:3, -2:] *= 0.85
    assert open_causes(light) == {f"pv{k}": ["photocurrent"] for k in range(3)}


def test_one_low_scan_is_a_fault_only_if_the_other_could_not_have_shown_it():
    light = steady()
    light[0, -1] *= 0.85
    assert open_causes(light) == {}
    light[:, -2] = 20
    assert open_causes(light) == {"pv0": ["photocurrent"]}


def test_clouds_in_both_of_the_last_scans_seldom_feign_a_fault():
    false = 0
    for seed in range(12):
        light = steady()
        light[:, -2:] *= np.random.default_rng(seed).lognormal(0, 0.15, (INPUTS, 2))
        false += len(open_causes(light, seed=seed))
    # A fifth of the strings are 9% low over those two scans.
    assert false <= 0.06 * 12 * INPUTS


def test_a_roof_of_its_own_is_no_fault():
    light = steady()
    light[0] *= [1.2, 0.75, 1.05, 1.3, 0.9, 0.8, 0.85]
    assert open_causes(light) == {}


def test_faults_stay_open_however_much_of_the_record_they_fill():
    light, times = np.tile(LIGHT * 1.0, (6, 3)), TIMES[0] + pd.to_timedelta(range(0, 420, 20), "D")
    light[0, 2:] *= 0.82
    light[1:3, 7:] *= 0.82
    fits = jaxpv.fit(scanned(light, times=times))
    for last in times[8::3]:
        found = causes(fits[fits["timestamp"] <= last])
        assert found == {f"pv{k}": ["photocurrent"] for k in range(3)}


def test_a_roof_that_was_never_scanned_at_that_hour_is_no_fault():
    light = steady()
    light[:4, -2:] *= 0.7
    assert len(open_causes(light)) == 4
    later = TIMES + pd.to_timedelta([0] * 5 + [5, 2.5], "h")
    assert open_causes(light, times=later) == {}


def test_an_inverter_that_is_out_by_day_is_one_alert():
    off, other = scanned(steady()[:3]), scanned(steady()[:3], seed=1).assign(inverter="b")
    late = off["timestamp"] >= TIMES[-2]
    off.loc[late, "current"] = off.loc[late, "current"] * 0
    other["module_id"] += "b"
    fits = jaxpv.fit(pd.concat([off, other], ignore_index=True).assign(site="roof"))
    alone = fits[fits["inverter"] == "a"]
    for some in (fits, alone):
        (alert,) = jaxpv.trends(some).open_alerts.itertuples()
        assert (alert.cause, alert.inverter, alert.timestamp) == ("inverter", "a", TIMES[-2])
        assert pd.isna(alert.module_id) and alert.severity == "critical"
        assert alert.power_at_stake == pytest.approx(3 * 18 * 255, rel=0.15)
    by_night = alone["timestamp"].mask(late, alone["timestamp"] + pd.Timedelta("10h"))
    assert jaxpv.trends(alone.assign(timestamp=by_night)).open_alerts.empty


def blank(curves, names, scans):
    """The curves, with all zeros in the sweeps of some inputs in some scans."""
    chosen = curves["module_id"].isin(names) & curves["timestamp"].isin(TIMES[scans])
    return curves.assign(
        **{
            name: [points * (not hit) for points, hit in zip(curves[name], chosen, strict=True)]
            for name in ("voltage", "current")
        }
    )


def test_a_skipped_tracker_is_scanned_again_and_a_lone_blank_string_is_dead():
    light = steady()
    light[:, -2:] = 1000
    fits = jaxpv.fit(blank(scanned(light), ["pv1", "pv2", "pv5"], [5, 6]))
    found, checks = jaxpv.trends(fits), jaxpv.check(fits)
    assert causes(fits) == {"pv5": ["open_circuit"]}
    assert found.rescans[["module_id", "reason"]].values.tolist() == [
        ["pv1", "skipped"],
        ["pv2", "skipped"],
    ]
    last = checks[checks["timestamp"] == TIMES[-1]].set_index("module_id")
    assert last.loc["pv1", "verdict"] == "unknown" and last.loc["pv5", "verdict"] == "fail"
    assert list(last.loc["pv1", "causes"]) == ["not_measured"]
    assert last.loc["pv0", "neighbours"] == INPUTS - 4


def test_a_stated_tracker_overrules_the_numbering():
    light = steady()
    light[:, -2:] = 1000
    curves = blank(scanned(light), ["pv2", "pv3"], [5, 6])
    assert set(causes(jaxpv.fit(curves))) == {"pv2", "pv3"}
    assert causes(jaxpv.fit(curves.assign(mppt=curves["module_id"].str[2].astype(int) // 2))) == {}


def test_a_tracker_that_stays_blank_in_moderate_light_is_dead():
    light = steady()
    light[:, -3:] = 500
    found = causes(jaxpv.fit(blank(scanned(light), ["pv1", "pv2"], [4, 5, 6])))
    assert found == {"pv1": ["open_circuit"], "pv2": ["open_circuit"]}


def test_a_clipped_sweep_and_a_cloud_on_one_tracker_are_not_measured():
    light = steady()
    light[3:5, -1] *= 0.6
    curves = scanned(light)
    last = curves.index[curves["module_id"] == "pv7"][-1]
    curves.at[last, "current"] = np.minimum(curves.at[last, "current"], 2.0)
    found = jaxpv.trends(jaxpv.fit(curves))
    reasons = dict(found.rescans[["module_id", "reason"]].values)
    assert found.alerts.empty and reasons == {"pv3": "cloud", "pv4": "cloud", "pv7": "clipped"}


def test_an_inverter_that_seldom_finishes_a_scan_is_one_alert():
    names = [f"pv{k}" for k in range(INPUTS)]
    curves = blank(blank(scanned(steady()), names, [0, 1, 5, 6]), names[:6], [2])
    (alert,) = jaxpv.trends(jaxpv.fit(curves)).open_alerts.itertuples()
    assert (alert.cause, alert.severity) == (
        "inverter",
        "warning",
    ) and "unfinished" in alert.message


def test_an_overdue_inverter_is_one_alert():
    early = scanned(steady()).query("timestamp < @TIMES[2]")
    other = scanned(steady(), seed=1).assign(inverter="b")
    fits = jaxpv.fit(pd.concat([early, other], ignore_index=True).assign(site="roof"))
    (alert,) = jaxpv.trends(fits).open_alerts.itertuples()
    assert (alert.cause, alert.inverter) == ("inverter", "a") and "last scanned" in alert.message


def test_what_all_strings_share_between_dim_and_bright_scans_is_no_fault():
    light = np.tile([200.0] * 4 + [1000] * 3, (13, 1))
    curves = scanned(light)
    bright = curves["timestamp"] >= TIMES[4]
    curves["voltage"] = [
        v - 9 * i * on
        for v, i, on in zip(curves["voltage"], curves["current"], bright, strict=True)
    ]
    assert causes(jaxpv.fit(curves)) == {}


@pytest.mark.parametrize(("share", "count", "alerted"), [(0.75, 1, 1), (0.75, 4, 0), (0.5, 1, 0)])
def test_a_string_that_was_always_weak_is_alerted_unless_a_design_explains_it(
    share, count, alerted
):
    light = steady()
    light[:count] *= share
    assert open_causes(light) == {"pv0": ["photocurrent"]} if alerted else not open_causes(light)


def test_a_collapsed_string_is_alerted_beside_a_single_neighbour():
    curves = scanned(steady()[:2])
    for row in curves.index[curves["module_id"] == "pv0"]:
        voltage = curves.at[row, "voltage"]
        curves.at[row, "current"] = (
            0.4 * curves.at[row, "current"] * (1 - 0.5 * voltage / voltage.max())
        )
    (alert,) = jaxpv.trends(jaxpv.fit(curves)).open_alerts.itertuples()
    assert (alert.module_id, alert.kind, alert.severity) == ("pv0", "outlier", "critical")


def test_a_dead_string_is_worth_what_its_neighbours_give_and_has_both_dates():
    light = steady()
    light[:, :2], light[:, 2:] = 200, 1000
    fits = jaxpv.fit(blank(scanned(light), ["pv5"], [2, 3, 4, 5, 6]))
    found = jaxpv.trends(fits)
    (alert,) = found.open_alerts.itertuples()
    assert alert.power_at_stake == pytest.approx(found.modules["p_mp"].median(), rel=0.1)
    assert (alert.onset_earliest, alert.timestamp) == (TIMES[1], TIMES[2])
    assert "between 2024-03-03 and 2024-04-30" in alert.message and "estimate" in alert.message


@pytest.mark.parametrize(
    ("strings", "days", "sensed"),
    [
        (1, range(40), True),
        (4, range(40), True),
        (1, range(0, 140, 7), True),
        (1, [0, 365], True),
        (1, range(0, 140, 7), False),
    ],
    ids=["alone", "whole site", "weekly", "two visits", "no sensor"],
)
@pytest.mark.parametrize("volts", [0.3, 600])
def test_a_string_that_reads_only_noise_stays_dead(strings, days, sensed, volts):
    rng, rows = np.random.default_rng(0), []
    for name, (k, day) in ((f"s{n}", one) for n in range(strings) for one in enumerate(days)):
        light = rng.uniform(500, 1000)
        points = sweep(light, rng)
        if k >= len(days) // 2:
            points = np.linspace(0, volts, POINTS), rng.normal(0.004, 0.005, POINTS)
        rows.append((name, TIMES[0] + pd.Timedelta(days=day), light, 40.0, *points))
    names = ["module_id", "timestamp", "irradiance", "temp_cell", "voltage", "current"]
    curves = pd.DataFrame(rows, columns=names).assign(site="roof")
    fits = jaxpv.fit(curves if sensed else curves.drop(columns=names[2:4]))
    alerts, onset = jaxpv.trends(fits).alerts, TIMES[0] + pd.Timedelta(days=days[len(days) // 2])
    assert alerts[["cause", "state"]].values.tolist() == [["open_circuit", "open"]] * strings
    assert (alerts["timestamp"] == onset).all()
    checks = jaxpv.check(fits)
    assert (checks["verdict"][checks["timestamp"] >= onset] == "fail").all()


@pytest.mark.exhaustive
def test_later_scans_confirm_real_alerts_and_planted_faults_are_found(shared):
    curves = real_scans.read(shared)
    fits = jaxpv.fit(curves)
    judged = real_scans.confirmed(fits)
    assert len(judged) >= 20 and judged["confirmed"].mean() >= 0.8
    planted = pd.concat(real_scans.planted(curves, fits, seed) for seed in range(4))
    alerted = planted.groupby("story")["alerted"].mean()
    assert alerted.pop("steady") <= 0.01 and (alerted >= 0.9).all()


@pytest.mark.parametrize(("strings", "onsets"), [(8, [2, 3, 3, 4]), (12, [2, 3, 3, 4, 5, 5, 6, 7])])
def test_many_strings_that_lose_a_module_on_different_days_stay_open(strings, onsets):
    rng, rows, times = (
        np.random.default_rng(0),
        [],
        TIMES[0] + pd.to_timedelta(range(0, 70, 7), "D"),
    )
    for scan, light in enumerate(rng.uniform(600, 900, len(times))):
        for k in range(strings):
            short = k < len(onsets) and scan >= onsets[k]
            rows.append(
                (f"pv{k}", times[scan], *sweep(light * rng.normal(1, 0.005), rng, 18 - short))
            )
    curves = pd.DataFrame(rows, columns=["module_id", "timestamp", "voltage", "current"])
    fits = jaxpv.fit(curves.assign(inverter="a"))
    for scan in range(3, len(times)):
        due = {f"pv{k}": ["bypass_diode"] for k, onset in enumerate(onsets) if onset < scan}
        assert causes(fits[fits["timestamp"] <= times[scan]]) == due, scan
