"""A `pvsyst` model from a PAN file, which lacks the two currents and the band gap."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..circuits.weather import LAWS, RECOMBINATION, pvsyst
from ..errors import InputError
from ..readers.formats.pan import read_pan

SILICON_GAP = 1.121
OTHER_GAPS = {"cdte": 1.5, "cis": 1.03, "asi": 1.7, "amorp": 1.7}
"""eV, by a part of the file's `Technol`."""
POWER_TOLERANCE = 0.01
"""How far the file's coefficients may miss its own Vmp·Imp and still be taken as they are."""
GAMMA_REACH = 1.5
"""The factor by which Gamma may move to meet that power. A file that needs more is at fault."""
CURVE_POINTS = 2001
"""They find the greatest power to a few millionths."""


def _through_both_ends(m: dict[str, Any], gamma: float) -> tuple[float, float, float]:
    """I_L_ref and I_o_ref that give the file's Isc and Voc, and the greatest power with them.

    With k(Vd) = 1 − d2mutau/(NsVbi − Vd), the current is linear in both:

        I = I_L·k(Vd) − I_o·(exp(Vd/a) − 1) − Vd/Rsh        at Vd = Isc·Rs and at Vd = Voc
    """
    c = m | {"gamma_ref": gamma, "I_L_ref": 0.0, "I_o_ref": 0.0}
    _, _, series, shunt, a = pvsyst(c, 1.0, 0.0, np)
    vd = np.linspace(m["i_sc"] * series, m["v_oc"], CURVE_POINTS)
    with np.errstate(all="ignore"):  # Absurd coefficients give NaN, which the caller refuses.
        kept, diode = 1 - m["d2mutau"] / (m["NsVbi"] - vd), np.expm1(vd / a)
        at_short, at_open = m["i_sc"] + vd[0] * shunt, vd[-1] * shunt
        ratio = diode[0] / diode[-1]
        light = (at_short - at_open * ratio) / (kept[0] - kept[-1] * ratio)
        dark = (light * kept[-1] - at_open) / diode[-1]
        current = light * kept - dark * diode - vd * shunt
        power = (current * (vd - current * series)).max()
    return light, dark, power if light > 0 and dark > 0 else math.nan


def _gamma(m: dict[str, Any], file: str) -> float:
    """The file's Gamma or, if that misses the file's own power, the one that meets it."""

    def miss(gamma: float) -> float:
        return _through_both_ends(m, gamma)[2] / (m["v_mp"] * m["i_mp"]) - 1

    given = m["gamma_ref"]
    if abs(miss(given)) <= POWER_TOLERANCE:
        return given
    low, high = given / GAMMA_REACH, given * GAMMA_REACH
    if not miss(low) * miss(high) < 0:
        raise InputError(
            f"{file}: no curve with its NCelS, Gamma, RSerie, RShunt and D2MuTau meets its Isc, "
            "Voc and Vmp·Imp. Correct them, or make a model from those points with jaxpv datasheet."
        )
    from scipy.optimize import brentq  # It is slow to import, and few files need it.

    found = brentq(miss, low, high)
    warnings.warn(
        f"{file}: its coefficients miss its Vmp·Imp by {miss(given):+.1%}, so Gamma is taken as "
        f"{found:.3f} in place of {given:.3f}",
        stacklevel=2,
    )
    return found


def _model(file: str) -> dict[str, Any]:
    m = read_pan(file)
    gaps = (gap for part, gap in OTHER_GAPS.items() if part in m["technology"].lower())
    # A micromorph cell, mtuCSi_aSiH, counts as amorphous.
    m["EgRef"] = next(gaps, SILICON_GAP)
    m["gamma_ref"] = _gamma(m, file)
    m["I_L_ref"], m["I_o_ref"], _ = _through_both_ends(m, m["gamma_ref"])
    names = (*LAWS["pvsyst"].names, *(RECOMBINATION if m["d2mutau"] else ()))
    return {"module_id": m["module_id"], "model": "pvsyst", **{name: m[name] for name in names}}


def pan_models(files: Sequence[str]) -> pd.DataFrame:
    """A table of models, with a row for each PAN file."""
    return pd.DataFrame([_model(file) for file in files])
