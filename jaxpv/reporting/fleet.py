"""The report on a fleet's history: its work list, units to scan again, soiling, closed alerts and units."""

import pandas as pd

from ..monitoring.analysis import Findings
from ..monitoring.faults.causes import LOSSES
from ..store.tables import Store
from .embedding import as_rows, packed, render
from .evidence import watts
from .rescans import rescan_lines
from .sites import site_cards
from .units import CHARTS, SHELF, UNIT, ranked, shelves
from .work_list import work_list

PAGES = {
    "jobs": (10, 200),
    "sites": (6, 60),
    "rescans": (10, 200),
    "closed": (10, 200),
    "rows": (22, 22),
}
"""How many of each list are drawn at a time: on a screen, and on paper."""


def _table(table: pd.DataFrame) -> dict[str, object]:
    return {"columns": list(table), "rows": as_rows(table)}


def fleet_page(store: Store, found: Findings) -> str:
    """The report on a store's current findings, as text."""
    units, is_open = ranked(found), found.alerts["state"] == "open"
    alerts, closed = found.alerts[is_open], found.alerts[~is_open]
    closed = closed[[*UNIT, "cause", "timestamp", "closed", "loss", "message"]]
    jobs = work_list(store, units, alerts, found.soiling)
    sites = site_cards(units, found.soiling, alerts)
    losses = units[[f"loss_{cause}" for cause in LOSSES]].astype(float).mean().fillna(0)
    data = {
        "jobs": jobs,
        "sites": sites,
        "rescans": rescan_lines(found.rescans),
        "names": sorted(units["site"].dropna().unique()),
        "closed": _table(closed.sort_values("closed", ascending=False)),
        "units": _table(units.drop(columns=["product", "spotless"])),
        "losses": losses.to_dict(),
        "charts": CHARTS,
        "shelf": SHELF,
        "pages": PAGES,
    }
    first, last = (units[name].dropna() for name in ("first", "last"))
    return render(
        "fleet",
        units=len(units),
        sites=len(sites),
        period=f"{first.min():%Y-%m-%d} to {last.max():%Y-%m-%d}" if len(first) else "",
        jobs=len(jobs),
        rescans=len(found.rescans),
        first_jobs=jobs[: PAGES["jobs"][0]],
        at_stake=watts(alerts["power_at_stake"].sum()),
        used=int(units["n_curves"].sum()),
        excluded=int(units["n_excluded"].sum()),
        alerted=int((units["level"] > 0).sum()),
        critical=int((units["level"] == 2).sum()),
        rate=units["rate"].median() if units["rate"].notna().any() else None,
        causes=alerts["cause"].astype("str").str.replace("_", " ").value_counts().to_dict(),
        data=packed(data),
        shelves=shelves(found, units),
    )
