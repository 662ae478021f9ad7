"""What is wrong with a whole site: its dirt, and its sensors."""

import numpy as np
import pandas as pd

from .. import groupwise
from ..peers.channels import LIGHT, VOLTAGE
from ..peers.record import Record
from ..settings import TrendSettings
from ..trends.common_mode import LOOSE
from ..trends.history import History
from .significance import ALLOWANCE

DIRTY, CLEAN = 0.05, 0.03
"""A soiling alert opens at the first share of the current, and closes under the second."""
SHORTEST_SPELL = pd.Timedelta(days=14)
"""Dirt or snow that went sooner is not worth a line once it has gone."""
FEWEST_DAYS, DAILY = 3, pd.Timedelta(days=5)
"""A site whose curves are closer together than that must be dirty on so many days."""
SAME_SENSOR = pd.Timedelta(days=21)
LEAST_ERROR = {LIGHT: 0.015, VOLTAGE: LOOSE}
"""Of the power. A smaller step is within a sensor's tolerance."""
_SENSORS = {LIGHT: "irradiance", VOLTAGE: "temperature"}
COLUMNS = ["site", "timestamp", "closed", "kind", "cause", "size", "loss", "sensor", "peers"]


def soiling_table(record: Record, history: History) -> pd.DataFrame:
    """Each site's soiling on each day, as the mean of its cohorts'."""
    rounds = record.rounds.join(history.soiling).dropna(subset=["dirt", "timestamp"])
    rounds["site"] = record.cohorts["site"].to_numpy()[rounds["cohort"]]
    days = rounds.groupby(["site", rounds["timestamp"].dt.floor("D")], dropna=False)
    found = (100 * days[["dirt", "measured"]].mean()).rename(columns={"dirt": "soiling_loss"})
    return found.assign(cleaned=days["cleaned"].max() > 0).reset_index()


def _dirt(soiling: pd.DataFrame) -> pd.DataFrame:
    loss, site = soiling["soiling_loss"] / 100, soiling.groupby("site", dropna=False).ngroup()
    dirty = pd.Series(np.select([loss >= DIRTY, loss < CLEAN], [1, 0], np.nan), soiling.index)
    dirty = dirty.groupby(site).ffill() == 1
    spell = ((dirty != dirty.shift()) | (site.diff() != 0)).cumsum()
    days = soiling.assign(loss=loss, closed=soiling["timestamp"].groupby(site).shift(-1))[dirty]
    spells = days.groupby(spell)
    found = (
        spells[["site", "timestamp"]].first().join(spells[["closed", "loss"]].last(skipna=False))
    )
    found["loss"] = found["loss"].where(found["closed"].isna(), spells["loss"].max())
    gap = soiling["timestamp"].groupby(site).diff().groupby(site).transform("median")
    early = (gap[dirty].groupby(spell).first() < DAILY) & (spells.size() < FEWEST_DAYS)
    found = found[~(found["closed"] - found["timestamp"] < SHORTEST_SPELL) & ~early]
    return found.assign(kind="soiling", cause="soiling", size=100 * found["loss"])


def _sensors(
    record: Record, history: History, drifting: np.ndarray, settings: TrendSettings
) -> pd.DataFrame:
    cohorts, rows = record.cohorts, []
    parts = groupwise.slices(record.rounds["cohort"], len(cohorts))
    for channel, sensor in _SENSORS.items():
        for fault in history.channels[channel].common.sensors:
            times, end = record.rounds["timestamp"].iloc[parts[fault.row]], fault.end
            if abs(fault.size) >= max(ALLOWANCE * settings.step_size / 100, LEAST_ERROR[channel]):
                when = times.iloc[fault.first], times.iloc[end] if end else pd.NaT
                rows.append((fault.row, *when, "step", -100 * np.expm1(-fault.size), sensor))
    for k in np.flatnonzero(drifting).tolist():
        fall = -100 * history.channels[LIGHT].common.slope[k]
        rows.append(
            (
                k,
                record.rounds["timestamp"].iloc[parts[k].start],
                pd.NaT,
                "drift",
                fall,
                "irradiance",
            )
        )
    found = pd.DataFrame(rows, columns=["cohort", "timestamp", "closed", "kind", "size", "sensor"])
    about = cohorts.iloc[found["cohort"].to_numpy(int)]
    found = found.assign(site=about["site"].to_numpy(), peers=about["units"].to_numpy())
    found = found.astype({"timestamp": "datetime64[us, UTC]"}).sort_values("timestamp")
    # The cohorts of a site have the same sensors.
    since = found.groupby(["site", "kind", "sensor"], dropna=False)["timestamp"].diff()
    return found[~(since < SAME_SENSOR)].assign(cause="sensor", loss=0.0)


def site_alerts(
    record: Record,
    history: History,
    soiling: pd.DataFrame,
    drifting: np.ndarray,
    settings: TrendSettings,
) -> list[pd.DataFrame]:
    """Tables with `COLUMNS`. `drifting` are the cohorts' `diagnosis.shared_drifts`."""
    parts = _dirt(soiling), _sensors(record, history, drifting, settings)
    return [part.reindex(columns=COLUMNS) for part in parts]
