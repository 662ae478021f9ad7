"""`jaxpv.calibrate`."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..circuits.models import BOLTZMANN
from ..circuits.weather import KELVIN_REF, RECOMBINATION, Law, law_named
from ..data.native_form import with_defaults
from ..data.points import lengths_of
from ..errors import InputError, UsageError
from ..fitting.fitter import Fitter
from ..fitting.limits import checked_ranges
from ..fitting.padding import bucket_of
from ..fitting.settings import FitSettings
from ..readers.formats.pan import pan_files
from ..readers.read_curves import Inputs
from ..runtime.device import Device, share_out
from .batches import Batch, calibrate_batch
from .cell_count import count_note, rescale_limits
from .datasheet import read_sheets
from .first_estimates import LEAST_IRRADIANCE_RATIO, LEAST_KELVIN_SPAN, estimates, screened, starts
from .matrix_fit import calibrate_matrices
from .matrix_rows import row_notes, screened_rows
from .matrix_tables import measurements
from .recombination import recombination_limits, with_recombination

BATCH_POINTS = 2**22
"""About the most padded points in a batch, which bounds its memory: 32 MiB an array."""
LEAST_DEPTH = 16
"""Modules with up to this many curves share one padded shape, and so one compilation."""
_FROM_SHEET = {
    "alpha_sc": "alpha_sc",
    "beta_voc": "beta_voc",
    "i_sc_ref": "i_sc",
    "v_oc_ref": "v_oc",
}


def calibrate(
    curves: pd.DataFrame | Inputs,
    model: str = "epam",
    method: str = "auto",
    *,
    datasheets: pd.DataFrame | str | os.PathLike[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fix: Mapping[str, float] | None = None,
    cells_in_series: int | None = None,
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
    known = {c.name: replace(c, given=False) for c in with_recombination(law).coefficients}
    ranges = checked_ranges(model, known, bounds or {}, fix or {})
    fitter = Fitter(FitSettings(method="lm", cells_in_series=cells_in_series, device=device))
    table = measurements(curves, **reading)
    matrix = "voltage" not in table.column_names
    seen = screened_rows(table, cells_in_series) if matrix else _screened_curves(fitter, table)
    first = seen.groupby("module")["row"].first()
    result = pd.DataFrame({"module_id": table["module_id"].take(first.to_numpy()).to_pandas()})
    sheets = _sheets(table, seen["module"], result["module_id"], datasheets)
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
    limits, held = _limits(law, begin, found, sheets, ranges)
    if film["present"].any():
        limits[:, -2], limits[:, -1] = film[["low", "high"]], film[["NsVbi"]]

    if matrix:
        batches = list(_batches(usable.assign(length=1), found, begin, limits))
        run = partial(calibrate_matrices, law=law)
    else:
        batches = list(_batches(usable, found, begin, limits))
        lists = table.select(["voltage", "current"])
        run = partial(calibrate_batch, law=law, pattern=method == "pattern", lists=lists)
    out = _fit_batches(fitter.devices, law, run, batches, len(result))
    found, held = found.reindex(result.index), held.reindex(result.index, fill_value=False)
    total = seen.groupby("module").size()
    result = _table(law, result, out, found, held, total, "rows" if matrix else "curves")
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


def _sheets(
    table: pa.Table,
    module: pd.Series,
    ids: pd.Series,
    datasheets: pd.DataFrame | str | os.PathLike[str] | None,
) -> pd.DataFrame:
    """Each module's datasheet values, NaN where there are none."""
    names = [*_FROM_SHEET.values(), "cells_in_series", *RECOMBINATION]
    present = [
        name for name in ("alpha_sc", "beta_voc", *RECOMBINATION) if name in table.column_names
    ]
    carried = table.select(present).to_pandas().apply(pd.to_numeric, errors="coerce")
    own = carried.reindex(module.index).groupby(module).first()
    own = own.reindex(index=ids.index, columns=names)
    if datasheets is None:
        return own
    given = read_sheets(datasheets, ["module_id"]).drop_duplicates("module_id")
    given = given.set_index("module_id").reindex(columns=names)
    films = given.index[pd.to_numeric(given["d2mutau"], errors="coerce") > 0]
    # A PAN file names a product, not a module; and a lone thin film's row is surely meant.
    for_all = pan_files(datasheets) or (len(films) and ids.isna().all())
    if for_all and len(given) == 1:
        given = given.iloc[np.zeros(len(ids), int)]
    else:
        if len(films) and len(lacking := ids[~ids.isin(given.index)]):
            warnings.warn(
                f"The datasheets give d2mutau for {films[0]!r}, but have no row for the module_id "
                f"{lacking.iloc[0]!r}. Make the ids agree, or use --fix d2mutau=V --fix NsVbi=V.",
                stacklevel=3,
            )
        given = given.reindex(ids)
    return given.set_axis(ids.index).astype(float).fillna(own)


def _limits(
    law: Law,
    begin: pd.DataFrame,
    found: pd.DataFrame,
    sheets: pd.DataFrame,
    ranges: Mapping[str, tuple[float, float]],
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each module's limits, and which coefficients are held for want of weather."""
    limits = np.full((*begin.shape, 2), np.nan)
    held = pd.DataFrame(False, begin.index, begin.columns)
    for k, name in enumerate(law.names):
        if name in law.constants or name == "cells_in_series":
            given = begin[name]
        elif name in _FROM_SHEET:
            given = sheets[_FROM_SHEET[name]][begin.index]
        else:
            given = pd.Series(np.nan, begin.index)
        blind = found["one_irradiance"] & (name in law.by_irradiance)
        blind |= found["one_temperature"] & (name in law.by_temperature)
        low, high = ranges.get(name, (-np.inf, np.inf))
        held[name] = blind & given.isna() & (low < high)
        limits[:, k] = ranges.get(name, given.to_numpy()[:, None])
        limits[held[name], k] = begin[name][held[name]].clip(low, high).to_numpy()[:, None]
    rescale_limits(law, found, limits)
    return limits, held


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
            yield Batch(
                curves, int(width), int(depth), units, begin.to_numpy(float)[rows], limits[rows]
            )


def _message(
    law: Law, found: pd.Series, undetermined: list[str], converged: bool, what: str
) -> str:
    if np.isnan(found["i_sc"]):
        return (
            "no curve is usable: each is rejected, stepped, dark, or without sound weather "
            "or points near its knee"
        )
    light, heat = f"{LEAST_IRRADIANCE_RATIO - 1:.0%}", f"{LEAST_KELVIN_SPAN} °C"
    miscount = count_note(found["v_oc"], found["cells"])
    notes = {
        f"the {what} span too little irradiance (under {light})": found["one_irradiance"],
        f"the {what} span too little temperature (under {heat})": found["one_temperature"],
        "irradiance and temperature move in step, so their effects are confused": found["in_step"],
        f"the {what} do not determine {', '.join(undetermined)}": undetermined,
        "cells_in_series is a guess, which scales gamma_ref and EgRef but no prediction": (
            "cells_in_series" in law.names and np.isnan(found["cells"])
        ),
        miscount: miscount,
        "the search stopped before it converged": not converged,
    }
    return "; ".join(note for note, applies in notes.items() if applies)


def _table(
    law: Law,
    result: pd.DataFrame,
    out: dict[str, np.ndarray],
    found: pd.DataFrame,
    held: pd.DataFrame,
    total: pd.Series,
    what: str,
) -> pd.DataFrame:
    unsure = held.to_numpy(bool) | (out["loose"] == 1)
    undetermined = [
        [name for name, flag in zip(law.names, row, strict=True) if flag] for row in unsure
    ]
    stderr = np.where(held, np.inf, out["stderr"])
    rows = zip(found.to_dict("records"), undetermined, out["converged"], strict=True)
    result = result.assign(
        model=law.name,
        status=np.select(
            [out["n_curves"] == 0, out["converged"]], ["rejected", "ok"], "not_converged"
        ),
        message=[_message(law, *row, what) for row in rows],
        **{"cells_in_series": found["cells"], **dict(zip(law.names, out["values"].T, strict=True))},
    )
    if "a_ref" in law.names:
        result["ideality"] = result["a_ref"] / (result["cells_in_series"] * BOLTZMANN * KELVIN_REF)
    return result.assign(
        **{
            f"{name}_stderr": stderr[:, k]
            for k, name in enumerate(law.names)
            if name != "cells_in_series"
        },
        maep=out["maep"],
        n_curves=out["n_curves"],
        n_excluded=total - out["n_curves"],
        undetermined=undetermined,
    )
