"""Summaries, fillers and names around the points, and tables that could be misread."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxpv
from jaxpv.prediction.array_layout import elements_of
from tests.readers.layouts import read
from tests.readers.test_silent_slips import A, B, rows, same, sweep
from tests.readers.test_user_tables import MODEL

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(("density", "light"), [(100, 1000), (18, np.nan)])
def test_values_under_the_names_of_some_sweeps(tmp_path, density, light):
    head = f"Date,2024-05-31 18:00\nPower density (mW/cm2),{density}\n,b_light,a_light\n"
    head += "Temperature (C),32,31\nTime,2024-05-31 12:02,2024-05-31 12:01\n"
    head += ",".join(f"V (V)_{n},I (A)_{n}" for n in ("a_dark", "a_light", "b_light"))
    points = np.c_[A - [0, A[0, 1]], A, B]
    found = read(tmp_path, f"{head}\n" + rows(points, ",".join(["{:.3f}"] * 6)))
    np.testing.assert_equal(found["temp_cell"].to_numpy(), [np.nan, 31, 32])
    np.testing.assert_equal(found["irradiance"].to_numpy(), [np.nan, light, light])
    assert found["timestamp"].dt.strftime("%H:%M").tolist() == ["18:00", "12:01", "12:02"]


def test_settings_and_a_summary_with_units(tmp_path):
    head = "Device,Sample\nArea (cm2),16000\nScan,Voc,Isc,V_MPP,I_MPP\n,V,A,V,A\n"
    head += "FW,40,8,33,7.5\nRV,40,8,33,7.4\nV (V),I (A),V_2 (V),I_2 (A)\n"
    found = read(tmp_path, head + rows(np.c_[A, B], ",".join(["{:.3f}"] * 4)))
    same(found, A, B)
    assert found["module_id"].isna().all()


@pytest.mark.parametrize("code", [-273.15, -999, -99.9, 32767])
def test_a_code_is_left_out_of_a_curves_temperature(tmp_path, code):
    for heat, mean in (([code] * 12, np.nan), ([code] + [-190] * 11, -190)):
        with pytest.warns(UserWarning, match="code for a missing value"):
            found = read(tmp_path, "V,I,Temp (C)\n" + rows(np.c_[A, heat], "{},{},{}"))
        np.testing.assert_equal(found["temp_cell"][0], mean)


@pytest.mark.parametrize(("magic", "cure"), [(b"UIKe", "PVPM.disp"), (b"ABCD", "as CSV")])
def test_a_binary_file_is_to_be_exported(tmp_path, magic, cure):
    with pytest.raises(jaxpv.InputError, match=cure):
        read(tmp_path, magic + b"\0\0\0\0\xd8\xd8" * 200)


def test_each_list_of_points_keeps_its_key(tmp_path):
    lists = {k: [{"v": v, "i": i} for v, i in x] for k, x in {"A": A, "B": B}.items()}
    found = read(tmp_path, json.dumps({"results": [{"results": lists}]}))
    same(found, A, B)
    assert found["curve_id"].tolist() == ["A", "B"]


def test_a_path_in_place_of_curves(tmp_path):
    for path in ("a.parquet", tmp_path, ["a.csv", "b.csv"]):
        with pytest.raises(jaxpv.UsageError, match="read_curves"):
            jaxpv.fit(path)


def test_a_layout_in_short_words(tmp_path):
    text = "String,Bypass,No. of cells,irradiance\nA,Y,20,900\na,Y,20,900\nB,N,40,900\n"
    (tmp_path / "layout.csv").write_text(text)
    found = elements_of(MODEL, tmp_path / "layout.csv")[1][["string", "bypass", "cells"]]
    assert found.to_numpy().tolist() == [[0, 0, 20], [0, 1, 20], [1, -1, 40]]


def test_swapped_sweeps_under_slight_shade():
    clear = pd.DataFrame(sweep(count=99), columns=["voltage", "current"])
    shaded = clear.assign(voltage=clear["voltage"] - 3 * (clear["voltage"] < 25))
    assert jaxpv.shaded_cell(shaded, clear, 60)["voltage"][0].min() < -2
    with pytest.raises(jaxpv.InputError, match="swapped"):
        jaxpv.shaded_cell(clear, shaded, 60)
