"""`jaxpv.calibrate`."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..circuits.weather import RECOMBINATION, Law, law_named
from ..data.native_form import with_defaults
from ..data.points import lengths_of
from ..errors import InputError, UsageError
from ..fitting.fitter import Fitter
from ..fitting.limits import checked_ranges
from ..fitting.padding import bucket_of
from ..fitting.settings import FitSettings
from ..readers.read_curves import Inputs
from ..runtime.device import Device, share_out
from .batches import Batch, calibrate_batch
from .first_estimates import estimates, screened, starts
from .known_values import module_limits, sheet_values
from .matrix_fit import calibrate_matrices
from .matrix_rows import row_notes, screened_rows
from .matrix_tables import measurements
from .recombination import recombination_limits, with_recombination
from .results import models_table

BATCH_POINTS = 2**22
"""About the most padded points in a batch, which bounds its memory: 32 MiB an array."""
LEAST_DEPTH = 16
"""Modules with up to this many curves share one padded shape, and so one compilation."""


def calibrate(
    curves: pd.DataFrame | Inputs,
    model: str = "epam",
    method: str = "auto",
    *,
    datasheets: pd.DataFrame | str | os.PathLike[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fix: Mapping[str, float] | None = None,
    cells_in_series: int | None = None,
    as_published: bool = False,
    device: str = "auto",
    **reading: Any,
) -> pd.DataFrame:
    """Fit one weather law to all of each module's curves, by least mean absolute error in power.

    A matrix of key points is fitted by least squares on their relative errors.

    Args:
        curves: As for `jaxpv.fit`, with `irradiance` and `temp_cell`. Curves without a `module_id`
            are taken as one module. Or an IEC 61853-1 matrix: rows of `irradiance`, `temp_cell`,
            `i_sc`, `v_oc`, `i_mp` and `v_mp`. Or the files that hold either.
        model: `epam`, `desoto`, `pvsyst` or `kata`.
        method: `auto` or `lm`; or, for `epam`, `pattern`.
        datasheets: A table by `module_id`. Its `alpha_sc` is held, and for `epam` so are its
            `beta_voc`, `i_sc` and `v_oc`. The curves may also carry the first two.
            Its `d2mutau` and `NsVbi` are held too, and put recombination in the circuit.
        bounds, fix: By the name of a coefficient. With `NsVbi` fixed, `d2mutau` is fitted unless
            it is given.
        cells_in_series: For curves without their own.
        as_published: Run `pattern` as its paper describes it; see docs/papers.md.
        **reading: For files, the options of `jaxpv.read_curves`.

    Returns:
        A row per module: `status`, `message`, the coefficients and their `_stderr`, `maep` in W,
        `n_curves`, `n_excluded`, and the list of coefficients that are `undetermined`. A matrix
        adds `p_mp_rms_error`, the RMS of the relative errors in power.
    """
    law = law_named(model)
    if reading and isinstance(curves, pd.DataFrame):
        raise TypeError(f"calibrate() takes {', '.join(reading)} only with files, if at all.")
    if method not in ("auto", "lm", "pattern") or (method == "pattern" and model != "epam"):
        raise UsageError(f"Cannot calibrate {model} by {method!r}. Use auto, or pattern for epam.")
    if as_published and method != "pattern":
        raise UsageError("Only the pattern search has a published form. Add --method pattern.")
    known = {c.name: replace(c, given=False) for c in with_recombination(law).coefficients}
    ranges = checked_ranges(model, known, bounds or {}, fix or {})
    fitter = Fitter(FitSettings(method="lm", cells_in_series=cells_in_series, device=device))
    table = measurements(curves, **reading)
    matrix = "voltage" not in table.column_names
    seen = screened_rows(table, cells_in_series) if matrix else _screened_curves(fitter, table)
    first = seen.groupby("module")["row"].first()
    result = pd.DataFrame({"module_id": table["module_id"].take(first.to_numpy()).to_pandas()})
    sheets = sheet_values(table, seen["module"], result["module_id"], datasheets)
    usable = seen[seen["usable"]].sort_values("module", kind="stable")
    found = estimates(usable, sheets)
    film = recombination_limits(sheets, ranges, found["v_oc"], result["module_id"])
    if film["present"].any():
        law, found = with_recombination(law), found.assign(NsVbi=film["NsVbi"])
        # Recombination takes its share after `epam` has placed these two, so they are fitted.
        sheets.loc[film.index[film["present"]], ["i_sc", "v_oc"]] = np.nan
    if method == "pattern" and (matrix or film["present"].any()):
        raise UsageError("The pattern search takes no matrix or recombination. Use --method auto.")
    begin = starts(law, found)
    limits, held = module_limits(law, begin, found, sheets, ranges)
    if film["present"].any():
        limits[:, -2], limits[:, -1] = film[["low", "high"]], film[["NsVbi"]]

    if matrix:
        batches = list(_batches(usable.assign(length=1), found, begin, limits))
        run = partial(calibrate_matrices, law=law)
    else:
        batches = list(_batches(usable, found, begin, limits))
        lists = table.select(["voltage", "current"])
        run = partial(
            calibrate_batch,
            law=law,
            pattern=method == "pattern",
            as_published=as_published,
            lists=lists,
        )
    out = _fit_batches(fitter.devices, law, run, batches, len(result))
    found, held = found.reindex(result.index), held.reindex(result.index, fill_value=False)
    total = seen.groupby("module").size()
    result = models_table(law, result, out, found, held, total, "rows" if matrix else "curves")
    if film["present"].any():
        blank = [*RECOMBINATION, *(f"{name}_stderr" for name in RECOMBINATION)]
        result.loc[film.index[~film["present"]], blank] = np.nan
    if matrix:
        of_fit = result["message"].where(out["n_curves"] > 0, "")
        notes = zip(row_notes(seen, out["p_mp_rms_error"]), of_fit, strict=True)
        result["message"] = ["; ".join(filter(None, both)) for both in notes]
        result["p_mp_rms_error"] = out["p_mp_rms_error"]
    return result


def _screened_curves(fitter: Fitter, curves: pa.Table) -> pd.DataFrame:
    table = with_defaults(curves, fitter.settings.defaults())
    _require_weather(table)
    lengths = lengths_of(table["voltage"])
    return screened(fitter(table)).assign(row=np.arange(len(table)), length=lengths)


def _require_weather(table: pa.Table) -> None:
    for name in ("irradiance", "temp_cell"):
        if table[name].null_count == len(table):
            raise InputError(
                f"The curves have no {name}, which calibration needs. "
                f"Name its column with --column {name}=NAME, or join it with --weather FILE."
            )


def _fit_batches(
    devices: list[Device],
    law: Law,
    run: Callable[..., dict[str, np.ndarray]],
    batches: list[Batch],
    count: int,
) -> dict[str, np.ndarray]:
    """The results for all `count` modules; blank for those that are in no batch."""
    n = len(law.names)
    out: dict[str, np.ndarray] = {
        name: np.full((count, n), np.nan) for name in ("values", "stderr", "loose")
    }
    out |= {
        "maep": np.full(count, np.nan),
        "p_mp_rms_error": np.full(count, np.nan),
        "n_curves": np.zeros(count, int),
        "converged": np.zeros(count, bool),
    }
    results = share_out(devices, lambda device, batch: run(device, batch=batch), batches)
    for batch, columns in zip(batches, results, strict=True):
        for name, values in columns.items():
            out[name][batch.curves["module"].unique()] = values
    return out


def _depth_of(curves: np.ndarray) -> np.ndarray:
    """Counts of curves, rounded up to a power of four so that few shapes are compiled."""
    power = np.ceil(np.log2(np.maximum(curves, LEAST_DEPTH)) / 2)
    return 4 ** power.astype(int)


def _batches(
    usable: pd.DataFrame, found: pd.DataFrame, begin: pd.DataFrame, limits: np.ndarray
) -> Iterator[Batch]:
    """The modules, grouped by padded shape and split to about `BATCH_POINTS`."""
    groups = usable.groupby("module")
    widths = bucket_of(groups["length"].max().to_numpy())
    shapes = pd.DataFrame({"width": widths, "depth": _depth_of(groups.size().to_numpy())})
    for (width, depth), alike in shapes.groupby(["width", "depth"]):
        parts = min(len(alike), max(2, len(alike) * width * depth // BATCH_POINTS))
        for rows in np.array_split(alike.index.to_numpy(), parts):
            curves = usable[usable["module"].isin(found.index[rows])]
            units = found[["v_oc", "i_sc"]].to_numpy()[rows]
            cells, start = found["cells"].to_numpy(float)[rows], begin.to_numpy(float)[rows]
            yield Batch(curves, int(width), int(depth), units, cells, start, limits[rows])
