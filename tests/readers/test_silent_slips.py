"""Ordinary inputs that could pass for something else are read rightly, or with a warning."""

import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem

import jaxpv
from jaxpv.calibration.datasheet import settled_sheets
from jaxpv.readers.reader import Reader, from_frame
from tests.readers.layouts import read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def sweep(light=8.0, count=12):
    """Rows of voltage and current, to three decimals, of a module of about 40 V."""
    five = (light, 1e-10, 0.3, 400, 1.6)
    volts = np.linspace(0, pvsystem.v_from_i(0, *five), count)
    return np.c_[volts, pvsystem.i_from_v(volts, *five)].round(3)


def rows(points, form="{:.3f},{:.3f}"):
    return "".join(form.format(*point) + "\n" for point in points)


def same(found, *sweeps):
    for row, points in zip(found.itertuples(), sweeps, strict=True):
        np.testing.assert_allclose(np.c_[row.voltage, row.current], points, atol=1e-3)


A, B = sweep(), sweep(4.0)


@pytest.mark.parametrize("milliamps", [36, 760, 9000])
def test_a_cell_in_bare_millivolts_and_milliamps(tmp_path, milliamps):
    points = A * [620 / 40, milliamps / 8]
    with pytest.warns(UserWarning) as said:
        read(tmp_path, "V,I\n" + rows(points))
    assert "--unit voltage=mV --unit current=mA" in str(said[-1].message)
    for units, factor in ((("mV", "mA"), 1e-3), (("V", "A"), 1)):
        told = dict(zip(("voltage", "current"), units, strict=True))
        same(read(tmp_path, "V,I\n" + rows(points), units=told), points * factor)


@pytest.mark.parametrize(
    ("head", "volts", "amps"),
    [
        ("V,I", 600, 5),
        ("V,I", 1500, 20),
        ("V (V),I (A)", 620, 760),
        ("Combiner box: 7\nV,I", 900, 240),
        ("Voc: 900 V\nV,I", 900, 240),
        ("Isc: 240 A\nV,I", 900, 240),
        ("Cells in series: 1320\nV,I", 900, 240),
    ],
)
def test_strings_and_combiners_are_left_alone(tmp_path, head, volts, amps):
    points = A * [volts / 40, amps / 8]
    same(read(tmp_path, f"{head}\n{rows(points)}"), points)


def test_a_frame_shows_its_warnings_and_their_advice_cures():
    frame = pd.DataFrame({"V": A[:, 0] / 60, "J": A[:, 1] * 4, "area": 2.0})
    with pytest.warns(UserWarning, match="could be in A/m2.*unit in the column's name"):
        from_frame(frame)
    found = from_frame(frame.rename(columns={"J": "J (A/m2)"})).to_pandas()
    same(found, A * [1 / 60, 8e-4])


@pytest.mark.parametrize("ids", [None, ["a", "b", "c"], ["a", "a/1", "c"]])
def test_a_row_of_lists_there_and_back(tmp_path, ids):
    back = A[::-1]  # The same points each way, whose hashes are equal.
    curves = [np.r_[A, back], B, sweep(6.0)]
    frame = pd.DataFrame([{"voltage": x[:, 0], "current": x[:, 1]} for x in curves])
    frame.assign(curve_id=ids).to_parquet(path := tmp_path / "a.parquet")
    with pytest.warns(UserWarning, match="there and back.*jaxpv convert"):
        assert len(from_frame(frame)) == 3
    (stored,) = Reader().batches(str(path))  # As a job reads it, under the ids that stores hold.
    assert len(stored) == 3
    jaxpv.convert(path, tmp_path / "b.parquet")
    found = from_frame(pd.read_parquet(tmp_path / "b.parquet")).to_pandas()
    same(found, A, back, *curves[1:])
    assert found["curve_id"].is_unique
    assert found["curve_id"].tolist()[2:] == stored["curve_id"].to_pylist()[1:]


def test_shuffled_points_are_never_split(tmp_path):
    rng = np.random.default_rng(0)
    curves = [rng.permutation(points) for points in [sweep(8, 30), sweep(8, 60)] * 1000]
    frame = pd.DataFrame([{"voltage": x[:, 0], "current": x[:, 1]} for x in curves])
    frame.to_parquet(tmp_path / "a.parquet")
    assert len(jaxpv.read_curves(tmp_path / "a.parquet")) == len(curves)


@pytest.mark.parametrize("marks", [".,", ",."])
@pytest.mark.parametrize("number", ["{:.3f}", "{:g}"])
def test_rows_that_differ_in_their_decimal_mark(tmp_path, marks, number):
    sweeps, counted, stacked = (A, sweep(4.0, 15)), "n;I values;V values\n", "V;I\n"
    for points, mark in zip(sweeps, marks, strict=True):
        cells = ";".join(map(number.format, points.T[::-1].flat))
        counted += f"{len(points)};{cells}\n".replace(".", mark)
        stacked += rows(points, f"{number};{number}").replace(".", mark)
    same(read(tmp_path, counted), *sweeps)
    same(read(tmp_path, stacked), *sweeps)


def test_a_thousands_mark_among_decimal_commas_is_still_one(tmp_path):
    text = rows(A, "812,5;{};{}").replace(".", ",") + rows(B, "G;{};{}").replace(".", ",")
    found = read(tmp_path, "G;V;I\n" + text.replace("G", "1.003"))
    assert found["irradiance"].tolist() == [812.5, 1003]


def total(points, form=",{:.2f},{:.2f}"):
    return rows([points.sum(axis=0)], form)


NAMED_A, NAMED_B, BOTH = rows(A, "a,{},{}"), rows(B, "b,{},{}"), np.r_[A, B]
TOTALS = {
    "sums": "V,I\n" + rows(BOTH) + total(BOTH)[1:],
    "means": "V,I\n" + rows(BOTH) + total(BOTH / len(BOTH))[1:],
    "under each block": f"V,I\n{rows(A)}{total(A)[1:]}\n{rows(B)}{total(B)[1:]}",
    "without an id": f"curve_id,V,I\n{NAMED_A}{NAMED_B}{total(BOTH)}",
    "of one column": f"curve_id,V,I\n{NAMED_A}{NAMED_B}{total(BOTH, ',,{1:.2f}')}",
    "under other words": f"curve_id,V,I\n{NAMED_A}{NAMED_B}Both together{total(BOTH)}",
    "of each curve": f"curve_id,V,I\n{NAMED_A}{total(A)}{NAMED_B}{total(B)}",
}


@pytest.mark.parametrize("kind", TOTALS)
def test_a_total_without_a_label_is_no_point(tmp_path, kind):
    same(read(tmp_path, TOTALS[kind]), A, B)


def test_a_curve_that_is_the_sum_of_two_others_is_kept(tmp_path):
    table = pd.DataFrame(np.outer([1, 2, 3], A[:, 1]), columns=A[:, 0])
    assert len(read(tmp_path, table.set_axis([*"abc"]).to_csv())) == 3
    assert len(read(tmp_path, table.set_axis(["a", "b", ""]).to_csv())) == 2


def test_a_total_without_a_label_is_no_datasheet(tmp_path):
    points = {"v_mp": [31, 41], "i_mp": [8.5, 10.7], "v_oc": [38, 49.5], "i_sc": [9.1, 11.3]}
    sheets = pd.DataFrame({"module_id": ["a", "b"]} | points)
    sheets.loc[2] = sheets[list(points)].sum()
    sheets.to_csv(tmp_path / "a.csv", index=False)
    assert len(settled_sheets(sheets[list(points)], ()).table) == 2
    for source in (sheets, tmp_path / "a.csv"):
        assert settled_sheets(source, ()).table["module_id"].tolist() == ["a", "b"]


def test_a_row_in_the_light_of_two_others_is_no_total():
    ends = [sweep(light)[[0, -1], [1, 0]] for light in (3.0, 4.0, 7.0)]
    table = pd.DataFrame(ends, columns=["i_sc", "v_oc"]).assign(i_mp=[2.7, 3.6, 6.3])
    assert len(settled_sheets(table, ()).table) == 3


def test_a_beta_that_suits_two_units_says_which_was_taken():
    sheet = pd.DataFrame({"v_oc": [70.0, 70, 45], "beta_voc": [-0.29, -0.17, -0.13]})
    table, remarks, _ = settled_sheets(sheet, ())
    assert table["beta_voc"].tolist() == [-0.29, -0.17, -0.13] and not remarks[2]
    assert all("in V/K, but" in said and "'beta_voc (%/K)'" in said for said in remarks[:2])
    table, remarks, _ = settled_sheets(sheet.rename(columns={"beta_voc": "beta_voc (%/K)"}), ())
    assert table["beta_voc"][0] == pytest.approx(-0.203) and not any(remarks)


@pytest.mark.parametrize(
    "form", ["%F %T", "%d.%m.%Y", "%F,%H:%M", "%d %b %Y", "%b %d, %Y", "Date: %F"]
)
@pytest.mark.parametrize("heads", [("V,I\n", "", ""), ("", "V,I\n", "V,I\n"), ("", "", "")])
def test_short_blocks_under_dates(tmp_path, form, heads):
    days, sweeps = pd.date_range("2024-05-21", periods=2, tz="UTC"), (sweep(8, 8), sweep(4, 8))
    blocks = zip(days.strftime(form), heads[1:], map(rows, sweeps), strict=True)
    found = read(tmp_path, heads[0] + "".join(f"{a}\n{b}{c}" for a, b, c in blocks))
    same(found, *sweeps)
    assert found["timestamp"].tolist() == days.tolist()


PAIRS = "V,I,V,I\n" + rows(np.c_[A, B], "{},{},{},{}")
TEMPERATURES = {
    "a list": 'Temperature (C),"25, 45"\n' + PAIRS,
    "numbered keys": "Temperature 1: 25\nTemperature 2: 45\n" + PAIRS,
    "numbered sweeps": "Sweep 1 temperature: 25\nSweep 2 temperature: 45\n" + PAIRS,
    "a summary": "Scan,Voc,Isc,FF,Temperature\nx,40,8,70,25\ny,39,4,70,45\n\n" + PAIRS,
    "own columns": "V1,I1,T1,V2,I2,T2\n" + rows(np.c_[A, B], "{},{},25,{},{},45"),
    "stacked under a row": "Temperature,25,45\nV,I\n" + rows(BOTH),
    "stacked under lines": f"V,I\nTemperature: 25\n{rows(A)}Temperature: 45\n{rows(B)}",
}


@pytest.mark.parametrize("kind", TEMPERATURES)
def test_each_sweep_has_its_own_temperature(tmp_path, kind):
    found = read(tmp_path, TEMPERATURES[kind])
    same(found, A, B)
    assert found["temp_cell"].tolist() == [25, 45]


def test_both_directions_of_a_device_share_its_temperature(tmp_path):
    table = "V,I a_rev,I a_for,I b_rev,I b_for\n" + rows(A, "{0},{1},{1},{1},{1}")
    assert read(tmp_path, f"Temperature,25,45\n{table}")["temp_cell"].tolist() == [25, 25, 45, 45]
    with pytest.warns(UserWarning, match="cannot be matched"):
        assert read(tmp_path, f"Temperature,25,35,45\n{table}")["temp_cell"].isna().all()


def test_a_later_table_takes_no_temperature_from_the_first(tmp_path):
    found = read(tmp_path, f"Temperature: 25\n{PAIRS}Temperature: 45\n{PAIRS}")
    assert found["temp_cell"].tolist() == [25, 25, 45, 45]


def test_temperatures_below_their_sweeps_give_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="above its sweep"):
        read(tmp_path, f"V,I\n{rows(A)}Temperature: 25\nV,I\n{rows(B)}Temperature: 45\n")
