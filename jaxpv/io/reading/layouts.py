"""Where a sheet keeps its points. Each layout turns a batch into voltages and currents."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..points import as_lists
from . import cells
from .labels import BY_UNIT, LOOSE, header_voltages, parse_label
from .roles import Columns, given_unit
from .units import Unit


class Sweep(NamedTuple):
    """One voltage and current in a sheet: numbers if a row is a point, lists if it is a curve."""

    read: Callable[[pa.Table], tuple[pa.Array, pa.Array]]
    voltage_unit: Unit | None
    current_unit: Unit | None
    name: str | None = None


class Layout(NamedTuple):
    """A sheet's sweeps, the columns they take up, and whether a row is a whole curve."""

    sweeps: list[Sweep]
    columns: set[int]
    whole: bool
    description: str


def _matrix(columns: Columns, batch: pa.Table, chosen: list[int]) -> np.ndarray:
    def read(k: int) -> np.ndarray:
        with columns.reading(batch, k) as column:
            return cells.numbers(column, columns.mark).to_numpy(zero_copy_only=False)

    return np.stack([read(k) for k in chosen], axis=1)


def _rows_as_lists(voltage: np.ndarray, current: np.ndarray) -> tuple[pa.Array, pa.Array]:
    kept = np.isfinite(voltage + current)
    return as_lists(voltage[kept], kept.sum(axis=1)), as_lists(current[kept], kept.sum(axis=1))


def _voltages_in_header(columns: Columns, volts: dict[int, float]) -> Layout:
    def read(batch: pa.Table) -> tuple[pa.Array, pa.Array]:
        current = _matrix(columns, batch, list(volts))
        return _rows_as_lists(np.broadcast_to(list(volts.values()), current.shape), current)

    # The corner, or the first cell of the row below it, may name a unit.
    corner = [
        parse_label(str(text)).unit for text in (columns.labels[0].text, columns.sample(0)[0])
    ]
    units = {unit.quantity: unit for unit in corner if unit}
    voltage, current = (
        given_unit(columns.options, r) or units.get(r) for r in ("voltage", "current")
    )
    if 0 not in volts and columns.labels[0].role in (None, "voltage", "current"):
        dated = (
            cells.is_text(columns.sample(0)) and cells.matches(columns.sample(0), r"\d:\d\d").any()
        )
        named = {label.role for label in columns.labels}
        role = "timestamp" if dated else "curve_id"
        if role not in named:
            columns.labels[0] = columns.labels[0]._replace(role=role, rank=LOOSE, unit=None)
    return Layout(
        [Sweep(read, voltage, current)], set(volts), True, "a row per curve, voltages as the header"
    )


def _packed(columns: Columns) -> Layout | None:
    found = {}
    for k in range(len(columns.labels)):
        sample = columns.sample(k)[:2000]
        if cells.is_list(sample) and hasattr(sample.type.value_type, "value_field"):
            found[k] = ((2, False), "")
        elif cells.is_text(sample) and (cell := max(sample.fill_null("").to_pylist(), key=len)):
            found |= {k: (form, cell)} if (form := cells.packing(cell)) else {}
    told = [k for k in found if columns.labels[k].role in columns.told]
    if len(told or found) > 1:
        raise columns.refuse_choice("voltage", list(found))
    if not found:
        return None
    k = (told or list(found))[0]
    (size, commas), cell = found[k]
    inside = re.split(
        r"[^\w()\[\]/²µ]+|(?<=[\w)\]])/(?=[VUIJ])", re.split(r"(?<![a-z])[-+.]?\d", cell)[0]
    )
    labels = [
        label for part in inside if (label := parse_label(part)).role in ("voltage", "current")
    ]
    swapped = bool(labels) and labels[0].role == "current"
    units = {label.role: label.unit for label in labels}

    def read(batch: pa.Table) -> tuple[pa.Array, pa.Array]:
        with columns.reading(batch, k) as column:
            if cells.is_list(column):
                points = pc.list_flatten(pc.list_flatten(column)).cast(pa.float64())
                column = as_lists(points, 2 * pc.list_value_length(column).fill_null(0).to_numpy())
            first, second = cells.unpack(column, size, commas)
        return (second, first) if swapped else (first, second)

    voltage, current = (
        given_unit(columns.options, r) or units.get(r) for r in ("voltage", "current")
    )
    return Layout(
        [Sweep(read, voltage, current)],
        {k},
        True,
        f"a row per curve, points packed in {columns.title(k)}",
    )


def _candidates(columns: Columns, role: str) -> list[int]:
    labels = columns.labels
    found = [k for k, label in enumerate(labels) if label.role == role]
    if columns.sheet.typed and (native := [k for k in found if labels[k].text == role]):
        return native
    found = [k for k in found if cells.holds_lists(columns.sample(k))] or found
    found = [k for k in found if labels[k].rank < BY_UNIT] or found
    # A current and its density say the same.
    return [k for k in found if not (labels[k].unit and labels[k].unit.per_area)] or found  # type: ignore[union-attr]


def _unnamed(columns: Columns) -> tuple[list[int], list[int]]:
    """Two columns of numbers, and perhaps their product, are a voltage and a current."""
    filled = [
        k for k in range(len(columns.labels)) if cells.matches(columns.sample(k)[:9], r"\d").any()
    ]
    if len(filled) in (2, 3):
        v, i, *power = np.nan_to_num(np.abs(_matrix(columns, columns.first, filled))).T
        product = not power or np.allclose(v * i, power[0], atol=0.01 * power[0].max())
        # The current is the one that stays level for much of the sweep.
        flat = [np.mean(np.abs(x - np.median(x)) < 0.03 * x.max()) for x in (v, i)]
        if product and flat[1] > flat[0]:
            columns.notes.append("the columns have no names; V and A are assumed")
            return filled[:1], filled[1:2]
    raise InputError(
        "its columns have no names. Say which is which, like --column voltage=1 --column current=2."
    )


def _sweeps_by_shape(columns: Columns, voltage: int) -> list[int]:
    """Columns with names of their own beside a voltage, if there are several that follow it."""
    free = [
        k
        for k, label in enumerate(columns.labels)
        if k > voltage and label.text and not (label.role or label.unit)
    ]
    try:
        table = _matrix(columns, columns.first[:5000], [voltage, *free])
    except InputError:
        return []
    with np.errstate(all="ignore"):
        follow = np.abs(
            np.ma.corrcoef(np.ma.masked_invalid(table[:, :9]).T)
            .filled(0)
            .reshape(-1)[1 : min(9, table.shape[1])]
        )
    return free if len(free) > 1 and (follow > 0.3).all() else []


def _pairs(columns: Columns) -> list[tuple[int, int]]:
    """The voltage and current column of each sweep."""
    volts, amps = _candidates(columns, "voltage"), _candidates(columns, "current")
    if not (volts or amps or any(label.text for label in columns.labels) or columns.sheet.typed):
        volts, amps = _unnamed(columns)
    if len(volts) == 1 and not amps and len(columns.first) > 5:
        amps = _sweeps_by_shape(columns, volts[0])
    for role, found in (("voltage", volts), ("current", amps)):
        if not found:
            raise InputError(
                f"there is no {role} column among {columns.listed()}. Name it with --column {role}=NAME."
            )
        labels = [columns.labels[k] for k in found]
        if len(found) > 1 and any(label.version for label in labels):
            raise columns.refuse_choice(role, found)
    if len(volts) > 1 and len(volts) != len(amps):
        raise columns.refuse_choice("voltage", volts)
    if len(volts) == 1 and len(amps) > 1:
        labels = [columns.labels[k] for k in amps]
        plain = [label for label in labels if not (label.rest or label.aside)]
        if plain and len({label.text for label in labels}) > 1:
            raise columns.refuse_choice("current", amps)
        volts *= len(amps)
    return list(zip(volts, amps, strict=True))


def _sweep(columns: Columns, v: int, i: int, whole: bool, name: str | None) -> Sweep:
    def read(batch: pa.Table) -> tuple[pa.Array, pa.Array]:
        parse = cells.lists if whole else cells.numbers
        with columns.reading(batch, v) as column:
            voltage = parse(column, columns.mark)
        with columns.reading(batch, i) as column:
            return voltage, parse(column, columns.mark)

    return Sweep(
        read,
        columns.unit_of("voltage", v, bool(name)),
        columns.unit_of("current", i, bool(name)),
        name,
    )


def _names(columns: Columns, pairs: list[tuple[int, int]]) -> list[str]:
    groups = [*columns.sheet.groups, *[""] * len(columns.labels)]
    above = [groups[i] or groups[v] for v, i in pairs]
    own = [re.sub(r"\s*\[[^]]*\]$", "", columns.labels[i].text) for _, i in pairs]
    numbered = [str(n + 1) for n in range(len(pairs))]
    return next(names for names in (own, above, numbered) if len(set(names) - {""}) == len(pairs))


def find_layout(columns: Columns) -> Layout:
    """How the sheet holds its curves."""
    roles = {label.role for label in columns.labels if label.rank < BY_UNIT}
    if not {"voltage", "current"} <= roles:
        if volts := header_voltages(columns.sheet.labels):
            return _voltages_in_header(columns, volts)
        if packed := _packed(columns):
            return packed
    pairs = _pairs(columns)
    used = {k for k, label in enumerate(columns.labels) if label.role in ("voltage", "current")}
    volts_at, amps_at = ([pair[side] for pair in pairs] for side in (0, 1))
    sample = columns.sample(volts_at[0])
    whole = cells.holds_lists(sample) or (columns.sheet.typed and pa.types.is_null(sample.type))
    used = {*volts_at, *amps_at, *(() if whole else used)}
    if not whole and len(set(volts_at)) > 5:
        table = np.ma.masked_invalid(_matrix(columns, columns.first[:500], volts_at))
        if table.std(axis=1).mean() > table.std(axis=0).mean():

            def read(batch: pa.Table) -> tuple[pa.Array, pa.Array]:
                return _rows_as_lists(
                    _matrix(columns, batch, volts_at), _matrix(columns, batch, amps_at)
                )

            sweep = _sweep(columns, *pairs[0], False, None)._replace(read=read)
            return Layout([sweep], used, True, "a row per curve, a pair of columns per point")
    names: list[str | None] = [*_names(columns, pairs)] if len(pairs) > 1 else [None]
    sweeps = [_sweep(columns, v, i, whole, name) for (v, i), name in zip(pairs, names, strict=True)]
    shape = "a row per curve" if whole else "a row per point"
    shape += f", {len(pairs)} sweeps side by side" if len(pairs) > 1 else ""
    where = f"voltage from {columns.listed(dict.fromkeys(volts_at))}, current from {columns.listed(amps_at)}"
    return Layout(sweeps, used, whole, f"{shape}; {where}")
