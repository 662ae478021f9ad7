"""Strings without an irradiance that have been far below their neighbours in every scan.

Their own record shows no change, and `outliers` needs the weather. Strings differ by design in
length, in how many run in parallel and in their roof, so only what no design explains counts.
"""

import numpy as np
import pandas as pd

from .. import groupwise
from ..peers.record import Record

FEWEST_SCANS, FEWEST_OF_A_PAIR = 2, 3
"""A weak string takes so many scans, and more if it has only one neighbour."""
WEAK, WEAK_AT_BEST = 0.81, 0.88
"""A weak string's current is under the first share of its neighbours' in its median scan, and under
the second in three scans of four. Another roof would catch up at some hour."""
STEADY = 1.1
"""It keeps that share within this factor from scan to scan, which another roof does not."""
BY_DESIGN, SAME_CURRENT = (3, 0.25), 0.08
"""A current that so many strings, and this share of them, have within that margin is meant."""
IN_PARALLEL = (0.44, 0.56)
"""One string gives this share of what two in parallel do."""
COLLAPSED_FILL, COLLAPSED_POWER = 0.8, 0.6
"""Under these shares of its neighbours' fill factor and power, a string's curve has collapsed."""
COLLAPSED_VOLTAGE = 0.45
"""So has one under this share of their voltage, as no tracker reaches down so far."""
COLUMNS = ["unit", "first", "end", "cause", "loss", "size", "peers"]


def _ratios(record: Record, values: pd.Series) -> np.ndarray:
    """Each reading over the median of its scan, which of an even count is the higher of two."""
    own = record.by_reading(
        values.where(record.curves["live"] & (record.curves["state"] != "cloud")).to_numpy()
    )
    scan, size = record.readings["round"].to_numpy(), len(record.rounds)
    enough = groupwise.count(np.isfinite(own), scan, size) > 1
    return np.where(enough[scan], own / groupwise.quantile(own, scan, size, 0.5)[scan], np.nan)


def weak_strings(record: Record, explained: pd.DataFrame) -> pd.DataFrame:
    """Rows like those of `outliers`, for the units that have no open alert in `explained`."""
    units, curves, unit = record.units, record.curves, record.readings["unit"].to_numpy()
    if units["has_irradiance"].all():
        return pd.DataFrame(columns=[*COLUMNS, "kind"])
    size = len(units)
    amps, volts, watts = (_ratios(record, curves[name]) for name in ("i_sc", "v_oc", "p_mp"))
    scans = groupwise.count(np.isfinite(watts), unit, size)
    current, voltage, power = (groupwise.median(one, unit, size) for one in (amps, volts, watts))
    latest = pd.Series(watts).groupby(unit).last().reindex(units.index).to_numpy()
    fill = groupwise.median(watts / (amps * volts), unit, size)
    collapsed = (fill < COLLAPSED_FILL) | (voltage < COLLAPSED_VOLTAGE)
    collapsed &= np.fmax(power, latest) < COLLAPSED_POWER
    weak = (current < WEAK) & (groupwise.quantile(amps, unit, size, 0.7) < WEAK_AT_BEST)
    low, high = (groupwise.quantile(amps, unit, size, share) for share in (0.2, 0.7))
    weak &= high < STEADY * np.where(scans > 3, low, groupwise.quantile(amps, unit, size, 0))
    company = groupwise.count(scans > 0, units["cohort"].to_numpy(), len(record.cohorts))
    weak &= scans >= np.where(company[units["cohort"]] > 2, FEWEST_SCANS, FEWEST_OF_A_PAIR)
    weak &= np.fmax(power, latest) < WEAK_AT_BEST
    weak &= ~((IN_PARALLEL[0] < current) & (current < IN_PARALLEL[1]))
    cohort, starts, rows = units["cohort"].to_numpy(), np.searchsorted(unit, units.index), []
    suspects = (weak | collapsed) & ~units["has_irradiance"] & ~units.index.isin(explained["unit"])
    for k in np.flatnonzero(suspects):
        peers = current[(cohort == cohort[k]) & (scans > 0)]
        alike = np.count_nonzero(np.abs(peers / current[k] - 1) < SAME_CURRENT)
        if collapsed[k] or alike < max(BY_DESIGN[0], BY_DESIGN[1] * len(peers)):
            parts = {"photocurrent": current[k], "bypass_diode": voltage[k], "mismatch": fill[k]}
            cause, loss = min(parts, key=parts.__getitem__), 1 - power[k]
            rows.append((k, starts[k], -1, cause, loss, 100 * loss, len(peers) - 1))
    return pd.DataFrame(rows, columns=COLUMNS).assign(kind="outlier")
