"""Whether each reading gave current, by its state and beside the other units of its round."""

import numpy as np
import pandas as pd

from .. import groupwise
from .record import UNCONNECTED, Record

UNKNOWN, ALIVE, DEAD, OUT = range(4)
"""A reading is `OUT` if it has no current as its whole inverter has none."""


def life_of(record: Record) -> np.ndarray:
    """Whether each reading's last telling curve gave current."""
    curves, turn = record.curves, record.curves["round"].to_numpy()
    current = (
        curves["effective_suns"] / curves["suns"].where(record.of_curve("has_irradiance"), 1)
    ).to_numpy()
    faint = (
        current < UNCONNECTED * groupwise.quantile(current, turn, len(record.rounds), 0.75)[turn]
    )
    dead = curves["state"].isin(["dead", "spare", "spare or dead"]) | faint
    out = curves["state"] == "inverter out"
    state = pd.Series(np.select([out, dead, curves["live"]], [OUT, DEAD, ALIVE], np.nan))
    return state.groupby(curves["reading"]).last().fillna(UNKNOWN).to_numpy(int)
