"""What a header block above a table says of its curves."""

import re

import pyarrow as pa

from ...errors import InputError
from . import cells
from .dates import looks_like_dates
from .labels import PLAIN, QUANTITIES, Label, parse_label
from .roles import CURVE_ROLES, Columns, given_unit, in_our_units
from .units import parse_unit, plain

_AMOUNT = re.compile(r"([-+]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*([^\t]*)")


def _label(key: str) -> Label:
    """A key's role, if it surely has one. A bare serial number or device may be the instrument's."""
    label = parse_label(re.sub(r"(?i)\b(start|mean|average|avg)\b", "", key).strip())
    vague = label.role == "curve_id" and label.rank >= PLAIN
    instrument = re.match(r"seri|device|numero", plain(key))
    return label._replace(role=None) if vague or instrument or label.rest else label


def _amount(columns: Columns, role: str, label: Label, value: str) -> pa.Array | None:
    """A number in our units, unless its unit is in doubt."""
    if not (found := _AMOUNT.match(value)):
        return None
    unit = given_unit(columns.options, role) or label.unit or parse_unit(found[2])
    needs_unit = role == "area" or "intens" in plain(label.text)
    unknown = label.aside or re.search(r"[^\d.,\s]", found[2])
    if (unit.quantity != QUANTITIES.get(role)) if unit else (needs_unit or unknown):
        return None
    try:
        amount = in_our_units(cells.numbers(pa.array([found[1].rstrip(",.")]), columns.mark), unit)
        return amount.cast(pa.int64()) if role == "cells_in_series" else amount
    except (cells.BadCell, pa.ArrowInvalid):
        raise InputError(f"the header's {label.text!r} is {found[1]!r}; correct it.") from None


def header_facts(columns: Columns) -> dict[str, pa.Array]:
    """One value for each role that the header block fills and no column does."""
    found: dict[str, pa.Array] = {}
    times: dict[str, str] = {}
    for key, value in columns.sheet.facts:
        label = _label(key)
        if label.role is None or not value.strip() or label.role in (*found, *columns.roles):
            continue
        if label.role in ("timestamp", "date", "time"):
            times.setdefault(label.role, " ".join(value.split()))
        elif label.role.endswith("_id"):
            found[label.role] = cells.names(pa.array([value.replace("\t", " ")]))
        elif label.role in CURVE_ROLES and (amount := _amount(columns, label.role, label, value)):
            found[label.role] = amount
    when = times.get("timestamp") or f"{times.get('date', '')} {times.get('time', '')}".strip()
    if "timestamp" not in columns.roles and looks_like_dates(pa.array([when])):
        try:
            found["timestamp"] = columns.dates(pa.array([when]))
        except cells.BadCell as bad:
            raise InputError(f"the header's date: {bad.problem}.") from None
    columns.notes += [
        f"{role} = {value[0].as_py()} from the header" for role, value in found.items()
    ]
    return found
