"""`jaxpv.report`: one HTML page that needs nothing but a browser."""

import os

import pandas as pd

from ..data.location import inside
from ..monitoring.analysis import current_findings
from ..monitoring.check import current_checks
from ..prediction.model_tables import Source
from ..store.result_files import save_text
from ..store.tables import Store
from .commissioning import commissioning_page, single_visit
from .fleet import fleet_page


def report(
    store: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    nameplate: Source | None = None,
    device: str = "auto",
) -> str:
    """Write a store's report, by default to `report.html` in it, and return where.

    A single visit gets a commissioning report, and a longer record a fleet report. Tables that
    are missing, or older than the fits, are brought up to date first.

    Args:
        store: Where the fits are.
        out: The HTML file.
        nameplate: As for `jaxpv.check`. Without it, that of the store's last check is used.
        device: As for `jaxpv.check`.
    """
    location = os.fspath(out) if out else inside(os.fspath(store), "report.html")
    opened = Store(store)
    if single_visit(opened):
        checks = current_checks(opened, nameplate, device)
        named = checks["module_id"].notna().any()  # Trends need names; a verdict does not.
        rescans = current_findings(opened, device=device).rescans if named else pd.DataFrame()
        text = commissioning_page(opened, checks, rescans)
    else:
        text = fleet_page(opened, current_findings(opened, nameplate=nameplate, device=device))
    save_text(text, location)
    return location
