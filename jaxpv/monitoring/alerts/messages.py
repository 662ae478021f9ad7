"""A sentence for each alert: what was seen, and what to do."""

from typing import Any

import pandas as pd

from ..faults.causes import CAUSES

LONG_GAP = pd.Timedelta(days=7)
"""An onset between two curves that are further apart is given by both their dates."""
_ESTIMATED = " Its watts are an estimate, as it has no irradiance."


def _day(time: pd.Timestamp) -> str:
    return "an unknown day" if pd.isna(time) else f"{time:%Y-%m-%d}"


def _like(peers: float) -> str:
    return "its one neighbour" if peers == 1 else f"{peers:,.0f} like modules"


def _onset(alert: Any) -> str:
    if alert.timestamp - alert.before > LONG_GAP:
        return f"between {_day(alert.before)} and {_day(alert.timestamp)}"
    return f"on {_day(alert.timestamp)}"


def _inverter(alert: Any) -> str:
    return {
        "out": f"None of the inverter's strings gave current after it stopped {_onset(alert)}.",
        "unfinished": f"The inverter left {alert.size:.0f}% of its scans unfinished, so its strings cannot be judged.",
        "overdue": f"The inverter was last scanned on {_day(alert.timestamp)}, long before the rest of its site.",
    }[alert.trouble]


def _sensor(alert: Any) -> tuple[str, str]:
    if alert.kind == "silence":
        return (
            f"Its {alert.sensor} was missing or stuck from {_day(alert.timestamp)} on.",
            CAUSES["sensor"].advice,
        )
    change = f"{'lose' if alert.size > 0 else 'gain'} {abs(alert.size):.1f}%"
    when = f"on {_day(alert.timestamp)}" if alert.kind == "step" else "a year"
    if pd.notna(alert.module_id):
        seems = f"to {change} of its power {when}"
        seems = f"{alert.size:.1f}% weaker than its like" if alert.kind == "outlier" else seems
        return (
            f"It seemed {seems}, but only because its temperature read wrong.",
            "Check that its temperature sensor is still fixed to it.",
        )
    other = {"irradiance": "soiling or cleaning", "temperature": "a change of tracer"}[alert.sensor]
    other = other if alert.kind == "step" else "soiling or ageing that they all share"
    where = "" if pd.isna(alert.site) else f" at {alert.site}"
    return (
        f"{alert.peers:,.0f} modules{where} seemed to {change} of their power {when}, all alike.",
        f"Check the {alert.sensor} sensor; if it is sound, suspect {other}.",
    )


def _finding(alert: Any) -> tuple[str, str]:
    """What was seen, in words that hold after it has ended; and what to do while it has not."""
    day = _day(alert.timestamp)
    if alert.cause == "sensor":
        return _sensor(alert)
    cause = CAUSES[alert.cause]
    if alert.cause == "inverter":
        return _inverter(alert), cause.advice
    if alert.cause == "open_circuit":
        late = alert.timestamp - alert.before > LONG_GAP
        seen = (
            f"It stopped giving current {_onset(alert)}."
            if late
            else f"It gave no current from {day} on."
        )
    elif alert.cause == "no_data":
        seen = f"It sent no usable curve after {day}, though its neighbours did."
        if pd.notna(alert.inverter):
            return seen, "Check that it is still scanned, and its fuse and connectors."
    elif alert.kind == "soiling":
        seen = f"Dirt or snow took {alert.size:.1f}% of the site's current, and mattered from {day} on."
    elif alert.kind == "mismatch":
        cost = "" if pd.isna(alert.loss) else f", which cost {100 * alert.loss:.1f}% of its power"
        seen = f"From {day} on, {alert.size:.0f}% of its curves were stepped{cost}."
    else:
        like = _like(alert.peers) if alert.peers else "it should"
        seen = {
            "step": f"Lost {alert.size:.1f}% of its power {_onset(alert)}",
            "drift": f"Lost {100 * alert.loss:.1f}% of its power from {day} on, at {alert.size:.1f}% a year,",
            "outlier": f"Gave {alert.size:.1f}% less power than {like},",
        }[alert.kind] + f" through {cause.words}."
    return seen, cause.advice


def message(alert: Any) -> str:
    """For a row with the alert's columns, its `loss` as a share, and the `note` from any events."""
    seen, advice = _finding(alert)
    if pd.notna(alert.closed):
        return f"{seen} It was over by {_day(alert.closed)}.{alert.note}"
    return f"{seen} {advice}{alert.note}" + _ESTIMATED * (
        alert.estimated is True and alert.loss > 0
    )
