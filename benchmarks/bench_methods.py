"""Every method on the literature curves, `de` beside SciPy's, and the time of a Bishop fit."""

import numpy as np
import pandas as pd
import pvlib
from common import DATA, cec_curves, show, timed
from scipy.optimize import differential_evolution

import jaxpv
from jaxpv.fitting.methods import METHODS

LITERATURE = ("rtc_france", "pwp201", "stm6_40_36")


def literature():
    curves = pd.concat(
        jaxpv.read_curves(DATA / "literature" / f"{name}.csv").assign(curve_id=name)
        for name in LITERATURE
    )
    best = {o: jaxpv.fit(curves, objective=o)["objective_value"] for o in ("current", "residual")}
    show("RMSE in A by auto", {"curve": LITERATURE, **best})
    raw, polished = (jaxpv.compare(curves, METHODS, runs=100, polish=p) for p in (False, True))
    excess = raw["objective_value"] / raw["curve_id"].map(
        dict(zip(LITERATURE, best["current"], strict=True))
    )
    table = raw.pivot_table("success", "method", "curve_id", "sum", sort=False)
    table["median RMSE / best"] = excess.groupby(raw["method"]).median().round(2)
    table["polished, of 300"] = polished.groupby("method")["success"].sum()
    table["evaluations"] = raw.groupby("method")["evaluations"].mean().round()
    table["ms a run"] = (1e3 * raw.groupby("method")["seconds"].mean()).round(1)
    show("Runs of 100 within 0.1% of the optimum, unpolished", table.reset_index())


def scipy_de(voltage, current):
    count = 0

    def rmse(x):
        nonlocal count
        count += x.shape[1]
        iph, log_i0, rs, g, a = x[:, :, None]
        model = pvlib.pvsystem.i_from_v(voltage, iph, np.exp(log_i0), rs, 1 / g, a)
        return np.sqrt(np.mean((model - current) ** 2, axis=1))

    isc, voc = current.max(), voltage.max()
    bounds = [(0, 2 * isc), (-40, -5), (1e-6, voc / isc), (1e-9, isc / voc), (voc / 60, voc / 3)]
    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "rng": 0}
    differential_evolution(rmse, bounds, strategy="rand1bin", popsize=10, maxiter=200, **options)
    return count


def evaluations():
    curves = cec_curves(128)

    def ours():
        return jaxpv.fit(curves, method="de", generations=200, polish=False)["evaluations"].sum()

    def peer():
        return sum(map(scipy_de, curves["voltage"][:8], curves["current"][:8]))

    ours()
    fast, slow = (np.divide(*timed(run, 3)) for run in (ours, peer))
    rows = {
        "optimiser": ["jaxpv de", "SciPy"],
        "evaluations/s": [fast, slow],
        "ratio": [fast / slow, 1],
    }
    show("Differential evolution, 50 members, 200-point curves", rows)


def bishop():
    vd = np.r_[np.linspace(-16, 0, 120), np.linspace(0.01, 0.435, 80)]
    breakdown = {"breakdown_factor": 0.029, "breakdown_voltage": -28.1, "breakdown_exp": 7.5}
    current, voltage, _ = pvlib.singlediode.bishop88(
        vd, 0.41, 9e-8, 0.13, 52.5, 0.0283, **breakdown
    )
    current += np.random.default_rng(0).normal(0, 0.002, 200)
    curve = pd.DataFrame({"voltage": [voltage], "current": [current]})
    (_, cold), (fit, warm) = (timed(lambda: jaxpv.fit(curve, "bishop"), n) for n in (1, 5))
    row = {
        "cold s": cold,
        "warm s": warm,
        "the paper, s": 409,
        "RMSE / noise": fit["rmse"][0] / 0.002,
    }
    show("One Bishop fit of 200 points", [row])


if __name__ == "__main__":
    evaluations()
    bishop()
    if DATA.is_dir():
        literature()
