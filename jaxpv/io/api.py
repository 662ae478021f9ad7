"""`jaxpv.read_curves`."""

import os
from collections.abc import Sequence

import pandas as pd

from .read import find_files, read_batches
from .schema import concatenate


def read_curves(path: str | os.PathLike[str] | Sequence[str]) -> pd.DataFrame:
    """The curves of a file, folder or glob, a row each."""
    files = find_files([os.fspath(path)] if isinstance(path, str | os.PathLike) else path)
    return concatenate([batch for file in files for batch in read_batches(file)]).to_pandas()
