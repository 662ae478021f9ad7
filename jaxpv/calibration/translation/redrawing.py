"""Translated curves: their points from axis to axis, and their key points."""

import numpy as np
import pandas as pd

from ...circuits.keypoints import KEY_POINTS
from .procedures import EQUATIONS, Curve, Target
from .sweeps import GRID, Move, Points, Sweeps, key_points

BLOCK = 4096
"""Curves drawn at once, which bounds the memory."""
THINNING = 3
"""Every third grid point extends a curve: about as dense as a tracer's points."""
MOST_FOLD = 0.02
"""Of Voc. A voltage that turns back by more is no curve's: blends of unlike shunts do that."""
MOST_RISE = 1.6
"""No weather in reach multiplies Voc by more. A poor fit does, where it continues a dim curve."""


def in_blocks(rows: np.ndarray) -> list[np.ndarray]:
    """Rows, a `BLOCK` at a time."""
    return [rows[start : start + BLOCK] for start in range(0, len(rows), BLOCK)]


def by_equation(procedure: int, values: pd.DataFrame, to: Target) -> Move:
    """The translation by procedure 1, 2 or 4, with each curve's values and coefficients."""
    columns = {name: values[name].to_numpy(float) for name in values}

    def move(rows: np.ndarray, voltage: np.ndarray, current: np.ndarray) -> Curve:
        c = {name: column[rows] for name, column in columns.items()}
        return EQUATIONS[procedure](c, to, voltage, current)

    return move


def redraw(
    sweeps: Sweeps, procedure: np.ndarray, moves: dict[int, Move], gain: np.ndarray
) -> tuple[pd.DataFrame, Points]:
    """Each curve's key points, and all the points; none where the result is no I-V curve.

    The points are the measured ones, the fit's beyond the last of them, and one on each axis.
    """
    keys, parts = np.full((len(procedure), len(KEY_POINTS)), np.nan), []
    for number, move in moves.items():
        row, voltage, current = (x[procedure[sweeps.points.row] == number] for x in sweeps.points)
        parts.append((row, *move(row, voltage, current)))
        for rows in in_blocks(np.flatnonzero(procedure == number)):
            grid, drawn = sweeps.drawn(rows, gain[rows])
            voltage, current = move(rows[:, None], grid, drawn)
            figures = key_points(voltage, current)
            keys[rows] = np.column_stack([figures[name] for name in KEY_POINTS])
            fold = (np.maximum.accumulate(voltage, axis=1) - voltage).max(axis=1)
            keys[rows[fold > MOST_FOLD * figures["v_oc"]]] = np.nan
            keys[rows[figures["v_oc"] > MOST_RISE * key_points(grid, drawn)["v_oc"]]] = np.nan
            beyond = (grid > sweeps.last[rows, None]) & (np.arange(GRID) % THINNING == 0)
            parts.append((rows[beyond.nonzero()[0]], voltage[beyond], current[beyond]))
    found = pd.DataFrame(keys, columns=list(KEY_POINTS))
    real = (keys > 0).all(axis=1) & (found["fill_factor"] < 1).to_numpy()
    row, voltage, current = map(np.concatenate, zip(*parts, strict=True))
    i_sc, v_oc, ends = found["i_sc"].to_numpy(), found["v_oc"].to_numpy(), np.flatnonzero(real)
    kept = real[row] & (voltage > 0) & (voltage < v_oc[row]) & (current > 0)
    row = np.r_[ends, row[kept], ends]
    voltage = np.r_[np.zeros(len(ends)), voltage[kept], v_oc[ends]]
    current = np.r_[i_sc[ends], current[kept], np.zeros(len(ends))]
    order = np.lexsort((voltage, row))
    found.loc[~real] = np.nan
    return found, Points(row[order], voltage[order], current[order])
