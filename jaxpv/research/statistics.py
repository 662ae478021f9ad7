"""The statistics of a comparison. They work on tables of runs, and need no JAX."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

SUCCESS = 1.001
"""A run succeeds if its objective is within this factor of the best known."""
SIGNIFICANT = 0.05
"""The customary p-value below which one method is called lower than another."""
TIE_DECIMALS = 6
"""Objectives are ranked as multiples of the least, rounded so that mere rounding ranks nothing."""
LEAST_ERROR = 1e-300
"""Stands for an error of zero, where that would be divided by or have its logarithm taken."""
WORST_MISS = 1e20
"""What a failed run misses by, so that the mean score stays finite."""
COST_DECADES = 5
"""This many decades of evaluations weigh as much as one of accuracy, which so comes first."""
UNPOLISHED = "_unpolished"
"""Ends the name of a column that holds what a search found by itself."""


def with_success(runs: pd.DataFrame, reference: np.ndarray) -> pd.DataFrame:
    """The runs with their `success` after and before the polish, both against one best.

    That is the lowest of a curve's runs and its `reference`, which the column `curve` indexes.
    """
    lowest = runs.groupby("curve")["objective_value"].transform("min")
    limit = SUCCESS * np.fmin(lowest, reference[runs["curve"]])
    return runs.assign(
        **{f"success{end}": runs[f"objective_value{end}"] <= limit for end in ("", UNPOLISHED)}
    )


def before_polish(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs with what each search found by itself in place of the final results."""
    names = [name for name in runs if name + UNPOLISHED in runs]
    return runs.assign(**{name: runs[name + UNPOLISHED] for name in names})


def bic(runs: pd.DataFrame, free: int | pd.Series, photocurrent_free: bool) -> pd.Series:
    """Schwarz's 1978 criterion under normal errors, n·ln(RMSE²) + k·ln n, for k free parameters.

    A dark curve has no photocurrent to fit, and its weighted objective stands for the RMSE.
    """
    dark = runs["quality_flags"].map(lambda flags: "dark" in flags)
    error, n = runs["rmse"].mask(dark, runs["objective_value"]), runs["n_points"]
    fitted = free - (dark & photocurrent_free).astype(int)
    return 2 * n * np.log(error.clip(lower=LEAST_ERROR)) + fitted * np.log(n)


def ranked_models(runs: pd.DataFrame) -> pd.DataFrame:
    """The BIC and RMSE of each model's best run on one curve, lowest BIC first."""
    return runs.sort_values("bic").drop_duplicates("model").set_index("model")[["bic", "rmse"]]


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, from the runs of one curve and model."""
    return runs.groupby("method", sort=False).agg(
        **{name: ("objective_value", name) for name in ("min", "median", "max", "mean")},
        deviation=("objective_value", "std"),
        success=("success", "mean"),
        evaluations=("evaluations", "mean"),
        seconds=("seconds", "sum"),
    )


def mean_and_deviation(
    runs: pd.DataFrame, names: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Some columns' mean and sample standard deviation by method. One run's deviation is NaN."""
    by_method = runs.groupby("method", sort=False)[list(names)]
    return by_method.mean(), by_method.std()


def wilcoxon(runs: pd.DataFrame) -> pd.DataFrame:
    """Wilcoxon's two-sided rank-sum test for each pair of methods.

    Values equal to 7 digits are ties, and a run that found no fit ranks last.
    """
    objective = runs["objective_value"]
    scale = objective[objective > 0].min()
    multiples = (objective / scale).round(TIE_DECIMALS).mask(objective == 0, 0).fillna(np.inf)
    rows = []
    for (first, a), (second, b) in combinations(multiples.groupby(runs["method"], sort=False), 2):
        test = mannwhitneyu(a, b)
        p = 1.0 if np.isnan(test.pvalue) else test.pvalue  # All tied, in some versions of SciPy.
        # U counts the pairs of runs in which the first method's objective is the higher.
        lower = first if test.statistic < len(a) * len(b) / 2 else second
        rows.append((f"{first} / {second}", p, lower if p < SIGNIFICANT else "neither"))
    return pd.DataFrame(rows, columns=["pair", "p", "lower at 5%"]).set_index("pair")


def marks(runs: pd.DataFrame, reference: np.ndarray) -> dict[str, float]:
    """The score, success rate and mean evaluations of runs, given each curve's best objective.

    score = mean(log10 max(1, (objective/best − 1)/0.001)) + log10(mean evaluations)/5
    """
    best = np.maximum(reference[runs["curve"]], LEAST_ERROR)
    ratio = runs["objective_value"].fillna(np.inf) / best
    miss = np.clip((ratio - 1) / (SUCCESS - 1), 1, WORST_MISS)
    evaluations = runs["evaluations"].mean()
    return {
        "score": float(np.log10(miss).mean() + np.log10(evaluations) / COST_DECADES),
        "success": float((ratio <= SUCCESS).mean()),
        "evaluations": float(evaluations),
    }
