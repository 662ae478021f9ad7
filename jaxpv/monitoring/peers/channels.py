"""The numbers by which a unit's state is followed, and the circuit that they stand for.

Fitted I0, n and Rs trade off against each other from curve to curve. So the ideality is held at
the unit's own, and each curve's key points, which are well determined, fix the rest:

| channel | what it is, with the unit's Isc, Voc and nNsVth at STC as units |
|---|---|
| LIGHT | the logarithm of the photocurrent for each sun |
| VOLTAGE | the logarithm of the voltage at which the diode draws Isc |
| SERIES | the resistance that takes the curve through its maximum power point |
| SHUNT | the conductance |
| IDEALITY | the logarithm of nNsVth; held unless it changes beyond doubt |
| LENGTH | the logarithm of the share of its substrings that still count |
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...calibration.first_estimates import ALPHA, BETA
from ...circuits.keypoints import KEY_POINTS, key_points
from ...circuits.models import SINGLE_DIODE
from ...circuits.weather import KELVIN_REF
from ...runtime.device import find_devices

LIGHT, VOLTAGE, SERIES, SHUNT, IDEALITY, LENGTH = range(6)
QUANTITIES = (*SINGLE_DIODE.names, *KEY_POINTS)
POWER = QUANTITIES.index("p_mp")
LEAST_SHUNT = 1e-5
MOST_LEAK = 0.4
"""Of Isc, at Voc. With more, as in dim light, the shunt and not the diode shapes the curve."""


class Channel(NamedTuple):
    """What is known of a channel before any curve. Sizes are shares of the power.

    Attributes:
        cause: What a loss in it means, unless its shape says otherwise.
        worth: The power that a unit of it is worth in a usual module.
        scatter: From curve to curve, outdoors.
        visit: From one visit to the next, with the sensors set up afresh.
        season: The yearly swing that the weather's terms leave.
        dirt: What dirt may seem to do to it, for each share of the current that it takes.
        dimming: The power of the irradiance by which its scatter goes.
    """

    cause: str
    worth: float
    scatter: float
    visit: float
    season: float
    dirt: float
    dimming: float


CHANNELS = (
    Channel("photocurrent", 1.0, 0.012, 0.025, 0.01, 0.2, -0.5),
    Channel("recombination", 1.15, 0.005, 0.01, 0.003, 0.05, 0.0),
    Channel("series_resistance", -1.15, 0.004, 0.008, 0.003, 0.08, -1.0),
    Channel("shunt", -0.8, 0.003, 0.005, 0.001, 0.03, 0.0),
    Channel("recombination", -0.16, 0.005, 0.01, 0.003, 0.03, -0.5),
)


def voltage_law(drawn: np.ndarray, rise: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Voc as a share of that at STC, when the diode draws `drawn` times the Isc of STC.

    Every term is in proportion to the number of cells, so lost substrings scale it as a whole.
    """
    return 1 + (BETA - a * ALPHA) * rise + a * (1 + rise / KELVIN_REF) * np.log(drawn)


def series_and_light(c: dict[str, np.ndarray], a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Rs and photocurrent that take curves with nNsVth `a` through their key points.

    At the maximum, Vd = Voc + a·ln((Iph − Imp − Vd/Rsh)/(Iph − Voc/Rsh)) and Rs = (Vd − Vmp)/Imp.
    Both are NaN beyond `MOST_LEAK`.
    """
    shunt, light, vd = c["shunt"], c["i_sc"], c["v_mp"]
    for _ in range(4):
        drawn = np.maximum(light - shunt * c["v_oc"], 1e-3 * light)
        left = np.maximum(light - c["i_mp"] - shunt * vd, 1e-3 * light)
        vd = c["v_oc"] + a * np.log(left / drawn)
        series = (vd - c["v_mp"]) / c["i_mp"]
        light = c["i_sc"] * (1 + np.maximum(series, 0) * shunt)
    telling = shunt * c["v_oc"] < MOST_LEAK * c["i_sc"]
    return np.where(telling, series, np.nan), np.where(telling, light, np.nan)


def _quantities(state: Array, units: Array) -> Array:
    volt, amp, a = units[0] * jnp.exp(state[LENGTH]), units[1], units[2] * jnp.exp(state[IDEALITY])
    five = (
        amp * jnp.exp(state[LIGHT]),
        amp * jnp.exp(-jnp.exp(state[VOLTAGE]) / a),
        state[SERIES] * volt / amp,
        state[SHUNT] * amp / volt,
        a * volt,
    )
    p = dict(zip(SINGLE_DIODE.names, five, strict=True))
    values = [q.internal(p[q.name]) for q in SINGLE_DIODE.parameters]
    return jnp.stack([*values, *key_points(SINGLE_DIODE, p).values()])


def _with_slopes(_: None, state: Array, units: Array) -> tuple[Array, Array]:
    state = state.at[SERIES].max(0.0).at[SHUNT].max(LEAST_SHUNT)
    return _quantities(state, units), jax.jacfwd(_quantities)(state, units)


def at_stc(states: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`QUANTITIES` for states (..., 6), and their derivatives (..., quantities, 6).

    `units` (..., 3) are the unit's Voc, its Isc, and its nNsVth over its Voc.
    """
    shape = (*states.shape[:-1], len(QUANTITIES))
    if not states.size:
        return np.empty(shape), np.empty((*shape, 6))
    flat = states.reshape(-1, 6), np.broadcast_to(units, (*shape[:-1], 3)).reshape(-1, 3)
    values, slopes = find_devices("cpu")[0].map(_with_slopes, (), None, *flat, work=64)
    return np.reshape(values, shape), np.reshape(slopes, (*shape, 6))
