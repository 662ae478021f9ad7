"""A picture of a comparison of methods."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..research.comparison_text import curve_titles
from ..research.statistics import before_polish
from .fits import draw_fit, fitted_current


class _Entrant(NamedTuple):
    """The runs of one method on one model."""

    label: str
    colour: Any
    runs: pd.DataFrame


def _entrants(runs: pd.DataFrame) -> list[_Entrant]:
    groups, several = runs.groupby(["model", "method"], sort=False), runs["model"].nunique() > 1
    colours = colormaps["tab10" if len(groups) <= 10 else "tab20"]
    return [
        _Entrant(f"{method}, {model}" if several else str(method), colours(k % colours.N), rows)
        for k, ((model, method), rows) in enumerate(groups)
    ]


def _draw_convergence(axes: Axes, entrants: list[_Entrant]) -> None:
    for label, colour, rows in entrants:
        histories = rows["convergence"].dropna() if "convergence" in rows else []
        if len(histories):
            low, median, high = np.nanpercentile(np.stack(histories), [25, 50, 75], axis=0)
            share = np.linspace(1, 100, len(median))
            axes.plot(share, median, color=colour, label=label)
            axes.fill_between(share, low, high, color=colour, alpha=0.15, linewidth=0)
        else:
            axes.axhline(rows["objective_value"].median(), color=colour, ls=":", label=label)
    axes.set(yscale="log", xlabel="Generations used (% of the limit)", ylabel="Objective")
    axes.set_title("Convergence before any polish: median and quartiles", fontsize=9)
    axes.legend(frameon=False, fontsize=8, ncols=1 + len(entrants) // 9)


def _draw_runs(axes: Axes, entrants: list[_Entrant]) -> None:
    """A row for each entrant, with a ring for each run and a cross for where its polish ended."""
    title = "Where each run ended"
    for row, (_, colour, runs) in enumerate(entrants):
        heights = row + np.linspace(-0.3, 0.3, len(runs) + 2)[1:-1]
        found = before_polish(runs)["objective_value"]
        axes.plot(found, heights, "o", color=colour, fillstyle="none", markersize=6)
        if "polished" in runs and runs["polished"].any():
            axes.plot(runs["objective_value"], heights, "x", color="0.15", markersize=3)
            title = "Where each run ended: ○ before the polish, × after it"
    axes.set_yticks(range(len(entrants)), [entrant.label for entrant in entrants], fontsize=8)
    axes.set(xscale="log", xlabel="Objective", ylim=(len(entrants) - 0.5, -0.5))
    axes.set_title(title, fontsize=9)


def plot_comparison(curves: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """Draw the convergence, final errors and best fit of `jaxpv.compare`'s first curve."""
    curve_id, title = next(iter(curve_titles(runs).items()))
    runs = runs[runs["curve_id"] == curve_id]
    curve = curves[curves["curve_id"] == curve_id].iloc[0]
    best = runs.loc[runs["bic"].idxmin()]
    figure = Figure(figsize=(13, 8), layout="constrained")
    figure.suptitle(f"Curve {title}", parse_math=False)
    halves = figure.add_gridspec(1, 2)
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    progress, ends = left.subplots(2)
    top, bottom, relative = right.subplots(3, height_ratios=[2, 1, 1])
    entrants = _entrants(runs)
    _draw_convergence(progress, entrants)
    _draw_runs(ends, entrants)
    draw_fit(top, bottom, curve, best)
    note = ", ".join([f"RMSE {best['rmse']:.3g} A", *best["quality_flags"]])
    top.set_title(f"The best final fit: {note}", fontsize=9)
    current = np.where(curve["current"] == 0, np.nan, curve["current"])
    share = np.abs(fitted_current(best, curve["voltage"]) / current - 1)
    relative.semilogy(curve["voltage"], 100 * share, ".", markersize=4)
    relative.set(xlabel="Voltage (V)", ylabel="Relative error (%)")
    return figure
