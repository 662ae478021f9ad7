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
AMORPHOUS_VOLTS = 0.8
"""About the Voc of one junction in a stack of thin silicon films."""
GAP_RANGE = 0.5, 6.0
"""eV, for the junctions of a cell together."""
WARMING = 20.0
"""K. PVsyst meets `muPmpReq` between 25 and 45 °C."""
WARMING_DOUBT, WARMING_FAULT = 3e-4, 1e-3
"""1/K. A model that misses its file's `muPmpReq` by the first is warned of, by the second mended."""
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


def _power_coefficient(m: dict[str, Any]) -> float:
    """The share by which a model's greatest power changes for each kelvin, at one sun."""

    def power(rise: float) -> float:
        light, dark, series, shunt, a = pvsyst(m, 1.0, rise, np)
        vd = np.linspace(0, a * np.log1p(light / dark), CURVE_POINTS)
        vd = vd[vd < m["NsVbi"]] if m["d2mutau"] else vd
        lost = m["d2mutau"] / (m["NsVbi"] - vd) if m["d2mutau"] else 0
        current = light * (1 - lost) - dark * np.expm1(vd / a) - vd * shunt
        return float((current * (vd - current * series)).max())

    with np.errstate(all="ignore"):
        return (power(WARMING) / power(0.0) - 1) / WARMING


def _usual_gap(m: dict[str, Any]) -> tuple[float, int]:
    """The band gaps of a cell's junctions, summed as their voltages are; and how many there are."""
    technology = m["technology"].lower()
    gap = next((gap for part, gap in OTHER_GAPS.items() if part in technology), SILICON_GAP)
    if gap != OTHER_GAPS["asi"]:
        return gap, 1
    junctions = max(round(m["v_oc"] / m["cells_in_series"] / AMORPHOUS_VOLTS), 1)
    # Under a micromorph cell's amorphous junction lies one of microcrystalline silicon.
    return gap + (junctions - 1) * (SILICON_GAP if "ucsi" in technology else gap), junctions


def _band_gap(m: dict[str, Any], file: str) -> float:
    """The technology's gap or, for a stack or after a wide miss, the one that meets `muPmpReq`."""

    def miss(gap: float) -> float:
        return float(_power_coefficient(m | {"EgRef": gap}) - m["gamma_pmp"])

    usual, junctions = _usual_gap(m)
    gap, missed, cure = usual, miss(usual), "Check that, muGamma and muISC"
    reachable = m["gamma_pmp"] < 0 and miss(GAP_RANGE[0]) * miss(GAP_RANGE[1]) < 0
    if reachable and (junctions > 1 or abs(missed) > WARMING_FAULT):
        from scipy.optimize import brentq

        gap = float(brentq(miss, *GAP_RANGE))
        cure = f"EgRef is taken as {gap:.3f} in place of {usual:.3f}, which meets it"
    if abs(missed) > WARMING_DOUBT and not (reachable and junctions > 1):
        warnings.warn(
            f"{file}: its coefficients change the power by {missed + m['gamma_pmp']:+.3%}/K, but "
            f"its muPmpReq is {m['gamma_pmp']:+.3%}/K. {cure}",
            stacklevel=2,
        )
    return gap


def _model(file: str) -> dict[str, Any]:
    m = read_pan(file) | {"EgRef": SILICON_GAP}  # At 25 °C the gap has no effect.
    m["gamma_ref"] = _gamma(m, file)
    m["I_L_ref"], m["I_o_ref"], _ = _through_both_ends(m, m["gamma_ref"])
    m["EgRef"] = _band_gap(m, file)
    names = (*LAWS["pvsyst"].names, *(RECOMBINATION if m["d2mutau"] else ()))
    return {"module_id": m["module_id"], "model": "pvsyst", **{name: m[name] for name in names}}


def pan_models(files: Sequence[str]) -> pd.DataFrame:
    """A table of models, with a row for each PAN file."""
    return pd.DataFrame([_model(file) for file in files]).assign(source_file=files)
