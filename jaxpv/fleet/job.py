"""Fitting files into a store."""

import hashlib
import time
from collections.abc import Sequence

from tqdm import tqdm

from ..errors import InputError
from ..fitting.fitter import Fitter
from ..fitting.settings import FitSettings
from ..io.read import find_files, read_batches
from ..io.store import Store
from .summary import Summary


def fit_files(
    inputs: Sequence[str], out: str | None, settings: FitSettings, overwrite: bool = False
) -> Summary:
    """Fit every curve of some files, folders or globs, a batch at a time."""
    began, fitter, summary = time.perf_counter(), Fitter(settings), Summary(store=out)
    store = Store(out) if out else None
    if store and not overwrite:
        store.check_settings(settings.recorded())
    with tqdm(unit=" curves", disable=None) as progress:
        for file in find_files(inputs):
            try:
                for number, curves in enumerate(read_batches(file)):
                    fits = fitter(curves)
                    if store:
                        for old in store.files("fits") if overwrite else ():
                            store.remove(old)
                        overwrite = False
                        name = hashlib.sha256(f"{file}:{number}".encode()).hexdigest()[:16]
                        store.add_fits(name, fits, settings.recorded())
                    summary.merge(Summary.of(fits))
                    progress.update(len(fits))
            except InputError as error:
                summary.errors.append(str(error))
    summary.seconds = time.perf_counter() - began
    return summary
