import warnings

import numpy as np
import pandas as pd
import pytest

import jaxpv

X = np.linspace(0, 1, 30)
LIT = 1 - np.expm1(18 * X) / np.expm1(18)
DARK = np.expm1(9 * X) / np.expm1(9)


def read(tmp_path, columns, header="", **options):
    """The one curve, and its warnings as one text."""
    (tmp_path / "a.csv").write_text(header + pd.DataFrame(columns).to_csv(index=False))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curves = jaxpv.read_curves(tmp_path / "a.csv", **options)
    return curves.iloc[0], " ".join(str(w.message) for w in caught)


@pytest.mark.parametrize(
    ("columns", "area", "amps", "warns"),
    [
        ({"V": 0.8 * X, "I": 0.9 * LIT, "J": 15 * LIT}, None, 0.9e-3, True),
        ({"V": 1.1 * X, "I": 2 * LIT, "J": 22 * LIT}, None, 2e-3, True),
        ({"V": 1.1 * X, "I": 0.002 * LIT, "J": 22 * LIT}, None, 2e-3, False),
        ({"V": 0.68 * X, "I": 9.5 * LIT, "J": 39 * LIT}, None, 9.5, True),
        ({"V": 0.8 * X, "I": 0.02 * LIT, "J (mA/cm2)": 0.04 * LIT}, 0.5, 2e-5, False),
        ({"V": X, "I": 0.04 * DARK, "J (mA/cm2)": 0.08 * DARK}, 0.5, 4e-5, False),
        ({"V": X, "I": 0.04 * DARK, "J (mA/cm2)": 80 * DARK}, 0.5, 0.04, False),
        ({"V": X, "I": 60 * DARK}, 0.5, 0.06, True),
        ({"V": 0.7 * X, "I": 9 * DARK}, 243, 9, False),
        ({"V": 0.7 * X, "I": 60 * DARK}, None, 60, True),
        ({"V": 1.1 * X, "I": 2 * LIT}, None, 2, True),
        ({"V": 0.6 * X, "I": 8 * LIT}, None, 8, False),
        ({"V": 45 * X, "I": 9 * DARK}, None, 9, False),
    ],
)
def test_a_bare_current_is_settled_or_doubted(tmp_path, columns, area, amps, warns):
    curve, said = read(tmp_path, columns, f"Area (cm2): {area}\n" if area else "")
    assert np.abs(curve["current"]).max() == pytest.approx(amps)
    assert "--unit current" in said if warns else not said


@pytest.mark.parametrize(
    ("header", "current", "area", "limit"),
    [
        ("Compliance: 50 mA", "I (mA)", None, 0.05),
        ("Current limit [A],-0.05", "I (mA)", None, 0.05),
        ("I_compliance_uA = 5e4", "I (mA)", None, 0.05),
        ("Compliance: 0.05", "I (mA)", None, 0.05),
        ("Compliance: 50", "I (mA)", None, 0.05),
        ("Voltage limit: 2 V\nLimit: 50 mA", "I (mA)", None, 0.05),
        ("Compliance (mA/cm2): 50", "I (mA)", 2, 0.1),
        ("Compliance (mA/cm2): 50", "J (mA/cm2)", 2, 0.1),
        ("Compliance (mA/cm2): 50", "J (mA/cm2)", None, 0.05),
        ("Compliance (mA): 50", "J (mA/cm2)", 2, 0.05),
        ("Compliance (mA): 50", "J (mA/cm2)", None, None),
        ("Compliance (mA): 5", "I (mA)", None, None),
        ("Compliance: 2 V", "I (mA)", None, None),
        ("Voltage compliance: 2", "I (mA)", None, None),
    ],
)
def test_a_stated_limit_is_in_the_unit_of_the_current(tmp_path, header, current, area, limit):
    curve, _ = read(tmp_path, {"V (V)": X, current: 20 * LIT}, f"{header}\n\n", area=area)
    found = curve.get("current_limit")
    assert found == pytest.approx(limit) if limit else pd.isna(found)
    assert not any("header" in name for name in curve.index)


def test_a_limit_follows_a_converted_density_to_amperes(tmp_path):
    read(tmp_path, {"V (V)": X, "J (mA/cm2)": 20 * LIT}, "Compliance (mA/cm2): 50\n")
    jaxpv.convert(tmp_path / "a.csv", tmp_path / "a.parquet")
    assert jaxpv.read_curves(tmp_path / "a.parquet", area=2)["current_limit"][0] == 0.1


@pytest.mark.parametrize(
    ("site", "time", "cause"),
    [
        ("North field", "2024-06-01 12:00", "'North Field' is spelt 'North field'"),
        ("South", "2024-06-01 12:00", "no site 'North Field', only 'South'"),
        ("North Field", "2023-06-01 12:00", "runs from 2023-06-01"),
        ("North Field", "2024-06-01 14:00", "--timezone"),
    ],
)
def test_weather_that_joins_nothing_says_why(tmp_path, site, time, cause):
    (weather := tmp_path / "w.csv").write_text(f"timestamp,site,irradiance\n{time},{site},800\n")
    columns = {"site": "North Field", "timestamp": "2024-06-01 12:00", "V": 40 * X, "I": 9 * LIT}
    _, said = read(tmp_path, columns, weather=str(weather))
    assert cause in said
    assert ("--timezone" in said) == (cause == "--timezone")


def test_a_module_table_that_joins_nothing_says_why(tmp_path):
    (modules := tmp_path / "m.csv").write_text("module_id,cells_in_series\nSN-007,60\n")
    for ids, cause in (({"module_id": "sn7"}, "spelt 'SN-007'"), ({}, "have no module_id")):
        assert cause in read(tmp_path, ids | {"V": 40 * X, "I": 9 * LIT}, modules=str(modules))[1]


@pytest.mark.parametrize(("written", "area"), [(0.36, 0.36), (36, 0.36), (3.6e-5, 0.36), (4, None)])
def test_a_bare_area_is_settled_by_the_current(tmp_path, written, area):
    curve, _ = read(tmp_path, {"V (V)": X, "I (mA)": 8 * LIT, "cell_area": written})
    assert curve.get("area") == (pytest.approx(area) if area else None)
