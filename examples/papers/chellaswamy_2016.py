"""Chellaswamy and Ramesh 2016: adaptive differential evolution, and a string in partial shade.

It repeats the rows DET of Table 10, unpolished, and counts the peaks of Figure 18.
"""

import pandas as pd
import rtc_france
from common import command_line, copies, curve_file, show

import jaxpv

COLUMNS = ["min", "median", "max", "mean", "std", "success"]
TABLE_10 = {
    "single diode": (8.58297e-4, 8.92648e-4, 8.92366e-4, 8.93617e-4, 5.346e-8, 0.94),
    "double diode": (8.42473e-4, 8.91346e-4, 8.92402e-4, 8.91745e-4, 9.734e-5, 1.0),
    "module": (2.41724e-3, 2.41724e-3, 2.41926e-3, 2.42472e-3, 2.946e-9, 1.0),
}
# Tables 1 and 3: the RMSE, then Iph, Rs, Rsh and each diode's I0 and ideality.
SOLUTIONS = {
    "single diode": (9.3e-4, 0.751, 0.036, 54.532, (0.315e-6, 1.487)),
    "double diode": (9.24e-4, 0.76098, 0.03685, 54.5321, (0.33267e-6, 1.48735), (6.47e-8, 1.7956)),
}
# The paper gives no bounds. These hold the solution for the module in its Table 5.
PWP201 = {
    "objective": "residual",
    "cells_in_series": 36,
    "temp_cell": 45,
    "bounds": {
        "photocurrent": (0, 2),
        "saturation_current": (0, 50e-6),
        "ideality": (1, 2),
        "resistance_series": (0, 2),
        "resistance_shunt": (0, 2000),
    },
}
# Tables 8 and 9: the KC200GT, and each case's irradiances in W/m² with the peaks that it shows.
KC200GT = {"v_mp": 26.3, "i_mp": 7.61, "v_oc": 32.9, "i_sc": 8.21, "cells_in_series": 54}
SHADE = {"case 1": ((140, 970, 970), 2), "case 2": ((500, 930, 700), 3)}
SHADE_CELSIUS = 27.5


def extraction(runs, module=None):
    """The RMSE in A of `ade`, beside the paper's and the optimum that `auto` finds."""
    cell = copies(rtc_france.VOLTAGE, rtc_france.CURRENT, runs)
    problems = {
        "single diode": (cell, rtc_france.SINGLE_DIODE),
        "double diode": (cell, rtc_france.DOUBLE_DIODE),
    }
    if module:
        problems["module"] = copies(*module, runs), PWP201
    rows = {}
    for name, (curves, settings) in problems.items():
        optimum = jaxpv.fit(curves[:1], **settings)["objective_value"][0]
        rows[name, "printed"] = dict(zip(COLUMNS, TABLE_10[name], strict=True))
        for label, published in {"as published": True, "jaxpv's ade": False}.items():
            fits = jaxpv.fit(curves, method="ade", as_published=published, polish=False, **settings)
            rows[name, label] = rtc_france.statistics(fits["objective_value"], optimum)
        rows[name, "optimum"] = {"min": optimum}
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows))


def printed_solutions():
    """The RMSE in A that the paper states, and that which its parameters give."""
    rows = {name: (rmse, rtc_france.rmse_of(*rest)) for name, (rmse, *rest) in SOLUTIONS.items()}
    return pd.DataFrame(rows, ["stated", "recomputed"]).T


def shading():
    """The peaks of power of three modules in series, each with a bypass diode."""
    model, rows = jaxpv.datasheet(pd.DataFrame([KC200GT])), {}
    for name, (irradiance, printed) in SHADE.items():
        layout = pd.DataFrame({"irradiance": irradiance, "temp_cell": SHADE_CELSIUS})
        peaks = jaxpv.array_curve(model, layout).peaks
        rows[name] = {"printed": printed, "jaxpv": len(peaks), "highest, W": peaks["power"][0]}
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = command_line(__doc__, runs=100)
    parser.add_argument("--module", type=curve_file, help="a file with the Photowatt PWP201 curve")
    given = parser.parse_args()
    show(
        {
            f"RMSE in A over {given.runs} runs": extraction(given.runs, given.module),
            "RMSE in A of the printed parameters": printed_solutions(),
            "Peaks of a shaded string": shading(),
        }
    )
