"""`jaxpv.fit`, with every output column, beside SciPy's and pvlib's fits of the same curves."""

import warnings

import numpy as np
import pvlib
from common import DATA, cec_curves, show, timed
from pvlib.ivtools.sde import fit_sandia_simple
from scipy.optimize import least_squares

import jaxpv

CURVES, PVLIB_CURVES, SCIPY_CURVES = 32768, 8192, 200


def pvlib_fit(voltage, current):
    try:
        return fit_sandia_simple(voltage, current)
    except (RuntimeError, np.linalg.LinAlgError):
        return (np.nan,) * 5


def scipy_fit(voltage, current):
    def decode(x):
        return x[0], np.exp(x[1]), x[2], 1 / x[3], x[4]

    isc, voc = current.max(), voltage.max()
    found = least_squares(
        lambda x: pvlib.pvsystem.i_from_v(voltage, *decode(x)) - current,
        [isc, np.log(isc) - 22, 0.05 * voc / isc, 0.01 * isc / voc, voc / 22],
        bounds=([0, -80, 0, 0, voc / 60], [2 * isc, 0, np.inf, np.inf, voc / 3]),
        x_scale="jac",
    )
    return decode(found.x)


def peer(name, fit, curves, ours, repeats):
    pairs = list(zip(curves["voltage"], curves["current"], strict=True))
    found, seconds = timed(lambda: [fit(v, i) for v, i in pairs], repeats)
    rmse = [
        np.sqrt(np.mean((pvlib.pvsystem.i_from_v(v, *p) - i) ** 2))
        for (v, i), p in zip(pairs, found, strict=True)
    ]
    ratio = np.nanmedian(rmse / ours["rmse"][: len(pairs)])
    return {"fitter": name, "curves/s": len(pairs) / seconds, "median RMSE / jaxpv's": ratio}


def compare(title, curves):
    _, cold = timed(lambda: jaxpv.fit(curves))
    fits, warm = timed(lambda: jaxpv.fit(curves), 5)
    rows = [
        {"fitter": "jaxpv.fit", "curves/s": len(curves) / warm, "median RMSE / jaxpv's": 1.0},
        peer("pvlib fit_sandia_simple", pvlib_fit, curves[:PVLIB_CURVES], fits, 3),
    ]
    if "CEC" in title:
        rows.append(peer("SciPy least_squares", scipy_fit, curves[:SCIPY_CURVES], fits, 1))
    for row in rows:
        row["jaxpv is faster by"] = rows[0]["curves/s"] / row["curves/s"]
    show(f"{title}: {len(curves):,} curves, first call {cold:.1f} s, then {warm:.2f} s", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compare("CEC modules, 200 points", cec_curves(CURVES))
    for folder in ("cwru", "sandia") if DATA.is_dir() else ():
        compare(folder, jaxpv.read_curves(DATA / folder / "curves.parquet"))
