"""An inverter's scans, as pvlib's curves read by a coarse meter, with no weather."""

import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv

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
