"""Telling a log of operating points, as an inverter or a tracker keeps, from sweeps."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from ...data.native_form import floats
from ...errors import InputError
from ..parsing.cells import is_numeric

_ELAPSED = re.compile(
    r"(?i)(?:time|zeit|tiempo|^t)[\W_]+(s|sec|seconds|min|minutes|h|hr|hours)\W*$"
)
_SECONDS = {"s": 1, "m": 60, "h": 3600}
_SAMPLE_ROWS, _SAMPLE_GROUPS = 50_000, 24
"""The rows, and the units among them, that are looked at."""
_FEWEST = 10
"""Fewer rows show too little."""
_SHORTEST, _SHORTEST_BESIDE = 120, 3600
"""The seconds that a log lasts. Beside other sweeps, a dead one must not pass for a log."""
_WORKING = 0.2
"""A unit is working where its current is over this share of its peak."""
_STRAYS = 0.03
"""The share of a log's working points that may lie below half of its usual voltage."""
_LOW, _LOW_SHARE = (0.1, 0.7), 0.15
"""Shares of the usual voltage, and the share of rows between them that only sweeping gives."""
_ZIGZAG = 4
"""In order of voltage, a log's current travels over this many times its range."""
_FOLLOWS = 0.95
"""Or it correlates this well with an irradiance that changes by half or more."""


def _seconds(points: pa.Table) -> np.ndarray | None:
    """The time of each row, by the clock or since the start."""
    if "timestamp" in points.column_names:
        times = points["timestamp"].to_pandas()
        return np.asarray((times - times.min()).dt.total_seconds())
    for name in points.column_names:
        if (found := _ELAPSED.search(name)) and is_numeric(points[name]):
            return floats(points[name]) * _SECONDS[found[1][0].lower()]
    return None


@np.errstate(all="ignore")
def _is_log(rows: pd.DataFrame, shortest: float) -> bool:
    """Whether, for a long time, the voltage stays high and something else sets the current."""
    time = rows["time"].dropna()
    if len(time) and (2 * time.nunique() < len(time) or np.ptp(time) < shortest):
        return False
    working = rows[rows["current"] > _WORKING * rows["current"].max()].sort_values("voltage")
    v, i, light = (working[name] for name in ("voltage", "current", "light"))
    if len(working) < _FEWEST or (v < v.quantile(0.9) / 2).mean() > _STRAYS:
        return False
    zigzags = len(time) > 0 and i.diff().abs().sum() > _ZIGZAG * np.ptp(i)
    # Dark sweeps one after another zigzag too, but they spend many rows at low voltages.
    swept = (rows["voltage"] / v.median()).between(*_LOW).mean() > _LOW_SHARE
    follows = light.min() < light.max() / 2 and i.corr(light) > _FOLLOWS
    return bool((follows or zigzags) and not swept)


def refuse_log(points: pa.Table, keys: list[str], beside_others: bool) -> None:
    """Raise if most units' rows are such a log. `keys` are the columns that tell them apart."""
    points = points[:_SAMPLE_ROWS]
    if "curve_id" in keys or len(points) < _FEWEST:
        return
    time, lit = _seconds(points), "irradiance" in points.column_names
    light = floats(points["irradiance"]) if lit else np.full(len(points), np.nan)
    if time is None and not np.fmin.reduce(light) < np.fmax.reduce(light) / 2:
        return
    rows = pd.DataFrame({name: np.abs(floats(points[name])) for name in ("voltage", "current")})
    rows = rows.assign(time=np.nan if time is None else time, light=light, unit=0)
    for name in set(keys).intersection(points.column_names) - {"timestamp"}:
        codes = pd.factorize(points[name].to_pandas(), use_na_sentinel=False)[0]
        rows["unit"] = pd.factorize(rows["unit"] * len(rows) + codes)[0]
    rows = rows[rows["unit"] < _SAMPLE_GROUPS].dropna(subset=["voltage", "current"])
    shortest = _SHORTEST_BESIDE if beside_others else _SHORTEST
    verdicts = [_is_log(own, shortest) for _, own in rows.groupby("unit")]
    if 2 * sum(verdicts) > len(verdicts):
        raise InputError(
            "it is a log of operating points, which holds no sweep: from row to row, "
            "the voltage never runs from short circuit to open circuit. Export the I-V scans "
            "of the inverter or the tracer instead."
        )
