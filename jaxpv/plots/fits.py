"""Pictures of curves with their fits."""

import os
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..circuits.evaluate import i_from_v
from ..circuits.models import model_named
from ..errors import UsageError
from ..runtime.placement import on_host
from .given import curves_to_draw, fits_to_draw

MOST_PLOTS = 48
GROUP_COLOURS = ("tab:purple", "tab:blue", "tab:brown")


def fitted_current(fit: pd.Series, voltage: np.ndarray) -> np.ndarray:
    """The current that a row of `fits` gives."""
    names = [parameter.name for parameter in model_named(fit["model"]).parameters]
    with on_host():
        return i_from_v(voltage, fit["model"], **{name: fit[name] for name in names})


def _draw_groups(axes: Axes, fit: pd.Series, voltage: np.ndarray) -> float:
    """Each group's photocurrent, and the curve without mismatch, whose highest current comes back."""
    # Where the curve does not show the brightest light, the loss is against the least it can be.
    brightest = fit["i_sc" if np.isinf(fit["photocurrent_stderr"]) else "photocurrent"]
    sound = pd.Series({**fit, "model": "single_diode", "photocurrent": brightest})
    unshaded = fitted_current(sound, voltage)
    least = "at least " * ("mismatch_lower_bound" in fit["quality_flags"])
    label = f"without mismatch: loss {least}{fit['mismatch_loss']:.1f}%"
    axes.plot(voltage, unshaded, "--", color="tab:green", linewidth=1, label=label)
    for group, colour in zip(range(1, int(fit["n_groups"]) + 1), GROUP_COLOURS, strict=False):
        share, light = fit[f"share_{group}"], fit[f"light_{group}"]
        label = f"{share:.0%} of the cells, held to {light:.0%} light"
        axes.axhline(light * fit["photocurrent"], linestyle=":", color=colour, label=label)
    axes.plot(fit["v_mp"], fit["i_mp"], "o", color="tab:orange", markersize=5)
    return float(unshaded.max())


def draw_fit(top: Axes, bottom: Axes, curve: pd.Series, fit: pd.Series) -> None:
    """A curve and its fit above; the error at each point below. Dark curves get a log scale."""
    voltage, current = (np.asarray(curve[name], float).ravel() for name in ("voltage", "current"))
    flags, dark = list(fit["quality_flags"]), "dark" in fit["quality_flags"]
    shown = np.abs if dark else np.positive
    note = fit["message"] if fit["status"] == "rejected" else f"RMSE {fit['rmse']:.3g} A"
    names = [
        os.path.basename(str(fit[n])) for n in ("source_file", "sweep") if pd.notna(fit.get(n))
    ]
    title = f"{' '.join([*names, str(fit['curve_id'])])[-60:]}\n{', '.join([note, *flags])}"
    top.set_title(title, fontsize=9, parse_math=False)
    top.set(ylabel="|Current| (A)" if dark else "Current (A)", yscale="log" if dark else "linear")
    bottom.set(xlabel="Voltage (V)", ylabel="Error (%)" if dark else "Error (A)")
    if voltage.shape == current.shape:
        top.plot(voltage, shown(current), ".", markersize=4, color="0.35", label="measured")
    if fit["status"] == "rejected":
        return
    finite = voltage[np.isfinite(voltage)]
    grid = np.linspace(finite.min(), finite.max(), 400)
    limits = top.get_ylim()
    top.plot(grid, shown(fitted_current(fit, grid)), color="tab:orange", label=fit["model"])
    if pd.notna(fit.get("n_groups")) and fit["n_groups"] > 0:
        limits = (limits[0], max(limits[1], 1.05 * _draw_groups(top, fit, grid)))
    top.set_ylim(limits)
    top.legend(frameon=False, fontsize=8)
    error = fitted_current(fit, voltage) - current
    if dark:
        error = 100 * error / np.where(current == 0, np.nan, np.abs(current))
    bottom.axhline(0, color="0.7", linewidth=0.8)
    bottom.plot(voltage, error, ".", markersize=4, color="tab:blue")
    if {"false_point", "clamped_tail"}.intersection(flags) and not dark and fit["rmse"] > 0:
        bottom.set_ylim(-6 * fit["rmse"], 6 * fit["rmse"])  # The artefacts would flatten the rest.
    bottom.sharex(top)


def plot_fits(curves: Any, fits: Any) -> Figure:
    """Draw each curve with its fit and residuals.

    Args:
        curves: Whatever `jaxpv.fit` takes, or paths.
        fits: What `jaxpv.fit` or `jaxpv.fit_curve` gave for them, in the same order. Or the path
            of a store or a Parquet file, in which they are found by `curve_id`.
    """
    curves = curves_to_draw(curves)
    return draw_fits(curves, fits_to_draw(fits, curves))


def draw_fits(curves: pd.DataFrame, fits: pd.DataFrame) -> Figure:
    """`plot_fits` for two tables that match row for row."""
    if not 0 < len(curves) <= MOST_PLOTS or len(fits) != len(curves):
        raise UsageError(f"Plot 1 to {MOST_PLOTS} curves at a time, each with its row of fits.")
    across = min(len(curves), 3)
    down = -(-len(curves) // across)
    figure = Figure(figsize=(max(4.6 * across, 7), 4.8 * down), layout="constrained")
    axes = figure.subplots(2 * down, across, squeeze=False, height_ratios=[3, 1] * down)
    for k in range(down * across):
        top, bottom = axes[2 * (k // across) :][:2, k % across]
        if k < len(curves):
            draw_fit(top, bottom, curves.iloc[k], fits.iloc[k])
        else:
            top.remove()
            bottom.remove()
    return figure


def save_figure(figure: Figure, path: str) -> None:
    """Write a figure in the format that the file's ending names."""
    if os.path.splitext(path)[1][1:].lower() not in figure.canvas.get_supported_filetypes():
        raise UsageError(f"Cannot draw into {path}. End its name with .png, .pdf or .svg.")
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    figure.savefig(path, dpi=110)
