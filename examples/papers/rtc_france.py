"""The RTC France cell at 33 °C, on which two of the papers compare their methods.

The points are those of Table 2 in Chellaswamy and Ramesh 2016, but for the 25th current. It is
misprinted there as −0.1320 A.
"""

import numpy as np
from common import rms, thermal_voltage

# fmt: off
VOLTAGE = np.array([
    -0.2057, -0.1291, -0.0588, 0.0057, 0.0646, 0.1185, 0.1678, 0.2132, 0.2545, 0.2924, 0.3269,
    0.3585, 0.3873, 0.4137, 0.4373, 0.4590, 0.4784, 0.4960, 0.5119, 0.5265, 0.5398, 0.5521,
    0.5633, 0.5736, 0.5833, 0.5900,
])
CURRENT = np.array([
    0.7640, 0.7620, 0.7605, 0.7605, 0.7600, 0.7590, 0.7570, 0.7570, 0.7555, 0.7540, 0.7505,
    0.7465, 0.7385, 0.7280, 0.7065, 0.6755, 0.6320, 0.5730, 0.4990, 0.4130, 0.3165, 0.2120,
    0.1035, -0.0100, -0.1230, -0.2100,
])
# fmt: on
TEMP_CELL = 33.0

# Table 1 of Samani and Khodsouz, whose saturation currents are read as µA.
_BOUNDS = {
    "photocurrent": (0, 1),
    "saturation_current": (0, 1e-6),
    "ideality": (1, 2),
    "resistance_series": (0, 0.5),
    "resistance_shunt": (0, 100),
}
_SHARED = {"objective": "residual", "cells_in_series": 1, "temp_cell": TEMP_CELL}
SINGLE_DIODE = {"model": "single_diode", "bounds": _BOUNDS, **_SHARED}
DOUBLE_DIODE = {
    "model": "double_diode",
    "bounds": _BOUNDS | {"saturation_current_2": (0, 1e-6), "ideality_2": (1, 2)},
    **_SHARED,
}
SUCCESS = 1.001
"""A run succeeds within this factor of the optimum, as in `jaxpv.compare`."""


def rmse_of(photocurrent, series, shunt, *diodes):
    """Both papers' RMSE in A for printed parameters. A diode is its I0 in A and its ideality."""
    junction = VOLTAGE + CURRENT * series
    dark = sum(i0 * np.expm1(junction / (n * thermal_voltage(TEMP_CELL))) for i0, n in diodes)
    return rms(photocurrent - dark - junction / shunt - CURRENT)


def statistics(errors, optimum):
    """What the papers tabulate of some runs' RMSE."""
    spread = errors.agg(["min", "median", "max", "mean", "std"]).to_dict()
    return spread | {"success": (errors <= SUCCESS * optimum).mean()}
