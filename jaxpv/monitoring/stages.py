"""Every stage, for some whole sites."""

import numpy as np
import pandas as pd

from ..data.text_columns import TEXT
from .alerts.identities import still_open
from .alerts.significance import alerting
from .alerts.site_alerts import site_alerts, soiling_table
from .alerts.table import alerts_table, one_mismatch, spell_alerts, stacked
from .faults import diagnosis, silences, spells
from .faults.failed_checks import failed_checks
from .faults.inverters import inverter_faults
from .faults.outliers import outliers
from .faults.unit_states import unit_states
from .faults.weak_strings import weak_strings
from .peers.record import IDENTITY, Record, arrange
from .settings import TrendSettings
from .tables.modules import losses, unit_soiling, unit_table
from .tables.rescans import rescans_table
from .tables.trends import rates_table, trends_table
from .threads import side_by_side
from .trends.history import History, follow_units

_WORDS = (
    *(*IDENTITY, "product", "parameter", "method", "reason", "message"),
    *("alert_id", "kind", "cause", "severity", "state"),
)


def _runs(record: Record, history: History, snowy: np.ndarray) -> pd.DataFrame:
    """The spells without current, with steps, and without curves or a sensor."""
    return stacked(
        [
            spells.dead(record, history.life, snowy),
            spells.stepped(record, history.fill, snowy),
            silences.silent(record),
            silences.without_sensor(record),
        ]
    )


def _not_the_inverters(record: Record, runs: pd.DataFrame, inverters: pd.DataFrame) -> pd.DataFrame:
    """The runs, less the silences of strings whose whole inverter has an open fault."""
    names = ["site", "inverter"]
    faulty = pd.MultiIndex.from_frame(
        inverters.loc[inverters["closed"].isna(), names].astype(object).fillna("")
    )
    theirs = pd.MultiIndex.from_frame(record.units[names].fillna("")).isin(faulty)
    return runs[~((runs["cause"] == "no_data") & theirs[runs["unit"].to_numpy(int)])]


def analyse(
    curves: pd.DataFrame,
    settings: TrendSettings,
    earlier: pd.DataFrame | None,
    events: pd.DataFrame | None,
    plates: pd.DataFrame | None,
) -> dict[str, pd.DataFrame]:
    """The tables `trends`, `rates`, `alerts`, `modules`, `soiling` and `rescans`.

    Args:
        curves: Screened, and each with a `module_id`.
        earlier: These sites' stored alerts. Those to `keep` stay as closed if they are not found again.
        events: What the crews have logged.
        plates: The nameplates that the curves were screened with.
    """
    events = pd.DataFrame() if events is None else events
    # A value that a curve cannot give is NaN, and every stage passes over it.
    with np.errstate(invalid="ignore", divide="ignore"):
        record = arrange(curves)
        history = follow_units(record, events)
    drifting = diagnosis.shared_drifts(record, history, settings)
    faults = diagnosis.merged(record, history, drifting, settings)
    states = unit_states(record, history, faults, drifting)
    dirt = unit_soiling(record, history)
    snowy = spells.snowy(record, history.soiling)
    inverters = inverter_faults(record, history.life, snowy)
    runs, trends = side_by_side(
        len(curves),
        lambda: _runs(record, history, snowy),
        lambda: trends_table(record, history, states, dirt, settings.window),
    )
    raised = still_open(earlier, record.units)
    runs = _not_the_inverters(record, runs, inverters)
    found = stacked(
        [alerting(record, history, states, faults, settings, raised), spell_alerts(runs)]
    )
    lasting = found[found["end"] < 0]
    odd = [
        outliers(record, history, states, lasting, settings.outlier_size / 100),
        weak_strings(record, lasting),
    ]
    odd.append(
        failed_checks(record, plates, stacked([lasting, *odd]), snowy, dirt, settings.outlier_size)
    )
    soiling, lost = soiling_table(record, history), losses(record, states, runs)
    of_sites = stacked([*site_alerts(record, history, soiling, drifting, settings), inverters])
    power = lost["p_mp_start"]
    tables = {
        "trends": trends,
        "rates": rates_table(record, states),
        "alerts": alerts_table(
            record, one_mismatch(stacked([found, *odd])), of_sites, power, earlier, events
        ),
    }
    tables["modules"] = unit_table(record, lost, dirt, tables, settings.power_threshold)
    tables["soiling"], tables["rescans"] = soiling, rescans_table(record)
    return {
        name: table.astype({n: TEXT for n in _WORDS if n in table}).reset_index(drop=True)
        for name, table in tables.items()
    }
