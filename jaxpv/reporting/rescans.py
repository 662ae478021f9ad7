"""The units to measure again, as both reports list them."""

from typing import Any

import pandas as pd

from ..data.plausible_times import plausible

NAMED = 60
"""A line names at most this many of its units."""


def rescan_lines(rescans: pd.DataFrame) -> list[dict[str, Any]]:
    """A line for each site, inverter and reason in monitoring's `rescans`, the longest first."""
    if rescans.empty:
        return []
    names = rescans[["site", "inverter", "module_id", "message"]].astype("string").fillna("")
    names["day"] = plausible(rescans["timestamp"]).dt.strftime("%Y-%m-%d").fillna("")
    groups: dict[tuple[str, str, str], list[tuple[str, str]]] = {}
    for site, inverter, unit, message, day in names.itertuples(index=False):
        groups.setdefault((site, inverter, message), []).append((unit, day))
    return [
        {
            "site": site or None,
            "place": " · ".join(filter(None, [site, inverter])),
            "units": ", ".join(unit for unit, _ in units[:NAMED])
            + f" and {len(units) - NAMED:,} more" * (len(units) > NAMED),
            "day": max(day for _, day in units),
            "message": message,
        }
        for (site, inverter, message), units in sorted(groups.items(), key=lambda g: -len(g[1]))
    ]
