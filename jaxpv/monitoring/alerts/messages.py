"""A sentence for each alert: what was seen, and what to do."""

from typing import Any

import pandas as pd

_CAUSES = {
    "series_resistance": (
        "higher series resistance",
        "Check its connectors, junction box and solder joints.",
    ),
    "shunt": (
        "a shunt",
        "Look for hot spots with a thermal camera, and test for potential-induced degradation.",
    ),
    "photocurrent": (
        "lost photocurrent",
        "Look for dirt of its own, discoloured encapsulant or broken glass.",
    ),
    "recombination": (
        "more recombination, which lowers the voltage",
        "Take an electroluminescence image.",
    ),
    "mismatch": ("a notch in its curve", "Look for new shade, uneven soiling or cracked cells."),
    "bypass_diode": (
        "lost substrings",
        "Look for a shorted bypass diode, an open substring or a bridged module.",
    ),
}


def _day(time: pd.Timestamp) -> str:
    return "an unknown day" if pd.isna(time) else f"{time:%Y-%m-%d}"


def _sensor(alert: Any) -> tuple[str, str]:
    if alert.kind == "silence":
        return (
            f"Its {alert.sensor} was missing or stuck from {_day(alert.timestamp)} on.",
            "Check the sensor and its cable.",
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
    if alert.cause in _CAUSES and alert.kind != "mismatch":
        what, advice = _CAUSES[alert.cause]
        seen = {
            "step": f"Lost {alert.size:.1f}% of its power on {day}",
            "drift": f"Lost {100 * alert.loss:.1f}% of its power from {day} on, at {alert.size:.1f}% a year,",
            "outlier": f"Gave {alert.size:.1f}% less power than {alert.peers:,.0f} like modules,",
        }[alert.kind]
        return f"{seen} through {what}.", advice
    cost = "" if pd.isna(alert.loss) else f", which cost {100 * alert.loss:.1f}% of its power"
    return {
        "mismatch": (
            f"From {day} on, {alert.size:.0f}% of its curves were stepped{cost}.",
            _CAUSES["mismatch"][1],
        ),
        "open_circuit": (
            f"It gave no current from {day} on.",
            "Look for an open fuse, switch or connector.",
        ),
        "no_data": (
            f"It sent no usable curve after {day}, though its neighbours did.",
            "Check its tracer and its connection."
            if pd.isna(alert.inverter)
            else "Check that it is still scanned, and its fuse and connectors.",
        ),
        "soiling": (
            f"Dirt or snow took {alert.size:.1f}% of the site's current, and mattered from {day} on.",
            "Clean the modules; if they are clean, check the irradiance sensor.",
        ),
    }[alert.cause]


def message(alert: Any) -> str:
    """For a row with the alert's columns, its `loss` as a share, and the `note` from any events."""
    seen, advice = _finding(alert)
    ending = advice if pd.isna(alert.closed) else f"It was over by {_day(alert.closed)}."
    return f"{seen} {ending}{alert.note}"
