"""What `compare` found, for people."""

import os
from collections.abc import Iterator

import pandas as pd

from ..circuits.models import model_named
from . import statistics

SHOWN = 5
"""The text describes this many curves; the table has them all."""
LEAST_SPREAD = 1e-3
"""The least share that one decimal of a percentage can show."""
ERRORS = {"mape": "MAPE (%)", "mbe": "MBE (A)"}
POLISHED = (
    "Each search is shown before and after its Levenberg-Marquardt polish. The polish can take\n"
    "a poor search to the optimum, so judge the methods by the figures before it."
)
UNPOLISHED = "No run was polished."


def curve_titles(runs: pd.DataFrame) -> pd.Series:
    """By `curve_id`: its file and sweep, and the id only where those do not tell curves apart."""
    curves = runs.drop_duplicates("curve_id").set_index("curve_id")
    places = curves.reindex(columns=["source_file", "sweep"]).itertuples(index=False)
    names = pd.Series(
        [" ".join(os.path.basename(str(part)) for part in at if pd.notna(part)) for at in places],
        curves.index,
    )
    with_id = (names + " " + curves.index.astype(str)).str.lstrip()
    return names.mask(names.duplicated(keep=False) | (names == ""), with_id)


def _section(title: str, table: pd.DataFrame) -> str:
    text = table.rename_axis(index=None, columns=None).to_string(float_format="{:.7g}".format)
    return f"{title}\n{text}"


def _share(share: float) -> str:
    if not 0 < share < float("inf"):
        return ""
    return f" ± {share:.1%}" if share >= LEAST_SPREAD else f" ± <{LEAST_SPREAD:.1%}"


def _spreads(runs: pd.DataFrame, model: str) -> pd.DataFrame:
    """Means as text, each with its standard deviation if it has one.

    A parameter's is a share of its mean. An error's keeps its unit, as the mean may be zero.
    """
    names = [parameter.name for parameter in model_named(model).parameters]
    mean, deviation = statistics.mean_and_deviation(runs, [*names, *ERRORS])
    shares = (deviation / mean.abs())[names].map(_share)
    amounts = deviation[list(ERRORS)].map(lambda value: f" ± {value:.2g}" if value > 0 else "")
    return (mean.map("{:.5g}".format) + shares.join(amounts)).rename(columns=ERRORS).T


def _objectives(runs: pd.DataFrame) -> pd.DataFrame:
    table = statistics.summary(runs).round({"seconds": 3})
    table["success"] = table["success"].map("{:.0%}".format)
    table["evaluations"] = table["evaluations"].map(round)
    if runs["run"].nunique() > 1:
        return table
    return table.drop(columns=["min", "median", "max", "deviation"]).rename(
        columns={"mean": "objective"}
    )


def _of_model(title: str, model: str, runs: pd.DataFrame) -> Iterator[str]:
    """The sections on one curve and model."""
    count, before = runs["run"].nunique(), statistics.before_polish(runs)
    over, spread = (f"over {count} runs", "Mean and spread") if count > 1 else ("of 1 run", "Fit")
    stages = {"": runs}
    if runs["polished"].any():
        stages = {", before the polish": before, ", after the polish": runs}
    for stage, rows in stages.items():
        table = _objectives(rows)
        if rows is before:  # The clock covers the search and its polish together.
            table = table.drop(columns="seconds")
        yield _section(f"{title}, {model}: the objective {over}{stage}", table)
        yield _section(spread + stage, _spreads(rows, model))
    if runs["method"].nunique() > 1 and count > 1:
        yield _section(
            "Wilcoxon rank-sum tests, on the unpolished runs", statistics.wilcoxon(before)
        )


def describe(runs: pd.DataFrame) -> str:
    """The table that `jaxpv.compare` returns, as text."""
    sections, titles = [POLISHED if runs["polished"].any() else UNPOLISHED], curve_titles(runs)
    for curve_id, title in titles.iloc[:SHOWN].items():
        of_curve = runs[runs["curve_id"] == curve_id]
        for model, rows in of_curve.groupby("model", sort=False):
            sections += _of_model(f"Curve {title}", model, rows)
        if of_curve["model"].nunique() > 1:
            ranked = statistics.ranked_models(of_curve).rename(columns={"bic": "BIC"})
            sections.append(_section("Models by BIC, best first", ranked))
    if len(titles) > SHOWN:
        sections.append(f"The other {len(titles) - SHOWN:,} curves are in the table of runs.")
    return "\n\n".join(sections)
