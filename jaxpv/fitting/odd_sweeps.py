"""Sweeps that are not a working diode's: clipped by an inverter, shorted, or S-shaped.

They are few, so the host looks only at the sweeps whose fit or fill factor is suspect.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .padding import Points

MISFIT = 0.008
"""A fit is suspect if its RMSE is above this share of Isc, and above twice the noise."""
KNEE, HIGH_FILL = 0.4, 0.86
"""So is a fill factor outside these. A line has 0.25, and silicon does not reach the second."""
SQUARE = 0.965
"""So is a fit at a bound whose Imp is above this share of Isc."""

LEVEL_TOP, SHOULDER = 0.002, 0.9
"""A top is level within this share of its current, or three times the noise. The corner runs from
its end down to the second share."""
SHARP_CORNERS = ((0.75, 0.27), (HIGH_FILL, 0.42))
"""Above each fill factor, a corner is sharp under this share of the way from its start to Voc. A
diode's takes 0.63 of it, and still half with a usual series resistance."""
FEWEST_VOLTS = 5.0
"""No inverter works on less. A cold or a III-V cell may be as square as a clipped string."""
PEAK_AT_CORNER = 1.01
"""The power peaks at such a corner. Past a step in the curve it rises by more than this factor."""
LEVEL_POWER = 0.003
"""Power is level within this share of its peak, and four times the noise."""
HELD_POWER = ((0.62, 1.7), (0.0, 4.0))
"""Above each fill factor, it is held if it stays level over this many times √share of its voltage. A
knee's is level over about one time that, and a resistor's over two."""

STRAIGHT = 0.995
"""The least r² of a line through the points of a resistor."""
LOST_VOLTAGE = 0.5
"""A short's current is gone within this share of the sweep's highest voltage."""

S_LEVELS = np.array([0.85, 0.7, 0.55, 0.4, 0.3, 0.2, 0.1, 0.03, 0.0])
"""Shares of Isc, between which an S-shape's slopes are compared."""
S_BENDS = (1.1, 1.4)
"""Below 0.2 and 0.1 of Isc, an S-shaped curve takes this many times the voltage for each ampere that
it does where it is steepest. A sound curve only ever steepens."""
S_TO_THE_END = 0.8
"""It is still this share as flat at Voc, where a step in the curve has a second knee."""
S_NOISE, S_POINTS = 0.02, 5
"""Telling takes noise under this share of Isc, and this many points on the way down."""


class Line(NamedTuple):
    """I = current − V/resistance through each sweep, in A and Ω, with its RMSE and its r²."""

    current: np.ndarray
    resistance: np.ndarray
    rmse: np.ndarray
    straightness: np.ndarray


def suspect(fits: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which of some fitted curves may be odd."""
    misfit = fits["rmse"] > np.maximum(MISFIT, 2 * fits["noise"]) * fits["measured_i_sc"]
    unusual = (fits["measured_fill_factor"] > HIGH_FILL) | ~(fits["fill_factor"] > KNEE)
    unusual |= (fits["at_bound"] == 1) & (fits["i_mp"] > SQUARE * fits["i_sc"])
    return np.isfinite(fits["rmse"]) & (misfit | unusual | (fits["stepped"] == 1))


def _real(points: Points) -> np.ndarray:
    return np.arange(points.voltage.shape[1]) < points.length[:, None]


def line_through(points: Points, lowest: np.ndarray, highest: np.ndarray) -> Line:
    """The least-squares line through the points between two currents."""
    v, i = points.voltage, points.current
    slack = 1e-6 * (highest - lowest)
    used = _real(points) & (i >= (lowest - slack)[:, None]) & (i <= (highest + slack)[:, None])
    count = used.sum(axis=1)
    mean_v, mean_i = (v * used).sum(axis=1) / count, (i * used).sum(axis=1) / count
    dv, di = (v - mean_v[:, None]) * used, (i - mean_i[:, None]) * used
    vv, vi, ii = (dv * dv).sum(axis=1), (dv * di).sum(axis=1), (di * di).sum(axis=1)
    rmse = np.sqrt(np.maximum(ii - vi**2 / vv, 0) / count)
    return Line(mean_i - vi / vv * mean_v, -vv / vi, rmse, vi**2 / (vv * ii))


def is_shorted(line: Line, fits: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which sweeps are a resistor's, which leaves a photocurrent next to no voltage."""
    crossing = np.abs(line.current * line.resistance)
    from_zero = fits["lowest_voltage"] < LOST_VOLTAGE * fits["highest_voltage"]
    straight = (line.straightness > STRAIGHT) & (line.resistance > 0)
    return straight & from_zero & (crossing < LOST_VOLTAGE * fits["highest_voltage"])


def as_resistor(line: Line, lit: np.ndarray) -> dict[str, np.ndarray]:
    """A short's results. Its line does not show the diode, or how the resistance is shared."""
    i_sc = np.where(lit, np.maximum(line.current, 0), 0)
    v_oc, zero = i_sc * line.resistance, np.zeros(len(lit))
    return {
        "photocurrent": i_sc,
        "saturation_current": zero,
        "resistance_series": zero,
        "resistance_shunt": line.resistance,
        **{f"{name}_stderr": zero + np.inf for name in ("saturation_current", "nNsVth")},
        **{f"resistance_{name}_stderr": zero + np.inf for name in ("series", "shunt")},
        "rmse": line.rmse,
        **dict.fromkeys(("mbe", "mape", "maep"), zero + np.nan),
        "i_sc": i_sc,
        "v_oc": v_oc,
        "i_mp": i_sc / 2,
        "v_mp": v_oc / 2,
        "p_mp": i_sc * v_oc / 4,
        "fill_factor": np.where(i_sc > 0, 0.25, np.nan),
        "converged": zero + 1,
        **dict.fromkeys(("at_bound", "poor_fit"), zero),
    }


def _voltages_at(points: Points, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each sweep's current last falls through its `levels` (sweeps, k), or NaN if it does
    not; and how many points come before each."""
    v = points.voltage
    i = np.where(_real(points), points.current, -np.inf)
    i = np.maximum.accumulate(i[:, ::-1], axis=1)[:, ::-1]
    before = np.column_stack([np.count_nonzero(i > level[:, None], axis=1) for level in levels.T])
    rows, right = np.arange(len(v))[:, None], before.clip(1, v.shape[1] - 1)
    share = (i[rows, right - 1] - levels) / (i[rows, right - 1] - i[rows, right])
    found = v[rows, right - 1] + share * (v[rows, right] - v[rows, right - 1])
    return np.where((before > 0) & (before < points.length[:, None]), found, np.nan), before


def is_clipped(points: Points, fits: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which sweeps have a level top with a sharp corner, or a level peak of power."""
    top, v_oc = fits["measured_i_sc"], fits["measured_v_oc"]
    level = 1 - np.maximum(LEVEL_TOP, 3 * fits["noise"])
    start, shoulder = _voltages_at(points, np.column_stack([level * top, SHOULDER * top]))[0].T
    corner = (shoulder - start) / (v_oc - start)
    power = points.voltage * np.maximum(points.current, 0)
    peak = power.max(axis=1)
    fill = peak / (top * v_oc)
    sharp = np.any([(fill > least) & (corner < most) for least, most in SHARP_CORNERS], axis=0)
    sharp &= peak < PEAK_AT_CORNER * top * start
    sharp &= (fits["noise"] < 2 * LEVEL_TOP) & (fits["highest_current"] < top / level**2)

    share = LEVEL_POWER + 4 * fits["noise"] * top * fits["measured_v_mp"] / peak
    near = power >= ((1 - share) * peak)[:, None]
    rows, first = np.arange(len(top)), near.argmax(axis=1)
    last = near.shape[1] - 1 - near[:, ::-1].argmax(axis=1)
    low, high = points.voltage[rows, first], points.voltage[rows, last]
    unbroken = (near.sum(axis=1) > 0.8 * (last - first + 1)) & (last - first > 2)
    reach = (high - low) / (low * np.sqrt(share))
    held = np.any([(fill > least) & (reach > most) for least, most in HELD_POWER], axis=0)
    return (sharp | (held & unbroken & (fits["noise"] < 2 * LEVEL_TOP))) & (v_oc > FEWEST_VOLTS)


def is_s_shaped(points: Points, fits: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which sweeps level off again toward Voc, as behind a contact that blocks the current."""
    voltages, before = _voltages_at(points, fits["measured_i_sc"][:, None] * S_LEVELS)
    *upper, low, lower, last = (np.diff(voltages) / -np.diff(S_LEVELS)).T
    steepest = np.fmin.reduce(upper)
    bends = (low > S_BENDS[0] * steepest) & (lower > S_BENDS[1] * steepest) & (lower > low)
    clear = (fits["noise"] < S_NOISE) & (before[:, -1] - before[:, 0] >= S_POINTS)
    return bends & (last > S_TO_THE_END * lower) & clear
