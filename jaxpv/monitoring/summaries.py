"""Findings for a terminal, a program, and Prometheus."""

import json
import re
import time
from typing import Any

import pandas as pd
from prometheus_client import CollectorRegistry, Gauge, generate_latest

from .analysis import Findings
from .faults.causes import LOSSES

SHOWN = 20
MANY = 4
"""So many open alerts of one kind and cause at one site take one line in a terminal."""


def as_dict(found: Findings) -> dict[str, Any]:
    """The counts and every alert, open or closed, as strict JSON holds them."""
    modules = found.modules
    return {
        "modules": len(modules),
        "modules_with_rate": int(modules["rate"].notna().sum()),
        "curves_used": int(modules["n_curves"].sum()),
        "curves_excluded": int(modules["n_excluded"].sum()),
        "median_rate": float(modules["rate"].median()) if modules["rate"].notna().any() else None,
        "notes": modules["message"][modules["message"] != ""].value_counts().to_dict(),
        "rescans": len(found.rescans),
        "open_alerts": len(found.open_alerts),
        "alerts": json.loads(
            found.alerts.to_json(orient="records", date_format="iso", date_unit="s")
        ),
    }


def _line(alerts: pd.DataFrame) -> str:
    """One alert, or many alike with the one that has most at stake first."""
    first, watts = alerts.iloc[0], alerts["power_at_stake"].sum()
    name = " ".join(first[["site", "inverter", "module_id"]].dropna()) or "site"
    text = f"{name}: {first['message']}"
    if len(alerts) > 1:
        where = f" at {first['site']}" if pd.notna(first["site"]) else ""
        text = f"{len(alerts):,} alike{where}, such as {text}"
    stake = f"{watts:,.0f} W" if watts > 0 else ""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f]", " ", f"  {alerts['severity'].min():8} {stake:>9}  {text}"
    )


def _alert_lines(alerts: pd.DataFrame) -> list[str]:
    """The lines for some open alerts, by the power at stake."""
    alerts = alerts.sort_values(["power_at_stake", "severity"], ascending=[False, True])
    alerts = alerts.reset_index(drop=True)
    whole = alerts["module_id"].isna()
    alike = alerts.groupby(["site", "kind", "cause", whole], dropna=False).ngroup()
    rows = alerts.index.to_series()
    line = rows.mask(alike.map(alike.value_counts()) >= MANY, rows.groupby(alike).transform("min"))
    stakes = alerts["power_at_stake"].groupby(line).sum()
    shown = stakes.sort_values(ascending=False, kind="stable").index[:SHOWN]
    rest = int((~line.isin(shown)).sum())
    return [_line(alerts[line == one]) for one in shown] + [f"  and {rest:,} more"] * (rest > 0)


def describe(found: Findings) -> str:
    """The same for people, with the open alerts that have most power at stake."""
    summary = as_dict(found._replace(alerts=found.alerts[:0]))
    lines = [
        "{modules:,} units: {curves_used:,} curves used, {curves_excluded:,} left out by screening".format(
            **summary
        )
    ]
    if summary["median_rate"] is not None:
        lines.append(
            "Median power rate: {median_rate:+.2f}% a year, of {modules_with_rate:,} units".format(
                **summary
            )
        )
    lines += [f"  {count:,} of them: {note}" for note, count in summary["notes"].items()]
    if again := summary["rescans"]:
        reasons = found.rescans["reason"].str.replace("_", " ").value_counts()
        why = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
        lines.append(f"{again:,} unit{'s' * (again != 1)} to scan again ({why})")
    alerts = found.open_alerts
    closed = len(found.alerts) - len(alerts)
    counts = f"{len(alerts):,} alert{'s' * (len(alerts) != 1)} open"
    return "\n".join(
        [*lines, counts + f", {closed:,} closed" * (closed > 0), *_alert_lines(alerts)]
    )


def prometheus(found: Findings) -> str:
    """Metrics in the text form that the node exporter's textfile collector reads."""
    registry = CollectorRegistry()

    def gauge(name: str, meaning: str, table: pd.DataFrame, value: str, *labels: str) -> None:
        metric = Gauge(f"jaxpv_{name}", meaning, labels, registry=registry)
        known = table.dropna(subset=value)
        for amount, names in zip(
            known[value], known[list(labels)].fillna("").to_numpy(), strict=True
        ):
            metric.labels(*names).set(amount)

    modules, alerts, who = found.modules, found.open_alerts, ("module_id", "site", "inverter")
    gauge("power_watts", "Maximum power at STC now.", modules, "p_mp", *who)
    gauge("power_rate_percent_per_year", "Gradual change in power.", modules, "rate", *who)
    gauge("curves_used", "Curves that screening trusts.", modules, "n_curves", *who)
    gauge("curves_excluded", "Curves that screening distrusts.", modules, "n_excluded", *who)
    losses = pd.concat(modules.assign(cause=c, part=modules[f"loss_{c}"]) for c in LOSSES)
    gauge("power_loss_percent", "Power lost since the first curve.", losses, "part", *who, "cause")
    latest = found.soiling.sort_values("timestamp").drop_duplicates("site", keep="last")
    gauge("soiling_loss_percent", "Current lost to dirt or snow.", latest, "soiling_loss", "site")
    labels = ("alert_id", *who, "kind", "cause", "severity")
    gauge("alert", "1 for each open alert.", alerts.assign(one=1), "one", *labels)
    Gauge("jaxpv_alerts", "The number of open alerts.", registry=registry).set(len(alerts))
    Gauge("jaxpv_updated_timestamp_seconds", "When this was written.", registry=registry).set(
        time.time()
    )
    return generate_latest(registry).decode()
