"""What shows a fault: the unit's curve before it and its latest, beside a sound neighbour's."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..monitoring.faults.causes import CAUSES
from ..store.tables import Store
from .comparing import Curve, earlier_line, neighbours_line, sensed
from .evidence_curves import days, evidence_curves
from .redrawing import Line, hidden_steps, redrawn, with_typical


class Trace(NamedTuple):
    """One line and its legend. `kind` is its class in the style sheet."""

    kind: str
    name: str
    about: str
    power: str
    line: Line | None


class Evidence(NamedTuple):
    """One picture, and what must be said of it. `dead` is a latest curve without current."""

    traces: list[Trace]
    notes: list[str]
    key_points: Line | None = None
    dead: bool = False


def watts(power: float) -> str:
    """A power to about three digits, with its unit."""
    scale, unit = (1e6, "MW") if power >= 1e6 else (1e3, "kW") if power >= 1e3 else (1, "W")
    return f"{float(f'{power / scale:.3g}'):g} {unit}"


def _trace(kind: str, name: str, curve: Curve, line: Line | None) -> Trace:
    about = [
        "undated" if pd.isna(curve["timestamp"]) else f"{curve['timestamp']:%Y-%m-%d %H:%M}",
        f"{curve['irradiance']:.0f} W/m²" if sensed(curve) else "no irradiance",
        *[f"{curve['temp_cell']:.0f} °C"] * bool(np.isfinite(curve["temp_cell"])),
    ]
    smoothed = line is not None and not curve["measured"] and hidden_steps(curve) is not None
    if smoothed:
        about.append("a smooth fit of a curve with steps")
    elif curve["measured"]:
        about.append("measured points")
    power = "" if line is None or smoothed else watts(line.prod(axis=0).max())
    return Trace(kind, name, ", ".join(about), power, line)


def _evidence(alert: Any, curves: dict[str, Curve]) -> Evidence:
    sweeps, latest = CAUSES[alert.cause].sweeps, curves.get("latest")
    if alert.kind == "silence" and sweeps == "dead":
        return Evidence([], ["No curve can show this: it is about scans that are missing."])
    if latest is None or (latest["line"] is None and not latest["dead"]):
        return Evidence([], ["The store has no curve of it that can be drawn."])
    dead, silent = latest["dead"], sweeps == "absent"
    name = "Its last curve" if silent else "Latest"
    if dead:
        name, latest["line"] = "Latest, no current", None
    traces, notes = [_trace("own", name, latest, latest["line"])], []
    if alert.unit < 0:
        whole = "site" if pd.isna(alert.inverter) else "inverter"
        notes.append(f"These are curves of {latest['module_id']}, one of the {whole}'s units.")
    # A drift may be as old as the record, and its first curve then shows what has been lost.
    if (
        (before := curves.get("before"))
        and before["day"] < latest["day"]
        and (alert.kind == "drift" or not before["wrong"])
    ):
        line, said = earlier_line(curves, alert.cause)
        traces.append(_trace("expected", "Early on" if before["wrong"] else "Before", before, line))
        notes += said
    elif not silent:
        notes.append("It has no curve from before the fault.")
    now = curves.get("now")
    if now and silent and not sensed(now, latest):
        # Its curve is of another day, in unknown light, and would seem the faulty one.
        notes.append(f"Its neighbour {now['module_id']} still sends curves.")
    elif now:
        line, said = neighbours_line(curves, alert.cause)
        elsewhere = pd.notna(now["inverter"]) and now["inverter"] != str(latest["inverter"])
        name = f"Neighbour {now['module_id']}" + f" on {now['inverter']}" * elsewhere
        traces.append(_trace("neighbours", name, now, line))
        notes += said
    elif alert.unit >= 0:
        notes.append("No sound neighbour was measured with it.")
    if alert.cause == "sensor":
        notes.append("The weather is what the suspect sensor read, so a gap shows its error.")
    key_points = None if dead or latest["measured"] else hidden_steps(latest)
    if key_points is not None:
        notes.append("The store lacks the latest curve's points; the dots are its key points.")
    return Evidence(traces, list(dict.fromkeys(notes)), key_points, dead)


def _clear(curves: pd.DataFrame, soiling: pd.DataFrame) -> pd.Series:
    """The share of the light that each curve's site let through on its day, where that is known."""
    known, asked = (
        pd.DataFrame(
            {"site": t["site"].astype("string").fillna(""), "day": days(t["timestamp"]) // 1}
        )
        for t in (soiling, curves)
    )
    known = known.assign(loss=soiling["soiling_loss"].astype(float)).drop_duplicates(list(asked))
    return 1 - asked.merge(known, how="left")["loss"].where(lambda loss: loss < 100) / 100


def _last_cleaned(alerts: pd.DataFrame, soiling: pd.DataFrame) -> pd.Series:
    """For each soiling alert, its site's last cleaning before the onset."""
    dirty, cleanings = (
        table[["site", "timestamp"]].astype({"site": "string"}).fillna({"site": ""})
        for table in (alerts[alerts["cause"] == "soiling"], soiling[soiling["cleaned"].eq(True)])
    )
    pairs = dirty.reset_index().merge(cleanings, on="site", suffixes=("", "_cleaned"))
    pairs = pairs[days(pairs["timestamp_cleaned"]) < days(pairs["timestamp"])]
    return pairs.groupby("index")["timestamp_cleaned"].max().reindex(alerts.index)


def evidence(
    store: Store, units: pd.DataFrame, alerts: pd.DataFrame, soiling: pd.DataFrame
) -> Iterator[Evidence]:
    """The evidence for each of some alerts, whose `unit` is a position in `units`, or -1."""
    found = evidence_curves(store, units, alerts, _last_cleaned(alerts, soiling))
    curves: list[dict[str, Curve]] = [{} for _ in range(len(alerts))]
    if len(found):
        # Dirt is taken out of the comparison, unless it is what the alert is about.
        dirty = (alerts["cause"] == "soiling").to_numpy()[found["alert"]]
        found["clear"] = _clear(found, soiling).mask(dirty)
        lines, measured = redrawn(store, found)
        for row, curve in with_typical(found).to_dict("index").items():
            if curve["role"] == "latest" or (row in lines and curve["i_sc"] > 0 < curve["v_oc"]):
                drawn = {"line": lines.get(row), "measured": row in measured}
                curves[curve["alert"]][curve["role"]] = curve | drawn
    return map(_evidence, alerts.itertuples(), curves)
