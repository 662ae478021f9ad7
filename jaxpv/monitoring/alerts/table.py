"""The `alerts` table: one row and one sentence for each fault."""

import numpy as np
import pandas as pd

from ..peers.record import IDENTITY, Record
from .identities import identify
from .log_book import annotate
from .messages import message

COLUMNS = (
    *("alert_id", "module_id", "site", "timestamp", "kind", "cause", "severity", "size", "message"),
    *("state", "closed", "loss", "power_at_stake", "inverter", "onset_earliest"),
)
CRITICAL = {"step": 5, "drift": 2, "outlier": 10, "mismatch": 80, "soiling": 15}
"""The size from which an alert of each kind is critical rather than a warning."""
CRITICAL_IN_SCANS = 30
"""The same without an irradiance, where a loss must be large to be seen at all."""
_SPELLS = {
    "mismatch": "mismatch",
    "open_circuit": "step",
    "no_data": "silence",
    "sensor": "silence",
}
_TIME = "datetime64[us, UTC]"


def stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Tables one under the other. The empty ones add their columns but not their types."""
    names = list(dict.fromkeys(name for part in parts for name in part))
    filled = [part.dropna(axis=1, how="all") for part in parts if len(part)]
    return pd.concat(filled or [pd.DataFrame()], ignore_index=True).reindex(columns=names)


def spell_alerts(spells: pd.DataFrame) -> pd.DataFrame:
    """The spells with a `kind` and a `size`."""
    return spells.assign(kind=spells["cause"].map(_SPELLS), size=100 * spells["share"])


def one_mismatch(found: pd.DataFrame) -> pd.DataFrame:
    """Join a unit's mismatches that overlap: a small step is flagged in some curves and not in others."""
    steps = found[found["cause"] == "mismatch"].sort_values(["unit", "first"])
    end = steps["end"].where(steps["end"] >= 0, np.inf).astype(float)
    reached = end.groupby(steps["unit"]).cummax().groupby(steps["unit"]).shift()
    fault = (~(steps["first"] <= reached + 1)).cumsum()
    last = end.groupby(fault).transform("max")
    steps = steps.assign(
        end=last.where(np.isfinite(last), -1), first=steps["first"].groupby(fault).transform("min")
    )
    kept = steps.sort_values("loss").groupby(fault).tail(1)
    return stacked([found[found["cause"] != "mismatch"], kept])


def _of_units(record: Record, found: pd.DataFrame, power: np.ndarray) -> pd.DataFrame:
    unit, first, end = (found[name].to_numpy(int) for name in ("unit", "first", "end"))
    times, units = record.readings["timestamp"], record.readings["unit"].to_numpy()
    before = np.where(units[first - 1] == unit, np.maximum(first - 1, 0), first)
    last = np.searchsorted(units, unit, "right") - 1
    when = {"timestamp": first, "closed": end, "before": before, "seen": last}
    return found.assign(
        **{name: record.units[name].to_numpy()[unit] for name in IDENTITY},
        **{name: times.reindex(at).array for name, at in when.items()},
        power=power[unit],
        estimated=~record.units["has_irradiance"].to_numpy()[unit],
    )


def _of_many(
    units: pd.DataFrame, found: pd.DataFrame, power: pd.Series, latest: pd.Series
) -> pd.DataFrame:
    """The same for whole sites and inverters. `latest` is the time of each site's last curve."""
    names = ["site", "inverter"]
    own = units[names].fillna("").assign(power=power, estimated=~units["has_irradiance"])
    groups = pd.concat(
        [own.assign(inverter="", estimated=False), own[own["inverter"] != ""]]
    ).groupby(names)
    subject = pd.MultiIndex.from_frame(found[names].astype(object).fillna(""))
    return found.assign(
        power=groups["power"].sum().reindex(subject).to_numpy(),
        estimated=groups["estimated"].all().reindex(subject).to_numpy(),
        seen=latest.reindex(subject.get_level_values("site")).array,
        before=found["before"].astype(object).where(found["before"].notna(), found["timestamp"]),
    )


def alerts_table(
    record: Record,
    of_units: pd.DataFrame,
    of_sites: pd.DataFrame,
    power: pd.Series,
    earlier: pd.DataFrame | None,
    events: pd.DataFrame,
) -> pd.DataFrame:
    """All findings, by unit and time. An alert on a whole site has no `module_id`.

    Args:
        power: What each unit gave at STC when it was sound.
    """
    units = record.units
    site = units["site"].fillna("")
    # A string that never gave current would have given what its neighbours do.
    power = power.fillna(power.groupby(units["cohort"]).transform("median"))
    latest = record.readings["timestamp"].groupby(site.to_numpy()[record.readings["unit"]]).max()
    of_sites = _of_many(units, of_sites, power, latest)
    # A weak string has lost a share of what it would give, which is more than it does.
    of_units = _of_units(record, of_units, power.to_numpy())
    never = of_units["estimated"] & (of_units["kind"] == "outlier")
    of_units.loc[never, "power"] = of_units["power"][never] / (
        1 - of_units["loss"][never].astype(float)
    )
    alerts = stacked([of_sites, of_units])
    for column in ("timestamp", "closed", "before", "seen"):
        alerts[column] = pd.to_datetime(alerts[column], utc=True).astype(_TIME)
    alerts = alerts.astype({"size": float, "loss": float, "power": float})
    alerts = annotate(alerts.sort_values(["timestamp", "cause"], ignore_index=True), events)
    limit = alerts["kind"].map(CRITICAL).astype(float)
    estimated = alerts["estimated"].eq(True) & limit.notna()
    critical = alerts["size"].abs() >= limit
    critical = critical.mask(estimated, 100 * alerts["loss"] >= CRITICAL_IN_SCANS)
    alerts = alerts.assign(
        severity=np.where(critical, "critical", "warning"),
        message=[message(alert) for alert in alerts.itertuples()],
        state=np.where(alerts["closed"].isna(), "open", "closed"),
        power_at_stake=alerts["power"] * alerts["loss"].mask(alerts["cause"] == "no_data", 1),
        loss=100 * alerts["loss"],
        onset_earliest=alerts["before"],
    )
    alerts = stacked(identify(alerts[list(COLUMNS[1:])], earlier, units, latest))[list(COLUMNS)]
    for column in ("timestamp", "closed", "onset_earliest"):
        alerts[column] = pd.to_datetime(alerts[column], utc=True).astype(_TIME)
    alerts = alerts.astype(dict.fromkeys(["size", "loss", "power_at_stake"], float))
    order = ["module_id", "site", "inverter", "timestamp", "cause"]
    return alerts.sort_values(order, na_position="first", ignore_index=True)
