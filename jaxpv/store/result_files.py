"""Single result files: Parquet, or CSV for a name that ends in .csv."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..data.atomic_files import atomic, parquet_writer
from ..data.formula_quotes import quoted
from ..data.location import resolve
from ..errors import JaxpvError
from .tables import stamped

ROW_GROUP = 16384
"""Jobs split a large file between workers at its row groups."""


def _cell(value: Any) -> Any:
    """Lists as JSON, and text that a spreadsheet would run as a formula behind a quote."""
    if isinstance(value, np.ndarray | list):
        return json.dumps(np.asarray(value).tolist())
    return quoted(value) if isinstance(value, str) else value


def _as_csv(frame: pd.DataFrame, header: bool) -> str:
    """A table as CSV in which text stays text."""
    text = [name for name, kind in frame.dtypes.items() if kind.kind == "O"]
    safe = frame.assign(**{name: frame[name].astype(object).map(_cell) for name in text})
    return safe.rename(columns=_cell).to_csv(index=False, header=header)


@contextmanager
def _writing(location: str) -> Iterator[pa.NativeFile]:
    try:
        with atomic(*resolve(location)) as stream:
            yield stream
    except OSError as error:
        raise JaxpvError(f"Cannot write {location}: {error.strerror or error}.") from error


def save_text(text: str, location: str) -> None:
    """Write a text file."""
    with _writing(location) as stream:
        stream.write(text.encode())


def save_batches(
    batches: Iterable[pa.Table], schema: pa.Schema, location: str, settings: Mapping[str, Any]
) -> None:
    """Write tables of one schema, a table at a time."""
    with _writing(location) as stream:
        if location.lower().endswith(".csv"):
            for number, batch in enumerate(batches):
                stream.write(_as_csv(batch.to_pandas(), header=number == 0).encode())
            return
        with parquet_writer(stream, stamped(schema.empty_table(), settings).schema) as writer:
            for batch in batches:
                writer.write_table(batch, row_group_size=ROW_GROUP)


def save_table(frame: pd.DataFrame, location: str, settings: Mapping[str, Any]) -> None:
    """Write a table."""
    table = pa.Table.from_pandas(frame, preserve_index=False)
    save_batches([table], table.schema, location, settings)
