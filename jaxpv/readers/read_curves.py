"""`jaxpv.read_curves` and `jaxpv.convert`."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from ..data.native_form import complete, concatenate, conform, widen
from ..errors import InputError
from .options import ReadOptions
from .reader import Reader, coalesced, no_curves, with_source

Inputs = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def as_inputs(path: Inputs) -> list[str]:
    """One path or several, as a list."""
    return [os.fspath(one) for one in ([path] if isinstance(path, str | os.PathLike) else path)]


def read_curves(path: Inputs, **options: Any) -> pd.DataFrame:
    """Read curves from files, folders, globs or URIs, in any usual format and layout.

    Args:
        path: One input or several. With more than one file, `source_file` says which.
        **options: For what a file does not settle by itself.
            columns: The name or number of the column that has each role: `{"voltage": "U1"}`.
            units: The unit of each role's column: `{"current": "mA/cm2"}`.
            date_format: "day-first", "month-first", or a `strptime` form.
            timezone: The zone of times that state none, by name or as "+01:00". The default is
                UTC.
            decimal, delimiter, encoding: A text file's decimal mark, separator and code page.
            sheet: The one worksheet to read.
            area: In cm², to turn current density into current.
            weather: A table joined by the nearest time, within `weather_tolerance` seconds.
            modules: A table joined by `module_id`.

    Returns:
        A row per curve, with `voltage` in V and `current` in A as arrays.

    Raises:
        InputError: A file cannot be read, or could be read in two ways.
    """
    reader = Reader(ReadOptions(**options), keep_rows=False)
    files, batches = reader.files(as_inputs(path)), []
    for file in files:
        batches += [with_source(b, file) if len(files) > 1 else b for b in reader.batches(file)]
        for warning in reader.warnings(file):
            warnings.warn(warning, stacklevel=2)
    return complete(concatenate(batches or [no_curves()])).to_pandas()


class Understood(NamedTuple):
    """How one file was read, or the error that stopped it."""

    file: str
    curves: int
    notes: list[str]
    error: str | None


def convert(path: Inputs, out: str | os.PathLike[str], **options: Any) -> list[Understood]:
    """Write any readable files as one file in the native form, in bounded memory.

    A file that cannot be read is reported in the result and left out. `options` are those of
    `read_curves`.

    Returns:
        A record for each file: the `file`, its number of `curves`, `notes` on how it was read, and
        the `error` that stopped it, or None.
    """
    from pyarrow import feather  # The writers are slow to import, and reading does without them.

    from ..store.result_files import save_batches

    reader, out = Reader(ReadOptions(**options), keep_rows=False), os.fspath(out)
    files, found = reader.files(as_inputs(path), out), []
    # The output's columns are known only once every file is read, so batches wait on disk.
    with tempfile.TemporaryDirectory(prefix="jaxpv-") as folder:
        kept: list[tuple[Path, pa.Schema]] = []
        for file in files:
            before, count = len(kept), 0
            try:
                for batch in reader.batches(file):
                    batch = with_source(batch, file) if len(files) > 1 else batch
                    kept.append((Path(folder, str(len(kept))), batch.schema))
                    feather.write_feather(batch, kept[-1][0], "uncompressed")
                    count += len(batch)
                found.append(Understood(file, count, reader.notes, None))
            except InputError as error:
                del kept[before:]
                found.append(Understood(file, 0, reader.notes, str(error)))
        if kept:
            schema = complete(reduce(widen, (schema for _, schema in kept)).empty_table()).schema

            def batches() -> Iterator[pa.Table]:
                return (conform(feather.read_table(p, memory_map=False), schema) for p, _ in kept)

            save_batches(coalesced(batches()), schema, out, {})
    return found
