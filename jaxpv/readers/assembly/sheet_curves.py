"""From a sheet to batches of curves in the native form."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data.native_form import PER_CURVE, put
from ...data.points import lengths_of
from ...errors import InputError
from ..checking.missing_codes import without_codes
from ..checking.points import checked, implied_area, power_claims
from ..checking.verdict import Reading
from ..layout.sheet import LINE
from ..meaning.account import account
from ..meaning.columns import Columns
from ..meaning.header_facts import facts_of
from ..meaning.header_values import stated_facts
from ..meaning.point_layouts import Layout, find_layout
from ..meaning.point_units import open_units, sweep_points, unit_columns, with_density_unit
from ..meaning.roles import CURVE_ROLES, Roles
from ..meaning.sweep_conditions import own_conditions, sweep_conditions
from ..options import MOST_POINTS
from ..parsing import cells
from ..parsing.labels import parse_label
from ..parsing.vocabulary import NATIVE, PLAIN
from .blank_lines import BLOCK, LINES, with_blocks
from .curve_columns import choose_keys, filled_down, written_once
from .grouping import group_points, too_long
from .operating_points import refuse_log
from .signs import oriented
from .sweep_starts import RESTARTS, with_restarts
from .turns import one_way, warn_of_turns

_MOST_HELD = 2**30
"""Bytes of sweeps side by side, which are read one after another."""
_POINTWISE = 0.3
"""A curve's name lasts for several points, so it is new on less than this share of the rows."""
_LIST_ROWS = 20
"""The rows on which a column's lists are compared in length with the voltage's."""
_SHORT_LIST = 5
"""Lists up to this long may match the voltage's in length by chance."""


def _names_curves(columns: Columns, k: int, whole: bool) -> bool:
    """Whether a column called id, step, sample or the like changes as curves do."""
    label, sample = columns.labels[k], columns.sample(k)
    share = len(sample.unique()) / len(sample)
    if whole:
        called_id = label.text.lower() in ("id", "index")
        return label.role == "module_id" or (share == 1 and (called_id or not columns.native))
    text = cells.names(sample).drop_null()
    changes = pc.sum(pc.not_equal(text[1:], text[:-1])).as_py() or 0
    counts_points = changes >= _POINTWISE * len(sample) and cells.matches(text, r"^\d+$").all()
    return share < _POINTWISE and not counts_points


def _usable(columns: Columns, layout: Layout, k: int) -> bool:
    """Whether a column may take the role that its label suggests."""
    label, sample = columns.labels[k], columns.sample(k)
    if k in layout.columns:
        return False
    if sample.type.num_fields or not (label.rank == NATIVE or cells.is_legible(sample)):
        return cells.is_list(sample) and label.role in ("irradiance", "temp_cell")
    if label.role in ("curve_id", "module_id") and label.rank >= PLAIN:
        return _names_curves(columns, k, layout.whole)
    return True


def _is_per_point(columns: Columns, layout: Layout, k: int) -> bool:
    """Whether a column has another value at each point, such as the power."""
    sample = columns.sample(k)[:_LIST_ROWS]
    if columns.native or not layout.whole:
        return not columns.native and columns.labels[k].role == "power"
    if not cells.is_list(sample):
        return False
    lengths = lengths_of(layout.sweeps[0].read(columns.first[:_LIST_ROWS])[0])
    return bool(lengths.max() > _SHORT_LIST and (lengths_of(sample) == lengths).all())


def _suffixed(curves: pa.Table, names: list[str]) -> pa.Table:
    """Curves whose id also has the values of some columns, so that it is their own."""
    if not names or "curve_id" not in curves.column_names:
        return curves
    parts = (curves[name].cast(pa.string()).fill_null("") for name in names)
    return put(curves, "curve_id", pc.binary_join_element_wise(curves["curve_id"], *parts, "/"))


def _grouped(tables: Iterator[pa.Table], roles: Roles, ragged: bool) -> Iterator[pa.Table]:
    """One sweep's points as curves. With `ragged`, it may end before the rows do."""
    columns, first = roles.columns, next(tables)
    place = roles.places.get("curve_id")
    stated_id = place is not None and columns.labels[place].rank == NATIVE
    stated_id |= "curve_id" in columns.composed
    tables = filled_down(chain([first], tables), written_once(first))
    first = next(tables)
    keys = choose_keys(first, stated_id, columns.notes)
    refuse_log(first, keys, ragged)

    def with_points(table: pa.Table) -> pa.Table:
        kept = pc.is_valid(table["current"])
        return table.filter(kept if ragged else pc.or_(kept, pc.is_valid(table["voltage"])))

    tables = chain([first], tables)
    if ragged or not {"curve_id", "timestamp"}.intersection(keys):
        tables = map(with_points, tables)
    for curves in group_points(with_restarts(tables) if RESTARTS in keys else tables, keys):
        curves = curves.drop_columns([RESTARTS] if RESTARTS in keys else [])
        yield _suffixed(curves, [k for k in keys if k not in (*PER_CURVE.names, RESTARTS)])


def _with_facts(curves: pa.Table, facts: dict[str, pa.Array], alone: bool) -> pa.Table:
    """Curves with what the captions say. An id can only be that of a curve that is alone."""
    for role, value in facts.items():
        if role != "curve_id" or alone:
            curves = put(curves, role, value.take(np.arange(len(curves)) % len(value)))
    return curves


def _bare_area(columns: Columns, sweep: int, names: list[str]) -> dict[str, pa.Array]:
    """A header's area without a unit, as a column, which the curves' current may then settle."""
    for key, value in facts_of(columns.sheet, sweep, names):
        label = parse_label(key)
        if label.role == "area" and not (label.unit or label.aside or label.rest):
            with suppress(ValueError):
                return {"header_area": pa.array([float(value.replace(",", "."))])}
    return {}


def _held(batches: Iterable[pa.Table]) -> list[pa.Table]:
    held, size = [], 0
    for batch in batches:
        held.append(batch)
        if (size := size + batch.nbytes) > _MOST_HELD:
            raise InputError("its sweeps side by side take over 1 GiB. Save a row per curve.")
    return held


class _Assembly:
    """A sheet whose layout and roles are settled."""

    def __init__(self, roles: Roles) -> None:
        self.roles, self.columns = roles, roles.columns
        columns = self.columns
        self.layout = layout = find_layout(columns)
        self.sweeps = with_density_unit(layout.sweeps)
        self.own = own_conditions(roles, layout)
        roles.assign(CURVE_ROLES, partial(_usable, columns, layout))
        self.stated = unit_columns(columns)
        taken = {*layout.columns, *self.stated.values(), *roles.used()}
        taken.update(*self.own.values())
        self.carried = [
            k
            for k in range(len(columns.labels))
            if k not in taken and not _is_per_point(columns, layout, k)
        ]
        unstated = open_units(columns, layout.sweeps, self.stated)
        settled = layout._replace(sweeps=self.sweeps)
        claims = [] if self.stated else power_claims(columns, settled)
        units = any(sweep.voltage_unit or sweep.current_unit for sweep in layout.sweeps)
        bare = not (units or self.stated or columns.native)
        self.reading = Reading(unstated, claims, implied_area(columns, settled), bare)
        columns.notes += account(roles, settled, self.carried, self.stated, unstated, self.own)
        self.reserved = [*PER_CURVE.names, "voltage", "current", "current_unit", *columns.composed]
        self.reserved += ["sweep"] if len(self.sweeps) > 1 else []
        self.reserved += ["area"] if "area" in roles.places or not columns.native else []

    def shared(self, batch: pa.Table) -> dict[str, pa.Array]:
        """What all the sweeps of a batch have in common."""
        return self.roles.values(batch) | self.columns.others(batch, self.carried, self.reserved)

    def rows(self, batch: pa.Table, shared: dict[str, pa.Array], number: int) -> pa.Table:
        """One sweep's points or curves in a batch."""
        points = sweep_points(self.columns, self.sweeps[number], batch, self.stated)
        values = shared | sweep_conditions(self.columns, self.own, batch, number)
        if not (self.columns.native and self.layout.whole):  # There a fit flags them.
            values = without_codes(values, self.columns.notes)
        return pa.table(values | points)

    def curves(self) -> Iterator[tuple[int, pa.Table]]:
        """Batches of curves, each after the number of its sweep."""
        numbers = range(len(self.sweeps))
        batches: Iterable[pa.Table] = filter(len, self.columns.sheet.batches)
        ragged = len(numbers) > 1 and not self.layout.whole
        parsed: Iterable[tuple[pa.Table, dict[str, pa.Array]]]
        parsed = ((batch, self.shared(batch)) for batch in (_held(batches) if ragged else batches))
        if self.layout.whole:
            yield from ((n, self.rows(*both, n)) for both in parsed for n in numbers)
            return
        parsed = list(parsed) if ragged else parsed
        for n in numbers:
            points = with_blocks(
                self.rows(batch, shared, n).append_column(LINES, batch[LINE])
                for batch, shared in parsed
            )
            for curves in _grouped(points, self.roles, ragged):
                yield n, curves.drop_columns([BLOCK] if BLOCK in curves.column_names else [])


def _as_read(assembly: _Assembly, keep_rows: bool) -> Iterator[pa.Table]:
    """A sheet's curves, the right way up and each going one way, before they are checked."""
    roles, seen = assembly.roles, set()
    final = keep_rows and assembly.columns.native and assembly.layout.whole
    for number, curves in assembly.curves():
        longest = int(np.max(lengths_of(curves["voltage"]), initial=0))
        if longest > MOST_POINTS:
            raise too_long(longest)
        names = [sweep.name or "" for sweep in assembly.sweeps]
        facts = stated_facts(roles, number, names, len(curves))
        facts = {role: value for role, value in facts.items() if role not in assembly.own}
        if {"area", "header_area", "current_unit"}.isdisjoint([*facts, *curves.column_names]):
            facts |= _bare_area(roles.columns, number, names)
        facts = without_codes(facts, roles.columns.notes)
        curves = _with_facts(curves, facts, len(curves) == 1 and number not in seen)
        seen.add(number)
        if name := assembly.sweeps[number].name:
            curves = curves.append_column("sweep", pa.repeat(name, len(curves)))
            curves = _suffixed(curves, ["sweep"])
        curves = oriented(curves, roles.columns.notes)
        yield (warn_of_turns if final else one_way)(curves, roles.columns.notes)


def sheet_curves(roles: Roles, keep_rows: bool) -> Iterator[pa.Table]:
    """A sheet's curves, in V and A or A/cm², but not yet with every native column.

    With `keep_rows`, a row in the native form stays one curve.
    """
    assembly = _Assembly(roles)
    return checked(_as_read(assembly, keep_rows), roles.columns, assembly.reading)
