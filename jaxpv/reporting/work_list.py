"""Open alerts as jobs for a crew, the most power at stake first."""

from typing import Any

import pandas as pd

from ..monitoring.faults.causes import CAUSES
from ..store.tables import Store
from .embedding import template
from .evidence import evidence, watts
from .picture import plot
from .units import places

FOLDED = 4
"""This many units with one cause at one site are one job. Fewer are easier to read one by one."""
NAMED = 60
"""A job names at most this many of its units, which is about a phone's screen of them."""


def _numbered(alerts: pd.DataFrame) -> pd.DataFrame:
    """The alerts, each with the rank of its `job`, in that order and the worst of a job first."""
    alerts = alerts.sort_values(["power_at_stake", "loss"], ascending=False, ignore_index=True)
    # Inverters without a site may be far apart.
    apart = alerts["inverter"].where(alerts["site"].isna())
    alike = alerts.groupby(["site", apart, "cause", alerts["unit"] < 0], dropna=False).ngroup()
    own = alerts["unit"].where(alerts["unit"] >= 0, -1 - alerts.index.to_series())
    folded = (own.groupby(alike).transform("nunique") >= FOLDED) & (own >= 0)
    job = alerts.groupby([alike, own.mask(folded, 0)]).ngroup()
    stakes = alerts["power_at_stake"].groupby(job, sort=False).sum()
    ranks = stakes.rank(method="first", ascending=False).astype(int)
    return alerts.assign(job=job.map(ranks)).sort_values("job", kind="stable", ignore_index=True)


def _described(alerts: list[dict[Any, Any]]) -> dict[str, Any]:
    """What the template says of one job's alerts."""
    worst, days = alerts[0], sorted({a["day"] for a in alerts} - {None})
    stakes = [a["power_at_stake"] for a in alerts if a["power_at_stake"] is not None]
    inverter = worst["inverter"] if len({a["inverter"] for a in alerts}) == 1 else None
    units = list({a["unit"]: a for a in alerts}.values())
    members: dict[str | None, list[dict[Any, Any]]] = {}
    for alert in sorted(units[:NAMED], key=lambda a: (a["inverter"] or "", a["module_id"] or "")):
        members.setdefault(alert["inverter"], []).append(alert)
    return {
        "worst": worst,
        "units": len(units),
        "again": [a["message"] for a in alerts[1:] if a["unit"] == worst["unit"]],
        "rank": worst["job"],
        "place": [name for name in (worst["site"], inverter) if name],
        "task": CAUSES[worst["cause"]].job,
        "stake": watts(sum(stakes)) if stakes else "",
        "severity": "critical" if any(a["severity"] == "critical" for a in alerts) else "warning",
        "since": days[:1] + days[1:][-1:],
        "members": members,
        "unnamed": len(units[NAMED:]),
    }


def work_list(
    store: Store, units: pd.DataFrame, alerts: pd.DataFrame, soiling: pd.DataFrame
) -> list[dict[str, Any]]:
    """For each job that some open alerts make: its `site`, its `html`, and `text` to find it by."""
    if alerts.empty:
        return []
    alerts = _numbered(alerts.assign(unit=places(units, alerts)))
    onsets = alerts.groupby(["job", "unit"])["timestamp"].transform("min")
    worst = alerts.assign(timestamp=onsets).drop_duplicates("job", ignore_index=True)
    shown = evidence(store, units, worst, soiling)
    plain = alerts.assign(day=alerts["timestamp"].dt.strftime("%Y-%m-%d")).astype(object)
    jobs: dict[int, list[dict[Any, Any]]] = {}
    for alert in plain.where(plain.notna(), None).to_dict("records"):
        jobs.setdefault(alert["job"], []).append(alert)
    card, lines = template("job"), []
    for some, seen in zip(jobs.values(), shown, strict=True):
        drawn = {t.kind: [t.line] for t in seen.traces[::-1] if t.line is not None}
        picture = plot(drawn, seen.key_points, seen.dead)
        names = (a[key] for a in some for key in ("site", "inverter", "module_id", "cause"))
        lines.append(
            {
                "site": some[0]["site"],
                "text": "\n".join(filter(None, dict.fromkeys(names))),
                "html": card.render(_described(some), evidence=seen, picture=picture),
            }
        )
    return lines
