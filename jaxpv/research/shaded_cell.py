"""A shaded cell's curve from two sweeps of its module (Restrepo-Cuestas et al. 2022)."""

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from ..errors import InputError, UsageError
from ..readers.reader import from_frame

FEWEST_CURRENTS = 3
"""With fewer distinct or shared currents, the sweeps give no more than a straight line."""
CURRENT_SCATTER = 0.01
"""The share by which noise and a drift in the light may put one sweep's current above another's."""


def _only_curve(curves: pd.DataFrame, role: str) -> tuple[pd.Series, np.ndarray, np.ndarray]:
    rows = from_frame(curves).to_pandas()
    if len(rows) != 1:
        raise InputError(f"The {role} sweep must be one curve, and it is {len(rows)}.")
    voltage, current = (np.asarray(rows[name][0], float) for name in ("voltage", "current"))
    if voltage.shape != current.shape:
        raise InputError(f"The {role} sweep's voltage and current have different lengths.")
    order = np.argsort(voltage)
    order = order[np.isfinite(voltage + current)[order]]
    return rows.iloc[0], voltage[order], current[order]


def _unshaded_at(
    current: np.ndarray, clear_voltage: np.ndarray, clear_current: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the currents, in A, the unshaded sweep covers; and its voltage at those, in V."""
    # Noise makes the flat part double back, so pool its points until the current only falls.
    falling = isotonic_regression(clear_current, increasing=False).x if len(clear_current) else []
    levels, level = np.unique(falling, return_inverse=True)
    shared = (current >= levels.min(initial=np.inf)) & (current <= levels.max(initial=-np.inf))
    if len(levels) < FEWEST_CURRENTS or shared.sum() < FEWEST_CURRENTS:
        raise InputError("The two sweeps share too few currents. Are they of the same module?")
    mean_voltage = np.bincount(level, clear_voltage) / np.bincount(level)
    return shared, PchipInterpolator(levels, mean_voltage)(current[shared])


def _check_order(*sweeps: tuple[np.ndarray, np.ndarray]) -> None:
    """Shade can only lower the current, so the first sweep's mean must not exceed the second's."""
    low = max(0, *(voltage.min(initial=np.inf) for voltage, _ in sweeps))
    high = min(voltage.max(initial=-np.inf) for voltage, _ in sweeps)
    if low >= high:
        return
    shaded, unshaded = (np.interp(np.linspace(low, high), *sweep).mean() for sweep in sweeps)
    if shaded - unshaded > CURRENT_SCATTER * abs(unshaded):
        raise InputError(
            f"The shaded sweep carries more current than the unshaded one, {shaded:.3g} A against "
            f"{unshaded:.3g} A on average, so they seem to be swapped. Give the shaded sweep "
            "first, and take both in the same weather."
        )


def shaded_cell(
    shaded: pd.DataFrame, unshaded: pd.DataFrame, cells_in_series: int | None = None
) -> pd.DataFrame:
    """The curve of the one shaded cell in a module without bypass diodes.

    At each current of the shaded sweep, V_cell = V_shaded − V_unshaded·(Ns − 1)/Ns. The unshaded
    sweep is the one interpolated, as it is steep, and so well determined, at those currents.

    Args:
        shaded, unshaded: One curve each, taken in the same weather.
        cells_in_series: Ns, if neither curve has it.

    Returns:
        One curve in the native form, ready for the model `bishop`.
    """
    row, voltage, current = _only_curve(shaded, "shaded")
    other, clear_voltage, clear_current = _only_curve(unshaded, "unshaded")
    counts = [cells_in_series, row["cells_in_series"], other["cells_in_series"]]
    cells = next((count for count in counts if pd.notna(count)), None)
    if not cells or cells < 1:
        raise UsageError("Give the module's number of cells with --cells-in-series.")
    _check_order((voltage, current), (clear_voltage, clear_current))
    shared, clear = _unshaded_at(current, clear_voltage, clear_current)
    # Slight shade hardly moves the current, but it still cannot raise the voltage.
    if (gain := np.mean(voltage[shared] - clear)) > clear_voltage.max() / cells:
        raise InputError(
            f"The shaded sweep lies {gain:.3g} V above the unshaded one on average, so they seem "
            "to be swapped. Give the shaded sweep first, and take both in the same weather."
        )
    cell = voltage[shared] - clear * (cells - 1) / cells
    changes = {"cells_in_series": 1, "voltage": cell, "current": current[shared]}
    return pd.DataFrame([{**row, **changes, "curve_id": f"{row['curve_id']}-cell"}])
