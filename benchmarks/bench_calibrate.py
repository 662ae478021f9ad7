"""`jaxpv.calibrate` and `jaxpv.datasheet` beside pvlib's fits."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pvlib
from common import DATA, FIVE, show, timed
from pvlib.ivtools import sdm
from pvlib.ivtools.utils import astm_e1036

import jaxpv

PVSYST = ["I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "R_sh_0", "EgRef", "gamma_ref", "mu_gamma"]


def pvlib_calibration(curves):
    """A function that runs pvlib's fit; the key points that it needs are not timed."""
    points = pd.DataFrame(map(astm_e1036, curves["voltage"], curves["current"]))
    data = {f"{n[0]}_{n[1:]}": points[n].to_numpy() for n in ("isc", "voc", "imp", "vmp")}
    data |= {"ee": curves["irradiance"].to_numpy(), "tc": curves["temp_cell"].to_numpy()}
    sweeps = list(map(pvlib.ivtools.utils.rectify_iv_curve, curves["voltage"], curves["current"]))
    data |= {"v": [v for v, _ in sweeps], "i": [i for _, i in sweeps]}
    for name, at, value in (("v_oc", 0, -1), ("i_sc", 1, 0)):  # Where its extrapolation fails.
        ends = np.array([sweep[at][value] for sweep in sweeps])
        data[name] = np.where(np.abs(data[name] / ends - 1) < 0.02, data[name], ends)
    slope = np.polyfit(data["tc"] - 25, 1000 * data["i_sc"] / data["ee"], 1)[0]
    specs = {"cells_in_series": 36, "alpha_sc": slope}

    def run():
        with contextlib.redirect_stdout(None):
            found = sdm.fit_pvsyst_sandia(data, specs)
        row = {"module_id": "sandia", "model": "pvsyst", "R_sh_exp": 5.5, **specs}
        return pd.DataFrame([row | {name: found[name] for name in PVSYST}])

    return run


def maep(model, curves):
    five = jaxpv.predict(model, curves[["module_id", "irradiance", "temp_cell"]])[FIVE].to_numpy()
    rows = zip(curves["voltage"], curves["current"], five, strict=True)
    return np.mean([np.mean(np.abs(v * (pvlib.pvsystem.i_from_v(v, *p) - i))) for v, i, p in rows])


def calibration():
    curves = jaxpv.read_curves(DATA / "sandia" / "curves.parquet")
    held = np.arange(len(curves)) % 4 == 0
    peer = timed(pvlib_calibration(curves))[1]
    error = maep(pvlib_calibration(curves[~held])(), curves[held])
    rows = [{"fit": "pvlib fit_pvsyst_sandia", "held-out MAEP, W": error, "s": peer}]
    for law in ("epam", "pvsyst", "desoto", "kata"):
        error = maep(jaxpv.calibrate(curves[~held], law), curves[held])
        seconds = timed(lambda law=law: jaxpv.calibrate(curves, law), 5)[1]
        rows.append(
            {"fit": law, "held-out MAEP, W": error, "s": seconds, "faster by": peer / seconds}
        )
    model, seconds = timed(lambda: jaxpv.calibrate(curves[~held], method="pattern"))
    rows.append(
        {
            "fit": "epam by pattern, cold",
            "held-out MAEP, W": maep(model, curves[held]),
            "s": seconds,
        }
    )
    show("Sandia: errors on every fourth curve, left out; times on all curves", rows)


def datasheets():
    names = ["V_mp_ref", "I_mp_ref", "V_oc_ref", "I_sc_ref", "alpha_sc", "beta_oc", "N_s"]
    sheets = pvlib.pvsystem.retrieve_sam("CECMod").T[names].astype(float)
    found, seconds = timed(lambda: jaxpv.datasheet(sheets), 3)

    def physical(sheet):
        try:
            return (
                min(sdm.fit_desoto(*sheet)[0][name] for name in ("R_s", "R_sh_ref", "I_o_ref")) > 0
            )
        except RuntimeError:
            return False

    solved, peer = timed(lambda: list(map(physical, sheets.to_numpy()[::40])))
    matched = (found["beta_voc_error"] / found["beta_voc"]).abs() < 0.01
    rows = {
        "fit": ["jaxpv.datasheet", "pvlib fit_desoto"],
        "physical, %": [100 * (found["status"] == "ok").mean(), 100 * np.mean(solved)],
        "beta within 1%, %": [100 * matched.mean(), np.nan],
        "sheets/s": [len(sheets) / seconds, len(solved) / peer],
    }
    show("The CEC library", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    datasheets()
    if DATA.is_dir():
        calibration()
