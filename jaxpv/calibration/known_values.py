"""What is known of each module before it is calibrated: its datasheet, and so its limits."""

import os
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from ..circuits.weather import RECOMBINATION, Law
from ..readers.formats.pan import pan_files
from ..readers.unmatched import why_unmatched
from .cell_count import rescale_limits
from .datasheet import read_sheets

_FROM_SHEET = {
    "alpha_sc": "alpha_sc",
    "beta_voc": "beta_voc",
    "i_sc_ref": "i_sc",
    "v_oc_ref": "v_oc",
}


def sheet_values(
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
        elif len(ids) and not ids.isin(given.index).any():
            why = why_unmatched("module_id", ids, given.index)
            warnings.warn(f"No row of the datasheets matches these curves: {why}.", stacklevel=3)
        given = given.reindex(ids)
    return given.set_axis(ids.index).astype(float).fillna(own)


def module_limits(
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
