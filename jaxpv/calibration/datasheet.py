"""`jaxpv.datasheet`: De Soto's parameters from a table of datasheet values."""

import os
import re
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ..circuits.keypoints import key_points
from ..circuits.models import BOLTZMANN, SINGLE_DIODE
from ..circuits.parameters import Values
from ..circuits.solver import current_and_slope
from ..circuits.weather import CELSIUS_REF, IRRADIANCE_REF, KELVIN_REF, LAWS, RECOMBINATION
from ..errors import InputError
from ..fitting.senturk import SENTURK_IDEALITY, USUAL_A, senturk
from ..optimize.lm import LevenbergMarquardt
from ..optimize.loop import Problem, Quadratic, minimise
from ..prediction.model_tables import Source, place_of
from ..readers.coefficients import Settled, joined, settle_coefficients
from ..readers.formats.pan import pan_files, read_pan
from ..readers.parsing.table_names import POINTS
from ..readers.user_tables import DATASHEETS, read_user_table, sound
from ..runtime.device import find_devices
from .first_estimates import ALPHA, BETA

SILICON = {"EgRef": 1.121, **LAWS["desoto"].constants}
STAND_IN = (0.9, 0.8, ALPHA, BETA, USUAL_A)
"""An ordinary scaled sheet, solved in place of a faulty one so that the batch stays finite."""
KEY_POINT_TOLERANCE = 1e-3
"""The relative miss allowed at a key point: about the rounding of a datasheet's figures."""
BETA_TOLERANCE = 0.01
"""The same for beta_voc, which has fewer digits. A larger miss earns only a note."""
PEAK_WEIGHT, BETA_WEIGHT = 0.1, 300
"""They bring the misses to like sizes. 300 K is about 1/|BETA|, which makes that miss relative."""
ROUNDS, ROUND_STEPS = 5, 60
"""Each round weighs beta_voc a tenth as much as the last, and takes at most this many steps."""
POWER_TOLERANCE = 0.05
"""How far a stated power may be from Vmp·Imp. A power class and rounding explain about 3%."""
_POWER = re.compile(
    r"(?i)(p[ _]?(max|mpp?|nom|stc)(_ref)?|stc|((max(imum|\.)?|rated|nominal|peak)[ _])?power"
    r"|nennleistung|potencia)([ _](at )?stc| ?\(p(max|mpp?)\))?[ _]*[(\[]?((?P<prefix>[km]?)wp?)?[)\]]?"
)
_AT_STC = ("I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref")


def _power_faults(table: pd.DataFrame) -> np.ndarray:
    """For each sheet, how the first power that it states disagrees with Vmp·Imp, or ""."""
    faults = np.full(len(table), "", object)
    label = next(filter(None, (_POWER.fullmatch(str(name)) for name in table)), None)
    if label and {"v_mp", "i_mp"} <= set(table):
        text = table[label[0]].astype("string").str.replace(r"(?i) ?Wp?$", "", regex=True)
        watts = {"k": 1e3, "m": 1e-3}.get((label["prefix"] or "").lower(), 1.0)
        stated = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan) * watts
        product = (table["v_mp"] * table["i_mp"]).to_numpy(float)
        for row in np.flatnonzero(
            (stated > 0) & (abs(product - stated) > POWER_TOLERANCE * stated)
        ):
            faults[row] = (
                f"its {label[0]} is {stated[row]:.4g} W, but v_mp·i_mp is {product[row]:.4g} W; "
                "correct the one that is wrong"
            )
    return faults


def settled_sheets(source: Source, needs: Sequence[str]) -> Settled:
    """A table of datasheets under our names. Those of pvlib's CEC library are understood too.

    A PAN file gives its key points, temperature coefficients, cells and any recombination.
    """
    if files := pan_files(source):
        columns = ["module_id", *POINTS, "alpha_sc", "beta_voc", "cells_in_series"]
        modules = pd.DataFrame([read_pan(file) for file in files])
        films = modules.loc[modules["d2mutau"] > 0, list(RECOMBINATION)]
        silent = np.full(len(modules), "", object)
        sheets = modules[columns].join(films) if len(films) else modules[columns]
        return Settled(sheets, silent, silent)
    place, read = place_of(source, "the datasheets"), read_user_table(source, DATASHEETS)
    if missing := [name for name in needs if name not in read.frame]:
        raise InputError(
            f"{place}: add the column {', '.join(missing)}, in V and A. "
            f"Its columns are {', '.join(read.frame.columns)}."
        )
    settled = settle_coefficients(read.named(place))
    return settled._replace(faults=joined(_power_faults(settled.table), settled.faults))


def read_sheets(source: Source, needs: Sequence[str]) -> pd.DataFrame:
    """Datasheets in A, V and K, for a use in which an impossible coefficient is an error."""
    return sound(settled_sheets(source, needs), place_of(source, "the datasheets"))


def _through_both_ends(x: Array) -> Values:
    """The circuit with this Rs, 1/Rsh and 1/nNsVth whose Isc and Voc are exactly 1.

    The diode equation at (0, 1) and (1, 0) is linear in I0 and Iph. With G = 1/Rsh and a = nNsVth:

        I0 = (1 + (Rs − 1)·G)/(exp(1/a) − exp(Rs/a))        Iph = I0·(exp(1/a) − 1) + G
    """
    series, shunt, steepness = x
    dark = (1 + (series - 1) * shunt) / (jnp.exp(steepness) - jnp.exp(series * steepness))
    five = (dark * jnp.expm1(steepness) + shunt, dark, series, shunt, 1 / steepness)
    return dict(zip(SINGLE_DIODE.names, five, strict=True))


def _beta(p: Values, alpha: Array) -> Array:
    """dVoc/dT under De Soto's laws, for a circuit whose Voc is about 1.

    The current stays zero at open circuit, so dVoc/dT = −(∂I/∂T)/(∂I/∂Vd), in Voc per kelvin.
    """
    c: dict[str, Any] = dict(zip(_AT_STC, (p[name] for name in SINGLE_DIODE.names), strict=True))
    c |= {"R_sh_ref": 1 / p["resistance_shunt"], "alpha_sc": alpha, **SILICON}

    def current(temp_cell: Array) -> Array:
        warmed = LAWS["desoto"].at(c, jnp.array(IRRADIANCE_REF), temp_cell)
        return SINGLE_DIODE.current(jnp.ones(()), warmed)

    by_temperature = jax.jacfwd(current)(CELSIUS_REF)
    _, by_voltage = current_and_slope(SINGLE_DIODE, jnp.ones(()), p)
    return -by_temperature / by_voltage


def _refined(start: Values, i_mp: Array, v_mp: Array, alpha: Array, beta: Array) -> Values:
    """Levenberg-Marquardt in rounds that weigh the temperature coefficient less and less.

    So the key points end exact, at the place along their family of solutions nearest to it.
    The unknowns are Rs, 1/Rsh and 1/nNsVth. Both ends hold by construction, which leaves:

        I(Vd)/Imp − 1 = 0                        at Vd = Vmp + Imp·Rs
        1 + ∂I/∂Vd·(Vmp − Imp·Rs)/Imp = 0        which is dP/dV = 0 there
        dVoc/dT − beta = 0
    """

    def settle(x: Array, weight: Array) -> tuple[Array, None]:
        def misses(at: Array) -> Array:
            p = _through_both_ends(at)
            current, slope = current_and_slope(SINGLE_DIODE, v_mp + i_mp * at[0], p)
            peak = 1 + slope * (v_mp - i_mp * at[0]) / i_mp
            on_curve = current / i_mp - 1
            warming = _beta(p, alpha) - beta
            return jnp.stack([on_curve, PEAK_WEIGHT * peak, weight * BETA_WEIGHT * warming])

        def quadratic(at: Array) -> Quadratic:
            error, jacobian = misses(at), jax.jacfwd(misses)(at)
            return Quadratic(error @ error, error @ jacobian, jacobian.T @ jacobian)

        def cost(at: Array) -> Array:
            return quadratic(at).cost

        # Rs keeps Vd below Voc at the peak, and 1/Rsh < 1 keeps I0 positive.
        lower, upper = jnp.array([0, 1e-6, 2]), jnp.stack([(1 - v_mp) / i_mp, 1 - 1e-9, 100])
        problem = Problem(cost, lower, upper, jax.vmap(cost), quadratic)
        optimiser = LevenbergMarquardt(tolerance=1e-8, floor=1e-28)  # Misses of 1e-14 are rounding.
        return minimise(optimiser, problem, x, ROUND_STEPS)[0].x, None

    first = jnp.stack([start["resistance_series"], start["resistance_shunt"], 1 / start["nNsVth"]])
    # Senturk's resistances can be negative, so begin among ordinary modules.
    first = jnp.clip(jnp.nan_to_num(first), jnp.array([0, 1e-3, 10]), jnp.array([0.5, 0.3, 50]))
    weights = 10.0 ** -jnp.arange(1, ROUNDS + 1)
    settled, _ = jax.lax.scan(settle, first, weights)
    return _through_both_ends(settled)


def _solve(refine: bool, _: None, sheet: Any) -> dict[str, Array]:
    i_mp, v_mp, alpha, beta, a = sheet
    p = senturk(i_mp, v_mp, a)
    p = _refined(p, i_mp, v_mp, alpha, beta) if refine else p
    points = key_points(SINGLE_DIODE, p)
    reached = jnp.stack([points[name] for name in POINTS]) / jnp.stack([1, 1, i_mp, v_mp])
    return {**p, "miss": jnp.abs(reached - 1).max(), "beta": _beta(p, alpha)}


def _faults(s: pd.DataFrame) -> np.ndarray:
    """Why no single-diode curve can pass through a sheet's points; empty if one might."""
    # A concave curve lies under its tangent at the peak, which meets the axes at 2·Imp and 2·Vmp.
    low_i, low_v = 2 * s["i_mp"] <= s["i_sc"], 2 * s["v_mp"] <= s["v_oc"]
    reasons = {
        **{
            f"{name} is missing or not a positive number": ~s[name].between(0, np.inf, "neither")
            for name in POINTS
        },
        "i_mp is not below i_sc": s["i_mp"] >= s["i_sc"],
        "v_mp is not below v_oc": s["v_mp"] >= s["v_oc"],
        "i_mp is not above half of i_sc, as it is on any curve that only steepens": low_i,
        "v_mp is not above half of v_oc, as it is on any curve that only steepens": low_v,
        "beta_voc is not negative; give it in V/K": s["beta_voc"] >= 0,
        "cells_in_series is not positive": s["cells_in_series"] < 1,
    }
    return np.select(list(reasons.values()), list(reasons), "").astype(object)


def datasheet(
    sheets: pd.DataFrame | str | os.PathLike[str], *, refine: bool = True, device: str = "auto"
) -> pd.DataFrame:
    """The five parameters at 1000 W/m² and 25 °C for each row of a table of datasheets.

    Args:
        sheets: With `module_id`, `v_mp`, `i_mp`, `v_oc`, `i_sc`, `alpha_sc`, `beta_voc` and
            `cells_in_series`. A coefficient without a unit is in A/K or V/K unless only another
            unit makes it possible, and a missing one is typical of silicon. Or a PAN file, or a
            folder of them.
        refine: If false, return the first estimate, by Senturk's method, without refining it.

    Returns:
        The sheets with `status`, `message`, the five parameters, the same under the names of a
        `desoto` model, the largest relative `key_point_error`, and `beta_voc_error` in V/K.
    """
    table, remarks, faults = settled_sheets(sheets, POINTS)
    if "module_id" not in table:
        indexed = isinstance(sheets, pd.DataFrame) and len(sheets) == len(table)
        table.insert(0, "module_id", (sheets.index if indexed else table.index + 1).astype(str))  # type: ignore[union-attr]
    return solve_sheets(Settled(table, remarks, faults), refine, device)


def solve_sheets(sheets: Settled, refine: bool = True, device: str = "auto") -> pd.DataFrame:
    """`datasheet` for a table that has been read."""
    # The five parameters meet the key points alone, so a sheet's recombination is no part of them.
    table = sheets.table.rename(columns={n: f"input_{n}" for n in RECOMBINATION})
    s = table.reindex(columns=[*POINTS, "alpha_sc", "beta_voc", "cells_in_series"]).astype(float)
    volt, amp = s["v_oc"], s["i_sc"]
    alpha, beta = s["alpha_sc"].fillna(ALPHA * amp), s["beta_voc"].fillna(BETA * volt)
    thermal = s["cells_in_series"] * BOLTZMANN * KELVIN_REF
    scaled = [
        s["i_mp"] / amp,
        s["v_mp"] / volt,
        alpha / amp,
        beta / volt,
        (SENTURK_IDEALITY * thermal / volt).fillna(USUAL_A),
    ]
    message = _faults(s)
    message = np.where(message == "", sheets.faults, message)
    solvable = np.where(message[:, None] == "", np.column_stack(scaled), STAND_IN)
    found = find_devices(device)[0].map(_solve, (refine,), None, solvable, work=1024)

    unphysical = (found["resistance_series"] < 0) | ~(found["resistance_shunt"] > 0)
    message[(message == "") & unphysical] = "Senturk's start has a negative resistance; refine it"
    if refine:
        unmet = "no physical parameters give so square a knee; check the four key points"
        message[(message == "") & ~(found["miss"] < KEY_POINT_TOLERANCE)] = unmet
    good = message == ""
    five = {
        p.name: np.where(good, p.internal(found[p.name]) * p.size(volt, amp), np.nan)
        for p in SINGLE_DIODE.parameters
    }
    missed = (found["beta"] * volt - beta).where(good)
    message[good & refine & ((missed / beta).abs() > BETA_TOLERANCE)] = (
        "no physical parameters also match beta_voc; see beta_voc_error"
    )
    message[good & s[["alpha_sc", "beta_voc"]].isna().any(axis=1)] = (
        "a temperature coefficient is missing, so a typical one is used"
    )
    return table.assign(
        model="desoto",
        status=np.where(good, "ok", "rejected"),
        message=joined(message, sheets.remarks).astype(str),
        **five,
        ideality=five["nNsVth"] / thermal,
        **dict(zip(_AT_STC, five.values(), strict=True)),
        **SILICON,
        alpha_sc=alpha,
        key_point_error=np.where(good, found["miss"], np.nan),
        beta_voc_error=missed,
    )
