"""Stored fits as lines: from their kept points if there are any, or else from their parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..circuits.evaluate import i_from_v
from ..circuits.models import model_named
from ..data.plausible_times import plausible
from ..monitoring.faults.causes import CAUSES
from ..monitoring.peers.expectation import expected
from ..monitoring.sites import Sites
from ..monitoring.stored_checks import chosen_nameplate
from ..monitoring.validity.screened import screen
from ..monitoring.validity.states import STATES
from ..runtime.placement import on_host
from ..store.kept_points import read_points
from ..store.tables import Store

MOST_POINTS = 250
"""A longer sweep is thinned to this, about a point for each pixel."""
_ALONG = 1 - np.linspace(1, 0, 40) ** 1.7
"""Shares of Voc, closer together around the knee."""

Line = np.ndarray
"""Volts, then amperes, with shape (2, points)."""


def screened(store: Store) -> Iterator[pd.DataFrame]:
    """A store's curves as monitoring sees them, some whole sites at a time, by place among the fits.

    A sweep is `live`, or `dead` on its own or with its inverter, or neither.
    """
    plates = chosen_nameplate(None, "cpu", store).plates
    dead = [
        name for name, one in STATES.items() if one.cause and CAUSES[one.cause].sweeps == "dead"
    ]
    for fits in Sites(store, ()).bundles():
        curves = screen(fits, plates).set_axis(fits["row"].to_numpy())
        yield curves.assign(
            live=curves["state"].isin(["live", "dim"]),
            dead=curves["state"].isin(dead),
            timestamp=plausible(curves["timestamp"]),
        )


def with_parameters(store: Store, curves: pd.DataFrame) -> pd.DataFrame:
    """Adds to some `screened` curves what else drawing needs of the fits in their `row`."""
    models = {"single_diode"}
    for part in store.parts("fits", ["model"]):
        models.update(*(column.unique().drop_null().to_pylist() for column in part.columns))
    names = sorted({one.name for model in models for one in model_named(model).parameters})
    rows, first, parts = np.unique(curves["row"]), 0, []
    for part in store.parts("fits", [*names, "model", "status", "curve_key"]):
        if len(here := rows[(rows >= first) & (rows < first + len(part))]):
            parts.append(part.take(here - first).to_pandas(ignore_metadata=True).set_axis(here))
        first += len(part)
    fits = pd.concat(parts)
    fits = fits.reindex(columns=fits.columns.union([*names, "model"]))
    fits["model"] = fits["model"].astype(object).fillna("single_diode")
    fits = fits.astype(dict.fromkeys(names, float))
    return curves.join(fits[fits.columns.difference(curves.columns)], on="row")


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
    """The line of each curve that has one, and the rows whose line is measured."""
    measured = _measured(store, curves)
    return _fitted(curves.drop(index=list(measured))) | measured, set(measured)


def hidden_steps(curve: dict[Any, Any]) -> Line | None:
    """The measured key points of a curve whose fitted line lacks the steps that it has."""
    if not curve["stepped"] or curve["model"] == "substrings":
        return None
    return np.array([[0, curve["v_mp"], curve["v_oc"]], [curve["i_sc"], curve["i_mp"], 0]])
