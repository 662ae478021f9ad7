"""Units that fail their checks again and again, where no other finder has an open alert.

Only each unit's latest readings are checked, so a long record takes no longer.
"""

import numpy as np
import pandas as pd

from ..peers.expectation import expected
from ..peers.record import Record
from .shortfalls import compare, whole_record
from .verdicts import FAIL, judge

FEWEST = 3
"""Since it last passed, a unit must have failed in so many readings, or in its `confirmations`."""
SPARE = 2
"""So many more of its latest readings are checked, as some may end in doubt."""
COLUMNS = ["unit", "first", "end", "cause", "loss", "size", "peers", "kind"]


def failed_checks(
    record: Record,
    plates: pd.DataFrame | None,
    explained: pd.DataFrame,
    snowy: np.ndarray,
    dirt: np.ndarray,
    least: float,
) -> pd.DataFrame:
    """Rows like those of `outliers`, for losses of `least` % or more.

    Args:
        explained: The alerts that are open.
        snowy: The readings that may be of snow, which say nothing of the unit.
        dirt: The share of each reading's current that soiling takes, which is no fault of its own.
    """
    curves, units, unit = record.curves, record.units, record.readings["unit"].to_numpy()
    reading, group = curves["reading"].to_numpy(), curves["group"].to_numpy()
    live = (curves["state"] == "live").to_numpy()
    telling = (np.bincount(reading[live], minlength=len(unit)) > 0) & ~snowy
    at = np.flatnonzero(telling & ~units.index.isin(explained["unit"])[unit])
    ends = np.searchsorted(unit[at], unit[at], "right")
    needed = np.maximum(units["confirmations"].to_numpy(), FEWEST)
    enough = (np.bincount(unit[at], minlength=len(units)) >= needed)[unit[at]]
    latest = np.zeros(len(unit), bool)
    latest[at[enough & (ends - np.arange(len(at)) <= needed[unit[at]] + SPARE)]] = True
    if not latest.any():
        return pd.DataFrame(columns=COLUMNS)

    some = curves[live & np.isin(group, group[latest[reading]])].reset_index(drop=True)
    some = some.join(units[["site", "inverter", "product", "cells_in_series"]], on="unit")
    some = some.assign(sensed=some["irradiance"].notna(), group=pd.factorize(some["group"])[0])
    some = whole_record(some, plates)
    found = compare(some, expected(some, plates))
    judged = judge(found, some)
    checks = judged.costs.fillna(0).assign(
        fails=judged.verdict == "fail", passes=judged.verdict == "pass", peers=found.neighbours
    )
    # Neighbours share the dirt, but a nameplate does not.
    soiled = 100 * np.nan_to_num(dirt)[some["reading"]] * (checks["peers"] == 0)
    checks["photocurrent"] = (checks["photocurrent"] - soiled).clip(lower=0)
    checks["fails"] &= (soiled == 0) | (checks[judged.costs.columns].sum(axis=1) >= FAIL)
    readings = checks[latest[some["reading"]]].groupby(some["reading"]).mean()
    readings = readings.reset_index().assign(unit=unit[readings.index])
    passed = readings["reading"].where(readings["passes"] >= 0.5).groupby(readings["unit"])
    readings["passed"] = passed.transform("max").fillna(-1)
    failed = (readings["fails"] > 0.5) & (readings["reading"] > readings["passed"])
    each = readings[failed].groupby("unit")
    failing = each.median().assign(onset=each["reading"].min())
    failing = failing[each.size() >= needed[failing.index]]
    began = failing["passed"] >= 0
    costs = failing[judged.costs.columns]
    size = costs.sum(axis=1).clip(upper=99)
    rows = pd.DataFrame(
        {
            "unit": failing.index,
            "first": failing["onset"].where(began, np.searchsorted(unit, failing.index)),
            "end": -1,
            "cause": costs.columns[costs.to_numpy().argmax(axis=1)],
            "loss": size / 100,
            "size": size,
            "peers": failing["peers"].round(),
            "kind": np.where(began, "step", "outlier"),
        }
    )
    # Only the whole record tells a low current from another roof, and `weak_strings` has read that.
    roof = (rows["cause"] == "photocurrent") & ~units["has_irradiance"].to_numpy()[failing.index]
    return rows[(size >= least) & ~roof].reset_index(drop=True)
