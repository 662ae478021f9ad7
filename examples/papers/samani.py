"""Samani and Khodsouz: six particle swarms and the Archimedes algorithm on the double diode.

It repeats Tables 2 and 3, unpolished. The paper prints one result for each method.
"""

import pandas as pd
import rtc_france
from common import command_line, copies, show

import jaxpv

# Tables 2 and 3: the RMSE, then Iph, Rs, Rsh and each diode's I0 and ideality.
PRINTED = {
    "pso": (39398e-6, 0.993, 0.352, 51.28, (0.483e-6, 1.97), (0.203e-6, 1.35)),
    "pso-random": (39414e-6, 0.98, 0.348, 56.88, (0.299e-6, 1.34), (0.172e-6, 1.09)),
    "pso-linear": (9.42e-4, 0.941, 0.222, 66.85, (0.048e-6, 1.37), (0.263e-6, 1.89)),
    "pso-constriction": (8.3482e-4, 0.99, 0.455, 91.97, (0.282e-6, 1.38), (0.139e-6, 1.87)),
    "pso-tvac": (9.3917e-4, 0.963, 0.255, 47.94, (0.02e-6, 1.67), (0.34e-6, 1.79)),
    "pso-mean": (39428e-6, 0.973, 0.209, 44.91, (0.0264e-6, 1.53), (0.264e-6, 1.21)),
    "aoa": (8.1059e-4, 0.66215, 0.14182, 55.3774, (0.34768e-6, 1.5545), (0.77819e-6, 1.92983)),
}
"""Where the tables' powers of ten disagree with the text of section 4, the text is followed."""


def comparison(runs, methods=tuple(PRINTED)):
    """Each method's RMSE in A: as stated, as its printed parameters give it, and as jaxpv finds."""
    curves, settings = copies(rtc_france.VOLTAGE, rtc_france.CURRENT, runs), rtc_france.DOUBLE_DIODE
    optimum = jaxpv.fit(curves[:1], **settings)["objective_value"][0]
    rows = {}
    for method in methods:
        stated, *parameters = PRINTED[method]
        fits = jaxpv.fit(curves, method=method, as_published=True, **settings)
        rows[method] = {"stated": stated, "recomputed": rtc_france.rmse_of(*parameters)}
        rows[method] |= rtc_france.statistics(fits["objective_value"], optimum)
    rows["optimum"] = {"min": optimum}
    return pd.DataFrame(rows.values(), list(rows))


if __name__ == "__main__":
    parser = command_line(__doc__, runs=30)
    parser.add_argument("--methods", nargs="+", choices=list(PRINTED), default=list(PRINTED))
    given = parser.parse_args()
    show({f"RMSE in A over {given.runs} runs": comparison(given.runs, given.methods)})
