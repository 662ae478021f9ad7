"""Reading what `calibrate` is given: curves, or else an IEC 61853-1 matrix of key points."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from ..circuits.weather import CELSIUS_REF, IRRADIANCE_REF
from ..data.native_form import concatenate
from ..errors import InputError, UsageError
from ..readers.coefficients import settle_coefficients
from ..readers.options import ReadOptions
from ..readers.parsing.table_names import POINTS
from ..readers.read_curves import Inputs, as_inputs, read_curves
from ..readers.reader import from_frame
from ..readers.user_tables import MATRICES, read_user_table, sound
from ..readers.weather_and_modules import Joins

NEEDS = ("irradiance", "temp_cell", *POINTS)
LEAST_POINTS = 2
"""A table with this many of `POINTS`, and no curves, was meant as a matrix."""


def measurements(source: pd.DataFrame | Inputs, **reading: Any) -> pa.Table:
    """Curves in the native form, or a matrix, which has no `voltage`.

    Whatever can be read as curves is curves. `reading` holds the options of `read_curves`.
    """
    if isinstance(source, pd.DataFrame):
        return _either(lambda: from_frame(source), [source], ReadOptions())
    return _either(
        lambda: from_frame(read_curves(source, **reading)),
        as_inputs(source),
        ReadOptions(**reading),
    )


def _either(curves: Callable[[], pa.Table], sources: list[Any], options: ReadOptions) -> pa.Table:
    try:
        table = curves()
    except (InputError, UsageError):
        if (matrix := _matrices(sources, options)) is None:
            raise
        return matrix
    return table if len(table) or (matrix := _matrices(sources, options)) is None else matrix


def _matrices(sources: list[Any], options: ReadOptions) -> pa.Table | None:
    """The sources as one matrix, or None if any of them is something else."""

    def others(given: Mapping[str, str]) -> dict[str, str]:
        return {role: v for role, v in given.items() if "." not in role}

    plain = replace(options, columns=others(options.columns), units=others(options.units))
    parts = []
    for source in sources:
        try:
            read = read_user_table(source, MATRICES, (), plain)
        except (InputError, UsageError):
            if {*plain.columns, *plain.units} & set(POINTS):  # Only a matrix has these.
                raise
            return None
        frame, place = read.frame, source if isinstance(source, str) else "the matrix"
        if (
            sum(name in frame for name in POINTS) < LEAST_POINTS
            or "voltage" in frame
            or "current" in frame
        ):
            return None
        if missing := [name for name in NEEDS if name not in frame or frame[name].isna().all()]:
            raise InputError(
                f"{place}: it has no "
                f"{', '.join(missing)}. A matrix needs numbers for {', '.join(NEEDS)}. "
                f"Add the column, or name it with --column {missing[0]}=NAME."
            )
        frame = sound(settle_coefficients(read.named(place), _rated(frame)), place)
        if "module_id" not in frame:
            frame["module_id"] = pd.Series(None, frame.index, "string")
        parts.append(pa.Table.from_pandas(frame, preserve_index=False))
    notes: list[str] = []
    joined = Joins(options)(concatenate(parts), notes) if parts else None
    for note in dict.fromkeys(notes):
        if note.startswith("warning: "):
            warnings.warn(note.removeprefix("warning: "), stacklevel=2)
    return joined


def _rated(frame: pd.DataFrame) -> pd.DataFrame:
    """For each row, its module's `i_sc` and `v_oc` from the row nearest to STC, at one sun."""
    suns = frame["irradiance"] / IRRADIANCE_REF
    away = ((suns - 1).abs() + (frame["temp_cell"] / CELSIUS_REF - 1).abs()).sort_values()
    points = frame[["v_oc"]].assign(i_sc=frame["i_sc"] / suns).loc[away.index]
    module = frame.reindex(columns=["module_id"])["module_id"]
    return points.groupby(module, dropna=False).transform("first").sort_index()
