"""Each example in examples/papers runs, and its numbers are those that docs/papers.md explains."""

import runpy
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

EXAMPLES = Path(__file__).parents[1] / "examples" / "papers"
SINGLE_DIODE, DOUBLE_DIODE = 9.860219e-4, 9.824849e-4
"""The least known RMSE of the residual on the RTC France cell, in A."""


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)


@pytest.fixture
def example(monkeypatch, capsys):
    """Run a script from its command line, and give the tables that it prints."""
    common, shown = import_module("common"), {}
    show = common.show
    monkeypatch.setattr(common, "show", lambda tables: (shown.update(tables), show(tables)))

    def run(name, *arguments):
        monkeypatch.setattr("sys.argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        printed = capsys.readouterr().out
        assert all(title in printed for title in shown)
        return list(shown.values())

    return run


def test_the_typed_points_are_the_standard_curve(shared):
    cell = import_module("rtc_france")
    standard = pd.read_csv(shared / "literature" / "rtc_france.csv").to_numpy()
    np.testing.assert_allclose(np.column_stack([cell.VOLTAGE, cell.CURRENT]), standard)


def test_the_certified_solution_has_the_certified_error():
    found = import_module("rtc_france").rmse_of(0.760776, 0.036377, 53.7185, (3.23021e-7, 1.481185))
    assert found == approx(SINGLE_DIODE, rel=1e-4)


def test_chellaswamys_printed_parameters_miss_their_stated_error():
    table = import_module("chellaswamy_2016").printed_solutions()
    assert list(table["recomputed"]) == approx([0.0245, 0.0060], rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("--runs", 0), "at least 1"), (("--curve", "absent.csv"), "absent.csv")],
)
def test_a_bad_argument_is_named(example, capsys, arguments, message):
    with pytest.raises(SystemExit):
        example("kata_2018", *arguments)
    assert message in capsys.readouterr().err


@pytest.mark.exhaustive
def test_kata(example):
    (table,) = example("kata_2018", "--runs", 20)
    five = table.iloc[:, :5]
    assert list(five.loc["Senturk, jaxpv"]) == approx([5.5, 9.7e-9, 1.2, 0.47, 118.47], rel=0.06)
    fitted = table.loc["lm, jaxpv"]
    assert [fitted["ideality"], fitted["resistance_series"]] == approx([1.1, 0.7], rel=0.03)
    assert fitted["rmse_percent"] == approx(0.9 * np.sqrt(70 / 75), rel=0.05)
    assert fitted["steps"] <= 9


@pytest.mark.exhaustive
def test_kata_on_a_users_curve(example, tmp_path):
    five = (5.4, 2e-9, 0.5, 300, 2.05)
    voltage = np.linspace(0, pvlib.pvsystem.v_from_i(0, *five), 75)
    points = {"voltage": voltage, "current": pvlib.pvsystem.i_from_v(voltage, *five)}
    pd.DataFrame(points).to_csv(tmp_path / "curve.csv", index=False)
    (table,) = example("kata_2018", "--curve", tmp_path / "curve.csv")
    assert table.loc["lm, jaxpv", "resistance_series"] == approx(0.5, rel=1e-4)


@pytest.mark.exhaustive
def test_silva(example):
    mono, film = example("silva_2017", "--runs", 1)
    for table, planted in ((mono, [1.23, 0.9926]), (film, [1.57, 1.21])):
        assert list(table.loc["auto", ["ideality", "R_s"]]) == approx(planted, rel=0.02)
        assert table.loc["auto", "maep"] == approx(table.loc["noise alone", "maep"], rel=0.05)
        assert table.loc["pattern", "maep"] < table.loc["printed", "maep"]
        assert table.loc["as published, jaxpv's bounds", "maep"] < table.loc["printed", "maep"]
    # The printed k_Rs of 0.0366 lies outside the paper's own bounds.
    assert film.loc["pattern", "k_Rs"] == approx(0.0366, rel=0.2)
    assert list(film.loc[["pattern, paper's bounds", "as published"], "k_Rs"]) == approx([0.01] * 2)
    assert film.loc["pattern, paper's bounds", "maep"] > 3 * film.loc["pattern", "maep"]


@pytest.mark.exhaustive
def test_chellaswamy(example):
    runs, _, peaks = example("chellaswamy_2016", "--runs", 3)
    for model, least in {"single diode": SINGLE_DIODE, "double diode": DOUBLE_DIODE}.items():
        rows = runs.loc[model]
        assert rows.loc["optimum", "min"] == approx(least, rel=1e-6)
        assert rows.loc["jaxpv's ade", "median"] == approx(least, rel=0.01)
        assert rows.loc["printed", "max"] < least * (1 - 1e-6) < rows.loc["as published", "min"]
        assert rows.loc["as published", "median"] < 1.6 * least
        assert rows.loc["as published", "std"] > 1e-6
    assert list(peaks["jaxpv"]) == [2, 3]


@pytest.mark.exhaustive
def test_samani(example):
    (table,) = example("samani", "--runs", 5, "--methods", "pso-constriction", "aoa")
    assert table.loc["optimum", "min"] == approx(DOUBLE_DIODE, rel=1e-6)
    assert table.loc["aoa", "recomputed"] == approx(0.25, rel=0.01)
    assert DOUBLE_DIODE < table.loc["pso-constriction", "median"] < 2.5e-3
    assert table.loc["pso-constriction", "median"] < table.loc["aoa", "median"] < 0.05


@pytest.mark.exhaustive
def test_restrepo_cuestas(example):
    errors, parameters = example("restrepo_cuestas_2022", "--runs", 5)
    textbook, eight, bounded, free = errors["jaxpv"]
    assert free == approx(0.004, rel=0.15)  # The noise of the made curve.
    assert free < bounded < eight < textbook < 0.05
    found = parameters["ga mean"]
    assert found["photocurrent"] == approx(0.41, rel=0.03)
    assert found["resistance_shunt"] == approx(52.5, rel=0.1)
    assert found["breakdown_exp"] <= 6  # The paper's bound, though its best solution has 7.5.
