"""Loggers' codes, changes of step and gaps."""

import numpy as np
import pandas as pd
import pytest

import jaxpv
from tests.support import model_table


def test_codes_give_nulls_and_a_count():
    sound = {"irradiance": 800.0, "temp_air": 20.0, "wind_speed": 2.0}
    codes = [{name: code} for name in sound for code in (-99.9, -999, 9999, 32767)]
    weather = pd.DataFrame([sound | row for row in [{}, {"irradiance": -4}, *codes]])
    with pytest.warns(UserWarning, match="on 4 of 14 rows") as said:
        found = jaxpv.predict(model_table("desoto"), weather)
    assert len(said) == 3
    assert found["status"].tolist() == ["ok"] * 2 + ["rejected"] * 12
    assert found["p_mp"][1] == 0 and found[["p_mp", "temp_cell"]][2:].isna().all(axis=None)


def test_joined_codes_give_nulls_and_a_count(tmp_path):
    times = pd.date_range("2025-06-01 12:00", periods=3, freq="h", tz="UTC")
    weather = {"timestamp": times, "irradiance": [800, -999, 700], "temp_cell": [40, 41, 32767]}
    pd.DataFrame(weather).to_csv(tmp_path / "weather.csv", index=False)
    voltage = np.linspace(0, 40, 30)
    points = {"voltage": [voltage] * 3, "current": [8 - 8 * (voltage / 40) ** 12] * 3}
    pd.DataFrame({"timestamp": times, **points}).to_parquet(tmp_path / "curves.parquet")
    with pytest.warns(UserWarning, match="on 1 of 3 rows"):
        curves = jaxpv.read_curves(tmp_path / "curves.parquet", weather=tmp_path / "weather.csv")
    np.testing.assert_equal(curves["irradiance"].to_numpy(), [800, np.nan, 700])
    np.testing.assert_equal(curves["temp_cell"].to_numpy(), [40, 41, np.nan])


def total(waits, power=1000.0):
    """The energy of a steady 1 kW, read at these intervals in minutes."""
    times = pd.Timestamp("2025-06-01", tz="UTC") + pd.to_timedelta(np.cumsum([0, *waits]), "min")
    rows = {"timestamp": times, "module_id": "m", "irradiance": 1000, "p_mp_stc": 1000}
    found = jaxpv.energy(pd.DataFrame(rows | {"p_mp": power}), None).iloc[0]
    return found[["energy", "hours_missing", "hours_bridged"]].tolist()


@pytest.mark.parametrize(
    ("waits", "minutes"),
    [
        ([5] * 99 + [60] * 9, [99 * 5 + 600, 0, 0]),
        ([60] * 9 + [1] * 99, [540 + 100, 0, 0]),
        ([1] * 50 + [15] * 8 + [1] * 50, [221, 0, 0]),
        ([5] * 20 + [65] + [5] * 20, [210, 60, 0]),
        ([5] * 20 + [65, 125] + [5] * 20, [215, 180, 0]),
        ([5] * 20 + [605] + [60] * 9, [705, 600, 0]),
        ([5] * 20 + [1445] * 9 + [5] * 20, [250, 9 * 1440, 0]),
        ([5] * 9 + [15] + [5] * 9, [110, 0, 10]),
        ([5, 0] * 9, [50, 0, 0]),
    ],
)
def test_energy_follows_the_step_and_reports_gaps(waits, minutes):
    assert total(waits) == pytest.approx(np.divide(minutes, 60))


def test_rejected_rows_count_as_missing():
    assert total([60] * 3, [1000, np.nan, 1000, 1000]) == [3, 1, 0]


def test_a_code_is_no_weather_in_other_units_either(tmp_path):
    path = tmp_path / "weather.csv"
    rows = "800,68,10\n800,-99.9,10\n800,68,99.9\n"
    path.write_text("irradiance,temp_air (°F),wind_speed (mph)\n" + rows, encoding="utf-8")
    with pytest.warns(UserWarning, match="on 1 of 3 rows"):
        found = jaxpv.predict(model_table("desoto"), path)
    assert found["status"].tolist() == ["ok", "rejected", "rejected"]
    assert found["temp_air"][0] == pytest.approx(20)


@pytest.mark.filterwarnings("error")
def test_irradiance_that_looks_like_suns_is_doubted_and_the_advice_cures_it():
    models, weather = model_table("desoto"), pd.DataFrame({"irradiance": [0.8], "temp_cell": 40})
    with pytest.warns(UserWarning, match=r"head its column irradiance \(kW/m2\)"):
        jaxpv.predict(models, weather)
    cured = jaxpv.predict(models, weather.rename(columns={"irradiance": "irradiance (kW/m2)"}))
    assert cured["p_mp"][0] == jaxpv.predict(models, weather.assign(irradiance=800))["p_mp"][0]
