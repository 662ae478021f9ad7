"""Changes that many of a site's units make: which are the units' own, the sensor's, or dirt."""

import numpy as np
import pandas as pd
import pytest

import jaxpv
from tests.monitoring.planted import START, planted_fits


def losing_a_module(onsets, strings, seed, days=400):
    """Strings of 18 modules, of which the first few lose one on the days of `onsets`."""
    fits = planted_fits(strings, np.arange(days), seed).assign(site="roof")
    lost = fits["day"] >= fits["module"].map(dict(enumerate(onsets)))
    volts = ["v_oc", "v_mp", "nNsVth", "resistance_series", "resistance_shunt"]
    fits[volts] = fits[volts].mul(18 - lost, axis=0)
    return fits


@pytest.mark.parametrize(
    ("strings", "faulty", "first", "last"),
    [
        (4, 2, 100, 300),
        (8, 4, 60, 350),
        (12, 6, 10, 120),
        (12, 9, 60, 350),
        (20, 10, 200, 240),
        (6, 6, 60, 350),
    ],
)
def test_strings_that_lose_a_module_on_different_days_stay_open(strings, faulty, first, last):
    onsets = np.linspace(first, last, faulty).round()
    found = jaxpv.trends(losing_a_module(onsets, strings, seed=strings))
    assert found.alerts[["module_id", "cause", "state"]].to_numpy().tolist() == [
        [f"m{k:04}", "bypass_diode", "open"] for k in range(faulty)
    ]
    np.testing.assert_allclose((found.alerts["timestamp"] - START).dt.days, onsets, atol=3)
    np.testing.assert_allclose(found.alerts["loss"], 100 / 18, atol=0.6)


@pytest.mark.parametrize("gain", [1.08, 1.04, 0.94])
@pytest.mark.parametrize(
    ("days", "onset"), [(120, 60), (200, 100), (200, 145), (330, 100), (330, 250)]
)
def test_a_sensor_s_step_in_a_short_record_is_not_soiling(days, onset, gain):
    fits = planted_fits(6, np.arange(days), seed=days).assign(site="roof")
    fits.loc[fits["day"] >= onset, "irradiance"] *= gain
    found = jaxpv.trends(fits)
    assert found.alerts[["kind", "cause", "state"]].to_numpy().tolist() == [
        ["step", "sensor", "open"]
    ]
    assert abs((found.alerts["timestamp"][0] - START).days - onset) <= 3
    assert found.modules["soiling_loss"].max() < 1.5 and found.modules["loss"].abs().max() < 1.5


@pytest.mark.parametrize("logged", [False, True])
@pytest.mark.parametrize("washed", [3, 6, 9])
def test_one_inverter_s_cleaning_is_not_its_site_s(washed, logged):
    def soil(t):
        alone = (t["module"] < washed) & (t["day"] >= 460)
        last = np.where(alone, 460, np.minimum(t["day"] // 150 * 150, 300))
        t["photocurrent"] *= 1 - 0.0006 * (t["day"] - last)

    fits = planted_fits(12, np.arange(500), rate=0, change=soil).assign(site="roof")
    fits["inverter"] = np.where(fits["module"] < washed, "A", "B")
    log = {"timestamp": [START + pd.Timedelta(days=459.8)], "site": "roof", "inverter": "A"}
    found = jaxpv.trends(fits, events=pd.DataFrame(log).assign(event="cleaned") if logged else None)
    assert found.open_alerts["cause"].tolist() == ["soiling"]
    assert "cleaned" not in found.open_alerts["message"].iloc[0]
    assert not found.soiling["cleaned"][-100:].any()
    np.testing.assert_allclose(
        found.modules["soiling_loss"], [2.3] * washed + [11.9] * (12 - washed), atol=1.5
    )
    np.testing.assert_allclose(found.modules["loss"], 0, atol=2)
