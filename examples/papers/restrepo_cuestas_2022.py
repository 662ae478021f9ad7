"""Restrepo-Cuestas et al. 2022: Bishop's model of a half-shaded cell, by a genetic algorithm.

It repeats Tables 7, 9 and 11, unpolished. The paper's curves are not published, so one is made
from the cell's best solution in Table 10, with the noise of that solution's RMSE. `--curve` takes
a measured cell instead, such as `jaxpv shaded-cell` gives.
"""

import numpy as np
import pandas as pd
from common import command_line, copies, curve_file, rms, show, thermal_voltage

import jaxpv

FIVE = ["photocurrent", "saturation_current", "ideality", "resistance_series", "resistance_shunt"]
BREAKDOWN = ["breakdown_factor", "breakdown_voltage", "breakdown_exp"]
NAMES = [*FIVE, *BREAKDOWN, "rmse"]
# By cell: Table 10's best solution, Table 9's means and their spreads in %, and Table 7's RMSE.
BEST = {
    1: (0.41, 9e-8, 1.1, 0.13, 52.5, 0.029, -28.1, 7.5, 0.004),
    2: (0.32, 2e-9, 1.0, 0.1, 155.4, 0.005, -25.9, 4.4, 0.006),
}
MEAN = {
    1: (0.4, 9e-8, 1.1, 0.13, 51.6, 0.02, -18.4, 4.5, 0.004),
    2: (0.32, 9e-8, 1.2, 0.08, 182.9, 0.02, -37, 5.3, 0.007),
}
SPREAD = {
    1: (0.24, 13.3, 1.1, 2.3, 3.9, 22.2, 23.2, 33.3, 4.5),
    2: (0.25, 24.4, 2.5, 5.6, 3.1, 32.5, 17.5, 24.5, 2.8),
}
TEXTBOOK_RMSE = {1: 0.15, 2: 0.024}
TEXTBOOK = {1: (0.002, -28, 3), 2: (0.002, -26, 3)}
# Tables 2 and 8. The photocurrent is within 5% of Isc.
FORWARD_BOUNDS = dict(zip(FIVE[1:], [(1e-10, 1e-7), (0.05, 2), (1e-5, 2), (5, 100)], strict=True))
BREAKDOWN_BOUNDS = dict(zip(BREAKDOWN, [(0.002, 0.015), (-50, -20), (2, 6)], strict=True))
# The settings that the paper tuned for five parameters and for eight.
GA_FIVE = {"population": 11, "generations": 8761, "options": {"patience": 4061}}
GA_EIGHT = {"population": 14, "generations": 9709, "options": {"patience": 1261}}
CELL = {"cells_in_series": 1, "temp_cell": 47.5}
GA = {"method": "ga", "as_published": True, **CELL}
MODULE_ISC = 0.58
"""A, from Table 1. The other cells can drive no more through the shaded one, so a sweep ends here."""
POINTS = 50
"""In each quadrant of a made curve."""


def circuit(row):
    """A row of parameters as the arguments of `jaxpv.i_from_v` and `jaxpv.v_from_i`."""
    eight = {name: row[name] for name in (*FIVE, *BREAKDOWN)}
    eight["nNsVth"] = eight.pop("ideality") * thermal_voltage(CELL["temp_cell"])
    return {"model": "bishop", **eight}


def made_curve(cell):
    """Voltages and noisy currents from reverse bias to open circuit."""
    best = dict(zip(NAMES, BEST[cell], strict=True))
    lowest, v_oc = jaxpv.v_from_i(np.array([MODULE_ISC, 0]), **circuit(best))
    voltage = np.r_[np.linspace(lowest, 0, POINTS, endpoint=False), np.linspace(0, v_oc, POINTS)]
    noise = np.random.default_rng(0).normal(0, best["rmse"], len(voltage))
    return voltage, jaxpv.i_from_v(voltage, **circuit(best)) + noise


def study(cell, runs, curve=None):
    """The mean RMSE in A of each way to fit, and the eight parameters over the runs."""
    voltage, current = curve or made_curve(cell)
    i_sc = current[np.abs(voltage).argmin()]
    bounds = FORWARD_BOUNDS | {"photocurrent": (0.95 * i_sc, 1.05 * i_sc)}

    forward = copies(voltage[voltage >= 0], current[voltage >= 0], runs)
    five = jaxpv.fit(forward, bounds=bounds, **GA, **GA_FIVE)
    five[BREAKDOWN] = TEXTBOOK[cell]
    textbook = [
        rms(jaxpv.i_from_v(voltage, **circuit(row)) - current) for _, row in five.iterrows()
    ]

    whole = copies(voltage, current, runs)
    eight = jaxpv.fit(whole, "bishop", bounds=bounds | BREAKDOWN_BOUNDS, **GA, **GA_EIGHT)[NAMES]
    bounded = jaxpv.fit(whole[:1], "bishop", bounds=bounds | BREAKDOWN_BOUNDS, **CELL)
    free = jaxpv.fit(whole[:1], "bishop", **CELL)

    errors = {
        "ga: five, and textbook breakdown": (TEXTBOOK_RMSE[cell], np.mean(textbook)),
        "ga: all eight": (MEAN[cell][-1], eight["rmse"].mean()),
        "auto: the paper's bounds": (np.nan, bounded["rmse"][0]),
        "auto: jaxpv's bounds": (np.nan, free["rmse"][0]),
    }
    parameters = {
        "printed mean": MEAN[cell],
        "printed spread, %": SPREAD[cell],
        "ga mean": eight.mean(),
        "ga spread, %": 100 * eight.std() / eight.mean().abs(),
    }
    return pd.DataFrame(errors, ["printed", "jaxpv"]).T, pd.DataFrame(parameters, NAMES)


if __name__ == "__main__":
    parser = command_line(__doc__, runs=100)
    parser.add_argument("--cell", type=int, choices=list(BEST), default=1, help="1 is mono, 2 poly")
    parser.add_argument("--curve", type=curve_file, help="a file with a cell's curve at 47.5 °C")
    given = parser.parse_args()
    errors, parameters = study(given.cell, given.runs, given.curve)
    show({f"RMSE in A over {given.runs} runs": errors, "All eight parameters": parameters})
