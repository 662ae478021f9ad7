"""The store as its readers see it: whole, or not at all."""

import os
import warnings
from contextlib import suppress

import pyarrow.parquet as pq
from pyarrow import fs

from ..errors import StoreError
from .folder import DERIVED, FORMAT_VERSION, Folder, following, stamp_of, stamped
from .inventory import Inventory
from .journal import as_journalled
from .losses import describe, find_losses, refuse_doubles
from .ownership import has_own_name, is_cut_table

__all__ = ["DERIVED", "FORMAT_VERSION", "Store", "following", "stamp_of", "stamped"]
_GIVE_AGAIN = " It held the record of any nameplate, events or thresholds, so give those again."
_LOOKS = 3
"""A part may seem lost just as a job changes it, so a reader looks this often before it says so."""


class Store(Folder):
    """A store at a local path, or at any URI that pyarrow opens.

    Its fits read as they will be once a change in the journal is finished, and are refused if
    some are lost. A job that is `mending` sees the files as they are. A cut table that can be made
    again counts as absent.
    """

    def __init__(self, location: str | os.PathLike[str], mending: bool = False) -> None:
        super().__init__(location)
        self.mending, self.checked = mending, False
        self.waiting: dict[str, str] = {}

    def listing(self, folder: str) -> dict[str, fs.FileInfo]:
        """The files of a table."""
        if folder == "fits" and not self.mending:
            return self._whole_fits()
        files = super().listing(folder)
        if folder in (*DERIVED, "runs", "_steps"):
            for file in [f for f in files if has_own_name(f) and is_cut_table(self, f)]:
                del files[file]
                cure = _GIVE_AGAIN * (folder in ("checks", "modules"))
                warnings.warn(
                    f"{self.location}/{file} is damaged, so it is made afresh.{cure}", stacklevel=1
                )
        return files

    def _whole_fits(self) -> dict[str, fs.FileInfo]:
        for _ in range(_LOOKS):
            files, self.waiting, steps = as_journalled(self)
            if self.checked:
                return files
            if not (losses := find_losses(self, Inventory(self), files, settled=steps == [])):
                if steps is None:
                    refuse_doubles(self, files)
                self.checked = True
                return files
        raise StoreError(describe(self, losses))

    def source(self, file: str) -> pq.ParquetFile:
        """A file, from `_staging` for as long as it waits there."""
        if file in self.waiting:
            with suppress(FileNotFoundError):
                return super().source(self.waiting[file])
        return super().source(file)
