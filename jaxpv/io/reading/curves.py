"""From a sheet to batches of curves in the native form."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..points import as_lists, flatten, lengths_of
from ..schema import PER_CURVE, put
from . import cells
from .facts import header_facts
from .grouping import group_points, too_long
from .keys import RESTARTS, choose_keys, filled_down, with_restarts
from .labels import PLAIN
from .layouts import Layout, Sweep, find_layout
from .options import MOST_POINTS
from .roles import CURVE_ROLES, Columns
from .signs import oriented
from .units import DENSITY, Unit, parse_unit

_OURS = (*PER_CURVE.names, "voltage", "current", "area", "current_unit")


def scaled(column: pa.Array | pa.ChunkedArray, divisor: float | np.ndarray) -> pa.Array:
    """Numbers or lists of numbers, divided by one number or by one for each row."""
    if not cells.is_list(column):
        return pc.divide(column, divisor)
    values, lengths = flatten(column)
    return as_lists(
        values / (np.repeat(divisor, lengths) if np.ndim(divisor) else divisor), lengths
    )


def _density_unit(columns: Columns, sweep: Sweep) -> Sweep:
    """A current density without a unit. The three in use lie hundreds of times apart."""
    if not (sweep.current_unit and np.isnan(sweep.current_unit.factor)):
        return sweep
    current = sweep.read(columns.first)[1]
    values = pc.abs(pc.list_flatten(current) if cells.is_list(current) else current)
    size = pc.approximate_median(values).as_py() or 0
    name = "A/cm²" if size < 0.1 else "mA/cm²" if size < 60 else "A/m²"
    columns.notes.append(f"the current density has no unit; from its size, it is in {name}")
    return sweep._replace(current_unit=parse_unit(name))


def _points(
    columns: Columns, sweep: Sweep, batch: pa.Table, stated: dict[str, int]
) -> dict[str, pa.Array]:
    """A sweep's voltage and current in V and A. `stated` has any columns that give their units."""
    found = {}
    units = (sweep.voltage_unit, sweep.current_unit)
    for role, values, unit in zip(("voltage", "current"), sweep.read(batch), units, strict=True):
        known, which = [unit or Unit(role)], np.zeros(len(batch), np.int64)
        if role in stated and role not in columns.options.units:
            with columns.reading(batch, stated[role]) as column:
                coded = cells.names(column).dictionary_encode()
                named = [parse_unit(text) for text in coded.dictionary.to_pylist()]
                which = coded.indices.fill_null(-1).to_numpy() + 1
                wrong = np.array([False, *(not u or u.quantity != role for u in named)])
                cells.first_bad(wrong[which], column, f"is no unit of {role}; state it with --unit")
                known += filter(None, named)
        factors = np.array([u.factor for u in known])
        found[role] = values if (factors == 1).all() else scaled(values, (1 / factors)[which])
        if any(u.per_area for u in known):
            found["current_unit"] = pc.if_else(
                np.array([u.per_area for u in known])[which], DENSITY, None
            )
        if known[0].factor != 1 or known[0].per_area:
            per = "/cm²" if known[0].per_area else ""
            columns.notes.append(
                f"{role} is in units of {known[0].factor:g} {'V' if role == 'voltage' else 'A'}{per}"
            )
    return found


def _assign(columns: Columns, layout: Layout) -> None:
    def usable(k: int) -> bool:
        label, sample = columns.labels[k], columns.sample(k)
        if k in layout.columns or (sample.type.num_fields and label.role not in CURVE_ROLES[2:4]):
            return False
        if label.role not in ("curve_id", "module_id") or label.rank < PLAIN:
            return True
        # Words like id, step and sample name a curve only if they change as curves do.
        share = len(sample.unique()) / len(sample)
        if layout.whole:
            return label.role == "module_id" or (
                (share == 1 and not columns.sheet.typed) or label.text.lower() in ("id", "index")
            )
        runs = (
            1 + pc.sum(pc.not_equal(sample[1:], sample[:-1])).as_py()
            if len(sample.drop_null()) == len(sample) > 1
            else 1
        )
        return share < 0.3 and (
            runs < 0.3 * len(sample) or not cells.matches(sample.cast(pa.string()), r"^\d+$").all()
        )

    columns.assign(CURVE_ROLES, usable)


def _grouped(tables: Iterator[pa.Table], columns: Columns, ragged: bool) -> Iterator[pa.Table]:
    """One sweep's points as curves."""
    first = next(tables)
    keys = choose_keys(first, columns.notes)
    tables = filled_down(chain([first], tables), keys)
    if ragged or not {"curve_id", "timestamp"}.intersection(keys):
        tables = (
            t.filter(
                pc.or_(
                    pc.is_valid(t["voltage"]) if not ragged else False, pc.is_valid(t["current"])
                )
            )
            for t in tables
        )
    for curves in group_points(with_restarts(tables) if RESTARTS in keys else tables, keys):
        yield curves.drop_columns([RESTARTS] if RESTARTS in keys else [])


def sheet_curves(columns: Columns) -> Iterator[pa.Table]:
    """A sheet's curves, in V and A or A/cm², but not yet with every native column."""
    sheet, layout = columns.sheet, find_layout(columns)
    sweeps = [_density_unit(columns, sweep) for sweep in layout.sweeps]
    _assign(columns, layout)
    columns.notes.append(layout.description)
    columns.describe()
    facts = header_facts(columns)
    stated = {
        label.role[:-5]: k
        for k, label in enumerate(columns.labels)
        if label.role in ("voltage_unit", "current_unit")
    }
    taken = {*layout.columns, *stated.values()}
    # A typed table keeps the names that its owner gave, beside ours.
    taken |= {
        k for role, k in columns.roles.items() if not sheet.typed or columns.labels[k].text == role
    }
    rest = [
        k
        for k, label in enumerate(columns.labels)
        if k not in taken
        and (layout.whole or label.role != "power")
        and not _per_point(columns, layout, k)
    ]

    def tables(batches: Iterator[pa.Table], chosen: list[Sweep]) -> Iterator[pa.Table]:
        for batch in filter(len, batches):
            shared = {role: pa.repeat(value[0], len(batch)) for role, value in facts.items()}
            shared |= columns.values(batch)
            shared |= columns.others(batch, rest, [*_OURS, *(["sweep"] if len(sweeps) > 1 else [])])
            for sweep in chosen:
                name = {"sweep": pa.repeat(sweep.name, len(batch))} if sweep.name else {}
                yield pa.table(shared | name | _points(columns, sweep, batch, stated))

    if layout.whole:
        found = tables(sheet.batches, sweeps)
    elif len(sweeps) == 1:
        found = _grouped(tables(sheet.batches, sweeps), columns, False)
    else:
        held = _held(sheet.batches)
        found = chain.from_iterable(
            _grouped(tables(iter(held), [s]), columns, True) for s in sweeps
        )
    for curves in found:
        lengths = lengths_of(curves["voltage"])
        if lengths.max(initial=0) > MOST_POINTS:
            raise too_long(int(lengths.max()))
        if len(sweeps) > 1 and "curve_id" in curves.column_names:
            curves = put(
                curves,
                "curve_id",
                pc.binary_join_element_wise(curves["curve_id"], curves["sweep"], "/"),
            )
        yield oriented(curves, columns.notes)


def _per_point(columns: Columns, layout: Layout, k: int) -> bool:
    """Whether a column holds another list of numbers as long as the voltage's, such as the power."""
    sample = columns.sample(k)[:20]
    if not (layout.whole and cells.is_list(sample)):
        return False
    lengths = lengths_of(layout.sweeps[0].read(columns.first[:20])[0])
    return bool(lengths.max() > 5 and (lengths_of(sample) == lengths).all())


def _held(batches: Iterator[pa.Table]) -> list[pa.Table]:
    """Sweeps side by side are read one after another, so their rows are kept."""
    held: list[pa.Table] = []
    for batch in batches:
        held.append(batch)
        if sum(table.nbytes for table in held) > 2**30:
            raise InputError(
                "its sweeps side by side take over 1 GiB. Save them with a row per curve."
            )
    return held
