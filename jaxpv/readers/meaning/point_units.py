"""A sweep's points in V and A, or in A/cm² until an area is known."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data.native_form import floats, put
from ...data.points import as_lists, flatten
from ..parsing import cells
from ..parsing.units import DENSITY, SOME_DENSITY, Unit, parse_unit
from .bare_area import with_bare_area
from .columns import Columns
from .current_limit import LIMIT, with_limit
from .point_layouts import Sweep

_UNIT_ROWS = 50
"""The cells in which a column of units must show one; the first few may be empty."""


def divided(column: pa.Array | pa.ChunkedArray, divisors: np.ndarray) -> pa.Array:
    """Numbers or lists of numbers, divided by one number for each row."""
    if not cells.is_list(column):
        return pc.divide(column, divisors)
    values, lengths = flatten(column)
    return as_lists(values / np.repeat(divisors, lengths), lengths)


def open_units(columns: Columns, sweeps: list[Sweep], by_row: dict[str, int]) -> frozenset[str]:
    """Which of `voltage`, `current` and `density` have no unit, so that the check must find one.

    Parquet and DataFrames are in V and A unless they say otherwise.
    """
    found = set()
    if all(sweep.current_unit is SOME_DENSITY for sweep in sweeps):
        found |= set() if "current" in by_row else {"current", "density"}
    if not columns.sheet.columnar:
        found |= {"voltage"} if not any(sweep.voltage_unit for sweep in sweeps) else set()
        found |= {"current"} if not any(sweep.current_unit for sweep in sweeps) else set()
    return frozenset(found.difference(by_row))


def with_density_unit(sweeps: list[Sweep]) -> list[Sweep]:
    """Sweeps in which a density without a unit has its neighbour's, or A/cm² until it is judged."""
    if not any(sweep.current_unit is SOME_DENSITY for sweep in sweeps):
        return sweeps
    units = (s.current_unit for s in sweeps if s.current_unit is not SOME_DENSITY)
    unit = next((unit for unit in units if unit and unit.per_area), parse_unit(DENSITY))
    return [s._replace(current_unit=unit) if s.current_unit is SOME_DENSITY else s for s in sweeps]


def unit_columns(columns: Columns) -> dict[str, int]:
    """The columns that give each row's unit of `voltage` or `current`."""
    found = {}
    for k, label in enumerate(columns.labels):
        if label.role in ("voltage_unit", "current_unit"):
            role, sample = label.role.removesuffix("_unit"), columns.sample(k)
            is_unit = any(parse_unit(str(cell)) for cell in sample[:_UNIT_ROWS])
            if is_unit or label.text == "current_unit" or not columns.native:
                found[role] = k
    return found


def _row_units(column: pa.Array, role: str) -> tuple[list[Unit], np.ndarray]:
    """The units in a column, and each row's among them, from 1. An empty cell has 0."""
    coded = cells.names(column).dictionary_encode()
    named = [parse_unit(text) for text in coded.dictionary.to_pylist()]
    which = coded.indices.fill_null(-1).to_numpy() + 1
    wrong = np.array([False, *(not unit or unit.quantity != role for unit in named)])
    cells.first_bad(wrong[which], column, f"is no unit of {role}; state it with --unit")
    return list(filter(None, named)), which


def sweep_points(
    columns: Columns, sweep: Sweep, batch: pa.Table, stated: dict[str, int]
) -> dict[str, pa.Array]:
    """A sweep's `voltage`, `current` and any `current_unit`. `stated` is from `unit_columns`."""
    found = {}
    voltage, current = sweep.read(batch)
    for role, values, usual in (
        ("voltage", voltage, sweep.voltage_unit or Unit("voltage")),
        ("current", current, sweep.current_unit or Unit("current")),
    ):
        units, which = [usual], np.zeros(len(batch), np.int64)
        if role in stated and role not in columns.options.units:
            with columns.reading(batch, stated[role]) as column:
                named, which = _row_units(column, role)
            units += named
        factors, per_area = np.array([(u.factor, u.per_area) for u in units]).T
        found[role] = values if (factors == 1).all() else divided(values, (1 / factors)[which])
        if per_area.any():
            found["current_unit"] = pc.if_else(per_area[which] > 0, DENSITY, None)
    return found


def per_device(curves: pa.Table, area: float | None, notes: list[str]) -> pa.Table:
    """Current densities as currents wherever the area in cm² is known, and any limit likewise."""
    if not area and {"area", "current_unit"}.isdisjoint(curves.column_names):
        curves = with_bare_area(curves, notes)
    names, areas = curves.column_names, np.full(len(curves), area or np.nan)
    if not area and "area" in names and cells.is_numeric(curves["area"]):
        areas = np.where(floats(curves["area"]) > 0, floats(curves["area"]), np.nan)
    if "current_unit" not in names:
        return with_limit(curves, areas, np.zeros(len(curves), bool))
    dense = np.asarray(pc.is_valid(curves["current_unit"]))
    curves = with_limit(curves, areas, dense)
    known = dense & (areas > 0)
    if known.any():
        curves = put(curves, "current", divided(curves["current"], 1 / np.where(known, areas, 1)))
        if LIMIT in curves.column_names and cells.is_numeric(curves[LIMIT]):
            limits = floats(curves[LIMIT]) * np.where(known, areas, 1)
            curves = put(curves, LIMIT, pa.array(limits, from_pandas=True))
        curves = put(curves, "area", pa.array(areas, from_pandas=True))
    if not (dense & ~known).any():
        return curves.drop_columns("current_unit")
    notes.append("warning: currents are per cm², as no area is known; give it with --area")
    return put(curves, "current_unit", pc.if_else(known, None, curves["current_unit"]))
