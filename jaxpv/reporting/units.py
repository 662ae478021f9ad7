"""The fleet report's table of units, and what opens beside it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..monitoring.analysis import Findings
from .embedding import as_rows, packed

UNIT = ["site", "inverter", "module_id"]
CHARTS = {
    "p_mp": ("Maximum power", "W"),
    "i_sc": ("Short-circuit current", "A"),
    "v_oc": ("Open-circuit voltage", "V"),
    "fill_factor": ("Fill factor", ""),
    "resistance_series": ("Series resistance", "Ω"),
    "resistance_shunt": ("Shunt resistance", "Ω"),
}
SHELF = 100
"""Trends are compressed this many units at a time, and unpacked only when one is opened."""
_SEVERITY = {"critical": 2, "warning": 1}


def places(units: pd.DataFrame, table: pd.DataFrame) -> np.ndarray:
    """For each row of a table, the position of its unit among `units`, or -1."""
    known, asked = (t[UNIT].astype("string").fillna("") for t in (units, table))
    known = known.assign(place=np.arange(len(known))).drop_duplicates(UNIT)
    return asked.merge(known, how="left", on=UNIT)["place"].fillna(-1).to_numpy(int)


def ranked(found: Findings) -> pd.DataFrame:
    """The units, worst first: by their gravest open alert, then by the power that they have lost.

    Those that are `spotless` have never had an alert.
    """
    modules, alerts = found.modules.reset_index(drop=True), found.alerts.query("state == 'open'")
    alerts = alerts.assign(level=alerts["severity"].map(_SEVERITY).astype(float))
    alerts = alerts.sort_values("power_at_stake", ascending=False)
    each = alerts.astype({"cause": object}).groupby(places(modules, alerts))
    modules = modules.assign(
        level=each["level"].max().reindex(modules.index, fill_value=0),
        spotless=~modules.index.isin(places(modules, found.alerts)),
        causes=each["cause"].agg(lambda causes: ", ".join(dict.fromkeys(causes))),
        harm=np.fmax(modules["loss"].astype(float), each["loss"].sum().reindex(modules.index)),
    )
    return modules.sort_values(
        ["level", "harm", "p_mp"], ascending=[False, False, True], ignore_index=True
    ).drop(columns="harm")


def shelves(found: Findings, units: pd.DataFrame) -> Iterator[str]:
    """The trends, rates and alerts of `SHELF` units at a time, `packed`."""
    columns = {
        "trends": ["timestamp", *(f"{name}{part}" for name in CHARTS for part in ("", "_stderr"))],
        "rates": ["parameter", "rate", "rate_low", "rate_high"],
        "alerts": ["timestamp", "state", "severity", "message", "closed"],
    }
    tables = {}
    for name, wanted in columns.items():
        table = found[name]
        table = table[table["parameter"].isin(CHARTS)] if name == "rates" else table
        tables[name] = table[wanted].set_axis(places(units, table)).sort_index(kind="stable")
    for first in range(0, len(units), SHELF):
        shelf: list[dict[str, list[Any]]] = [{name: [] for name in columns} for _ in range(SHELF)]
        for name, table in tables.items():
            some = table.loc[first : first + SHELF - 1]
            for place, row in zip(some.index, as_rows(some), strict=True):
                shelf[place - first][name].append(row)
        yield packed(shelf)
