"""The model `substrings` on the stepped CWRU curves, beside the last release and SciPy.

Each curve is fitted in four copies, with a tenth of its noise added to each. They agree if their
losses lie within one point. The first call is on the curves themselves, with nothing compiled.
Times are CPU times. SciPy adds up to three groups, each from two starts at the curve's plateaus.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import cwru_curves, in_each_version, show, timed
from scipy.optimize import least_squares
from scipy.special import wrightomega

import jaxpv

COPIES, SCIPY_CURVES = 4, 12
COMMON = (
    np.array(  # Start, low, high: Iph, Voc, Rs, 1/Rsh, 1/a, drop and Vbr, in units of Isc and Voc.
        [
            [1, 1, 0.04, 0.01, 22, 0.04, 25],
            [0.5, 0.5, 0, 1e-6, 2, 0.005, 2],
            [1.5, 1.5, 2, 2, 70, 0.15, 200],
        ]
    )
)
GROUP_BOUNDS = [0, 0, 0.01, 1e-4], [1, 1, 1, 3]


def voltage(current, x):
    light, v_oc, series, shunt, steepness, drop, breakdown = x[:7]

    def junction(light, shunt):
        scale = steepness / shunt
        log_k = np.log(scale) - steepness * v_oc
        omega = wrightomega(scale * (light - current) + log_k).real
        reverse = (light - current) / shunt - omega / steepness
        return np.where(omega > 1, (np.log(np.maximum(omega, 1)) - log_k) / steepness, reverse)

    bright = junction(light, shunt)
    whole, total, left = bright - current * series, 0, 1
    for taken, dim, shaded, own_shunt in x[7:].reshape(-1, 4):
        u = junction(dim * light, own_shunt)
        u /= np.sqrt(1 + (np.minimum(u, 0) / breakdown) ** 2)
        above = whole + shaded * (u - bright) + drop
        total += left * taken * ((above + np.hypot(above, 0.2 * drop)) / 2 - drop)
        left *= 1 - taken
    return total + left * whole


def scipy_fit(v, i):
    """The RMSE as a share of Isc. The current comes from a table of the voltage, as is quickest."""
    v, i = v / v.max(), i / i.max()
    grid = np.linspace(1.1, -0.05, 1500)
    counts, edges = np.histogram(i[(i > 0.02) & (i < 0.97)], 24)
    (x, low, high), best = COMMON, np.inf
    for level in (edges[:-1] + np.diff(edges) / 2)[np.argsort(-counts)[:3]]:
        low, high = np.r_[low, GROUP_BOUNDS[0]], np.r_[high, GROUP_BOUNDS[1]]
        fits = [
            least_squares(
                lambda x: np.interp(v, voltage(grid, x), grid) - i,
                np.r_[x, 0.33, level, shaded, 0.02],
                bounds=(low, high),
                x_scale="jac",
                ftol=1e-3,
            )
            for shaded in (0.05, 0.4)
        ]
        found = min(fits, key=lambda fit: fit.cost)
        x, best = found.x, min(best, np.sqrt(np.mean(found.fun**2)))
        if best < 0.0007:
            break
    return best


def disturbed(current, rng):
    noise = 1.4826 * np.median(np.abs(np.diff(current, 2))) / np.sqrt(6)
    return current + rng.normal(0, noise / 10, len(current))


def figures(seconds, errors):
    return {
        "ms a curve": 1e3 * seconds / len(errors),
        "median RMSE, % of Isc": 100 * float(np.median(errors)),
        "90th percentile": 100 * float(np.quantile(errors, 0.9)),
    }


def measure(voltages, currents):
    """One version's figures, in a new process. The curves come as lists, which any NumPy reads."""
    curves, rng = (
        pd.DataFrame({"voltage": voltages, "current": currents}).map(np.array),
        np.random.default_rng(0),
    )
    _, first = timed(lambda: jaxpv.fit(curves, "substrings"), clock=time.process_time)
    noisy = [curves.assign(current=[disturbed(i, rng) for i in currents]) for _ in range(COPIES)]
    many = pd.concat(noisy, ignore_index=True)
    fits, seconds = timed(lambda: jaxpv.fit(many, "substrings"), 3, time.process_time)
    spread = np.ptp(fits["mismatch_loss"].to_numpy().reshape(COPIES, -1), axis=0)
    found = figures(seconds, fits["rmse"] / fits["measured_i_sc"])
    return found | {"first call, s": first, "copies agree, %": 100 * float(np.mean(spread <= 1))}


if __name__ == "__main__" and (curves := cwru_curves(2904)) is not None:
    plain = jaxpv.fit(curves)
    steady = plain["quality_flags"].map(lambda f: "stepped" in f and "light_changed" not in f)
    stepped = curves[steady & (plain["measured_i_sc"] >= 0.5)]
    with tempfile.TemporaryDirectory() as scratch:
        lists = ([values.tolist() for values in stepped[name]] for name in ("voltage", "current"))
        found = in_each_version(Path(scratch), measure, *lists)
    some = stepped.iloc[np.linspace(0, len(stepped) - 1, SCIPY_CURVES).astype(int)]
    errors, seconds = timed(
        lambda: list(map(scipy_fit, some["voltage"], some["current"])), clock=time.process_time
    )
    found["SciPy"], now = figures(seconds, errors), found["now"]
    rows = [
        {
            "fitter": name,
            **row,
            "now is faster by": row["ms a curve"] / now["ms a curve"],
            "now's first call over this": now["first call, s"] / row.get("first call, s", np.nan),
        }
        for name, row in found.items()
    ]
    show(f"{len(stepped)} stepped curves", rows)
