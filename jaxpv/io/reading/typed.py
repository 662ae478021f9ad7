"""Tables whose columns come with types: Parquet files and DataFrames."""

from collections.abc import Iterable, Iterator, Sequence
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...errors import InputError
from ..points import as_lists, lengths_of
from .cells import is_list
from .sheet import Sheet, positional

BATCH_VALUES = 2**22
"""About this many values of the longest column are read at a time."""


def _columns(table: pa.Table) -> Iterator[tuple[str, pa.Array]]:
    """The columns, with categories spelt out and lists of points split into lists of numbers."""
    for name, chunks in zip(table.column_names, table.columns, strict=True):
        column = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_large_string(column.type) or pa.types.is_string_view(column.type):
            column = column.cast(pa.string())
        if is_list(column) and pa.types.is_struct(column.type.value_type):
            points = pc.list_flatten(column)
            for field, values in zip(points.type, points.flatten(), strict=True):
                if pa.types.is_floating(field.type) or pa.types.is_integer(field.type):
                    yield field.name, as_lists(values.cast(pa.float64()), lengths_of(column))
        elif not name.startswith("__index_level_") or pa.types.is_timestamp(column.type):
            yield "timestamps" if name.startswith("__index_level_") else name, column


def _sheet(schema: pa.Schema, tables: Iterable[pa.Table], first_row: int = 1) -> Sheet:
    def batches() -> Iterator[pa.Table]:
        row = first_row
        for table in tables:
            rows = pa.array(np.arange(row, row + len(table)))
            yield positional([column for _, column in _columns(table)], rows)
            row += len(table)

    return Sheet(
        [name for name, _ in _columns(schema.empty_table())], batches(), typed=True, unit="row"
    )


def parquet_sheet(file: pa.NativeFile, path: str, row_groups: Sequence[int] | None) -> Sheet:
    """A Parquet file or some of its row groups, with any key=value folders above it as columns."""
    source = pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
    layout = [source.metadata.row_group(k) for k in range(source.num_row_groups)]
    values = max(
        (
            g.column(c).num_values / max(g.num_rows, 1)
            for g in layout[:8]
            for c in range(g.num_columns)
        ),
        default=1,
    )
    folders = dict(part.split("=", 1) for part in path.split("/")[:-1] if "=" in part[1:])
    constants = {
        key: pa.scalar(
            None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value), pa.string()
        )
        for key, value in folders.items()
        if key not in source.schema_arrow.names
    }

    def with_folders(table: pa.Table) -> pa.Table:
        for key, value in constants.items():
            table = table.append_column(key, pa.repeat(value, len(table)))
        return table

    size = int(np.clip(BATCH_VALUES / max(values, 4), 1, 2**20))
    batches = source.iter_batches(size, row_groups, use_threads=False) if layout else ()
    tables = (with_folders(pa.Table.from_batches([batch])) for batch in batches)
    skipped = sum(group.num_rows for group in layout[: row_groups[0]]) if row_groups else 0
    return _sheet(with_folders(source.schema_arrow.empty_table()).schema, tables, skipped + 1)


def _arrow(column: pd.Series) -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    try:
        if any(np.ndim(value) for value in column):  # Lists and arrays of mixed types.
            rows = [np.asarray(value, float) if np.ndim(value) else None for value in column]
            return pa.array(rows, pa.list_(pa.float64()))
    except (ValueError, TypeError) as error:
        raise InputError(f"column {column.name!r} must hold lists of numbers: {error}.") from None
    return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def frame_sheet(frame: pd.DataFrame | pa.Table) -> Sheet:
    """A DataFrame or an Arrow table. An index with a name counts as a column."""
    if not isinstance(frame, pa.Table):
        frame = pd.DataFrame(frame)
        named = [name for name in frame.index.names if name is not None and name not in frame]
        frame = frame.reset_index(named) if named else frame
        frame = pa.table([_arrow(column) for _, column in frame.items()], list(map(str, frame)))
    return _sheet(frame.schema, [frame])
