"""The fitting methods: how often each finds the optimum, and how fast `de` and a Bishop fit are.

speed     `de` beside SciPy's differential evolution, and one Bishop fit
standard  every method on the three literature curves: one diode, jaxpv's bounds, `current`
papers    every method on RTC France: one diode and two, the papers' bounds, `residual`
double    longer searches for the double diode of RTC France, with both objectives
polished  as standard, but with the polish
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pvlib
from common import DATA, cec_curves, run_parts, show, timed
from scipy.optimize import differential_evolution

import jaxpv
from jaxpv.fitting.fitter import Fitter
from jaxpv.fitting.methods import METHODS
from jaxpv.fitting.settings import FitSettings
from jaxpv.readers.reader import from_frame
from jaxpv.research.compare import repeated

LITERATURE = {"rtc_france": (1, 33.0), "pwp201": (36, 45.0), "stm6_40_36": (36, 51.0)}
"""Each curve's cells in series and temperature, which bounds on an ideality need."""
BEST = {
    ("rtc_france", "single_diode", "current"): 7.730063e-4,
    ("pwp201", "single_diode", "current"): 2.052961e-3,
    ("stm6_40_36", "single_diode", "current"): 1.721922e-3,
    ("rtc_france", "single_diode", "residual"): 9.860219e-4,
    ("rtc_france", "double_diode", "residual"): 9.824849e-4,
    ("rtc_france", "double_diode", "current"): 7.419371e-4,
}
"""The best known RMSE, in A."""
SOLVED = {"single_diode": 1.001, "double_diode": 1.0001}
"""Multiples of the best. A second diode gains only 0.36% of `residual`, so its test is tighter."""
ONE_DIODE = {
    "photocurrent": (0, 1),
    "saturation_current": (0, 1e-6),
    "ideality": (1, 2),
    "resistance_series": (0, 0.5),
    "resistance_shunt": (0, 100),
}
PAPERS_BOUNDS = {
    "single_diode": ONE_DIODE,
    "double_diode": ONE_DIODE | {"saturation_current_2": (0, 1e-6), "ideality_2": (1, 2)},
}
LONGER = [
    ("de", {}),
    ("de", {"mutation": 0.8, "crossover": 1, "patience": 500}),
    ("ga-real", {"spread": 1.7}),
]
"""Methods and options for the double diode, each allowed `LONGER_GENERATIONS`."""
LONGER_GENERATIONS = 5000
FRESH_SEED = 1000
"""Those options were chosen on seeds below 100, so they are judged on others."""


def searches(names, runs, polish=False, **options):
    """How many seeded runs solve each of the named curves, and what a run costs."""
    settings = FitSettings(polish=polish, **options)
    curves = from_frame(
        pd.concat(
            jaxpv.read_curves(DATA / "literature" / f"{name}.csv").assign(
                curve_id=name, cells_in_series=LITERATURE[name][0], temp_cell=LITERATURE[name][1]
            )
            for name in names
        )
    )
    Fitter(replace(settings, generations=1))(curves)  # Compiles, before the clock starts.
    fits, seconds = timed(lambda: repeated(Fitter(settings), curves, runs), clock=time.process_time)
    best = [BEST[name, settings.model, settings.objective] for name in fits["curve_id"]]
    ratio = fits["objective_value"] / best
    solved = (ratio <= SOLVED[settings.model]).groupby(fits["curve_id"], sort=False).sum()
    return {
        "method": settings.method,
        **solved,
        "median RMSE / best": round(ratio.median(), 4),
        "evaluations": round(fits["evaluations"].mean()),
        "CPU ms a run": round(1e3 * seconds / len(fits), 1),
    }


def standard(_, runs, polish=False):
    rows = [searches(LITERATURE, runs, polish, method=method) for method in METHODS]
    show(f"Solved of {runs} runs, {'with' if polish else 'without'} polish", rows)


def papers(_, runs):
    for model, bounds in PAPERS_BOUNDS.items():
        case = {"model": model, "bounds": bounds, "objective": "residual"}
        rows = [searches(["rtc_france"], runs, method=method, **case) for method in METHODS]
        show(f"Solved of {runs} runs without polish: {model}, the papers' bounds, residual", rows)


def double(_, runs):
    case = {"model": "double_diode", "bounds": PAPERS_BOUNDS["double_diode"]}
    case |= {"generations": LONGER_GENERATIONS, "seed": FRESH_SEED}
    for objective in ("residual", "current"):
        search = partial(searches, ["rtc_france"], runs, objective=objective, **case)
        rows = [search(method=name, options=own) | {"options": own} for name, own in LONGER]
        show(f"Solved of {runs} longer runs without polish: double_diode, {objective}", rows)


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


def speed(*_):
    evaluations()
    bishop()


if __name__ == "__main__":
    parts = {"speed": speed}
    if DATA.is_dir():
        parts |= {"standard": standard, "papers": papers, "double": double}
        parts |= {"polished": partial(standard, polish=True)}
    run_parts(__doc__, parts, "--runs", 100)
