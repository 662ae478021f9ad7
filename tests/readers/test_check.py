"""A reading must look like an I-V curve and agree with its file, and advice must cure a doubt."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxpv
from tests.readers.layouts import read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
X = np.linspace(0, 1, 40)
Y = 1 - np.expm1(18 * X) / np.expm1(18)
PEAK = (X * Y).max()
NOISE = np.random.default_rng(0).normal(size=(2, 40))


def table(header, *columns, above=""):
    return above + pd.DataFrame(np.c_[columns]).to_csv(index=False, header=header.split(","))


def ends(found):
    """The highest voltage and current of the first curve."""
    return found["voltage"][0].max(), found["current"][0].max()


@pytest.mark.parametrize("volts", [1, -1])
@pytest.mark.parametrize("amps", [1, -1])
@pytest.mark.parametrize(("low", "high"), [(0, 1), (-0.1, 1.1), (-1.15, 1.15), (-0.95, 0.95)])
@pytest.mark.parametrize("steepness", [5, 18])
def test_any_wiring_gives_the_same_curve(volts, amps, low, high, steepness, tmp_path):
    v = np.linspace(low, high, 60)
    i = 1 - np.expm1(steepness * v) / np.expm1(steepness)
    found = read(tmp_path, table("V,I (A)", volts * v, amps * i))
    np.testing.assert_allclose([found["voltage"][0], found["current"][0]], [v, i], atol=1e-12)


SETTLED = {
    "Isc": table("V,I", 0.6 * X, 12 * Y, above="Isc (mA): 12.1\n"),
    "Jsc": table("V,I", 0.6 * X, 12 * Y, above="Area: 0.4 cm2\nJsc: -30 mA/cm2\n"),
    "Voc and power": table("V,I", 600 * X, 12 * Y, above=f"Voc,0.6,V\nPmax,{7.2 * PEAK},mW\n"),
    "power at each point": table("V,I,P (mW)", 0.6 * X, 12 * Y, 7.2 * X * Y),
    "a row of powers": pd.DataFrame([0.6 * X, 12 * Y, 7.2 * X * Y], ["V", "I", "P (mW)"]).to_csv(
        header=False
    ),
    "a column": json.dumps([{"Isc (A)": 0.012, "V": [*0.6 * X], "I": [*12 * Y]}]),
    "A/m2 in dim light": table("V,J", 0.6 * X, 30 * Y, above="Area: 4 cm2\nIrradiance: 90 W/m2\n"),
    "mA/cm2 in sun": table("V,J", 0.6 * X, 30 * Y, above="Area: 0.4 cm2\nIrradiance: 990 W/m2\n"),
    "A/cm2": table("V,J", 0.6 * X, 0.03 * Y, above="Area: 0.4 cm2\n"),
    "a steady rival": table("V,U,I", 5 + 0.01 * NOISE[0], 0.6 * X, 0.012 * Y),
    "rated and measured": table("V,I", 0.6 * X, 0.012 * Y, above="Isc (A),0.03,0.012\n"),
}


@pytest.mark.parametrize("kind", SETTLED)
def test_the_one_reading_that_passes_is_taken(tmp_path, kind):
    assert ends(read(tmp_path, SETTLED[kind])) == pytest.approx((0.6, 0.012))


MILLIAMPS = "--unit current=", {"units": {"current": "mA"}}
DOUBTFUL = {
    "too much for its area": (table("V,I", 0.6 * X, 12 * Y, above="Area: 0.4 cm2\n"), *MILLIAMPS),
    "mislabelled": (table("V,I (A)", 0.6 * X, 12 * Y, above="Area: 0.4 cm2\n"), *MILLIAMPS),
    "a density beside it": (table("V,J (mA/cm2),I", 0.6 * X, 30 * Y, 12 * Y), *MILLIAMPS),
    "against its Isc": (
        table("V,I (A)", 0.6 * X, 12 * Y, above="Isc: 12 mA\n"),
        "disagree with the 'Isc'.*--unit",
        MILLIAMPS[1],
    ),
    "millivolts": (
        table("V,I (mA)", 600 * X, 12 * Y, above="Cells in series: 1\n"),
        "--unit voltage=",
        {"units": {"voltage": "mV"}},
    ),
    "millivolts or dawn": (
        table("V,I (mA)", 600 * X, 12 * Y),
        "could be in mV.*--unit voltage=",
        {"units": {"voltage": "mV"}},
    ),
    "a density in unknown light": (
        table("V,J", 0.6 * X, 30 * Y, above="Area: 4 cm2\n"),
        "A/m2.*--unit current=",
        {"units": {"current": "A/m2"}},
    ),
    "power as current": (
        table("V,I,y", 0.6 * X, 0.0072 * X * Y, 0.012 * Y),
        "do not look like.*--column current=",
        {"columns": {"current": "y"}},
    ),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_the_advice_of_a_warning_cures_it(tmp_path, kind):
    content, words, cure = DOUBTFUL[kind]
    with pytest.warns(UserWarning, match=words):
        read(tmp_path, content)
    assert ends(read(tmp_path, content, **cure)) == pytest.approx((0.6, 0.012))


@pytest.mark.parametrize(
    ("content", "words", "columns"),
    [
        (table("V,I raw,I corr", 0.6 * X, 0.011 * Y, 0.012 * Y), "current=NAME", {"current": "3"}),
        (table("V1,V2,I", 0.6 * X, 0.5 * X, 0.012 * Y), "voltage=NAME", {"voltage": "V1"}),
    ],
    ids=["two currents", "two voltages"],
)
def test_the_advice_of_a_refusal_cures_it(tmp_path, content, words, columns):
    with pytest.raises(jaxpv.InputError, match=f"--column {words}"):
        read(tmp_path, content)
    assert ends(read(tmp_path, content, columns=columns)) == pytest.approx((0.6, 0.012))


ODD = {
    "dead": (0 * X, 0 * X),
    "night": (0.02 * NOISE[0], 0.002 * NOISE[1]),
    "open": (40 * X, 0.002 * NOISE[1]),
    "dark": (40 * X, 8 * (Y - 1)),
    "stepped": (40 * X, 8 * Y * np.where(X < 0.4, 1, 0.3)),
    "breakdown": (60 * X - 20, 8 * Y + 20 * np.exp(-30 * X)),
    "first point empty": (40 * X, 8 * Y * (X > 0)),
}


@pytest.mark.parametrize("kind", ODD)
def test_unusual_curves_are_read_as_they_are(tmp_path, kind):
    found = read(tmp_path, json.dumps([{"V": [*ODD[kind][0]], "I": [*ODD[kind][1]]}]))
    np.testing.assert_array_equal([*found["voltage"], *found["current"]], ODD[kind])


def test_parquet_is_checked_but_never_rescaled(tmp_path):
    curves = pd.DataFrame({"voltage": [40 * X] * 5, "current": [8e3 * Y] * 5})
    curves.to_parquet(tmp_path / "a.parquet")
    with pytest.warns(UserWarning, match="8000 A is too much.*--unit current="):
        assert ends(jaxpv.read_curves(tmp_path / "a.parquet")) == (40, 8e3)
    assert ends(jaxpv.read_curves(tmp_path / "a.parquet", units={"current": "mA"})) == (40, 8)


def test_one_odd_curve_does_not_condemn_the_rest(tmp_path):
    rows = [{"Isc (A)": 8, "V": [*40 * X], "I": [*i]} for i in (8 * Y, 8e3 * X * Y, 8 * Y, 8 * Y)]
    assert ends(read(tmp_path, json.dumps(rows))) == (40, 8)


@pytest.mark.parametrize("ways", [(1, -1), (-1, 1), (1, -1, 1, -1)])
@pytest.mark.parametrize("name", ["", "Curve ID: a\n"])
def test_a_sweep_there_and_back_is_a_curve_for_each_way(tmp_path, ways, name):
    amps = [(8 + k / 10) * Y[::way] for k, way in enumerate(ways)]
    volts = np.concatenate([40 * X[::way] for way in ways])
    found = read(tmp_path, table("V,I", volts, np.concatenate(amps), above=name))
    np.testing.assert_allclose(np.stack(found["current"]), amps, atol=1e-12)
    assert found["direction"].tolist() == ["up" if way > 0 else "down" for way in ways]
    assert found["curve_id"].is_unique


@pytest.mark.parametrize("order", [[39, *range(40)], [*range(40), 25, 12, 0], NOISE[0].argsort()])
def test_stray_points_are_no_second_sweep(tmp_path, order):
    assert len(read(tmp_path, table("V,I", 40 * X[order], 8 * Y[order]))) == 1


def test_convert_accounts_for_every_column(tmp_path, cli):
    columns = 40 * X, 8e3 * Y, 320 * X * Y, 0 * X + 104, 0 * X + 7
    (tmp_path / "a.csv").write_text(table("U,I (mA),P (W),Tmod (°F),rack", *columns))
    text = cli("convert", tmp_path / "a.csv", "--out", "a.parquet").stdout
    for words in ("voltage is in V, which agrees", "current is in mA", "temp_cell is in °F"):
        assert words in text
    assert "ignored: 'P (W)'" in text and "agree with its 'P (W)'" in text and "'rack'" in text


@pytest.mark.parametrize(
    ("name", "powers"),
    [
        ("swapped-leads.csv", [0.30e-3]),
        ("there-and-back.csv", [1.624e-3, 1.916e-3]),
        ("values-before-labels.txt", [0.5073 * 10.198e-3]),
        ("labelled-rows.csv", [250.6, 124.2]),
    ],
)
def test_the_shared_cases(shared, name, powers):
    curves = jaxpv.read_curves(shared / "cases" / name)
    found = [(row.voltage * row.current).max() for row in curves.itertuples()]
    assert found == pytest.approx(powers, rel=0.02)
