"""The native form: a row per curve, with lists of voltage and current."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .identity import as_hex, hash_content, hash_points

PER_CURVE = pa.schema(
    [
        ("curve_id", pa.string()),
        ("module_id", pa.string()),
        ("timestamp", pa.timestamp("us", "UTC")),
        ("irradiance", pa.float64()),
        ("temp_cell", pa.float64()),
        ("cells_in_series", pa.int64()),
    ]
)
"""The optional columns that have a meaning. Any other is carried through."""


def floats(column: pa.ChunkedArray) -> np.ndarray:
    """A numeric column as float64, with nulls as NaN."""
    return (column if column.type == pa.float64() else column.cast(pa.float64())).to_numpy()


def put(table: pa.Table, name: str, column: pa.Array | pa.ChunkedArray) -> pa.Table:
    """The table with one column replaced or added."""
    if name in (names := table.schema.names):
        return table.set_column(names.index(name), name, column)
    return table.append_column(name, column)


def complete(curves: pa.Table, hashes: Callable[[pa.Table], np.ndarray] = hash_points) -> pa.Table:
    """Curves with every `PER_CURVE` column first, the points last, and an id on every row."""
    names = curves.schema.names
    for field in PER_CURVE:
        if field.name not in names:
            curves = curves.append_column(field, pa.nulls(len(curves), field.type))
    if missing := (ids := curves["curve_id"]).null_count:
        derived = as_hex(hash_content(curves, hashes(curves)))
        wholly = missing == len(ids) and ids.type == derived.type
        curves = put(curves, "curve_id", derived if wholly else pc.coalesce(ids, derived))
    first, last = PER_CURVE.names, ["voltage", "current"]
    order = [*first, *(name for name in names if name not in first + last), *last]
    return curves if order == names else curves.select(order)


def with_defaults(curves: pa.Table, defaults: Mapping[str, float | None]) -> pa.Table:
    """Curves with the gaps in some columns filled."""
    for name, value in defaults.items():
        if value is not None:
            curves = put(curves, name, curves[name].fill_null(value))
    return curves


def areas_of(curves: pa.Table) -> np.ndarray:
    """Each curve's area in cm², or NaN. A column of text called `area` names a place."""
    kind = curves["area"].type if "area" in curves.schema.names else pa.null()
    if not (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
        return np.full(len(curves), np.nan)
    areas = floats(curves["area"])
    return np.where(areas > 0, areas, np.nan)


def with_area(curves: pa.Table, area: float | None) -> pa.Table:
    """Curves with an area in cm² where they state none."""
    if area is None:
        return curves
    if "area" in curves.schema.names and pa.types.is_string(curves["area"].type):
        curves = curves.rename_columns({"area": "input_area"})
    return put(curves, "area", pa.array(np.nan_to_num(areas_of(curves), nan=area)))


def widen(first: pa.Schema, second: pa.Schema) -> pa.Schema:
    """A schema that holds the columns of both. Where types cannot be joined, it holds text."""
    fields = {field.name: field for field in first}
    for field in second:
        pair = [pa.schema([fields.get(field.name, field)]), pa.schema([field])]
        try:
            fields[field.name] = pa.unify_schemas(pair, promote_options="permissive")[0]
        except pa.ArrowException:
            fields[field.name] = pa.field(field.name, pa.string())
    return pa.schema(fields.values())


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The table under a schema from `widen`."""

    def column(field: pa.Field) -> pa.ChunkedArray | pa.Array:
        if field.name not in table.column_names:
            return pa.nulls(len(table), field.type)
        try:
            return table[field.name].cast(field.type, safe=False)
        except pa.ArrowException:
            values = table[field.name].to_pylist()
            return pa.array([None if value is None else str(value) for value in values], field.type)

    return pa.table([column(field) for field in schema], schema=schema)


def concatenate(tables: Sequence[pa.Table]) -> pa.Table:
    """Tables end to end, with every column that any of them has."""
    if len(tables) == 1:
        return tables[0]
    if all(table.schema == tables[0].schema for table in tables):
        return pa.concat_tables(tables)
    schema = reduce(widen, (table.schema for table in tables))
    return pa.concat_tables(conform(table, schema) for table in tables)
