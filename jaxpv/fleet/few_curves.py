"""A few fits as text: a row for each, and a line on each whose fitted figures would mislead."""

import os
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

FEW = 24
"""Up to so many curves print with a row each. More print as percentiles."""
_POWER_OFF = 0.01
_NAMES = ("source_file", "sheet", "module_id", "sweep", "direction")
_FIGURES = ("i_sc", "v_oc", "fill_factor", "p_mp")
_UNFOLLOWED = {
    "s_shaped": "the curve is S-shaped, which the model cannot follow",
    "clipped": "a limit on current or power clipped the sweep, so the device can give more",
    "stepped": "the curve has steps, as under partial shade",
    "poor_fit": "the model fits the curve poorly",
}
_REMARKS = {
    "cropped": "cropped: only the part of the sweep that gives power was fitted",
    "extrapolated": "extrapolated: a key point lies far outside the sweep",
}

Row = dict[str, Any]


def rows_of(fits: pa.Table) -> list[Row]:
    """What is printed of some fits, with NaN for a missing number. Many fits give no rows."""
    if len(fits) > FEW:
        return []
    texts = (*_NAMES, "curve_id", "status", "quality_flags")
    kept = [f.name for f in fits.schema if f.name in texts or pa.types.is_floating(f.type)]
    return [
        {name: np.nan if v is None and name not in texts else v for name, v in row.items()}
        for row in fits.select(kept).to_pylist()
    ]


def _names(rows: list[Row]) -> list[str]:
    """What tells each curve from the others, or else its id, with control characters spelt out."""
    parts = [[str(row.get(name) or "") for name in _NAMES] for row in rows]
    parts = [[os.path.basename(file), *rest] for file, *rest in parts]
    telling = [k for k in range(len(_NAMES)) if len({part[k] for part in parts}) > 1]
    names = [" ".join(filter(None, (part[k] for k in telling))) for part in parts]
    if len(set(names)) < len(names) or not all(names):
        names = [f"{name} {row['curve_id']}".strip() for name, row in zip(names, rows, strict=True)]
    return [repr(name)[1:-1] for name in names]


def _why_measured(row: Row) -> str:
    """Why a curve's measured key points are shown in place of its fitted ones, if they are."""
    if (
        "shorted" in row["quality_flags"]
        or not 0 < row["measured_fill_factor"] < 1
        or not row["measured_p_mp"] > 0
    ):
        return ""
    reasons = [text for flag, text in _UNFOLLOWED.items() if flag in row["quality_flags"]][:1]
    if abs(off := row["p_mp"] / row["measured_p_mp"] - 1) > _POWER_OFF:
        side = "above" if off > 0 else "below"
        reasons.append(f"the fitted power is {abs(off):.1%} {side} the measured one")
    return "; ".join(reasons)


def _figures(row: Row) -> dict[str, float]:
    """A curve's key points as they are shown. The density and the efficiency follow them."""
    prefix = "measured_" * bool(_why_measured(row))
    found = {name: row[prefix + name] for name in _FIGURES}
    for name, source in (("j_sc", "i_sc"), ("efficiency", "p_mp")):
        found[name] = row[name] * found[source] / row[source] if row[source] else np.nan
    return found


def _remarks(row: Row) -> list[str]:
    flags, found = row["quality_flags"], []
    if "shorted" in flags:
        unit = "Ω·cm²" if "per_cm2" in flags else "Ω"
        found.append(f"shorted: a resistance of {row['resistance_shunt']:.3g} {unit}, and no power")
    if why := _why_measured(row):
        shown, per = _figures(row), "/cm²" * ("per_cm2" in flags)
        units = {"i_sc": f" A{per}", "v_oc": " V", "p_mp": f" W{per}", "fill_factor": ""}
        units |= {"j_sc": " mA/cm²", "efficiency": "%"}
        points = [f"{n} {shown[n]:.4g}{unit}" for n, unit in units.items() if np.isfinite(shown[n])]
        found.append(f"measured {', '.join(points)}, as {why}")
    return found + [text for flag, text in _REMARKS.items() if flag in flags]


def remarks(rows: list[Row]) -> list[str]:
    """A line for each thing to know before trusting the figures of some fits."""
    names = [f"{name}: " * (len(rows) > 1) for name in _names(rows)]
    return [name + text for name, row in zip(names, rows, strict=True) for text in _remarks(row)]


def _text(table: pd.DataFrame, **labels: list[str]) -> str:
    """Numbered rows of figures, between a `curve` and its `flags` if those are given."""
    table = table.dropna(axis=1, how="all")
    columns = [["#", *map(str, range(1, len(table) + 1))]]
    columns += [
        [str(n), *("-" if np.isnan(x) else f"{x:#.4g}".rstrip(".") for x in table[n])]
        for n in table
    ]
    columns = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    if labels:
        names = ["curve", *labels["curve"]]
        columns.insert(1, [name.ljust(max(map(len, names))) for name in names])
        columns.append(["flags", *labels["flags"]])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def tables(rows: list[Row], parameters: list[str]) -> list[str]:
    """The key points of each curve, and then its parameters."""
    shown = pd.DataFrame(map(_figures, rows))
    milli, unit = (1e3, "m") if shown["p_mp"].max() < 1 else (1, "")
    per = "/cm²" * all("per_cm2" in row["quality_flags"] for row in rows)
    key_points = {
        f"Isc ({unit}A)": shown["i_sc"] * (np.nan if shown["j_sc"].notna().all() else milli),
        "Jsc (mA/cm²)": shown["j_sc"],
        "Voc (V)": shown["v_oc"],
        "fill factor": shown["fill_factor"],
        f"power ({unit}W{per})": shown["p_mp"] * milli,
        "efficiency (%)": shown["efficiency"],
        "hysteresis index": [row["hysteresis_index"] for row in rows],
    }
    flags = [
        ", ".join([*{row["status"]} - {"ok"}, *row["quality_flags"]])
        + " (measured)" * bool(_why_measured(row))
        for row in rows
    ]
    first = _text(pd.DataFrame(key_points), curve=_names(rows), flags=[f.strip() for f in flags])
    return [first, "", _text(pd.DataFrame(rows).reindex(columns=parameters))]
