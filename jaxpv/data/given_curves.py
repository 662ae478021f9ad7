"""Curves in the forms that a caller may have at hand, as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError


def _is_array(value: Any) -> bool:
    sized = hasattr(value, "__len__") and hasattr(value, "__getitem__")
    return sized and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0


def as_table(curves: Any) -> Any:
    """A pair (voltage, current) as a table. Anything else is left for the readers.

    Flat arrays are one measurement. Otherwise each has a row for each curve, though one flat
    array of voltage may serve them all.
    """
    if isinstance(curves, np.ndarray) and curves.ndim == 2 and len(curves) == 2 < curves.shape[1]:
        curves = tuple(curves)
    if not (isinstance(curves, tuple | list) and len(curves) == 2 and all(map(_is_array, curves))):
        return curves
    v, i = (list(np.asanyarray(x) if hasattr(x, "__array__") else x) for x in curves)
    if i and _is_array(i[0]) and v and not _is_array(v[0]):
        v = [np.asarray(v)] * len(i)
    if len(v) != len(i):
        raise InputError(
            f"voltage has {len(v):,} entries and current has {len(i):,}. "
            "Give one current for each voltage."
        )
    if v and _is_array(v[0]):
        return pd.DataFrame({"voltage": v, "current": i})
    return pd.DataFrame(
        {
            name: [None if x is np.ma.masked else x for x in values]
            for name, values in (("voltage", v), ("current", i))
        }
    )
