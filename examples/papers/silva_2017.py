"""Silva et al. 2017: one eight-parameter adaptive model (EPAM) for all weather.

It repeats column A of Table I. The paper's seven curves of each module are not published, so each
run makes its own from the printed parameters, with noise. For measured curves, use
`jaxpv calibrate CURVES --method pattern --as-published`.
"""

import numpy as np
import pandas as pd
from common import command_line, show, thermal_voltage

import jaxpv

# Table I and section IV-A. The cells are not printed: these counts are assumed.
NAMES = ["ideality", "R_s", "R_sh_ref", "k_Rs", "k_Rp", "gamma_Rs", "gamma_Rp", "maep"]
PRINTED = {
    "SP140PC": (1.23, 0.9926, 2000.48, 0.001, -0.0207, -0.65, -0.05, 0.50),
    "ST40": (1.57, 1.21, 387.72, 0.0366, -0.0015, -0.48, -1.45, 0.17),
}
CURRENTS = {"SP140PC": (4.67, 26.59e-9), "ST40": (2.68, 616.55e-9)}
CELLS = {"SP140PC": 72, "ST40": 36}
BOUNDS = {
    "gamma_Rs": (-5, -0.05),
    "gamma_Rp": (-5, -0.05),
    "k_Rs": (0.001, 0.01),
    "k_Rp": (-0.01, -0.001),
    "R_sh_ref": (50, 10_000),
}
SEARCHES = {
    "as published": {"method": "pattern", "as_published": True, "bounds": BOUNDS},
    "as published, jaxpv's bounds": {"method": "pattern", "as_published": True},
    "pattern, paper's bounds": {"method": "pattern", "bounds": BOUNDS},
    "pattern": {"method": "pattern"},
    "auto": {"method": "auto"},
}

# The paper gives none of the following.
WEATHER = pd.DataFrame(
    {"irradiance": [1000, 800, 600, 400, 200, 1000, 1000], "temp_cell": [25] * 5 + [40, 60]}
)
ALPHA, BETA = 0.0004, -0.0036
"""Usual temperature coefficients of Isc and Voc, as shares of them per kelvin."""
POINTS, NOISE = 100, 0.002
"""A curve's points, and their noise as a share of Isc at 1000 W/m²."""


def printed_model(module):
    """The paper's model under jaxpv's names, with half of Rs in each of its two parts."""
    c = dict(zip(NAMES, PRINTED[module], strict=True))
    light, dark = CURRENTS[module]
    a = c["ideality"] * thermal_voltage(25, CELLS[module])
    i_sc, v_oc = light / (1 + c["R_s"] / c["R_sh_ref"]), a * np.log(light / dark)
    del c["maep"]
    half = c.pop("R_s") / 2
    c |= {"model": "epam", "R_s_ref1": half, "R_s_ref2": half, "a_ref": a, "k_voc": 1.0}
    c |= {"i_sc_ref": i_sc, "v_oc_ref": v_oc, "alpha_sc": ALPHA * i_sc, "beta_voc": BETA * v_oc}
    return c


def calibration(module, runs, searches=tuple(SEARCHES)):
    """The printed coefficients and each search's medians. `maep` is the mean error in W."""
    truth = printed_model(module)
    exact = jaxpv.predict(pd.DataFrame([truth]), WEATHER, points=POINTS)
    curves = pd.concat([WEATHER.assign(module_id=f"run-{run}") for run in range(runs)])
    voltage, current = (np.tile(np.stack(exact[n]), (runs, 1)) for n in ("voltage", "current"))
    noise = np.random.default_rng(0).normal(0, NOISE * truth["i_sc_ref"], current.shape)
    curves = curves.assign(voltage=list(voltage), current=list(current + noise))
    # As in the paper, Isc, Voc and their laws are known.
    known = {n: truth[n] for n in ("i_sc_ref", "v_oc_ref", "alpha_sc", "beta_voc", "k_voc")}

    table = pd.DataFrame([PRINTED[module]], ["printed"], NAMES)
    table.loc["noise alone", "maep"] = np.abs(voltage * noise).mean()
    for name in searches:
        found = jaxpv.calibrate(curves, fix=known, cells_in_series=CELLS[module], **SEARCHES[name])
        table.loc[name] = found.assign(R_s=found["R_s_ref1"] + found["R_s_ref2"])[NAMES].median()
    return table


if __name__ == "__main__":
    runs = command_line(__doc__, runs=10).parse_args().runs
    show(
        {
            f"{module}, on {runs} made sets of curves": calibration(module, runs)
            for module in PRINTED
        }
    )
