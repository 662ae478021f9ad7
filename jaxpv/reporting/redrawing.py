"""Stored fits as lines: from their kept points if there are any, or else from their parameters."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..circuits.evaluate import i_from_v
from ..circuits.models import SINGLE_DIODE, model_named
from ..monitoring.peers.expectation import expected
from ..runtime.placement import on_host
from ..store.kept_points import read_points
from ..store.tables import Store

MOST_POINTS = 250
"""A longer sweep is thinned to this, about a point for each pixel."""
_ALONG = 1 - np.linspace(1, 0, 40) ** 1.7
"""Shares of Voc, closer together around the knee."""
_WEATHER = {"irradiance": (1, 1600), "temp_cell": (-50, 100)}
"""A reading outside these scales no curve."""
_KEYS = ("i_sc", "v_oc", "i_mp", "v_mp")

Line = np.ndarray
"""Volts, then amperes, with shape (2, points)."""


def _numbers(models: Iterable[str]) -> list[str]:
    parameters = {p.name for name in models for p in model_named(name).parameters}
    measured = (f"measured_{name}" for name in _KEYS)
    return sorted({*parameters, *SINGLE_DIODE.names, *_KEYS, *measured, *_WEATHER})


def drawing_columns(store: Store) -> list[str]:
    """The columns of a store's fits that `drawable` uses."""
    used: set[str] = set()
    for part in store.parts("fits", ["model"]):
        used.update(*(column.unique().drop_null().to_pylist() for column in part.columns))
    return [*_numbers(used), "model", "status", "quality_flags"]


def drawable(fits: pd.DataFrame) -> pd.DataFrame:
    """What drawing needs of some fits. A `stepped` one has its measured key points, and a weather
    reading that cannot be true is a gap."""
    model = fits.reindex(columns=["model"])["model"].astype(object).fillna("single_diode")
    numbers = fits.reindex(columns=_numbers(model.unique())).astype(float)
    stepped = fits["quality_flags"].explode().eq("stepped").groupby(level=0).any()
    return numbers.assign(
        model=model,
        status=fits["status"],
        stepped=stepped,
        **{key: numbers[f"measured_{key}"].where(stepped).fillna(numbers[key]) for key in _KEYS},
        **{name: numbers[name].where(numbers[name].between(*_WEATHER[name])) for name in _WEATHER},
    )


def with_typical(curves: pd.DataFrame) -> pd.DataFrame:
    """Adds the `typical_i_sc` and `typical_v_oc` of silicon in each curve's weather."""
    typical = expected(curves.reset_index(drop=True), None).set_axis(curves.index)
    return curves.join(typical[["v_oc", "i_sc"]].add_prefix("typical_"))


def modelled(model: str, parameters: pd.DataFrame, v_oc: pd.Series) -> dict[Any, Line]:
    """The line of each row of parameters that gives one."""
    if parameters.empty:
        return {}
    voltage = v_oc.to_numpy()[:, None] * _ALONG
    columns = {str(name): values.to_numpy()[:, None] for name, values in parameters.items()}
    with on_host():
        current = i_from_v(voltage, model, **columns)
    lines = zip(parameters.index, np.stack([voltage, current], 1), strict=True)
    return {row: line for row, line in lines if np.isfinite(line).all()}


def _fitted(curves: pd.DataFrame) -> dict[Any, Line]:
    lines: dict[Any, Line] = {}
    for model, rows in curves[curves["status"] != "rejected"].groupby("model"):
        names = [parameter.name for parameter in model_named(str(model)).parameters]
        lines |= modelled(str(model), rows[names], rows["v_oc"])
    return lines


def _measured(store: Store, curves: pd.DataFrame) -> dict[Any, Line]:
    """The points that the store has kept, in volts and amperes of the generating quadrant."""
    if "curve_key" not in curves:
        return {}
    kept = {}
    for points in read_points(store, curves["curve_key"].to_numpy()):
        for sweep in points.to_pylist():
            line = np.array([sweep["voltage"], sweep["current"]], float)
            line = line[:, np.isfinite(line).all(axis=0)]
            if line.size:
                line[0] *= np.sign(line[0, np.abs(line[0]).argmax()])
                line[1] *= np.sign(line[1, np.abs(line[0]).argmin()])
                line = line[:, line[0].argsort(kind="stable")]
                spread = np.linspace(0, line.shape[1] - 1, MOST_POINTS).round().astype(int)
                kept[sweep["curve_key"]] = line[:, np.unique(spread)]
    return {row: kept[key] for row, key in curves["curve_key"].items() if key in kept}


def redrawn(store: Store, curves: pd.DataFrame) -> tuple[dict[Any, Line], set[Any]]:
    """The line of each `drawable` row that has one, and the rows whose line is measured."""
    measured = _measured(store, curves)
    return _fitted(curves.drop(index=list(measured))) | measured, set(measured)


def hidden_steps(curve: dict[Any, Any]) -> Line | None:
    """The measured key points of a curve whose fitted line lacks the steps that it has."""
    if not curve["stepped"] or curve["model"] == "substrings":
        return None
    return np.array([[0, curve["v_mp"], curve["v_oc"]], [curve["i_sc"], curve["i_mp"], 0]])
