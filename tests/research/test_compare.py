"""Comparing methods and models over many seeds."""

import numpy as np
import pandas as pd
import pytest

import jaxpv
from jaxpv.fitting.methods import Method
from tests.support import FIVE, make_curves, pvlib_rmse


@pytest.mark.exhaustive
def test_compare_reports_runs_tests_and_ranks(cli, tmp_path):
    make_curves(points=30, noise=0.002).to_parquet("$x^$.parquet")
    text = cli(
        *("compare", "$x^$.parquet", "--methods", "de,ga", "--runs", 8),
        *("--model", "single_diode_3,single_diode", "--out", "runs.parquet"),
    ).stdout
    runs = pd.read_parquet("runs.parquet")
    assert len(runs) == 32 and (tmp_path / "runs.png").stat().st_size > 10_000
    assert text.split("BIC, best first")[1].split()[2] == "single_diode"
    assert [line for line in text.splitlines() if "de / ga" in line][-1].endswith(" de")
    free = runs["model"].map({"single_diode_3": 3, "single_diode": 5})
    np.testing.assert_allclose(runs["bic"], 60 * np.log(runs["rmse"]) + free * np.log(30))

    curves = jaxpv.read_curves("$x^$.parquet")
    drawn = jaxpv.plot_comparison(curves, runs)
    assert drawn.get_suptitle() == "Curve $x^$.parquet" and "Curve $x^$.parquet, " in text
    assert runs["curve_id"][0] not in text + "".join(axes.get_title() for axes in drawn.axes)
    released = [name for name in runs if "polished" not in name]
    assert jaxpv.plot_comparison(curves, runs[released]).get_suptitle() == drawn.get_suptitle()


def test_one_search_gives_the_fits_before_and_after_the_polish(monkeypatch):
    curves, searched, search = make_curves(points=30, noise=0.002), [], Method._searched

    def counted(method, task):
        searched.extend([method.generations] * len(task.seeds))
        return search(method, task)

    monkeypatch.setattr(Method, "_searched", counted)
    runs = jaxpv.compare(curves, ["ga", "auto"], runs=4, generations=200)
    assert searched.count(200) == 4
    assert runs["success"].all() and runs["polished"].tolist() == [True] * 4 + [False] * 4
    assert runs["success_unpolished"].tolist() == [False] * 4 + [True] * 4
    names = ["objective_value", "evaluations", "mape", "mbe", *FIVE]
    for polish, end in ((True, ""), (False, "_unpolished")):
        alone = jaxpv.fit(curves, method="ga", generations=200, seed=3, polish=polish)
        assert runs.loc[3, [name + end for name in names]].tolist() == alone.loc[0, names].tolist()
    np.testing.assert_allclose(runs.loc[3, "rmse_unpolished"], pvlib_rmse(curves, alone))


@pytest.mark.exhaustive
def test_a_method_is_compared_as_published():
    curves, settings = make_curves(points=30, noise=0.002), {"generations": 50}
    runs = jaxpv.compare(curves, ["ga"], runs=1, as_published=True, **settings)
    published = jaxpv.fit(curves, method="ga", as_published=True, **settings)["rmse"].item()
    usual = jaxpv.fit(curves, method="ga", polish=False, **settings)["rmse"].item()
    assert runs["rmse"].item() == runs["rmse_unpolished"].item() == published != usual
    assert not runs["polished"].item()


@pytest.mark.exhaustive
def test_bic_counts_the_parameters_of_groups():
    curves = make_curves(points=100, noise=0.001)
    voltage, current = curves["voltage"][0], curves["current"][0]
    step = np.where(voltage > voltage.max() / 2, np.minimum(current, current[0] / 2), current)
    run = jaxpv.compare(curves.assign(current=[step]), ["auto"], ["substrings"], runs=1).iloc[0]
    fitted = run[[name for name in run.index if f"{name}_stderr" in run.index]]
    unused = [name for name in fitted.index if name[-1].isdigit() and int(name[-1]) > run.n_groups]
    free = len(fitted.drop([*unused, "ideality", "mismatch_loss"]))
    assert free > 5
    assert run.bic == pytest.approx(
        run.n_points * np.log(run.rmse**2) + free * np.log(run.n_points)
    )
