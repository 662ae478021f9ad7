"""The true circuit of a module or string, substring by substring, from pvlib.

A state has a row for each curve: `light` (W/m² reaching the cells), `heat` (°C), and any of SOUND.
"""

from functools import cache

import numpy as np
import pandas as pd
import pvlib

from tests.support import DESOTO

SUBSTRINGS, CELLS, POINTS = 3, 60, 60
SOUND = {
    "modules": 1.0,  # in series
    "parallel": 1.0,  # strings on one input
    "current": 1.0,  # factor on the photocurrent
    "dark": 1.0,  # factor on the saturation current
    "series": 0.0,  # Ω added to each module
    "leak": 0.0,  # S added across each module
    "shorted": 0.0,  # substrings whose bypass diode is a short
    "opened": 0.0,  # substrings whose current all passes through their bypass diode
    "dim": 0.0,  # substrings in less light
    "dim_light": 1.0,  # their share of the light
    "dead": 0.0,  # 1 if the circuit is open
    "ghost": 0.0,  # V that an open input reads
}
FARTHEST = {"current": -0.5, "dark": 200.0, "series": 2.0, "leak": 0.15}
NOISE_OF_RANGE, NOISE_FLOOR = 1e-3, 2e-3  # of Isc, and in A
SERIES_PER_KELVIN = 0.003  # Metal warms, which De Soto's laws leave out.


def complete(state):
    """The state with a sound unit's value wherever it gives none."""
    return state.assign(**{name: value for name, value in SOUND.items() if name not in state})


def module_five(state):
    """The single-diode parameters of one of the unit's modules in the full light."""
    light, dark, series, shunt, a = pvlib.pvsystem.calcparams_desoto(
        state["light"].to_numpy(), state["heat"].to_numpy(), **DESOTO
    )
    return (
        light * state["current"].to_numpy(),
        dark * state["dark"].to_numpy(),
        series * (1 + SERIES_PER_KELVIN * (state["heat"].to_numpy() - 25))
        + state["series"].to_numpy(),
        1 / (1 / shunt + state["leak"].to_numpy()),
        a,
    )


def bypass_drop(current):
    """The forward voltage of a Schottky diode: 0.3 V at 1 A and 0.45 V at 9 A."""
    return 0.028 * np.log1p(np.maximum(current, 0) / 3e-5) + 0.011 * current


def sweep(state, steps=60):
    """Exact voltages and currents from open to short circuit, dense at both knees."""
    light, dark, series, shunt, a = (x[:, None] for x in module_five(state))
    part = {name: state[name].to_numpy()[:, None] for name in SOUND}
    lights = (light, light * part["dim_light"])
    along = np.r_[-0.1, np.linspace(0, 0.6, steps // 6), 1 - np.geomspace(0.38, 1e-3, steps)]
    current = np.hstack([x * np.r_[along, 1, 1.05] for x in lights])
    current.sort(axis=1)
    drop = bypass_drop(current)
    with np.errstate(all="ignore"):
        bright, dim = (
            np.fmax(pvlib.pvsystem.v_from_i(current, x, dark, series, shunt, a) / SUBSTRINGS, -drop)
            for x in lights
        )
    whole = SUBSTRINGS * part["modules"] - part["shorted"] - part["opened"] - part["dim"]
    return whole * bright + part["dim"] * dim - part["opened"] * drop, current * part["parallel"]


def stc_power(state):
    """The power at 1000 W/m² and 25 °C, at the global maximum."""
    state = complete(state.assign(light=1000.0, heat=25.0))
    return np.prod(sweep(state, 300), axis=0).max(axis=1) * (1 - state["dead"].to_numpy())


@cache
def _costs(name):
    sizes = SOUND[name] + FARTHEST[name] * np.linspace(0, 1, 60) ** 2
    power = stc_power(pd.DataFrame({name: sizes}))
    return 100 * (1 - power / power[0]), sizes


def costing(name, loss):
    """The value of `current`, `dark`, `series` or `leak` that alone costs `loss` % of the power."""
    return np.interp(loss, *_costs(name))


def trace(state, rng, steps=120):
    """What a tracer reads. A dead input gives noise, at no voltage or at a `ghost` voltage."""
    exact_v, exact_i = sweep(state, steps)
    v_oc = np.array([np.interp(0, i, v) for v, i in zip(exact_v, exact_i, strict=True)])
    voltage = v_oc[:, None] * np.linspace(0, 1, POINTS)
    current = np.array(
        [np.interp(-x, -v, i) for x, v, i in zip(voltage, exact_v, exact_i, strict=True)]
    )
    dead = state["dead"].to_numpy() > 0
    current[dead] = 0
    voltage[dead] = state["ghost"].to_numpy()[dead, None] * np.linspace(0, 1, POINTS)
    noise = NOISE_OF_RANGE * current[:, :1] + NOISE_FLOOR
    return voltage, current + noise * rng.standard_normal(current.shape)
