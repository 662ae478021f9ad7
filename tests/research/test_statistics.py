"""The statistics of a comparison, against SciPy and values worked by hand. Nothing is fitted."""

from math import log

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxpv.research import statistics


def runs_of(**objectives):
    rows = [(method, value) for method, values in objectives.items() for value in values]
    return pd.DataFrame(rows, columns=["method", "objective_value"])


def fits_of(rmse, n_points, flags=(), objective=np.nan):
    row = {"rmse": rmse, "n_points": n_points, "quality_flags": flags, "objective_value": objective}
    return pd.DataFrame([row])


def test_success_is_within_a_thousandth_of_each_curves_best():
    runs = pd.DataFrame(
        {
            "curve": [0, 0, 0, 1, 1, 1, 1],
            "objective_value": [1.0009, 1.0011, 3.0, 20.0, 20.019, 20.021, np.nan],
            "objective_value_unpolished": [1.0011, 5.0, 3.0, 20.01, 40.0, 40.0, np.nan],
        }
    )
    found = statistics.with_success(runs, np.array([1.0, 30.0]))
    assert found["success"].tolist() == [1, 0, 0, 1, 1, 0, 0]
    assert found["success_unpolished"].tolist() == [0, 0, 0, 1, 0, 0, 0]


def test_an_exact_fit_succeeds():
    runs = pd.DataFrame({"curve": [0], "objective_value": 0.0, "objective_value_unpolished": 1e-9})
    found = statistics.with_success(runs, np.zeros(1))
    assert found["success"].item() and not found["success_unpolished"].item()
    assert statistics.marks(runs.assign(evaluations=1), np.zeros(1))["success"] == 1


def test_before_the_polish_only_the_columns_with_a_twin_change():
    runs = pd.DataFrame({"rmse": [1.0], "rmse_unpolished": [7.0], "run": [3]})
    assert statistics.before_polish(runs)[["rmse", "run"]].values.tolist() == [[7, 3]]


def test_bic_is_the_normal_likelihood_with_a_penalty_for_each_parameter():
    errors = np.random.default_rng(0).normal(0, 0.01, 40)
    rmse = np.sqrt(np.mean(errors**2))
    deviance = -2 * stats.norm(0, rmse).logpdf(errors).sum() - 40 * (1 + log(2 * np.pi))
    for free in (3, 5, 7):
        found = statistics.bic(fits_of(rmse, 40), free, True).item()
        assert found == pytest.approx(deviance + free * log(40))


@pytest.mark.parametrize(("rmse", "winner"), [(0.0096, "single"), (0.0095, "double")])
def test_two_more_parameters_must_earn_their_place(rmse, winner):
    # On 100 points they must cut the RMSE to 100^(-1/100) = 0.955 of what it was.
    runs = pd.concat([fits_of(e, 100) for e in (0.02, 0.01, rmse)], ignore_index=True)
    runs["model"] = ["single", "single", "double"]
    runs["bic"] = statistics.bic(runs, pd.Series([5, 5, 7]), True)
    ranked = statistics.ranked_models(runs)
    assert ranked.index[0] == winner
    assert ranked["rmse"].to_dict() == {"single": 0.01, "double": rmse}


@pytest.mark.parametrize(("free", "photocurrent_free"), [(5, True), (4, False)])
def test_a_dark_curve_has_four_parameters_and_a_relative_error(free, photocurrent_free):
    dark = fits_of(1e-6, 10, ["noisy", "dark"], objective=0.1)
    assert statistics.bic(dark, free, photocurrent_free).item() == pytest.approx(-16 * log(10))


def test_an_exact_fit_has_a_finite_bic():
    assert -np.inf < statistics.bic(fits_of(0.0, 10), 5, True).item() < -1000


def test_the_summary_of_each_method():
    runs = runs_of(pso=[1.0, 2.0, 9.0], de=[4.0]).assign(
        success=[True, False, False, False], evaluations=[10, 20, 60, 5], seconds=[1, 1, 1, 2]
    )
    found = statistics.summary(runs)
    assert found.index.tolist() == ["pso", "de"]
    expected = {"min": 1, "median": 2, "max": 9, "mean": 4, "deviation": 19**0.5}
    expected |= {"success": 1 / 3, "evaluations": 30, "seconds": 3}
    assert found.loc["pso"].to_dict() == pytest.approx(expected)
    assert np.isnan(found.loc["de", "deviation"])


def test_the_deviation_is_that_of_a_sample():
    runs = runs_of(pso=[1.0, 2.0, 9.0], de=[4.0])
    mean, deviation = statistics.mean_and_deviation(runs, ["objective_value"])
    assert list(mean["objective_value"].items()) == [("pso", 4), ("de", 4)]
    assert deviation.loc["pso"].item() == pytest.approx(stats.tstd([1, 2, 9]))
    assert np.isnan(deviation.loc["de"].item())


def test_wilcoxon_gives_the_exact_odds_of_separate_samples():
    # Of the 70 ways to split 8 ranks in halves, 2 are this extreme; of 35 for 4 and 3, also 2.
    runs = runs_of(ga=[5.0, 6, 7, 8], de=[1.0, 2, 3, 4], pso=[9.0, 10, 11])
    found = statistics.wilcoxon(runs)
    assert found.index.tolist() == ["ga / de", "ga / pso", "de / pso"]
    assert found["p"].tolist() == pytest.approx([2 / 70, 2 / 35, 2 / 35])
    assert found["lower at 5%"].tolist() == ["de", "neither", "neither"]


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e6])
def test_wilcoxon_agrees_with_scipy_in_any_unit(unit):
    a, b = np.random.default_rng(1).lognormal([[0], [0.8]], 1, (2, 30))
    for runs in (runs_of(a=a * unit, b=b * unit), runs_of(b=b * unit, a=a * unit)):
        p, lower = statistics.wilcoxon(runs).iloc[0]
        assert p == pytest.approx(stats.mannwhitneyu(a, b).pvalue) and lower == "a"


@pytest.mark.parametrize("value", [0.0, 7e-4])
def test_runs_that_differ_by_rounding_are_tied(value):
    runs = runs_of(a=[value] * 9, b=[value * (1 + 1e-9)] * 9)
    assert statistics.wilcoxon(runs).iloc[0].tolist() == [1, "neither"]


@pytest.mark.parametrize(("higher", "lower"), [(1 + 4e-7, "neither"), (1 + 6e-7, "a")])
def test_seven_digits_of_the_least_objective_count(higher, lower):
    runs = runs_of(a=[1.0] * 9, b=[higher] * 9, far=[1e3] * 9)
    assert statistics.wilcoxon(runs).loc["a / b", "lower at 5%"] == lower


def test_exact_fits_rank_first_and_leave_the_others_in_order():
    runs = runs_of(a=[2.0] * 6, b=[1.0] * 6, exact=[0.0] * 6)
    assert statistics.wilcoxon(runs)["lower at 5%"].tolist() == ["b", "exact", "exact"]


def test_a_slight_but_steady_lead_goes_to_the_right_method():
    ranks = np.arange(1.0, 201)
    assert statistics.wilcoxon(runs_of(a=ranks, b=ranks + 15))["lower at 5%"].item() == "a"
    assert statistics.wilcoxon(runs_of(a=ranks + 15, b=ranks))["lower at 5%"].item() == "b"


def test_a_run_without_a_fit_ranks_last():
    runs = runs_of(a=[np.nan] * 6, b=[1.0, 2, 3, 4, 5, 6])
    assert statistics.wilcoxon(runs)["lower at 5%"].item() == "b"


def test_the_score_counts_decades_of_miss_and_a_fifth_of_those_of_cost():
    runs = pd.DataFrame(
        {"curve": [0, 0, 1], "objective_value": [2.0, 2.2, 20.0], "evaluations": [400, 600, 2000]}
    )
    expected = {"score": (0 + 2 + 3) / 3 + 3 / 5, "success": 1 / 3, "evaluations": 1000}
    assert statistics.marks(runs, np.array([2.0, 10.0])) == pytest.approx(expected)


def test_a_failed_run_scores_twenty_decades():
    runs = pd.DataFrame({"curve": [0], "objective_value": np.nan, "evaluations": 1})
    assert statistics.marks(runs, np.ones(1)) == {"score": 20, "success": 0, "evaluations": 1}
