"""Sorting more rows than memory holds into numbered bins, in a temporary folder."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from ..errors import JaxpvError
from .native_form import concatenate


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise JaxpvError(
            f"Cannot keep temporary files ({error}). Free some space, or set TMPDIR to a folder "
            "with room."
        ) from error


class Spill:
    """Bins of rows, each in the order of arrival. A lone bin stays in memory."""

    def __init__(self, bins: int) -> None:
        self.bins, self.held = bins, list[pa.Table]()
        self.folder: tempfile.TemporaryDirectory[str] | None = None

    def __enter__(self) -> "Spill":
        if self.bins > 1:
            with _explaining():
                self.folder = tempfile.TemporaryDirectory(prefix="jaxpv-")
        return self

    def __exit__(self, *_: object) -> None:
        if self.folder:
            self.folder.cleanup()

    def add(self, rows: pa.Table, bins: np.ndarray) -> None:
        """Put each row in its bin."""
        if not self.folder:
            self.held.append(rows)
            return
        if (np.diff(bins) < 0).any():
            rows = rows.take(np.argsort(bins, kind="stable"))
        sizes = np.bincount(bins)
        starts = np.cumsum(sizes) - sizes
        for number in np.flatnonzero(sizes):
            with (
                _explaining(),
                pa.OSFile(f"{self.folder.name}/{number}", "ab") as file,
                pa.ipc.new_stream(file, rows.schema) as stream,
            ):
                stream.write_table(rows.slice(starts[number], sizes[number]))

    def take(self, number: int) -> pa.Table:
        """Empty a bin that has rows."""
        pieces, self.held = self.held, []
        if self.folder:
            path = f"{self.folder.name}/{number}"
            with _explaining():
                with pa.OSFile(path) as file:
                    while file.tell() < file.size():
                        pieces.append(pa.ipc.open_stream(file).read_all())
                os.remove(path)
        return concatenate(pieces)
