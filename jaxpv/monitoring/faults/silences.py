"""What has stopped reporting: a unit, or its sensor. The rows are like those of `spells`."""

import numpy as np
import pandas as pd

from .. import groupwise
from ..peers.record import DAYS_A_YEAR, DIMMEST, SENSORS, Record
from .spells import COLUMNS

SILENCE_ODDS, BEST_ATTENDANCE = 500.0, 0.97
"""How unlikely a silence must be by chance, for a unit that reports in at most this share of rounds."""
SILENCE_ODDS_IN_SCANS = 50.0
"""Scans are few, so chance has far fewer tries."""
SHORTEST_SILENCE = 5 / DAYS_A_YEAR


def silent(record: Record) -> pd.DataFrame:
    """Units that have missed more of their cohort's latest rounds than their habit explains."""
    curves, readings, rounds = record.curves, record.readings, record.rounds
    heard = readings[record.by_reading((curves["state"] != "unreadable").to_numpy(float)) > 0]
    heard = heard.assign(gap=heard.groupby("unit")["years"].diff(), first=heard.index)
    groups = heard.groupby("unit")
    found = groups[["first", "cohort", "round", "years"]].last()
    came, due = groups.size(), found["round"] - groups["round"].first() + 1
    usual = (came.groupby(found["cohort"]).transform("sum") - came + 1) / (
        due.groupby(found["cohort"]).transform("sum") - due + 2
    )
    attendance = np.minimum(
        (came + 10 * usual) / (due + 10), np.minimum(came / due, BEST_ATTENDANCE)
    )
    latest = heard.groupby("cohort")["round"].max()[found["cohort"]].to_numpy()
    quiet = rounds["years"].to_numpy()[latest] - found["years"]
    units, missed = record.units.loc[found.index], latest - found["round"]
    # An inverter scans all its inputs at once, however long it has been since the last time.
    scanned = units["inverter"].notna() & (units["record_kind"] == "scans")
    odds = np.where(scanned, SILENCE_ODDS_IN_SCANS, SILENCE_ODDS)
    unlikely = -missed * np.log1p(-attendance) > np.log(odds)
    long = quiet >= np.fmax(SHORTEST_SILENCE, 1.5 * groups["gap"].quantile(0.95))
    long = long.where(~scanned, missed > 1)
    found = found[unlikely & long & (came > 1) & units["amp"].notna()]
    return found.reset_index().assign(end=-1, cause="no_data", loss=np.nan, share=1.0)[COLUMNS]


def without_sensor(record: Record) -> pd.DataFrame:
    """Units whose latest curves have current, but lack a reading that the earlier ones had."""
    readings, unit, parts = record.readings, record.readings["unit"].to_numpy(), []
    lit = record.curves["i_sc"] > DIMMEST * record.of_curve("amp")
    for name, sensor in SENSORS.items():
        missing = record.by_reading(np.where(lit, record.curves[name].isna(), np.nan))
        gaps = groupwise.count(missing == 1, unit, len(record.units)) > 0
        gaps &= record.units[f"has_{name}"].to_numpy()
        rows = readings.loc[np.isfinite(missing) & gaps[unit], ["unit", "years"]]
        known = pd.Series(np.where(missing[rows.index] < 1, rows.index, -1), rows.index)
        rows = rows[rows.index > known.groupby(rows["unit"]).transform("max")].reset_index()
        found = rows.groupby("unit").agg(
            first=("index", "first"),
            n=("index", "size"),
            since=("years", "min"),
            till=("years", "max"),
        )
        lasting = (found["n"] >= 3) & (found["till"] - found["since"] >= SHORTEST_SILENCE)
        parts.append(found.loc[lasting, ["first"]].reset_index().assign(sensor=sensor))
    found = pd.concat(parts).drop_duplicates("unit")
    return found.assign(end=-1, cause="sensor", loss=0.0, share=1.0)
