"""Units far below their like, where their own record shows no change that explains it."""

import numpy as np
import pandas as pd

from .. import groupwise
from ..peers.channels import QUANTITIES, VOLTAGE, at_stc
from ..peers.record import FEW, Record
from ..ranks import MAD
from ..trends import voltage_causes
from ..trends.history import History
from .unit_states import States

FEWEST_PEERS = 8
SPREADS, SPREADS_IN_PART = 2.6, 3.3
"""How many of its peers' standard deviations a unit must be below them: in power, or in one part."""
WITH_HISTORY = 1.5
"""How many times that, for a unit whose record is long enough to have shown a fault begin."""
SURE = 2
"""Standard errors of its own level by which it must be below them too."""
BY_DESIGN = 0.2
"""A length, or a number of strings in parallel, that this share of the peers have is meant."""
SAME_LENGTH, SAME_WIDTH = 0.012, 0.15
"""How far the logarithms of Voc and of Isc differ between units of one design."""
_PARTS = np.array(["photocurrent", "recombination", "shunt", "series_resistance"])


def _below_design(values: np.ndarray, same: float) -> np.ndarray:
    """How far each value is below the nearest that many share, at or above it."""
    ordered = np.sort(values)
    low, high = (np.searchsorted(ordered, ordered + side * same) for side in (-1, 1))
    common = ordered[high - low >= max(2, BY_DESIGN * len(values))]
    families = np.split(common, np.flatnonzero(np.diff(common) > 2 * same) + 1)
    if len(families) < 2:
        return np.median(values) - values
    family = np.searchsorted([one[-1] + 2 * same for one in families[:-1]], values)
    return np.array([np.median(one) for one in families])[family] - values


def outliers(
    record: Record, history: History, states: States, explained: pd.DataFrame, least: float
) -> pd.DataFrame:
    """Rows like those of `spells`. Units with an open alert in `explained` are judged as they began."""
    units, unit = record.units, record.readings["unit"].to_numpy()
    alerted = units.index.isin(explained["unit"])
    state = np.where(alerted[:, None], states.first, states.last)
    q = dict(zip(QUANTITIES, at_stc(state, states.scales)[0].T, strict=True))
    shunt = q["v_mp"] ** 2 / q["resistance_shunt"] / q["p_mp"]
    cells = units["cells_in_series"].where(units["cells_in_series"] > 0)
    stated = cells.notna().groupby(units["cohort"]).transform("all")
    volts = np.log(q["v_oc"] / cells.where(stated, 1).to_numpy())
    warm = groupwise.mean(voltage_causes.warmth(record), unit, len(units))
    misread = np.nan_to_num(voltage_causes.as_loss(warm))
    errors = np.hypot.reduce(states.level_error, axis=1)
    known = units["has_irradiance"] & np.isfinite(history.channels[VOLTAGE].own.sizes[:, 0])
    wary = np.where(~units["by_visits"] & (units["readings"] > FEW), WITH_HISTORY, 1)
    starts, rows = np.searchsorted(unit, units.index), []
    for at in units[known].groupby("cohort").groups.values():
        if len(at) < FEWEST_PEERS:
            continue
        fill = np.log(q["fill_factor"][at]) + shunt[at]
        parts = np.column_stack(
            [
                _below_design(np.log(q["i_sc"][at]), SAME_WIDTH),
                _below_design(volts[at], SAME_LENGTH) * units["has_temp_cell"].to_numpy()[at],
                shunt[at] - np.median(shunt[at]),
                np.median(fill) - fill,
            ]
        )
        short = parts.sum(axis=1)
        # Faults are all on one side, so the other shows how sound units differ.
        spreads = [MAD * np.median(np.r_[-x[x < 0], 0]) for x in (*parts.T, short)]
        spread = np.multiply(spreads, (1 + 2 / len(at)) * wary[at].max())
        far = (short > np.maximum(least, SPREADS * spread[-1])) | (
            (parts > np.maximum(least, SPREADS_IN_PART * spread[:-1])).any(axis=1)
            & (short > least / 2)
        )
        for k in np.flatnonzero(far & (short > SURE * wary[at] * errors[at])):
            row, cause, loss = at[k], _PARTS[parts[k].argmax()], -np.expm1(-short[k])
            if cause == "recombination" and misread[row] > voltage_causes.EXPLAINED * parts[k, 1]:
                cause = "sensor"
            elif cause == "recombination" and voltage_causes.lost_substrings(
                parts[k, 1], q["v_oc"][row]
            ):
                cause = "bypass_diode"
            rows.append(
                (row, starts[row], -1, cause, loss * (cause != "sensor"), 100 * loss, len(at) - 1)
            )
    found = pd.DataFrame(rows, columns=["unit", "first", "end", "cause", "loss", "size", "peers"])
    twice = pd.MultiIndex.from_frame(found[["unit", "cause"]]).isin(
        pd.MultiIndex.from_frame(explained[["unit", "cause"]])
    )
    return found[~twice].assign(kind="outlier")
