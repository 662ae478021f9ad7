"""Curves from Parquet and CSV files or DataFrames, as batches in the native form."""

import glob
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from ..errors import InputError
from .grouping import group_points
from .points import POINTS
from .schema import PER_CURVE, complete, put

ALIASES = {"voltage_V": "voltage", "current_A": "current"}


def find_files(inputs: Iterable[str]) -> list[str]:
    """The files that paths, folders and globs stand for."""
    files: list[str] = []
    for name in inputs:
        matches = [name] if Path(name).exists() else sorted(glob.glob(name, recursive=True))
        for match in map(Path, matches or [name]):
            inside = sorted(match.rglob("*")) if match.is_dir() else [match]
            files += [str(file) for file in inside if not file.is_dir()]
    return list(dict.fromkeys(files))


def _typed(table: pa.Table) -> pa.Table:
    table = table.rename_columns([ALIASES.get(name, name) for name in table.column_names])
    for name in ("voltage", "current"):
        if name not in table.column_names:
            raise InputError(f"there is no column {name!r} among {table.column_names}")
        column = table[name]
        if pa.types.is_string(column.type):
            column = pc.split_pattern_regex(pc.utf8_trim(column, "[] "), r"[,\s]+")
        table = put(table, name, column.cast(POINTS if column.type.num_fields else pa.float64()))
    for field in PER_CURVE:
        if field.name in table.column_names:
            table = put(table, field.name, table[field.name].cast(field.type))
    return table


def _native(batches: Iterator[pa.Table]) -> Iterator[pa.Table]:
    batches = map(_typed, batches)
    for first in batches:
        batches = chain([first], batches)
        if first["voltage"].type != POINTS:
            keys = [n for n in ("curve_id", "module_id", "timestamp") if n in first.column_names]
            batches = group_points(batches, keys)
        yield from map(complete, batches)


def read_batches(path: str) -> Iterator[pa.Table]:
    """A file's curves, a batch at a time."""
    try:
        if path.endswith(".parquet"):
            batches = pq.ParquetFile(path).iter_batches(16384)
        else:
            batches = pyarrow.csv.open_csv(path)
        yield from _native(pa.Table.from_batches([batch]) for batch in batches)
    except (InputError, pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: {error}") from error


def from_frame(frame: pd.DataFrame) -> pa.Table:
    """A DataFrame's curves."""
    return pa.concat_tables(_native(iter([pa.Table.from_pandas(frame, preserve_index=False)])))
