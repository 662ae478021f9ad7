"""Datasheets, models, layouts and the like, as people and spreadsheets write them."""

import warnings

import pandas as pd
import pytest

import jaxpv
from jaxpv.calibration.datasheet import read_sheets, settled_sheets
from jaxpv.calibration.matrix_tables import measurements
from jaxpv.monitoring.events import read_events
from jaxpv.prediction.array_layout import elements_of
from jaxpv.prediction.conditions import read_conditions
from jaxpv.prediction.model_tables import read_models
from jaxpv.readers.options import ReadOptions
from jaxpv.readers.user_tables import read_modules
from tests.support import DESOTO

MODEL = pd.DataFrame([DESOTO | {"model": "desoto", "module_id": "m", "cells_in_series": 60}])
SILICON = {"v_mp": 41.0, "i_mp": 13.2, "v_oc": 50.0, "i_sc": 14.0}
FILM = {"v_mp": 180.0, "i_mp": 2.3, "v_oc": 220.0, "i_sc": 2.5}
KINDS = {
    "datasheets": (
        "module_id,v_mp,i_mp,v_oc,i_sc,alpha_sc,beta_voc,cells_in_series\n"
        "Süd 1,31.2,8.55,38.1,9.12,0.0045,-0.118,60\nb,41.1,10.7,49.5,11.3,0.0056,-0.139,72",
        lambda path: read_sheets(path, ()),
    ),
    "models": (MODEL.to_csv(index=False).strip(), read_models),
    "matrix": (
        "module_id,irradiance,temp_cell,i_sc,v_oc,i_mp,v_mp\n"
        "m,1000,25,9.1,38.2,8.5,31.1\nm,200,50,1.85,32.4,1.7,27.3",
        lambda path: measurements(str(path)).to_pandas(),
    ),
    "events": (
        "timestamp,site,module_id,event\n2024-05-31,Süd,,cleaned\n2024-06-22,Süd,007,repaired",
        read_events,
    ),
    "conditions": (
        "irradiance,temp_air,wind_speed\n800.5,20.5,2.5\n300,11,1",
        lambda path: read_conditions(path, ReadOptions(), (-3.56, -0.075), "it"),
    ),
    "modules": (
        "module_id,site,product,cells_in_series,alpha_sc\na,Süd,P,60,0.0045\nb,Süd,Q,72,0.005",
        lambda path: read_modules(str(path), ReadOptions(), []).to_pandas(),
    ),
    "layout": (
        "string,bypass,cells,irradiance,temp_cell\n1,a,19,1000,40.5\n1,a,1,200,41\n2,,20,900,39",
        lambda path: elements_of(MODEL, path)[1],
    ),
}


def with_header(change):
    return lambda text: change(text.split("\n")[0]) + text[text.index("\n") :]


def with_row(first, rest):
    return lambda text: f"{text}\n{first}" + f",{rest}" * text.split("\n")[0].count(",")


HABITS = {
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "western": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "capitals": with_header(str.upper),
    "spaces": with_header(lambda header: header.replace("_", " ").title()),
    "title": lambda text: f"Roof of hall 2\n\n{text}",
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "dashes": with_row("---", "---"),
    "total": with_row("Total", "12"),
    "dates": lambda text: text.replace("2024-05-31", "31.05.2024").replace(
        "2024-06-22", "22.06.2024"
    ),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, kind):
    (text, read), path = KINDS[kind], tmp_path / "table.csv"
    path.write_text(text, "utf-8")
    expected = read(path)
    assert len(expected) == text.count("\n")
    for name, habit in HABITS.items():
        saved = habit(text)
        path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
        pd.testing.assert_frame_equal(read(path), expected, obj=name)


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"modules"}))
def test_a_column_that_is_not_understood_is_named(tmp_path, kind):
    header, *rows = KINDS[kind][0].split("\n")
    lines = [f"{header},Notes,wobble", *(f"{row},fine,3" for row in rows)]
    (tmp_path / "table.csv").write_text("\n".join(lines), "utf-8")
    with pytest.warns(UserWarning, match="the column 'wobble' is not understood"):
        KINDS[kind][1](tmp_path / "table.csv")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("alpha_sc (%/K),beta_voc [%/°C]", "0.05,-0.28"),
        ("Alpha Sc mA/K,Beta Voc in mV/degC", "7,-140"),
        ("alpha_sc,beta_voc\n,,,,%/K,mV/K", "0.05,-140"),
        ("alpha_sc,beta_voc\nV,A,V,A,1/K,V/K", "0.0005,-0.14"),
        ("α,β", "+0.05 %/°C,−140mV/K"),
        ("Temperature coefficient of Isc (%/°C),Temp. coeff. Voc (%/°C)", "0.05,-0.28"),
        ("TK Isc [ppm/K],muVoc [V/K]", "500,-0.14"),
        ("Isc (%/K),Voc (%/K)", "0.05,-0.28"),
    ],
)
def test_stated_units_are_read(tmp_path, header, cells):
    text = f"Vmpp,Impp (A),Open-circuit voltage (Voc),Isc,{header}\n41,13.2,50,14,{cells}\n"
    (tmp_path / "sheets.csv").write_text(text, "utf-8")
    table, remarks, faults = settled_sheets(tmp_path / "sheets.csv", ())
    assert table.to_dict("records") == [
        pytest.approx(SILICON | {"alpha_sc": 0.007, "beta_voc": -0.14})
    ]
    assert not remarks[0] and not faults[0]


@pytest.mark.parametrize("points", [SILICON, FILM])
def test_unstated_units_are_those_that_are_possible(points):
    alpha, beta = 5e-4 * points["i_sc"], -2.8e-3 * points["v_oc"]
    given = [(alpha, beta), (0.05, -0.28), (1e3 * alpha, 1e3 * beta), (5e-4, -2.8e-3), (0.05, beta)]
    sheets = pd.DataFrame(given, columns=["alpha_sc", "beta_voc"]).assign(**points)
    table, remarks, _ = settled_sheets(sheets, ())
    assert table["alpha_sc"].tolist() == pytest.approx([alpha] * 5)
    assert table["beta_voc"].tolist() == pytest.approx([beta] * 5)
    assert not remarks[0] and all(remarks[1:]) and "beta_voc is taken to be in mV/K" in remarks[2]


def test_a_stated_unit_that_is_impossible_rejects_its_row():
    found = jaxpv.datasheet(pd.DataFrame({"alpha_sc (A/K)": [0.05, 0.007]}).assign(**SILICON))
    assert found["status"].tolist() == ["rejected", "ok"] and "%/K" in found["message"][0]


def test_a_written_model_may_have_its_coefficient_in_percent():
    with pytest.warns(UserWarning, match="row 1, alpha_sc is taken to be in %/K"):
        found = read_models(MODEL.assign(alpha_sc=0.05, model="De Soto"))
    assert found["alpha_sc"][0] == pytest.approx(5e-4 * DESOTO["I_L_ref"])


def test_a_layout_takes_other_names_and_the_air_temperature():
    plain = pd.DataFrame({"irradiance": [1000.0, 0], "string": [1, 2], "bypass": [1, None]})
    warm = 1000 * 2.718281828459045 ** (-3.56 - 0.075 * 2) + 30
    expected = elements_of(MODEL, plain.assign(temp_cell=[warm, 30]))[1]
    other = plain.set_axis(["POA", "String", "bypass_diode"], axis=1).assign(temp_air=30, Wind=2)
    with warnings.catch_warnings(action="error", category=UserWarning):
        for layout in (other, other.assign(bypass_diode=["Yes", "no"])):
            pd.testing.assert_frame_equal(elements_of(MODEL, layout)[1], expected)


def test_the_hottest_row_has_the_most_heat_in_a_cell(cli):
    MODEL.to_csv("model.csv", index=False)
    # A weak string takes more heat from its neighbours in all, but shares it among its cells.
    layout = {"irradiance": [1000, 1000, 1000, 850, 0], "cells": [60, 60, 59, 1, 56]}
    pd.DataFrame(layout | {"string": [1, 2, 3, 3, 4], "bypass": 1}).to_csv(
        "layout.csv", index=False
    )
    said = cli("array", "model.csv", "layout.csv", "--elements", "rows.csv").output
    assert "Row 4 " in said and pd.read_csv("rows.csv")["dissipation_max"].idxmax() == 4


def test_a_table_without_options_is_not_advised_to_use_one(tmp_path):
    (tmp_path / "log.csv").write_text("date,site,event\n01/02/2024,a,cleaned\n")
    with pytest.raises(jaxpv.InputError, match="write dates like 2024-05-31"):
        read_events(tmp_path / "log.csv")


def test_a_gap_in_a_layout_is_named():
    with pytest.warns(UserWarning, match="row 2 has no string"):
        elements_of(MODEL, pd.DataFrame({"irradiance": 1000, "string": ["a", None]}))
