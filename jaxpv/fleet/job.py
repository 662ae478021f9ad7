"""Fitting files into a store."""

import hashlib
import time
from collections.abc import Sequence

from tqdm import tqdm

from ..errors import InputError
from ..fitting.fitter import Fitter
from ..fitting.settings import FitSettings
from ..io.read import Reader, coalesced, with_source
from ..io.reading.options import ReadOptions
from ..io.store import Store
from .summary import Summary


def fit_files(
    inputs: Sequence[str],
    out: str | None,
    settings: FitSettings,
    overwrite: bool = False,
    reading: ReadOptions | None = None,
) -> Summary:
    """Fit every curve of some files, folders or globs, a batch at a time."""
    began, fitter, summary = time.perf_counter(), Fitter(settings), Summary(store=out)
    store, reader = Store(out) if out else None, Reader(reading)
    if store and not overwrite:
        store.check_settings(settings.recorded())

    def batches():
        for file in reader.files(inputs):
            try:
                yield from (with_source(batch, file) for batch in reader.batches(file))
            except InputError as error:
                summary.errors.append(str(error))

    with tqdm(unit=" curves", disable=None) as progress:
        for curves in coalesced(batches()):
            fits = fitter(curves)
            if store:
                for old in store.files("fits") if overwrite else ():
                    store.remove(old)
                overwrite = False
                name = hashlib.sha256(str(fits["curve_id"].to_pylist()).encode()).hexdigest()[:16]
                store.add_fits(name, fits, settings.recorded())
            summary.merge(Summary.of(fits))
            progress.update(len(fits))
    summary.seconds = time.perf_counter() - began
    return summary
