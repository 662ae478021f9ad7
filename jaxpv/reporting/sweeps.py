"""The lines of each curve's picture: its own, the expected one, and its neighbours'."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..circuits.models import SINGLE_DIODE
from ..store.tables import Store
from .redrawing import (
    Line,
    hidden_steps,
    modelled,
    redrawn,
    screened,
    with_parameters,
    with_typical,
)

NEIGHBOURS = 5
"""The most that one picture shows."""


class Sweeps(NamedTuple):
    """What one picture shows, and what must be said of it."""

    own: Line | None
    label: str
    expected: Line | None
    neighbours: list[Line]
    key_points: Line | None
    note: str


def _with_states(store: Store, checks: pd.DataFrame) -> pd.DataFrame:
    """The checks, which have a row for each fit in order, with what screening says of each."""
    curves = pd.concat(screened(store))
    return checks.join(curves[curves.columns.difference(checks.columns)]).assign(row=checks.index)


def _nearest(curves: pd.DataFrame, rows: pd.Index) -> Iterator[pd.Index]:
    """Each row's neighbours: sound ones if there are any, and of those the closest in time."""
    live = curves[curves["state"] == "live"]
    groups = live[["module_id", "timestamp", "verdict"]].groupby(live["group"])
    for row in rows:
        group, name, time = (curves.at[row, c] for c in ("group", "module_id", "timestamp"))
        if group not in groups.groups:
            yield rows[:0]
            continue
        others = groups.get_group(group).drop(index=row, errors="ignore")
        others = others if pd.isna(name) else others[others["module_id"] != name]
        sound = others["verdict"] == "pass"
        times = others["timestamp"][sound | ~sound.any()]
        apart = times if pd.isna(time) else (times - time).abs()
        yield apart.sort_values(kind="stable").index[:NEIGHBOURS]


def _expected(curves: pd.DataFrame) -> dict[Any, Line]:
    five = curves[[f"expected_{name}" for name in SINGLE_DIODE.names]].astype(float).dropna()
    five = five.set_axis(list(SINGLE_DIODE.names), axis=1)
    # Voc without the shunt is a little too high, so the line always reaches the axis.
    v_oc = five["nNsVth"] * np.log1p(five["photocurrent"] / five["saturation_current"])
    return modelled("single_diode", five, v_oc)


def _scale(own: dict[Any, Any], other: dict[Any, Any]) -> np.ndarray:
    """The factors on volts and amperes that bring another curve to this one's weather and size.

    A key point over its ratio is what a typical neighbour would give in that curve's place. A dead
    string has neither, so the weather is taken to act as it does on typical silicon.
    """
    factors = []
    for name in ("v_oc", "i_sc"):
        ratio, usual = f"{name}_ratio", f"typical_{name}"
        if all(curve[key] > 0 for curve in (own, other) for key in (name, ratio)):
            factors.append((own[name] / own[ratio]) / (other[name] / other[ratio]))
        else:
            factors.append(own[usual] / other[usual] if own[usual] > 0 and other[usual] > 0 else 1)
    return np.array(factors)[:, None]


def sweeps(store: Store, checks: pd.DataFrame, rows: pd.Index) -> Iterator[Sweeps]:
    """The pictures' lines for some rows of a store's checks."""
    curves = _with_states(store, checks)
    nearest = list(_nearest(curves, rows))
    curves = with_parameters(store, curves.loc[rows.append(nearest).unique()])
    (lines, measured), expected = redrawn(store, curves), _expected(curves)
    records = with_typical(curves).to_dict("index")
    for row, others in zip(rows, nearest, strict=True):
        curve, own, due, key_points = records[row], lines.get(row), expected.get(row), None
        scales = {other: _scale(curve, records[other]) for other in others if other in lines}
        label, note = "Measured" if row in measured else "Fitted", ""
        if curve["dead"]:
            own, label = None, "No current"
            lent = [expected[other] * scale for other, scale in scales.items() if other in expected]
            if due is None and lent:
                due, note = (
                    lent[0],
                    "The expected curve is its nearest neighbour's, in this weather.",
                )
        elif own is None:
            label = "No curve"
        elif row not in measured and (key_points := hidden_steps(curve)) is not None:
            note = (
                "This curve has steps, but the store holds none of its points. The line is a "
                "smooth fit, and the dots are its measured key points."
            )
        neighbours = [lines[other] * scale for other, scale in scales.items()]
        yield Sweeps(own, label, due, neighbours, key_points, note)
