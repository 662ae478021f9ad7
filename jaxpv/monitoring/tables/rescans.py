"""The table `rescans`: the units whose latest sweep by daylight measured nothing, and why."""

import pandas as pd

from ..peers.record import IDENTITY, Record
from ..validity.states import NOT_MEASURED, STATES


def rescans_table(record: Record) -> pd.DataFrame:
    """A row for each unit to measure again, with the time of its sweep."""
    curves = record.curves[["unit", "timestamp", "state"]]
    latest = curves[~curves["state"].isin(["night", "dim"])].drop_duplicates("unit", keep="last")
    latest = latest[latest["state"].isin([*NOT_MEASURED, "inverter out"])]
    reason = latest["state"].astype(object)
    return latest.join(record.units[IDENTITY], on="unit")[[*IDENTITY[::-1], "timestamp"]].assign(
        reason=reason.map(lambda state: state.replace(" ", "_")),
        message=reason.map(lambda state: STATES[state].sentence),
    )
