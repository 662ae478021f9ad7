"""Tables whose columns come with types: Parquet files and DataFrames."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...data.points import as_lists, in_one_piece, lengths_of
from ...errors import InputError
from ..layout.sheet import Sheet, positional
from ..parsing.cells import is_list, is_numeric
from ..parsing.labels import parse_label
from ..parsing.vocabulary import BY_UNIT

BATCH_VALUES = 2_000_000
"""About this many values of the longest column are read at a time.

Arrow doubles a buffer as it fills. These stay within 16 MiB, which its allocator reuses; larger
ones come fresh from the system, and cost more to touch than to decode."""
_SAMPLE_GROUPS = 8
"""The row groups whose metadata shows how many values a row holds."""
_FEWEST_VALUES, _MOST_ROWS = 2, 2**20
"""A row counts as at least this many values, and a batch has at most this many rows.

Both bound the memory of a table with a row per point.
"""


def _is_voltage(name: str) -> bool:
    label = parse_label(name)
    return label.role == "voltage" and label.rank < BY_UNIT


def _fields(column: pa.Array) -> list[tuple[str, pa.Array]]:
    """A struct's fields, or a list of structs as a list for each numeric field."""
    if pa.types.is_struct(column.type):
        return list(zip(column.type.names, column.flatten(), strict=True))
    if not (is_list(column) and pa.types.is_struct(column.type.value_type)):
        return []
    return [
        (name, as_lists(values.cast(pa.float64(), safe=False), lengths_of(column)))
        for name, values in _fields(pc.list_flatten(column))
        if is_numeric(values)
    ]


def _columns(table: pa.Table) -> Iterator[tuple[str, pa.Array]]:
    """The columns, with categories spelt out and any nested points brought to the top."""
    nested = not any(map(_is_voltage, table.column_names))
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        column = in_one_piece(chunks)
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_large_string(column.type) or pa.types.is_string_view(column.type):
            column = column.cast(pa.string())
        fields = _fields(column) if nested else []
        if any(_is_voltage(field) for field, _ in fields):
            yield from fields
        elif not name.startswith("__index_level_"):
            yield name, column
        elif pa.types.is_timestamp(column.type):
            yield "timestamps", column


def _sheet(schema: pa.Schema, tables: Iterable[pa.Table], first_row: int = 1) -> Sheet:
    def batches() -> Iterator[pa.Table]:
        row = first_row
        for table in tables:
            rows = pa.array(np.arange(row, row + len(table)))
            yield positional([column for _, column in _columns(table)], rows)
            row += len(table)

    labels = [name for name, _ in _columns(schema.empty_table())]
    return Sheet(labels, batches(), typed=True, columnar=True, unit="row")


def folder_values(path: str) -> dict[str, str | None]:
    """What the key=value folders above a file say."""
    pairs = (part.split("=", 1) for part in path.split("/")[:-1] if "=" in part[1:])
    return {key: None if v == "__HIVE_DEFAULT_PARTITION__" else unquote(v) for key, v in pairs}


def parquet_sheet(file: pa.NativeFile, path: str, row_groups: Sequence[int] | None) -> Sheet:
    """A Parquet file or some of its row groups, with any key=value folders above it as columns."""
    import pyarrow.parquet as pq  # Slow to import, and other formats do without.

    # Spark writes times as INT96. In ns, 9999-12-31 would wrap round to another date.
    source = pq.ParquetFile(
        file, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us"
    )
    layout = [source.metadata.row_group(k) for k in range(source.num_row_groups)]
    values_per_row = [
        group.column(c).num_values / max(group.num_rows, 1)
        for group in layout[:_SAMPLE_GROUPS]
        for c in range(group.num_columns)
    ]
    values = max(values_per_row, default=1)
    constants = {
        key: pa.scalar(value, pa.string())
        for key, value in folder_values(path).items()
        if key not in source.schema_arrow.names
    }

    def with_folders(table: pa.Table) -> pa.Table:
        for key, value in constants.items():
            table = table.append_column(key, pa.repeat(value, len(table)))
        return table

    size = int(np.clip(BATCH_VALUES / max(values, _FEWEST_VALUES), 1, _MOST_ROWS))
    batches = source.iter_batches(size, row_groups, use_threads=False) if layout else ()
    tables = (with_folders(pa.Table.from_batches([batch])) for batch in batches)
    skipped = sum(group.num_rows for group in layout[: row_groups[0]]) if row_groups else 0
    return _sheet(with_folders(source.schema_arrow.empty_table()).schema, tables, skipped + 1)


def _joined(rows: list[Any]) -> pa.Array | None:
    """Flat float64 arrays as lists, several times faster than by Arrow. None for anything else."""
    if set(map(type, rows)) != {np.ndarray}:
        return None
    try:
        values = np.concatenate(rows, dtype=np.float64, casting="no")
    except (TypeError, ValueError):
        return None
    return as_lists(values, np.fromiter(map(len, rows), np.int64)) if values.ndim == 1 else None


def _arrow(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, np.dtypes.Float64DType | np.dtypes.Int64DType):
        return pa.array(column.values, from_pandas=True)  # Arrow is slow to unwrap a Series.
    holds_points = column.name in ("voltage", "current") and column.dtype == object
    if holds_points and (lists := _joined(column.tolist())) is not None:
        return lists
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    try:
        if any(np.ndim(value) for value in column):  # Lists and arrays of mixed types.
            rows = [np.asarray(value, float) if np.ndim(value) else None for value in column]
            return pa.array(rows, pa.list_(pa.float64()))
    except (ValueError, TypeError) as error:
        if column.name in ("voltage", "current"):
            raise InputError(f"column {column.name!r} must hold numbers: {error}.") from None
    return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def frame_sheet(frame: pd.DataFrame | pa.Table) -> Sheet:
    """A DataFrame or an Arrow table. An index of times, or with a name, counts as a column."""
    if not isinstance(frame, pa.Table):
        frame = frame if type(frame) is pd.DataFrame else pd.DataFrame(frame)
        named = [name for name in frame.index.names if name is not None and name not in frame]
        frame = frame.reset_index(named) if named else frame
        if isinstance(frame.index, pd.DatetimeIndex) and "timestamp" not in frame:
            frame = frame.assign(__index_level_0__=frame.index)
        items = list(frame.items())
        frame = pa.table([_arrow(column) for _, column in items], [str(name) for name, _ in items])
    found = list(_columns(frame))
    batch = positional([column for _, column in found], pa.array(np.arange(1, len(frame) + 1)))
    return Sheet([name for name, _ in found], iter([batch]), typed=True, columnar=True, unit="row")
