"""What a column of current density says of a current without a unit, if the area is stated."""

import numpy as np

from ..meaning.columns import Columns
from ..parsing.units import SOME_DENSITY
from .claims import Claim


def density_claims(columns: Columns, implied: float, area: np.ndarray) -> list[Claim]:
    """That the current is the density times the area. `implied` is their ratio as written, in cm²."""
    label = next((x for x in columns.labels if x.unit and x.unit.per_area), None)
    ratios = np.unique(area[area > 0]) / implied
    if label is None or label.unit is SOME_DENSITY or not (implied > 0 and len(ratios)):
        return []
    return [Claim(label.text, ratios, (0, 1), True)]
