"""`jaxpv.fit`, warm and with every output column, beside the last release, pvlib and SciPy.

Arguments choose the parts to run; without any, all run.

    cec    simulated curves of CEC modules
    cwru   outdoor curves, some shaded or dim
    one    one curve a call, by `jaxpv.fit_curve`
"""

import warnings
from functools import partial

import numpy as np
from common import RELEASE, cec_curves, cwru_curves, in_each_version, run_parts, show, timed
from pvlib.ivtools.sde import fit_sandia_simple
from pvlib.pvsystem import i_from_v

import jaxpv
from jaxpv.research.scipy_baseline import scipy_fit

PVLIB_CURVES, SCIPY_CURVES = 5808, 100
"""How many of the curves each peer fits. The first is twice the outdoor curves."""
SAME = 1e-6
"""Two RMSEs that differ by less than this share belong to the same optimum."""
PVLIB, SCIPY = "pvlib fit_sandia_simple", "SciPy least_squares"


def together(curves):
    """Each curve's RMSE, and the curves fitted in a second."""
    jaxpv.fit(curves)
    fits, seconds = timed(lambda: jaxpv.fit(curves), 5)
    return fits["rmse"].to_numpy(float), len(curves) / seconds


def singly(curves):
    """The same, with a call for each curve. A release without `fit_curve` fits a table of one."""
    if hasattr(jaxpv, "fit_curve"):
        calls = [partial(jaxpv.fit_curve, *pair) for pair in curves[["voltage", "current"]].values]
    else:
        calls = [partial(jaxpv.fit, curves[k : k + 1]) for k in range(len(curves))]
    for call in calls:
        call()
    fits, seconds = timed(lambda: [call() for call in calls], 5)
    return np.hstack([fit["rmse"] for fit in fits]), len(calls) / seconds


def by_pvlib(voltage, current):
    try:
        return fit_sandia_simple(voltage, current)
    except (RuntimeError, ValueError, IndexError):
        return (np.nan,) * 5


def by_scipy(voltage, current):
    return scipy_fit(voltage, current, i_from_v)[0]


def peer(fit, curves):
    pairs = [(np.array(v), np.array(i)) for v, i in curves[["voltage", "current"]].to_numpy()]
    found, seconds = timed(lambda: [fit(v, i) for v, i in pairs], 3)
    errors = (i_from_v(v, *five) - i for (v, i), five in zip(pairs, found, strict=True))
    return np.array([np.sqrt(np.mean(error**2)) for error in errors]), len(pairs) / seconds


def report(title, found, base):
    """Each fitter's speed, and how jaxpv's present optima compare with its own."""
    (ours, our_rate), rows = found["now"], []
    for name, (rmse, rate) in found.items():
        ratio = ours[: len(rmse)] / rmse
        rows.append(
            {
                "fitter": f"jaxpv {name}" if name in ("now", RELEASE) else name,
                "curves/s": rate,
                f"over {base.split()[0]}": rate / found[base][1],
                "now is faster by": our_rate / rate,
                "RMSE now / this: median": np.nanmedian(ratio),
                "most": np.nanmax(ratio),
                "now worse": int((ratio > 1 + SAME).sum()),
                "now better": int((ratio < 1 - SAME).sum()),
                "now unfitted": int((np.isnan(ratio) & np.isfinite(rmse)).sum()),
                "of": len(rmse),
            }
        )
    show(title, rows)


def batch(title, make, scratch, size):
    if (curves := make(size)) is None:
        return
    found = in_each_version(scratch, together, curves)
    found[PVLIB] = peer(by_pvlib, curves[:PVLIB_CURVES])
    if make is cec_curves:  # The baseline is for lit curves, and has no screening.
        found[SCIPY] = peer(by_scipy, curves[:SCIPY_CURVES])
    report(f"{title}: {size:,} curves in one call", found, PVLIB)


def one(scratch, size):
    curves = cec_curves(min(size, SCIPY_CURVES))
    found = in_each_version(scratch, singly, curves) | {SCIPY: peer(by_scipy, curves)}
    report("CEC modules, 200 points: one curve a call", found, SCIPY)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        "cec": partial(batch, "CEC modules, 200 points", cec_curves),
        "cwru": partial(batch, "cwru", cwru_curves),
        "one": one,
    }
    run_parts(__doc__, parts, "--curves", 30_000)
