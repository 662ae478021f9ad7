"""The units in which curves have a size that a photovoltaic device can have."""

from typing import NamedTuple

import numpy as np

VOLTS = {"V": 1.0, "mV": 1e-3}
AMPS = {"A": 1.0, "mA": 1e-3, "uA": 1e-6}
DENSITIES = {"mA/cm2": 1e-3, "A/cm2": 1.0, "A/m2": 1e-4}
"""What a column without a unit may be in, the most usual first."""

_CELL_VOLTS = 3.5
"""The most that one cell gives, even with three junctions."""
_SYSTEM_VOLTS = 2500
"""No string is built for more than 2,000 V."""
_MILLIVOLTS = 100
"""A cell that seems to give more volts than this gives millivolts."""
_CELL_MILLIVOLTS = 300, _SYSTEM_VOLTS
"""The Voc of a lit cell. Above this range the voltage is taken as mV in any case."""
_FAINT_AMPS = 0.2
"""With less current, hundreds of volts may be a string at dawn or a small cell's millivolts."""
_SHORTED_VOLTS = 0.05
"""A cell that gives more than a faint current reaches more than this, unless it is shorted."""
_LAB_AREA = 50
"""cm². A device this small is no cell of a string of hundreds of volts."""
_CELL_AREAS = 0.01, 500
"""cm², from a laboratory pixel to the largest wafer."""
_CELL_AMPS, _SYSTEM_AMPS = 25, 1000
"""The largest wafers give 19 A, and a combiner box some hundreds."""
_PER_SUN = 0.005, 0.055
"""A/cm² at 1000 W/m², from a poor organic cell to beyond the 0.044 of silicon."""
_ANY_LIGHT = 0.001, 0.06
"""A/cm² in unknown light, from a dull day to a bright one."""
_IMPOSSIBLE = 0.1
"""A/cm² for each sun. No cell comes near it, even if its area is stated roughly."""
_DIM = 0.02
"""Suns. Below this a sensor's offset swamps its reading."""
_SILICON_VOLTS, _SILICON_DENSITY = 0.77, 0.028
"""No silicon cell has a higher Voc, and hardly any wafer less current, in A/cm² at one sun."""
_LAB_AMPS = 0.2
"""Only silicon is commonly made in cells that give more."""
_DARK_USUAL, _DARK_MOST = 0.2, 2
"""A/cm² at the end of a dark sweep: a few times a cell's Isc, and what would overheat it."""


class Size(NamedTuple):
    """A typical curve as it was read, with NaN for what is unknown.

    The area is in cm². `amps` is the photocurrent, so it is NaN if no curve is lit.
    """

    volts: float
    amps: float
    area: float
    cells: float
    suns: float


def unlit(voltages: np.ndarray, areas: np.ndarray) -> Size:
    """The size of dark curves."""
    volts, area = (np.fmax.reduce(np.abs(x), initial=np.nan) for x in (voltages, areas))
    return Size(volts, np.nan, area, np.nan, np.nan)


def voltage_units(size: Size, dense: bool) -> list[str]:
    """The units that the voltage can be in. `dense` says that the current is per area."""
    one_cell = size.area < _LAB_AREA or (dense and not size.cells > 1)
    per_cell = size.volts / (size.cells if size.cells > 0 else 1 if one_cell else np.nan)
    if size.volts > _SYSTEM_VOLTS or per_cell > _MILLIVOLTS:
        return ["mV"]
    faint = size.volts > _MILLIVOLTS and size.amps < _FAINT_AMPS and np.isnan(per_cell)
    return ["V", "mV"] if faint else ["V"]


def seems_exchanged(size: Size) -> bool:
    """Whether a small cell's current seems to be given as its voltage, and the reverse."""
    return size.volts < _SHORTED_VOLTS and _FAINT_AMPS < size.amps < _CELL_VOLTS


def may_be_a_cell(size: Size) -> bool:
    """Whether numbers without units, too large for one string, suit a cell in mV and mA."""
    in_range = _CELL_MILLIVOLTS[0] < size.volts < _CELL_MILLIVOLTS[1]
    return in_range and size.amps > _CELL_AMPS and not size.cells > 0


def _likely(density: float, suns: float) -> bool:
    low, high = np.multiply(_PER_SUN, suns) if suns > _DIM else _ANY_LIGHT
    return bool(low <= density <= high)


def density_units(size: Size) -> list[str]:
    """The units that a current density can be in."""
    found = [name for name, unit in DENSITIES.items() if _likely(size.amps * unit, size.suns)]
    if size.volts > _CELL_VOLTS and found == ["mA/cm2"]:
        return [*found, "A/m2"]  # The area may be that of a cell, or of the whole module.
    return found


def amp_units(area: float) -> dict[str, float]:
    """What a current without a unit may be in. It may be a density, if the area is known."""
    return AMPS | ({"mA/cm2": DENSITIES["mA/cm2"] * area} if area > 0 else {})


def current_units(size: Size) -> list[str]:
    """The units that a current can be in. Amperes need only be possible: light can be dim."""
    if not size.volts <= _CELL_VOLTS:
        return ["mA"] if size.amps > _SYSTEM_AMPS else ["A"]
    if not size.area > 0:
        return [] if size.amps > _CELL_AMPS else ["A"]
    if not size.amps / size.area > _IMPOSSIBLE * np.fmax(size.suns, 1):
        return ["A"]
    units = amp_units(size.area).items()
    return [name for name, unit in units if _likely(size.amps * unit / size.area, size.suns)]


def _units_by_density(size: Size, implied: float) -> list[str]:
    """The units that give a cell a likely area, which is `implied` if its current is in A."""
    found = [n for n, unit in AMPS.items() if _CELL_AREAS[0] < implied * unit < _CELL_AREAS[1]]
    wafer = size.volts < _SILICON_VOLTS and not size.amps / implied < _SILICON_DENSITY
    if found == ["A", "mA"] and not wafer:
        return ["mA", "A"]
    return found[:1] if implied < _LAB_AREA else found


def bare_current_units(size: Size, peak: float, implied: float) -> list[str]:
    """The units that a current without one can be in, the likeliest first.

    `peak` is its largest value. `implied` is the area that a density beside it gives if it is in A.
    """
    if not size.volts <= _CELL_VOLTS:
        return current_units(size)
    dark = np.isnan(size.amps)
    if size.area > 0:
        if not (dark and peak / size.area > _DARK_USUAL):
            return current_units(size)
        possible = [name for name, unit in AMPS.items() if peak * unit / size.area < _DARK_MOST]
        return possible[:2] if "A" in possible else possible[:1]
    if found := _units_by_density(size, implied):
        return found
    amps = peak if dark else size.amps
    if amps > _CELL_AMPS:
        return []
    large = size.volts > _SILICON_VOLTS and amps > _LAB_AMPS and not size.cells > 1
    return ["A", "mA"] if large else ["A"]
