"""A count of cells that does not fit the voltage, such as one module's count for a whole string."""

import numpy as np
import pandas as pd

from ..circuits.weather import Law

USUAL_VOLTS = 0.65
"""The Voc of a silicon cell."""
LEAST_VOLTS, ONE_JUNCTION, MOST_VOLTS = 0.4, 1.5, 2.8
"""The Voc of a poor cell, and the most from one junction and from a stack of three."""
_PER_CELL = ("gamma_ref", "mu_gamma", "EgRef")
"""Those of `pvsyst`'s coefficients that grow k times if the count is k times too small."""


def rescale_limits(law: Law, found: pd.DataFrame, limits: np.ndarray) -> None:
    """Move the default ranges in `limits`, so that a law with a count can fit whatever it is."""
    if "cells_in_series" not in law.names:
        return
    volts = (found["v_oc"] / found["cells"]).to_numpy(float)
    odd = (volts < LEAST_VOLTS) | (volts > ONE_JUNCTION)
    for name in _PER_CELL:
        k = law.names.index(name)
        rows = odd & np.isnan(limits[:, k, 0])
        limits[rows, k] = volts[rows, None] / USUAL_VOLTS * np.array(law.coefficients[k].bounds)


def count_note(v_oc: float, cells: float) -> str:
    """What to say of a count that cannot give this Voc, in V; else an empty text."""
    if not cells > 0 or LEAST_VOLTS <= v_oc / cells <= MOST_VOLTS:
        return ""
    return (
        f"cells_in_series of {cells:g} does not fit a Voc of {v_oc:.4g} V, which takes about "
        f"{v_oc / USUAL_VOLTS:.0f} silicon cells: count all cells in series along the string; "
        "predictions hold, but the ideality and other values for one cell do not"
    )
