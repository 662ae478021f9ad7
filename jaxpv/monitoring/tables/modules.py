"""The table `modules`: what each unit has lost, to what, and where it is heading."""

import numpy as np
import pandas as pd

from .. import groupwise
from ..faults.causes import LOSSES
from ..faults.diagnosis import rated
from ..faults.unit_states import CIRCUIT_CAUSES, States, circuit_losses
from ..peers.channels import LIGHT, POWER, at_stc
from ..peers.record import DAYS_A_YEAR, IDENTITY, Record
from ..trends.common_mode import WHOLE_YEARS
from ..trends.history import History
from ..trends.unit_trends import DIRT
from .trends import MARGIN, combined

SHORTEST_HISTORY = 0.03
"""In years. A shorter record is one survey, which shows no change."""
MODEL_ERROR, MISMATCH_ERROR = 0.03, 0.07
"""The standard error, as a share of a loss, of carrying it from the field's weather to STC."""
FARTHEST = 100
"""In years: no crossing is projected beyond this."""
COLUMNS = (
    *("module_id", "site", "product", "first", "last", "n_curves", "n_excluded", "n_alerts"),
    *("p_mp_start", "p_mp", "rate", "rate_low", "rate_high", "loss"),
    *(f"loss_{cause}" for cause in LOSSES[:4]),
    *("power_threshold", "crossing", "crossing_early", "crossing_late", "message"),
    *(f"loss_{cause}" for cause in LOSSES[4:]),
    *("loss_low", "loss_high", "soiling_loss", "inverter"),
)


def unit_soiling(record: Record, history: History) -> np.ndarray:
    """The share of each reading's current that dirt and snow take."""
    unit, turn = (record.readings[name].to_numpy() for name in ("unit", "round"))
    known = history.soiling[["dirt", "cover"]].groupby(record.rounds["cohort"]).ffill()
    dirt, cover = known.to_numpy()[turn].T
    dirt = dirt * (1 + history.channels[LIGHT].own.effects[unit, DIRT] * (cover == 0))
    parts = groupwise.slices(unit, len(record.units))
    for fault in history.channels[LIGHT].faults:
        if fault.cause == "soiling":
            dirt[parts[fault.row]] = 1 - (1 - dirt[parts[fault.row]]) * np.exp(-fault.loss)
    return np.clip(dirt, 0, 1)


def losses(record: Record, states: States, spells: pd.DataFrame) -> pd.DataFrame:
    """Each unit's power, and its losses in %. Steps and an open circuit take from what the rest leave."""
    units, found = record.units, circuit_losses(states)
    changed = (units["years"] > SHORTEST_HISTORY).to_numpy()
    lasting = spells[spells["end"] < 0]
    left = 1 - found[list(CIRCUIT_CAUSES)].sum(axis=1)
    values, slopes = at_stc(states.last, states.scales)
    error = combined(slopes, states.change_error)[:, POWER] / found["p_mp_start"]
    error = np.hypot(error, MODEL_ERROR * (1 - left))
    for cause in ("mismatch", "open_circuit"):
        own = lasting[lasting["cause"] == cause].set_index("unit")["loss"].astype(float)
        share = own.reindex(units.index).fillna(0)
        changed = changed | units.index.isin(own.index)
        error = np.hypot(error * (1 - share), MISMATCH_ERROR * left * share * (cause == "mismatch"))
        found[cause], left = found.get(cause, 0) + left * share, left * (1 - share)
    shares = found[list(LOSSES)].add_prefix("loss_").assign(loss=1 - left)
    shares["loss_low"] = shares["loss"] - MARGIN * error
    shares["loss_high"] = np.minimum(shares["loss"] + MARGIN * error, 1)
    start = found["p_mp_start"].where(units["amp"].notna() & units["volt"].notna())
    shares.loc[~changed] = np.nan
    worth = slopes[:, POWER:][:, :1] / values[:, POWER, None, None]
    return (100 * shares).assign(
        p_mp_start=start,
        p_mp=(start * left).mask(left == 0, 0),
        fall=-100 * (worth[:, 0] * states.slope).sum(axis=1),
        fall_error=100 * combined(worth, states.slope_error)[:, 0],
    )


def _crossings(units: pd.DataFrame, lost: pd.DataFrame, threshold: float) -> dict[str, pd.Series]:
    """When the power, at its latest rate, falls to `threshold` percent of its first.

    There is no date unless both that rate and the record's are surely losses, or the power is there now.
    """
    falling = rated(units) & (lost["fall"] > MARGIN * lost["fall_error"]) & (units["rate_high"] < 0)
    room, found = np.maximum(100 - threshold - lost["loss"], 0), {}
    for name, side in (("crossing", 0), ("crossing_early", 1), ("crossing_late", -1)):
        fall = lost["fall"] + side * MARGIN * lost["fall_error"]
        ahead = (room / fall.where(falling)).mask(room == 0, 0)
        seconds = (ahead.where(ahead < FARTHEST) * DAYS_A_YEAR * 86400).round()
        found[name] = (units["last"] + pd.to_timedelta(seconds, "s")).dt.as_unit("us")
    return found


def _messages(units: pd.DataFrame, unused: np.ndarray, stepped: np.ndarray) -> pd.Series:
    used, dated = units["n_curves"] > 0, units["has_timestamp"]
    short = used & dated & ~rated(units)
    notes = {
        "It has never given current, so it is taken to have no string. ": unused,
        "Screening distrusts every curve; see their quality_flags. ": ~used & ~unused,
        "Its curves have no timestamp, so they count as one survey. ": used & ~dated,
        "A rate needs about six months of record and four days with curves. ": short,
        "With under two years of record, its rates can hardly be told from the seasons. ": (
            used & dated & ~short & (units["years"] < WHOLE_YEARS)
        ),
        "Without irradiance, its highest currents count as 1000 W/m², and only its neighbours "
        "can show a loss of photocurrent. ": used & ~units["has_irradiance"],
        "Without temp_cell, its usual temperature counts as 45 °C, and only its neighbours "
        "can show a loss of voltage. ": used & ~units["has_temp_cell"],
        "Some of its curves are dated years from all the others, and are left out. ": units[
            "misdated"
        ],
        "Its mismatch is from the measured key points of its curves. ": stepped,
    }
    message = pd.Series("", units.index)
    for note, applies in notes.items():
        message += np.where(applies, note, "")
    return message.str.strip()


def unit_table(
    record: Record,
    lost: pd.DataFrame,
    soiling: np.ndarray,
    tables: dict[str, pd.DataFrame],
    threshold: float,
) -> pd.DataFrame:
    """A row for each unit, from its `losses`, its `unit_soiling`, and the `rates` and `alerts`."""
    units, rates, alerts = record.units, tables["rates"], tables["alerts"]
    lasting = alerts.loc[alerts["state"] == "open", IDENTITY].astype(object).fillna("")
    counts = lasting.value_counts().reindex(pd.MultiIndex.from_frame(units[IDENTITY].fillna("")))
    unit, size = record.curves["unit"].to_numpy(), len(units)
    fitted = groupwise.count(record.curves["mismatch_loss"].notna().to_numpy(), unit, size) > 0
    spare = groupwise.count((record.curves["state"] == "spare").to_numpy(), unit, size) > 0
    unused = (units["unconnected"] | spare) & units["amp"].isna() & lost["loss"].isna()
    table = units.join(lost).join(
        rates.loc[rates["parameter"] == "p_mp", ["rate", "rate_low", "rate_high"]]
    )
    return table.assign(
        n_excluded=units["n_all"] - units["n_curves"],
        n_alerts=counts.fillna(0).to_numpy(int),
        soiling_loss=100 * pd.Series(soiling).groupby(record.readings["unit"]).last(),
        power_threshold=threshold,
        **_crossings(table, lost, threshold),
        message=_messages(units, unused.to_numpy(), (lost["loss_mismatch"] > 0) & ~fitted),
    )[list(COLUMNS)]
