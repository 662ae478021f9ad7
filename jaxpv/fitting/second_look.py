"""What the first fit of a sweep gives reason to doubt: its kind, its points and its key points."""

from collections.abc import Mapping

import numpy as np

from ..data.ragged import Pieces
from . import odd_sweeps
from .padding import Points, bucket_of, padded

FAR_CURRENT, FAR_VOLTAGE = 0.25, 0.25
"""A sweep goes far past Voc, or into reverse bias, from these shares of its Isc and Voc."""
POWER_MISSED = 0.01
"""A model does not follow a sweep whose power it misses by this share, or which it fits poorly."""
FEWEST_GIVING_POWER = 8
"""A sweep with fewer points between the axes is not cropped."""
OUTSIDE = 1.15
"""A key point is extrapolated beyond this multiple of the sweep's highest voltage or current."""
POINTS_AT_ONCE = 2**16
"""Suspect sweeps are looked at in blocks that stay in the cache."""

Columns = dict[str, np.ndarray]


def to_crop(fits: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which sweeps reach far outside the part that gives power, and are not followed by their fit."""
    i_sc, v_oc = fits["measured_i_sc"], fits["measured_v_oc"]
    far = fits["lowest_current"] < -FAR_CURRENT * i_sc
    far |= fits["lowest_voltage"] < -FAR_VOLTAGE * v_oc
    off = np.abs(fits["p_mp"] - fits["measured_p_mp"]) > POWER_MISSED * fits["measured_p_mp"]
    missed = (fits["poor_fit"] == 1) | (off & (fits["rmse"] > 2 * fits["noise"] * i_sc))
    return far & missed & (i_sc > 0) & (v_oc > 0) & (fits["shorted"] != 1)


def extrapolated(fits: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which fits have a key point far outside their sweep."""
    outside = fits["v_oc"] > OUTSIDE * fits["highest_voltage"]
    outside |= fits["i_sc"] > OUTSIDE * fits["highest_current"]
    return (outside | (OUTSIDE * fits["v_mp"] < fits["lowest_voltage"])) & (fits["p_mp"] > 0)


@np.errstate(all="ignore")
def flag_odd_sweeps(curves: Pieces, fits: Columns, as_resistors: bool) -> None:
    """Add the flags `clipped`, `shorted` and `s_shaped`, and take away those that they explain.

    Args:
        as_resistors: Whether a short's parameters are replaced by its line's.
    """
    rows = np.flatnonzero(odd_sweeps.suspect(fits))
    if len(rows) == 0:
        return
    widths = bucket_of(curves.lengths[rows])
    for width in np.unique(widths).tolist():
        alike, most = rows[widths == width], max(1, POINTS_AT_ONCE // width)
        for start in range(0, len(alike), most):
            _flag(curves, fits, alike[start : start + most], width, as_resistors)


def _flag(curves: Pieces, fits: Columns, rows: np.ndarray, width: int, as_resistors: bool) -> None:
    points = padded(curves.take(rows), width)
    own = {name: values[rows] for name, values in fits.items()}
    lit = own["dark"] != 1
    clipped = lit & odd_sweeps.is_clipped(points, own)
    s_shaped = lit & odd_sweeps.is_s_shaped(points, own)
    shorted = np.zeros(len(rows), bool)
    # A short has no knee, or else most of its sweep lies past what little Voc it has.
    kneed = own["measured_fill_factor"] > odd_sweeps.KNEE
    if len(flat := np.flatnonzero(~kneed | (own["lowest_current"] < -own["measured_i_sc"]))):
        some = {name: values[flat] for name, values in own.items()}
        those = Points(*(values[flat] for values in points))
        line = odd_sweeps.line_through(those, some["lowest_current"], some["highest_current"])
        shorted[flat] = short = odd_sweeps.is_shorted(line, some)
        if as_resistors:
            for name, values in odd_sweeps.as_resistor(line, lit[flat]).items():
                fits[name][rows[flat[short]]] = values[short]
    fits["shorted"][rows] = shorted
    fits["clipped"][rows], fits["s_shaped"][rows] = clipped & ~shorted, s_shaped & ~shorted
    for name in ("stepped", "n_steps", "light_changed"):
        fits[name][rows[clipped | shorted | s_shaped]] = 0
