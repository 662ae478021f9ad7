import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from tests.support import BISHOP, LAWS, MODULE, model_table


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("light", "heat"), [(1000, 25), (150, -10), (1150, 70)])
def test_a_weather_model_in_ngspice(ngspice, law, light, heat):
    lines = ["X1 top 0 g t pv_m", f"Vg g 0 {light}", f"Vt t 0 {heat}"]
    voltage, current = ngspice(jaxpv.export_spice(model_table(law)), lines, -5, 44)
    expected = pvlib.pvsystem.i_from_v(voltage, *LAWS[law][0](light, heat, **LAWS[law][1]))
    np.testing.assert_allclose(current, expected, atol=1e-3 * 9e-3 * light)


@pytest.mark.parametrize(
    ("model", "p", "low", "high"),
    [
        ("double_diode", MODULE | {"saturation_current_2": 1e-5, "nNsVth_2": 3.1}, 0, 40),
        ("bishop", BISHOP, -17, 0.45),
        ("single_diode_recombination", MODULE | {"d2mutau": 1.3, "NsVbi": 45.0}, 0, 40),
        ("single_diode_3", {k: v for k, v in MODULE.items() if "resistance" not in k}, 0, 39),
    ],
)
def test_a_single_fit_in_ngspice_under_a_hostile_name(ngspice, model, p, low, high):
    fit = pd.DataFrame([{"curve_id": "a\n.end\n{é}", "model": model, **p}])
    voltage, current = ngspice(jaxpv.export_spice(fit), ["X1 top 0 pv_a_end_"], low, high)
    expected = jaxpv.i_from_v(voltage, model, **p)
    np.testing.assert_allclose(current, expected, atol=1e-3 * p["photocurrent"])


@pytest.mark.parametrize("blocking", [False, True])
def test_a_shaded_array_in_ngspice(ngspice, blocking):
    light = [[500, 930, 700], [970, 970, 150]]
    layout = pd.DataFrame(
        {"string": [0, 0, 0, 1, 1, 1], "irradiance": np.ravel(light), "temp_cell": 29}
    )
    found = jaxpv.array_curve(model_table("pvsyst"), layout, blocking=blocking, points=201)
    lines = ["Vt t 0 29"]
    for s, row in enumerate(light):
        nodes = ["0", f"a{s}", f"b{s}", f"c{s}"]
        lines += [f"Db{s} c{s} top diode" if blocking else f"Vb{s} c{s} top 0"]
        for k, level in enumerate(row):
            lines += [
                f"X{s}{k} {nodes[k + 1]} {nodes[k]} g{s}{k} t pv_m",
                f"Vg{s}{k} g{s}{k} 0 {level}",
            ]
            lines += [f"D{s}{k} {nodes[k]} {nodes[k + 1]} diode"]
    library = jaxpv.export_spice(model_table("pvsyst"))
    voltage, current = ngspice(
        library, [*lines, ".options reltol=1e-6"], 0, found.curve["voltage"].max()
    )
    np.testing.assert_allclose(
        found.curve["current"][: len(current)], current, atol=1e-4 * current[0]
    )
    assert len(found.peaks) == 3
    assert found.peaks["power"][0] == pytest.approx((voltage * current).max(), rel=1e-3)


def test_the_heat_in_a_shaded_cell_agrees_with_ngspice(ngspice):
    cell = pd.DataFrame([{"curve_id": "lit", "model": "bishop", **BISHOP}])
    found = jaxpv.array_curve(cell, pd.DataFrame({"irradiance": [200] + [1000] * 23, "bypass": 1}))
    library = jaxpv.export_spice(pd.concat([cell, cell.assign(curve_id="dim", photocurrent=0.082)]))
    nodes = ["0", *(f"n{k}" for k in range(1, 24)), "top"]
    lines = [f"X{k} {nodes[k + 1]} {nodes[k]} pv_{'lit' if k else 'dim'}" for k in range(24)]
    _, current, _, across = ngspice(library, [*lines, "D1 0 top diode"], 0, 9, "v(n1)")
    assert found.elements["dissipation_max"][0] == pytest.approx(
        (-across * current).max(), rel=2e-3
    )
    assert found.elements["dissipation_max"][1:].max() < 1e-9


@pytest.mark.parametrize(
    ("light", "peaks"), [([140, 970, 970], 2), ([500, 930, 700], 3), ([800] * 3, 1)]
)
def test_each_level_of_shade_makes_a_peak(cli, light, peaks):
    model_table("desoto").to_parquet("model.parquet")
    pd.DataFrame({"irradiance": light, "cells": 20}).to_csv("layout.csv", index=False)
    text = cli(
        "array", "model.parquet", "layout.csv", "--out", "iv.parquet", "--plot", "iv.png"
    ).stdout
    assert text.count("Peak") == peaks
    assert pd.read_parquet("iv.parquet")["voltage"].max() == pytest.approx(38, rel=0.03)


def test_strings_whose_names_are_equal_as_numbers_stay_apart(tmp_path):
    def voltage(*names):
        path = tmp_path / "layout.csv"
        path.write_text("string,irradiance\n" + "".join(f"{name},1000\n" for name in names))
        return jaxpv.array_curve(model_table("desoto"), path).curve["voltage"].max()

    assert voltage("1.1", "1.10") == pytest.approx(voltage("a", "b"))
    assert voltage("1.1", "1.1") == pytest.approx(2 * voltage("a", "b"), rel=1e-3)


def test_a_layout_in_suns_is_doubted():
    with pytest.warns(UserWarning, match="kW/m2"):
        jaxpv.array_curve(model_table("desoto"), pd.DataFrame({"irradiance": [1, 0.4]}))
