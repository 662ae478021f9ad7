"""Changes that are not what their channel suggests. Each function corrects some faults' causes."""

import pandas as pd

from .. import groupwise
from ..peers.channels import LIGHT, SERIES
from ..peers.record import Record
from ..trends.changes import Fault
from ..trends.history import History

NOTCH = 0.001
"""Of Isc. An RMSE this much over twice the unit's earlier one shows a notch in the curve."""
DIRTIEST = 1.5
"""No unit has more than this many times its site's dirt."""


def find_notches(record: Record, faults: list[Fault]) -> None:
    """A dim substring in a long string makes too small a step to be flagged, and passes for series
    resistance. But no resistance would spoil the fit."""
    curves, parts = record.curves, groupwise.slices(record.readings["unit"], len(record.units))
    misfit = record.by_reading((curves["rmse"] / curves["i_sc"]).where(curves["smooth"]).to_numpy())
    began: dict[int, int] = {}
    # A conducting bypass diode spoils the fit too, so only what follows one can be compared.
    since: dict[int, int] = {}
    for fault in sorted(faults, key=lambda one: one.first):
        if fault.cause == "bypass_diode":
            since[fault.row] = fault.first
            began.pop(fault.row, None)
        if fault.channel == SERIES and fault.size > 0:
            first = began.setdefault(fault.row, fault.first)
            own = pd.Series(misfit[parts[fault.row]])
            before, during = (
                own[part].dropna().median()
                for part in (slice(since.get(fault.row), first), slice(fault.first, fault.end))
            )
            if during > 2 * before + NOTCH:
                fault.cause = "mismatch"


def find_cleanings(record: Record, history: History) -> None:
    """A unit that is washed or replaced alone gains its dirt, until the others are cleaned too."""
    dirt = history.soiling["dirt"].fillna(0).to_numpy()[record.readings["round"]]
    parts = groupwise.slices(record.readings["unit"], len(record.units))
    for fault in history.channels[LIGHT].faults:
        if (
            fault.stepwise
            and 0 < -fault.size < DIRTIEST * dirt[parts[fault.row]][fault.first :].min()
        ):
            fault.cause = "soiling"
