"""A curve is found by its shape where labels fail, and what is no curve is named."""

import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pvlib import pvsystem

import jaxpv
from jaxpv.calibration.matrix_tables import measurements
from jaxpv.readers.meaning.trial_readings import likely_pairs
from tests.readers.layouts import read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FIVE = (8.0, 1e-10, 0.3, 400, 1.6)
V = np.linspace(0, pvsystem.v_from_i(0, *FIVE), 30)
AMPS = pvsystem.i_from_v(V, *FIVE)
CLOCK = 0.02 * np.arange(30)


def rows(*columns, gap=",", start=""):
    return "".join(
        start + gap.join(f"{x:.6f}" for x in row) + "\n" for row in zip(*columns, strict=True)
    )


def is_the_curve(found):
    assert len(found) == 1
    points = np.c_[found["voltage"][0], found["current"][0]]
    np.testing.assert_allclose(points[points[:, 0].argsort()], np.c_[V, AMPS], atol=1e-5)


def advised(message):
    return dict(re.findall(r"--column (\w+)=(\d+)", str(message)))


PLAIN = {
    "a comment as wide as the rows": "#Area = 0.36,\n" + rows(V, AMPS),
    "a setting as wide as the rows": "Temperature,25\n" + rows(V, AMPS),
    "only the voltage named": "voltage\tpixel3\t\n" + rows(V, -AMPS, gap="\t"),
    "only the current named": "I,x\n" + rows(AMPS, V),
    "tabs over spaces": "Voltage (mV)\tCurrent (mA)\n"
    + rows(1e3 * V, 1e3 * AMPS, gap="  ", start=" "),
    "commas over spaces": "Current (mA),Voltage (V)\n" + rows(1e3 * AMPS, V, gap=" "),
    "spaces over commas": "I(mA) U(V)\n" + rows(1e3 * AMPS, V),
    "an empty first column": rows(V, AMPS, gap="\t", start="\t"),
    "the power too": rows(V, AMPS, V * AMPS),
}


@pytest.mark.parametrize("kind", PLAIN)
def test_read_without_options(tmp_path, kind):
    is_the_curve(read(tmp_path, PLAIN[kind]))


@pytest.mark.parametrize(
    "content",
    [
        rows(AMPS, V),
        "x,y\n" + rows(V, AMPS),
        rows(np.arange(30), V, AMPS),
        rows(AMPS[::-1], V[::-1], 3 + CLOCK, gap="\t", start="\t"),
    ],
    ids=["current first", "no known name", "a counter", "an empty column and a clock"],
)
def test_a_guess_is_said_and_its_advice_confirms_it(tmp_path, content):
    with pytest.warns(UserWarning, match="by their shape") as said:
        is_the_curve(read(tmp_path, content))
    is_the_curve(read(tmp_path, content, columns=advised(said[0].message)))


def test_the_current_settles_a_bare_area_in_a_comment(tmp_path):
    found = read(tmp_path, "#Area = 36,\n" + rows(V / 50, AMPS / 1e3))
    assert found["area"][0] == pytest.approx(0.36)  # Only mm² gives a likely current density.


def test_two_likely_pairs_are_refused(tmp_path):
    content = rows(CLOCK, V, AMPS)
    with pytest.raises(jaxpv.InputError, match="--column voltage=2 --column current=3"):
        read(tmp_path, content)
    is_the_curve(read(tmp_path, content, columns={"voltage": 2, "current": 3}))


def test_a_clock_is_no_current(tmp_path):
    with pytest.raises(jaxpv.InputError, match="no current column"):
        read(tmp_path, "V,x\n" + rows(V, CLOCK))


def test_an_empty_column_is_no_curve(tmp_path):
    with pytest.raises(jaxpv.InputError, match="column 1 is empty"):
        read(tmp_path, rows(V, AMPS, start=","), columns={"voltage": 1, "current": 2})
    with pytest.raises(jaxpv.InputError, match="column 'I' is empty"):
        read(tmp_path, "V,I\n" + "".join(f"{v},\n" for v in V))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(0.01, 1.5), st.floats(30, 1e4), st.integers(10, 200), st.booleans(), st.booleans())
def test_the_voltage_is_told_from_the_current(series, shunt, count, dark, swapped):
    five = (0 if dark else 8.0, 1e-10, series / 10 if dark else series, shunt, 1.6)
    if dark:  # From the knee on, in even ratios of current.
        i = np.geomspace(1.5, 30, count)
        v = pvsystem.v_from_i(-i, *five[:2], five[2] / 5, 1e4, five[4])
    else:
        v = np.linspace(0, pvsystem.v_from_i(0, *five), count)
        i = pvsystem.i_from_v(v, *five)
    pair = (int(swapped), int(not swapped))
    assert likely_pairs({pair[0]: v, pair[1]: i}, [0, 1], [0, 1]) == [pair]


@pytest.mark.parametrize("columns", [{}, {"voltage": "4", "current": "2"}, {"current": "3"}])
@pytest.mark.parametrize(("light", "sun"), [("Light (suns)", 1), ("Irradiance (W/m2)", 1000)])
def test_suns_voc_is_named(tmp_path, columns, light, sun):
    suns = np.geomspace(5, 0.02, 30)
    content = f"Time (s),Ref (V),{light},Cell (mV)\n"
    content += rows(CLOCK, 0.1 * suns, sun * suns, 712 + 27 * np.log(suns))
    with pytest.raises(jaxpv.InputError, match=r"Suns-Voc trace, with a Voc of 0\.712 V"):
        read(tmp_path, content, columns=columns)


def log(units):
    times = pd.date_range("2025-03-02", periods=192, freq="15min")
    light = np.clip(-900 * np.cos(np.arange(192) * np.pi / 48), 0, None)
    noise = np.random.default_rng(0).normal(size=192)
    volts = np.where(light > 0, 540 - 0.03 * light + 3 * noise, 0)
    one = pd.DataFrame({"timestamp": times, "V": volts, "I": light / 110, "G": light})
    return pd.concat([one.assign(module_id=f"S{k}") for k in range(units)]).sort_values("timestamp")


@pytest.mark.parametrize("units", [1, 3])
@pytest.mark.parametrize("without", [[], ["G"], ["timestamp"]])
def test_a_log_of_operating_points_is_named(tmp_path, units, without):
    with pytest.raises(jaxpv.InputError, match="log of operating points"):
        read(tmp_path, log(units).drop(columns=without).to_csv(index=False))


def test_tracking_a_cell_is_a_log(tmp_path):
    volts = 0.9 + 0.01 * np.tile([0, 1, 0, -1], 50)
    amps = 20 - np.arange(200) / 100 - 20 * (volts - 0.9)
    with pytest.raises(jaxpv.InputError, match="log of operating points"):
        read(tmp_path, "Time (min),V,I (mA)\n" + rows(np.arange(200) / 10, volts, amps))


@pytest.mark.parametrize("amps", [AMPS, AMPS - 8], ids=["lit", "dark"])
def test_slow_sweeps_are_no_log(tmp_path, amps):
    times = pd.date_range("2025-03-02", periods=180, freq="20s")
    points = {"timestamp": times, "V": np.tile(V, 6), "I": np.outer(1 + CLOCK[:6], amps).ravel()}
    assert len(read(tmp_path, pd.DataFrame(points).to_csv(index=False))) == 6


def test_a_sheet_of_labels_and_values_is_not_points(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Result", "Voltage [V]", "Current [A]"],
        ["Nominal:", 36.1, 9.6],
        ["Measured:", 33.9, 8.25],
        ["Translated:", "----", 9.62],
        ["Limit:", 50, 15],
    ]:
        book.active.append(row)
    book.create_sheet("detail").append(["Irradiance", "----", "Front irradiance [W/m2]", 840])
    points = book.create_sheet("points")
    points.append(["VOpc", *V])
    points.append(["IOpc", *AMPS])
    book.save(tmp_path / "a.xlsx")
    is_the_curve(found := jaxpv.read_curves(tmp_path / "a.xlsx"))
    assert found["irradiance"][0] == 840


def test_corrected_key_points_go_with_corrected_conditions(tmp_path):
    points = ["Isc {} (A)", "Voc {} (V)", "Imp {} (A)", "Vmp {} (V)"]
    header = ["Irradiance Measured (W/m2)", *(p.format("Raw") for p in points)]
    header += ["Temperature Corrected to (degC)", "Irradiance Corrected to (W/m2)"]
    header += [p.format("Corrected") for p in points]
    light = np.array([200, 400, 600, 800, 1000.0])
    figures = [light * 0.009, 35 + light / 400, light * 0.0085, 30 + light / 2000]
    body = rows(1.01 * light, *(1.01 * x for x in figures), 25 + 0 * light, light, *figures)
    (path := tmp_path / "matrix.csv").write_text(",".join(header) + "\n" + body)
    matrix = measurements(str(path))
    np.testing.assert_allclose([matrix["irradiance"], matrix["i_sc"]], [light, figures[0]])
    with pytest.raises(jaxpv.InputError, match="jaxpv calibrate"):
        jaxpv.read_curves(path)


def test_the_shared_files(shared):
    folder = shared / "failing"
    with warnings.catch_warnings(action="ignore"):
        dark = jaxpv.read_curves(folder / "dark-pairs-from-knee.dat")
        flash = jaxpv.read_curves(folder / "labview.lvm")
    assert (dark["voltage"][0].max(), flash["voltage"][0].max()) == (0.768, 0.64)
    found = jaxpv.read_curves(folder / "summary-sheets-first.xlsx")
    assert found["irradiance"].tolist() == [840, 820, 610]
    assert len(measurements(str(folder / "matrix-corrected-and-raw.csv"))) == 7
