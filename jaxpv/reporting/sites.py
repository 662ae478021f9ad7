"""Each site's soiling and its own alerts, as the fleet report draws them."""

from typing import Any

import numpy as np
import pandas as pd

from .embedding import as_list


def _soiling(rows: pd.DataFrame) -> dict[str, Any]:
    times = rows["timestamp"].dt.floor("D")
    days, cleaned = (times - times.iloc[0]).dt.days, rows["cleaned"].astype(bool)
    today = rows.dropna(subset="soiling_loss").iloc[-1]
    return {
        "loss": float(today["soiling_loss"]),
        "day": f"{today['timestamp']:%Y-%m-%d}",
        "cleaned": f"{times[cleaned].max():%Y-%m-%d}" if cleaned.any() else None,
        "trend": {
            "start": f"{times.iloc[0]:%Y-%m-%d}",
            "days": days.tolist(),
            "fitted": as_list(rows["soiling_loss"].round(1)),
            "measured": as_list(rows["measured"].round(1)),
            "cleanings": days[cleaned].tolist(),
        },
    }


def site_cards(
    units: pd.DataFrame, soiling: pd.DataFrame, alerts: pd.DataFrame
) -> list[dict[str, Any]]:
    """A card for each site, the dirtiest first, with those of some alerts on it as a whole."""
    cards: dict[Any, dict[str, Any]] = {
        site: {"site": site or None, "trend": None, "alerts": []}
        for site in sorted(units["site"].astype("string").fillna("").unique())
    }
    dated = soiling.dropna(subset="timestamp").sort_values("timestamp")
    for site, rows in dated.groupby(dated["site"].astype("string").fillna("")):
        if rows["soiling_loss"].notna().any():
            cards[site] |= _soiling(rows)
    for alert in alerts[alerts["module_id"].isna() & alerts["inverter"].isna()].itertuples():
        site = "" if pd.isna(alert.site) else alert.site
        cards[site]["alerts"].append([alert.severity, alert.message])
    return sorted(cards.values(), key=lambda card: -card.get("loss", -np.inf))
