"""The report on a single visit: which strings are sound, and what to do about the others."""

from typing import Any

import pandas as pd

from ..data.plausible_times import plausible
from ..monitoring.check_summary import VERDICTS
from ..store.tables import Store
from .embedding import as_json, as_rows, render
from .picture import picture
from .rescans import rescan_lines
from .sweeps import sweeps

LONGEST_VISIT = pd.Timedelta(days=5)
MOST_SWEEPS = 5
"""At a visit, the median unit is traced no more often than this. A monitor traces it all day."""
PICTURES = 300
"""Only this many curves, the worst, are drawn."""
WHOLE, FIRST_CARDS, PAGE = 500, 9, 25
"""A visit of more curves than `WHOLE` opens with this many pictures and this many rows."""
COLUMNS = {
    "name": ("String", None),
    "site": ("Site", None),
    "inverter": ("Inverter", None),
    "timestamp": ("Time, UTC", None),
    "verdict": ("Verdict", None),
    "causes": ("Causes", None),
    "loss": ("Lost, %", 1),
    "performance_factor": ("Of nameplate, %", 1),
    "stc_p_mp": ("STC Pmp, W", 1),
    "stc_i_sc": ("STC Isc, A", 2),
    "stc_v_oc": ("STC Voc, V", 1),
    "p_mp_ratio": ("Pmp ratio", 3),
    "i_sc_ratio": ("Isc ratio", 3),
    "v_oc_ratio": ("Voc ratio", 3),
}
"""The table's headings, and the decimals of its numbers."""
SAVED = ("module_id", "curve_id", *list(COLUMNS)[1:], "mismatch_loss", "modules", "message")
"""The columns of the CSV file, named as in `checks`."""


def single_visit(store: Store) -> bool:
    """Whether the curves span a few days at most, with only a few for each unit."""
    first = store.files("fits")[:1]
    if first and not {"p_mp", "curve_key"} <= set(store.schema(first[0]).names):
        return False  # Fits that were cut down for trends cannot be checked.
    labels, seen, ends = ["site", "inverter", "module_id"], [], list[pd.Timestamp]()
    for part in store.parts("fits", [*labels, "timestamp"]):
        fits = part.to_pandas().reindex(columns=[*labels, "timestamp"])
        times = plausible(fits["timestamp"]).dropna()
        ends += [times.min(), times.max()] if len(times) else []
        if ends and max(ends) - min(ends) > LONGEST_VISIT:
            return False
        seen.append(fits[labels].dropna(subset="module_id").astype(object))
    counts = pd.concat(seen).value_counts(dropna=False)
    return counts.empty or bool(counts.median() <= MOST_SWEEPS)


def _worst_first(checks: pd.DataFrame) -> pd.DataFrame:
    """The checks as they are shown. The index stays that of `checks`.

    An inverter that is out is one `finding`, however many strings it has.
    """
    numbered = "Curve " + (checks.index.to_series() + 1).astype(str)
    table = checks.assign(
        name=checks["module_id"].fillna(checks["curve_id"]).fillna(numbered),
        rank=checks["verdict"].map(VERDICTS.index),
        timestamp=plausible(checks["timestamp"]).dt.strftime("%Y-%m-%d %H:%M:%S"),
        causes=checks["causes"].map(", ".join),
    )
    table = table.sort_values(["rank", "loss", "name"], ascending=[True, False, True])
    out = table["causes"] == "inverter"
    again = out & table.duplicated(["site", "inverter", "causes"])
    table["finding"] = table["verdict"].isin(["fail", "doubt"]) & ~again
    table["title"] = table["name"].mask(out & ~again, table["inverter"] + ", the whole inverter")
    return table.sort_values("finding", ascending=False, kind="stable")


def _cards(store: Store, checks: pd.DataFrame, worst: pd.DataFrame) -> list[dict[str, Any]]:
    about = worst[["site", "inverter"]].assign(time=worst["timestamp"] + " UTC")
    return [
        {
            **worst.loc[row, ["title", "verdict", "causes", "message"]],
            "about": " · ".join(about.loc[row].dropna()),
            "picture": picture(lines),
            "note": lines.note,
        }
        for row, lines in zip(worst.index, sweeps(store, checks, worst.index), strict=True)
    ]


def commissioning_page(store: Store, checks: pd.DataFrame, rescans: pd.DataFrame) -> str:
    """The report on a store's current checks and its units to measure again, as text."""
    table = _worst_first(checks)
    counts = table["verdict"].value_counts().reindex(VERDICTS, fill_value=0)
    faulty, whole = int(table["finding"].sum()), len(table) <= WHOLE
    cards = _cards(store, checks, table.iloc[:PICTURES])
    filled = table.notna().any()
    data = {
        "columns": ["name", *SAVED],
        "rows": as_rows(table[["name", *SAVED]]),
        "shown": [[name, *column] for name, column in COLUMNS.items() if filled[name]],
        "verdicts": VERDICTS,
        "page": WHOLE if whole else PAGE,
    }
    days = table["timestamp"].dropna().astype(str).str[:10]
    factors = table["performance_factor"][table["verdict"] == "pass"].dropna()
    causes = checks["causes"].explode().dropna().astype(str).str.replace("_", " ")
    return render(
        "commissioning",
        curves=len(table),
        strings=len(table.drop_duplicates(["site", "inverter", "name"])),
        sites=list(table["site"].dropna().unique()),
        period=" to ".join(dict.fromkeys([days.min(), days.max()])) if len(days) else "",
        counts=counts.to_dict(),
        causes=causes.value_counts().to_dict(),
        rated=bool(filled["performance_factor"]),
        factor=factors.median() if len(factors) else None,
        faulty=faulty,
        drawn=min(faulty, PICTURES),
        first=min(faulty, PICTURES if whole else FIRST_CARDS),
        cards=cards,
        rescans=rescan_lines(rescans),
        data=as_json(data),
    )
