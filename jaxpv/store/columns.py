"""Carried columns in a form that DuckDB and Spark read too.

Both take names that differ only in case for one name, and Spark has no type for nanoseconds or for
a time of day.
"""

from collections.abc import Iterable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ..data.native_form import PER_CURVE, concatenate, conform, widen

KEYS = ("curve_key", "curve_slot")
_LATER_RESULTS = ("j_sc", "efficiency", "hysteresis_index")
"""The results that fits from jaxpv 0.2 and before do not have."""
_NATIVE = (*PER_CURVE.names, "voltage", "current", "source_file", "current_unit", "site", "product")


def portable_type(kind: pa.DataType) -> pa.DataType:
    """A type with microseconds for nanoseconds, and text for a time of day, at any depth."""
    if pa.types.is_timestamp(kind) and kind.unit == "ns":
        return pa.timestamp("us", kind.tz)
    if pa.types.is_time(kind):
        return pa.string()
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(portable_type(field.type)) for field in kind])
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        inner = portable_type(kind.value_type)
        return kind if inner == kind.value_type else pa.list_(inner)
    return kind


def portable(
    table: pa.Table, ours: Iterable[str], reserved: Iterable[str] = ()
) -> tuple[pa.Table, list[str]]:
    """A table with portable names and types, and a sentence on each change that a user would miss.

    Args:
        ours: The columns, besides the native ones, that keep their names.
        reserved: Names that columns to come will take.
    """
    kept = {*_NATIVE, *ours} & set(table.column_names)
    taken = {name.lower() for name in (*kept, *reserved)}
    columns, notes = {}, []
    for given, column in zip(table.column_names, table.columns, strict=True):
        name = given
        if given not in kept:
            while name.lower() in taken:
                name = f"input_{name}"
            taken.add(name.lower())
        if name != given:
            notes.append(f"the column {given!r} is stored as {name!r}, so that no names clash")
        kind = portable_type(column.type)
        columns[name] = column if kind == column.type else column.cast(kind, safe=False)
        if pa.types.is_timestamp(kind) and kind != column.type:
            rest = pc.subtract(
                column.cast(pa.int64()), pc.multiply(columns[name].cast(pa.int64()), 1000)
            )
            if pc.any(pc.not_equal(rest, 0)).as_py():
                columns[f"{name}_nanoseconds"] = rest
                notes.append(
                    f"{name!r} is stored in microseconds, with the rest in '{name}_nanoseconds'"
                )
    return pa.table(columns), notes


def own_columns(fits: pa.Schema) -> list[str]:
    """The columns of stored fits that jaxpv computed. The results stand together."""
    names = fits.names
    return [*names[names.index("model") : names.index("measured_fill_factor") + 1], *KEYS]


def spelt_like(table: pa.Table, names: Sequence[str]) -> pa.Table:
    """A table whose columns have the case that they have in `names`."""
    spelling = {name.lower(): name for name in reversed(names)}
    return table.rename_columns([spelling.get(name.lower(), name) for name in table.column_names])


def together(tables: Sequence[pa.Table]) -> pa.Table:
    """Portable tables end to end, in which one file's `Tilt` and another's `tilt` are one column."""
    names = list(dict.fromkeys(name for table in tables for name in table.column_names))
    if len({name.lower() for name in names}) < len(names):
        tables = [spelt_like(table, names) for table in tables]
    return concatenate(tables)


def _with_later_results(fits: pa.Table, like: pa.Schema) -> pa.Table:
    """Fits from an earlier release, with those `_LATER_RESULTS` that `like` has, as nulls.

    A user's own column of such a name makes way, as it does in new rows.
    """
    own = own_columns(fits.schema)
    lacking = [name for name in own_columns(like) if name in _LATER_RESULTS and name not in own]
    fits = portable(fits, own, lacking)[0]
    for field in map(like.field, lacking):
        place = fits.column_names.index("measured_i_sc")
        fits = fits.add_column(place, field, pa.nulls(len(fits), field.type))
    return fits


def under(fits: pa.Table, schema: pa.Schema) -> pa.Table:
    """Stored or staged fits under the store's schema."""
    return conform(spelt_like(_with_later_results(fits, schema), schema.names), schema)


def holding(first: pa.Schema | None, second: pa.Schema) -> pa.Schema:
    """A schema for the rows of both. It is `first` wherever that can hold the second's columns."""
    if first is None or first == second:
        return second
    one, other = (
        _with_later_results(a.empty_table(), b) for a, b in ((first, second), (second, first))
    )
    return widen(one.schema, spelt_like(other, one.column_names).schema)
