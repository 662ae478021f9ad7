"""What the events that a crew has logged add to the alerts. The curves always have the last word."""

import numpy as np
import pandas as pd

from ..faults.causes import CAUSES

SLACK = pd.Timedelta(days=7)
"""How far a logged date may be from the day on which the curves show its effect."""
SETTLING = pd.Timedelta(days=14)
"""Curves must go on this long after a repair before they can say that it failed."""
NEW_MODULE = 0.05
"""A replacement may have this much less power with nothing wrong."""


def _concerning(alerts: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    """Each alert's number beside each event of its unit or its whole site."""
    rows = alerts.reset_index(names="row")[["row", "site", "inverter", "module_id"]].astype(object)
    events = events.astype(dict.fromkeys(["site", "inverter", "module_id"], object))
    own, whole = events.dropna(subset="module_id"), events[events["module_id"].isna()]
    pairs = pd.concat(
        [
            rows.merge(own, on="module_id", suffixes=("", "_logged")),
            rows.merge(whole.drop(columns="module_id"), on="site", suffixes=("", "_logged")),
        ]
    )
    for name in ("site", "inverter"):
        pairs = pairs[pairs[f"{name}_logged"].isna() | (pairs[f"{name}_logged"] == pairs[name])]
    return pairs.sort_values("timestamp")


def annotate(alerts: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    """Add a `note` to alerts, which have `seen` as their last reading; close those that an event settles."""
    notes, closed = np.full(len(alerts), "", object), alerts["closed"].copy()
    rows = list(alerts.itertuples())
    for event in _concerning(alerts, events).itertuples() if len(events) else ():
        alert, when = rows[event.row], event.timestamp
        logged = f"{event.event} on {when:%Y-%m-%d}"
        at_onset = alert.before - SLACK <= when <= alert.timestamp + SLACK
        mends = event.event in CAUSES[alert.cause].mended_by
        if pd.notna(closed[event.row]):
            if mends and alert.timestamp < when <= closed[event.row] + SLACK:
                notes[event.row] = f" It was logged as {logged}."
        elif at_onset and event.event != "cleaned" and alert.cause != "no_data":
            notes[event.row] += f" It was logged as {logged}."
            if mends and (
                alert.cause == "sensor" or (event.event == "replaced" and alert.loss < NEW_MODULE)
            ):
                closed[event.row] = max(when, alert.timestamp)
        elif mends and when >= alert.timestamp:
            gone = event.event == "replaced" and alert.seen < when + SLACK
            if gone or event.event == "recalibrated":
                closed[event.row], notes[event.row] = when, f" It was logged as {logged}."
            elif alert.seen > when + SETTLING:
                notes[event.row] = f" It is still there, though logged as {logged}."
            else:
                notes[event.row] = f" It was logged as {logged}; later curves will tell."
    return alerts.assign(note=notes, closed=closed)
