"""Checks for a terminal and for a program."""

import json
from typing import Any

import pandas as pd

VERDICTS = ("fail", "doubt", "unknown", "pass")


def _worst_first(checks: pd.DataFrame) -> pd.DataFrame:
    bad = checks[checks["verdict"].isin(["fail", "doubt"])]
    return bad.sort_values(["verdict", "loss"], ascending=False)


def as_dict(checks: pd.DataFrame) -> dict[str, Any]:
    """The counts, and every curve that failed or is in doubt, as strict JSON holds them."""
    shown = _worst_first(checks)[
        ["curve_id", "module_id", "timestamp", "verdict", "causes", "loss", "message"]
    ]
    return {
        "curves": len(checks),
        **{verdict: int((checks["verdict"] == verdict).sum()) for verdict in VERDICTS},
        "findings": json.loads(shown.to_json(orient="records", date_format="iso", date_unit="s")),
    }


def describe(checks: pd.DataFrame, shown: int = 20) -> str:
    """The counts, and the curves that lose most, for people."""
    counts = checks["verdict"].value_counts()
    told = ", ".join(f"{counts[v]:,} {v}" for v in VERDICTS if v in counts)
    bad = _worst_first(checks)
    names = bad["module_id"].fillna(bad["curve_id"])
    lines = [f"{len(checks):,} curve{'s' * (len(checks) != 1)}: {told}"]
    lines += [
        f"  {verdict:6}{repr(name)[1:-1]}: {message}"
        for verdict, name, message in zip(
            bad["verdict"][:shown], names, bad["message"], strict=False
        )
    ]
    lines += [f"  and {len(bad) - shown:,} more"] * (len(bad) > shown)
    rest = checks["message"][checks["verdict"] == "unknown"].value_counts()[:3]
    return "\n".join(lines + [f"  {count:,} unknown: {message}" for message, count in rest.items()])
