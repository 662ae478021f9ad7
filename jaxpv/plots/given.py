"""The curves and fits that a caller gives to be drawn, as tables that match row for row."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..data.given_curves import as_table
from ..data.location import resolve
from ..errors import UsageError
from ..readers.file_errors import naming
from ..readers.read_curves import read_curves
from ..readers.reader import Reader
from ..store.tables import Store

_NEEDED = ("curve_id", "model", "status", "quality_flags")


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def curves_to_draw(curves: Any) -> pd.DataFrame:
    """A row for each curve, from whatever `jaxpv.fit` or `jaxpv.read_curves` takes."""
    if _is_path(curves) or (isinstance(curves, list | tuple) and any(map(_is_path, curves[:1]))):
        return read_curves(curves)
    return Reader().frame(as_table(curves)).to_pandas()


def _saved(path: str, ids: pd.Series) -> pd.DataFrame:
    """The fits of some curves, from a store or a Parquet file."""
    if path.lower().endswith(".parquet"):
        system, place = resolve(path)
        with naming(path):
            fits = _checked(pq.read_table(place, filesystem=system).to_pandas())
    else:
        wanted = pc.field("curve_id").isin(pa.array(ids, pa.string()))
        fits = Store(path).table("fits", where=wanted).to_pandas()
    if len(missing := ids[~ids.isin(fits["curve_id"])]):
        raise UsageError(f"{path} has no fit of the curve {missing.iloc[0]!r}. Fit it first.")
    return fits.drop_duplicates("curve_id").set_index("curve_id").loc[ids].reset_index()


def _checked(fits: pd.DataFrame) -> pd.DataFrame:
    if missing := [name for name in _NEEDED if name not in fits]:
        raise UsageError(f"The fits have no {missing[0]}. Give what jaxpv.fit returns.")
    return fits


def fits_to_draw(fits: Any, curves: pd.DataFrame) -> pd.DataFrame:
    """A table of fits, from a table, one curve's fit or a path."""
    if _is_path(fits):
        return _saved(os.fspath(fits), curves["curve_id"])
    if isinstance(fits, pa.Table):
        fits = fits.to_pandas()
    if isinstance(fits, Mapping | pd.Series) and np.isscalar(fits.get("model")):
        fits = [fits]
    return _checked(pd.DataFrame(list(map(dict, fits)) if isinstance(fits, list) else fits))
