"""Which string a curve is from, when it was swept, and under what conditions."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxpv
from tests.readers.habits import BARE, ONE, with_amps
from tests.readers.layouts import AMPS, V, read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def scans(times=("09:40:00", "13:05:00"), inputs=(1, 2, 3, 4), **above):
    """An inverter's scans, in which inputs 3 and 4 are dead."""
    rows = [
        {**above, "Date": "2025-03-04", "Time": time, "Channel": k, "V": v, "I": i}
        for time in times
        for k in inputs
        for v, i in zip(20 * V[::-1] * (k < 3), AMPS[k % 2][::-1] * (k < 3), strict=True)
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize("interleaved", [False, True])
def test_each_input_is_a_string_even_if_dead(tmp_path, interleaved):
    table = pd.concat([scans(**{"Plant Name": p, "Inverter SN": "X1"}) for p in ("N", "S")])
    table = table.sort_values("V", kind="stable") if interleaved else table
    found = read(tmp_path, table.to_csv(index=False))
    names = [f"{plant}/X1/{k}" for plant in "NS" for k in (1, 2, 3, 4)]
    assert sorted(found["module_id"]) == sorted(2 * names) and found["curve_id"].is_unique
    assert set(found["site"]) == {"N", "S"} and set(found["inverter"]) == {"X1"}
    assert set(found["voltage"].map(len)) == {len(V)}


def test_a_string_has_one_name_in_every_file(tmp_path):
    for inputs in [(2,), (1, 2, 3)]:
        found = read(tmp_path, scans(inputs=inputs, Serial="X1").to_csv(index=False))
        assert set(found["module_id"]) == {f"X1/{k}" for k in inputs}


def test_naming_a_string_leaves_its_curves_ids(tmp_path):
    table = scans(inputs=(1, 2), Serial="X1")
    named = read(tmp_path, table.to_csv(index=False))
    unnamed = read(tmp_path, table.drop(columns="Channel").to_csv(index=False))
    assert named["curve_id"].tolist() == unnamed["curve_id"].tolist()


def test_a_module_keeps_its_name_on_another_channel(tmp_path):
    table = BARE.assign(Module=np.repeat([*"aba"], 20), Channel=np.repeat([1, 2, 3], 20))
    assert read(tmp_path, table.to_csv(index=False))["module_id"].tolist() == [*"aba"]


def test_dead_inputs_under_an_unknown_name_stay_apart(tmp_path):
    assert len(read(tmp_path, scans().rename(columns={"Channel": "x"}).to_csv(index=False))) == 8


def test_strings_side_by_side(tmp_path):
    labels = ["PV1 voltage", "PV1 current", "PV2 voltage", "PV2 current"]
    table = pd.DataFrame(np.c_[V, AMPS[0], V, AMPS[1]], columns=labels).to_csv(index=False)
    assert read(tmp_path, "Inverter: X1\n" + table)["module_id"].tolist() == ["X1/PV1", "X1/PV2"]


def test_columns_are_joined_on_request(tmp_path):
    table = scans(["09:40:00"], a="p", b="q")
    told = {"module_id": "a+Channel", "curve_id": "b+Channel+Time", "site": "b"}
    last = read(tmp_path, table.to_csv(index=False), columns=told).iloc[-1]
    assert last[list(told)].tolist() == ["p/4", "q/4/09:40:00", "q"]
    text = table.assign(**{"a+b": "own"}).to_csv(index=False)
    assert set(read(tmp_path, text, columns={"module_id": "a+b"})["module_id"]) == {"own"}
    with pytest.raises(jaxpv.InputError, match="matches 0"):
        read(tmp_path, text, columns={"module_id": "a+c"})


@pytest.mark.parametrize(
    "header",
    [
        "Test Date,03/14/2024\nTest Time,5:00:00 AM (GMT-7)",
        "Report Date,2024-06-30\nReport Time,08:00\nMeasurement Date,2024-03-14\nTime,12:00",
        "Date,2024-06-30 08:00\nMeasured on,2024-03-14 12:00",
        "Calibration date,2023-01-20\nSaved on,2024-06-30 08:00\nStart,14.03.2024 12:00",
        "Acquisition started on : 03/14/2024 12:00:00",
        "Date,2024-03-14\nSweep time,00:00:05\nTime,12:00:00",
        "Date,3/14/2024 12:00:00 AM\nTime,13:00\nTime zone,(UTC+01:00) Amsterdam",
        "Date,Thu Mar 14 2024 05:00:00 GMT-0700 (Pacific Daylight Time)",
        "2024-03-14 12:00:00,Date and time",
    ],
)
def test_the_time_of_the_sweep_in_a_header(tmp_path, header):
    assert read(tmp_path, f"{header}\nV,I\n{ONE}")["timestamp"][0] == pd.Timestamp("20240314T12Z")


@pytest.mark.parametrize(
    "columns",
    [
        {"Report Date": "2024-06-30", "Test Date": "2024-03-14", "Time": "12:00"},
        {"created_at": "2024-06-30 08:00", "Date": "2024-03-14", "Time": "14:00 (UTC+2)"},
        {"Date": "2024-03-14T00:00:00+01:00", "Time": "13:00:00"},
        {"Date": "2024-03-14", "Time": "13:00", "Time zone": "Europe/Madrid"},
        {"Date": "2024-03-14", "Scan start": "12:00:00"},
        {"Report time": "2024-06-30 08:00", "Started at": "2024-03-14 12:00"},
        {"Date": pd.Timestamp("2024-03-14"), "Time": pd.Timedelta(hours=12)},
    ],
)
def test_the_time_of_the_sweep_in_columns(tmp_path, columns):
    table = pd.DataFrame({"V": V, "I": AMPS[0], **columns})
    assert read(tmp_path, table.to_parquet(), "a.parquet")["timestamp"].tolist() == [
        pd.Timestamp("20240314T12Z")
    ]


@pytest.mark.parametrize(
    ("header", "irradiance"),
    [
        ("FF,70.1,2.5e-10,66", np.nan),
        ("Irradiance: 80\nLight intensity: 80 mW/cm2", 800),
        ("Irradiance (%): 80\nG: 812", 812),
        ("Ref cell irradiance: 812", 812),
        ("812,Irradiance (W/m2)", 812),
    ],
)
def test_the_irradiance_in_a_header(tmp_path, header, irradiance):
    np.testing.assert_equal(read(tmp_path, f"{header}\nV,I\n{ONE}")["irradiance"][0], irradiance)


@pytest.mark.parametrize(
    "columns",
    [
        {"irradiance": 80, "Irradiance (mW/cm2)": 80},
        {"Irradiance (%)": 80, "G": 800},
        {"Irradiance set (W/m2)": 1000, "Irradiance meas (W/m2)": 800},
        {"Spectral irradiance (W/m2/nm)": [1, 2], "Ref. cell (W/m2)": 800},
    ],
)
def test_the_irradiance_among_columns(tmp_path, columns):
    text = json.dumps({"V": [*V], "I": [*AMPS[0]], **columns})
    assert read(tmp_path, text)["irradiance"].tolist() == [800]


def test_a_column_that_is_not_needed_only_warns(tmp_path):
    rows = with_amps("{v},{i},800,3").replace(",800,", ",ERR,", 1)
    with pytest.warns(UserWarning, match="ERR|--unit temp_cell"):
        found = read(tmp_path, "V,I,POA,Tmod (counts)\n" + rows)
    assert found["irradiance"][0] == 800 and np.isnan(found["temp_cell"][0])


def test_a_doubtful_start_only_warns(tmp_path):
    text = BARE[:20].assign(Started="03/04/2024 12:00").to_csv(index=False)
    with pytest.warns(UserWarning, match="--date-format day-first"):
        assert read(tmp_path, text)["timestamp"].isna().all()
    assert read(tmp_path, text, date_format="day-first")["timestamp"][0].month == 4


@pytest.mark.parametrize("order", [("Value", "Name"), ("Name", "Value")])
def test_names_and_values_beside_the_points(tmp_path, order):
    notes = pd.DataFrame({"Name": ["Operator", "Tcell (K)"], "Value": ["Ann", "300.15"]})
    table = BARE[:20].reset_index(drop=True).join(notes[list(order)])
    assert read(tmp_path, table.to_csv(index=False))["temp_cell"][0] == pytest.approx(27)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_shared_cases(shared):
    def case(name, **options):
        return jaxpv.read_curves(shared / "cases" / name, **options)

    found = case("inverter-scans.parquet")
    assert found["module_id"].tolist() == [f"INV-A/PV{k}" for k in (1, 2, 3, 4)] * 2
    assert found["timestamp"].dt.strftime("%H:%M").tolist() == ["09:40"] * 4 + ["13:05"] * 4
    for name, column, value in [
        ("time-with-offset.csv", "timestamp", pd.Timestamp("2024-05-20 18:42:07Z")),
        ("time-with-offset.csv", "module_id", "Inv1-String3"),
        ("two-dates.csv", "timestamp", pd.Timestamp("2024-05-20 00:00Z")),
        ("start-time.txt", "timestamp", pd.Timestamp("2021-06-15 17:33:54Z")),
        ("two-irradiances.json", "irradiance", 1000),
        ("spectrum-column.csv", "irradiance", 905),
        ("second-block.csv", "module_id", "SN0001"),
    ]:
        assert case(name)[column][0] == value, name
    assert case("number-as-label.txt")["irradiance"].isna().all()
    cell = case("values-before-labels.txt", units={"current": "mA"}).iloc[0]
    assert cell[["area", "temp_cell"]].tolist() == [0.32, 23]
    assert cell["timestamp"] == pd.Timestamp("2021-07-22 10:00Z")
