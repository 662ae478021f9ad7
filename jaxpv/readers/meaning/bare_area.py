"""An area without a unit, which the curves' photocurrent settles."""

import numpy as np
import pyarrow as pa

from ...data.native_form import floats, put
from ...data.points import flatten
from ..parsing import cells
from ..parsing.labels import parse_label

_UNITS = {"cm²": 1.0, "mm²": 1e-2, "m²": 1e4}
_PER_SUN = 0.003, 0.06
"""A/cm². The range is narrower than the step from one unit to the next, so at most one fits."""


def with_bare_area(curves: pa.Table, notes: list[str]) -> pa.Table:
    """Curves in A, with the `area` from a column whose unit only a likely current density shows."""
    for name in curves.column_names:
        label = parse_label(name)
        if label.role != "area" or label.unit or label.aside or not cells.is_numeric(curves[name]):
            continue
        (amps, lengths), areas = flatten(curves["current"]), floats(curves[name])
        light = floats(curves["irradiance"]) / 1000
        per_sun = np.where(areas > 0, areas, np.nan) * np.where(light > 0, light, 1)
        densities = amps / np.repeat(per_sun, lengths)
        typical = np.median(densities[densities > 0]) if (densities > 0).any() else np.nan
        for unit, size in _UNITS.items():
            if _PER_SUN[0] < typical / size < _PER_SUN[1]:
                notes.append(f"{name!r} has no unit; from the current, it is in {unit}")
                return put(curves, "area", pa.array(areas * size, from_pandas=True))
    return curves
