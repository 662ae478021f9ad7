"""Modules or cells in series and parallel, with bypass and blocking diodes.

Each bypassed group's curve is explicit in the current through its cells, and is tabulated finely
enough to interpolate. Groups then add in voltage, and strings in current.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from ..circuits.evaluate import v_from_i
from ..circuits.models import BOLTZMANN, MODELS
from ..circuits.weather import KELVIN_REF
from ..errors import UsageError
from ..runtime.placement import on_device
from .array_layout import elements_of
from .model_tables import Source

TOLERANCE = 1e-6
"""How far a table may stray from its curve, as a share of its voltage and current."""
FIRST_INTERVALS, MOST_HALVINGS = 256, 60
"""A table starts even and is halved where it bends. Sixty halvings exhaust a float64."""
NARROWEST = 1e-14
"""A share of the highest current. A narrower interval is near rounding, and is not halved."""
LOPSIDED = 0.3
"""How far from halfway along its chord a middle may lie and still vouch for the whole chord."""
LEAST_VOLTAGE_SCALE = 1e-3
"""V. It stands in for the highest voltage of a dark group, which may be zero."""
LOWEST_VOLTAGE = -1e9
"""V. A finite stand-in where an element cannot pass a current, so that tables interpolate."""
LARGEST_EXPONENT = 100
"""A diode's exponent is capped short of overflow, at a current far beyond any array's."""
MARGIN = 0.05
"""How far tables run past zero and the largest photocurrent, as a share of it."""
PEAK_SEARCH_POINTS = 200_001
"""They place a peak to five millionths of the highest string's open-circuit voltage."""
LEAST_PROMINENCE = 1e-4
"""A share of the highest power, well above `TOLERANCE`, so that a table's corners are no peaks."""
HEAT_POINTS = 500
"""The voltages from short to open circuit at which the worst dissipation is sought."""
_CHUNK = 4096


class ArrayResult(NamedTuple):
    """An array's behaviour, in V, A and W.

    Attributes:
        curve: `voltage`, `current` and `power` from short to open circuit.
        peaks: The same at each peak of power, the highest first.
        elements: The layout, with each row's `voltage` and `current` at the highest peak, and the
            heat that reverse bias leaves in it: `dissipation` there, and `dissipation_max` anywhere.
            `dissipation_per_cell` is the latter over the row's cells, and is highest at the hot spot.
    """

    curve: pd.DataFrame
    peaks: pd.DataFrame
    elements: pd.DataFrame


class _Diode(NamedTuple):
    """Shockley's diode, I = I0·(exp(V/thermal) − 1), in A, with thermal = n·k·T/q in V."""

    saturation_current: float
    thermal: float

    def current(self, voltage: np.ndarray) -> np.ndarray:
        return self.saturation_current * np.expm1(
            np.minimum(voltage / self.thermal, LARGEST_EXPONENT)
        )

    def voltage(self, current: np.ndarray) -> np.ndarray:
        return self.thermal * np.log1p(current / self.saturation_current)


class _String(NamedTuple):
    """A string's groups, each as its rows and its table, and its curve by rising voltage."""

    groups: list[tuple[pd.DataFrame, np.ndarray]]
    voltage: np.ndarray
    current: np.ndarray


def _voltages(elements: pd.DataFrame, current: np.ndarray) -> np.ndarray:
    """Each element's voltage at each current. One flat shape means one compilation."""
    found = np.empty((len(elements), len(current)))
    for model, rows in elements.reset_index(drop=True).groupby("model"):
        names = [p.name for p in MODELS[model].parameters]
        distinct, which = np.unique(rows[names].to_numpy(float), axis=0, return_inverse=True)
        which = which.ravel()  # NumPy 2.0.0 gives it a second axis.
        table = np.column_stack(
            [np.tile(current, len(distinct)), np.repeat(distinct, len(current), axis=0)]
        )
        count = math.ceil(len(table) / _CHUNK)
        chunks = np.resize(table, (count, _CHUNK, table.shape[1]))
        solved = [
            v_from_i(c[:, 0], model, **dict(zip(names, c[:, 1:].T, strict=True))) for c in chunks
        ]
        found[rows.index] = np.concatenate(solved)[: len(table)].reshape(len(distinct), -1)[which]
    return np.maximum(found, LOWEST_VOLTAGE)


def _bends(chord: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Which intervals need halving, from the vectors (2, n) to their ends and to their middles.

    A middle lies |chord × part|/|chord| from its chord.
    """
    length = np.hypot(*chord)
    astray = np.abs(chord[0] * part[1] - chord[1] * part[0]) > TOLERANCE * length
    # A middle that lies at one end of its chord says nothing of the rest, unless the chord is tiny.
    lopsided = np.abs(np.hypot(*part) / length - 0.5) > LOPSIDED
    return astray | (lopsided & (length > 100 * TOLERANCE))


def _tabulated(curve: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
    """Rows of t, current and voltage, with each interval of t halved until its chord is the curve."""
    table = curve(np.linspace(low, high, FIRST_INTERVALS + 1))
    scale = np.array([[high], [max(table[2].max(), LEAST_VOLTAGE_SCALE)]])
    rough = np.ones(FIRST_INTERVALS, bool)
    for _ in range(MOST_HALVINGS):
        wide = np.diff(table[0]) > NARROWEST * high
        at = np.flatnonzero(rough & (table[1, :-1] < high) & wide)
        if len(at) == 0:
            break
        middle = curve((table[0, at] + table[0, at + 1]) / 2)
        chord = (table[1:, at + 1] - table[1:, at]) / scale
        part = (middle[1:] - table[1:, at]) / scale
        rough[:] = False
        rough[at] = _bends(chord, part)
        table = np.insert(table, at + 1, middle, axis=1)
        rough = np.insert(rough, at + 1, rough[at])
    return table


def _group(elements: pd.DataFrame, bypass: _Diode | None, low: float, high: float) -> np.ndarray:
    """Rows of the current through a group's cells, that with its diode's, and its voltage."""

    def curve(through: np.ndarray) -> np.ndarray:
        voltage = _voltages(elements, through).sum(axis=0)
        return np.stack([through, through + (bypass.current(-voltage) if bypass else 0), voltage])

    return _tabulated(curve, low, high)


def _in_series(
    groups: list[np.ndarray], blocking: _Diode | None, high: float
) -> tuple[np.ndarray, np.ndarray]:
    """Voltage, rising, and current."""
    current = np.unique(np.concatenate([table[1] for table in groups]).clip(max=high))
    if blocking:
        leak = blocking.saturation_current
        # The diode's voltage goes as ln(I + leak), so these currents are evenly spaced in it.
        along_diode = np.geomspace(1e-9 * leak, high, 4000) - leak
        current = np.union1d(current[current > -leak], along_diode)
    voltage = np.sum([np.interp(current, table[1], table[2]) for table in groups], axis=0)
    return (voltage - (blocking.voltage(current) if blocking else 0))[::-1], current[::-1]


def _strings(elements: pd.DataFrame, diode: _Diode, blocking: bool) -> list[_String]:
    """Every string's curve. Groups that are alike are tabulated once."""
    high = (1 + MARGIN) * elements["photocurrent"].max()
    # At worst, all the other strings drive their current backward through one.
    low = -high * max(elements["string"].nunique() - 1, MARGIN)
    strings = []
    known: dict[tuple[object, ...], np.ndarray] = {}
    for _, string in elements.groupby("string", sort=False):
        groups = []
        for name, rows in string.groupby("bypass", sort=False):
            key = (name < 0, *rows["model"], rows.select_dtypes(float).to_numpy().tobytes())
            if key not in known:
                known[key] = _group(rows, diode if name >= 0 else None, low, high)
            groups.append((rows, known[key]))
        tables = [table for _, table in groups]
        voltage, current = _in_series(tables, diode if blocking else None, high)
        strings.append(_String(groups, voltage, current))
    return strings


def _sweep(strings: list[_String], voltage: np.ndarray) -> pd.DataFrame:
    """The strings in parallel, at some voltages."""
    current = np.sum([np.interp(voltage, s.voltage, s.current) for s in strings], axis=0)
    return pd.DataFrame({"voltage": voltage, "current": current, "power": voltage * current})


def _open_circuit_and_peaks(strings: list[_String]) -> tuple[float, pd.DataFrame]:
    """The array's Voc, and its peaks of power with the highest first."""
    highest = max(np.interp(0, s.current[::-1], s.voltage[::-1]) for s in strings)
    fine = _sweep(strings, np.linspace(0, highest, PEAK_SEARCH_POINTS))
    v_oc = np.interp(0, -fine["current"], fine["voltage"])
    fine = fine[fine["voltage"] <= v_oc]
    tops, _ = find_peaks(fine["power"], prominence=LEAST_PROMINENCE * fine["power"].max())
    return v_oc, fine.iloc[tops].sort_values("power", ascending=False, ignore_index=True)


def _add_states(layout: pd.DataFrame, strings: list[_String], v_mp: float, v_oc: float) -> None:
    """Write each row's operating point at `v_mp`, and its heat max(−V·I, 0) in W, into `layout`."""
    at = np.r_[v_mp, np.linspace(0, v_oc, HEAT_POINTS)]
    for string in strings:
        current = np.interp(at, string.voltage, string.current)
        for rows, table in string.groups:
            through = np.interp(current, table[1], table[0])
            voltage = _voltages(rows, through)
            heat = np.maximum(-voltage * through, 0)
            state = np.column_stack(
                [voltage[:, 0], np.full(len(rows), through[0]), heat[:, 0], heat.max(axis=1)]
            )
            layout.loc[rows.index, ["voltage", "current", "dissipation", "dissipation_max"]] = state


def array_curve(
    models: Source,
    layout: Source,
    *,
    blocking: bool = False,
    points: int = 500,
    diode_saturation_current: float = 1e-6,
    diode_ideality: float = 1.0,
    device: str = "auto",
) -> ArrayResult:
    """The I-V and P-V curve of an array whose parts each have their own irradiance.

    Args:
        models: From `jaxpv.calibrate`, `jaxpv.datasheet` or `jaxpv.fit`, or a PAN file.
        layout: A row for each module or part of one, with `irradiance` and, as needed:
            `module_id` and `temp_cell` (or `temp_air` and `wind_speed`, or else 25 °C);
            `string`, whose rows are in series while
            strings are in parallel; `bypass`, whose rows in a string share a diode (each row has
            its own if the column is absent, and none where it is empty); `cells`, how many of the
            module's cells the row stands for; and Bishop's three parameters, for one cell.
        blocking: Whether each string has a blocking diode.
        points: The number of points in the returned curve.
        diode_saturation_current, diode_ideality: Of the bypass and blocking diodes, at 25 °C.
        device: `auto`, `cpu` or `gpu`.

    Returns:
        A named tuple of three tables. `curve` has `voltage`, `current` and `power`, and `peaks` has
        the same at each peak of power, the highest first. `elements` is the layout, with each row's
        operating point at the highest peak and the heat that it dissipates.
    """
    if points < 2 or not (diode_saturation_current > 0 and diode_ideality > 0):
        raise UsageError("An array needs at least 2 points, and diodes with positive parameters.")
    given, elements = elements_of(models, layout, device)
    diode = _Diode(diode_saturation_current, diode_ideality * BOLTZMANN * KELVIN_REF)
    with on_device(device):
        strings = _strings(elements, diode, blocking)
        v_oc, peaks = _open_circuit_and_peaks(strings)
        v_mp = peaks["voltage"].iloc[0] if len(peaks) else 0
        _add_states(given, strings, v_mp, v_oc)
    given["dissipation_per_cell"] = given["dissipation_max"] / elements["cells"]
    return ArrayResult(_sweep(strings, np.linspace(0, v_oc, points)), peaks, given)
