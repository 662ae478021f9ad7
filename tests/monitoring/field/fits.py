"""What a single-diode fit gives for each state, without jaxpv.

A smooth curve gets its true parameters with a fit's noise. A curve with a bypassed substring is
traced and fitted by least squares. The noise, flags and messages imitate those of `jaxpv.fit`.
"""

import numpy as np
import pandas as pd
import pvlib

from tests.monitoring.field import circuit
from tests.support import FIVE

KEY = ["i_sc", "v_oc", "i_mp", "v_mp", "p_mp"]
LOWEST_IDEALITY = 0.29  # of the true one: the fit's bound
NO_SHUNT = 2e-10  # S
STOPPED = "the search stopped before it converged; these are the best parameters it found"


def _smooth(state, scatter, rng):
    """The five parameters, with the shunt as a conductance and ln(Iph/I0)·a for I0."""
    light, dark, series, shunt, a = circuit.module_five(state)
    length = (state["modules"] - state["shorted"] / circuit.SUBSTRINGS).to_numpy()
    width = state["parallel"].to_numpy()
    error = np.minimum(scatter, 0.05) * rng.standard_normal((5, len(state)))
    # The ideality and the series resistance trade off, so that the knee stays in place.
    series = series + a * (1.0 * error[2] - 2.1 * 6 * error[4]) / light
    leak = 1 / shunt + 0.7 * error[3] * light / 36
    return np.c_[
        width * light * (1 + 0.15 * error[0] + 0.25 * error[3]),
        length * a * np.log(light / dark) * (1 + 0.08 * error[1]),
        np.maximum(series, 1e-6) * length / width,
        np.maximum(leak, NO_SHUNT) * width / length,
        length * a * np.exp(6 * error[4]),
    ]


def _five(x):
    light, knee, series, leak, a = x.T
    return light, light * np.exp(-knee / a), series, 1 / leak, a


def _misfit(x, voltage, current):
    """The residuals in current, and their slopes by the implicit function theorem."""
    light, knee, series, leak, a = x.T[..., None]
    model = pvlib.pvsystem.i_from_v(voltage, *(p[:, None] for p in _five(x)))
    inner = voltage + model * series
    diode = light * np.exp((inner - knee) / a)
    slope = diode / a + leak
    parts = [1 - diode / light, diode / a, -slope * model, -inner, diode * (inner - knee) / a**2]
    return current - model, np.stack(parts, -1) / (1 + slope * series)[..., None]


def _least_squares(x, voltage, current, stepped, steps=14):
    """Levenberg-Marquardt within bounds, for all curves at once. Gives the RMSE too."""
    low = x * [0.3, 0.3, 1e-6, 0, LOWEST_IDEALITY] + [0, 0, 0, NO_SHUNT, 0]
    high = x * [2, 1.6, np.inf, np.inf, 8]
    # A step usually drives the ideality to its bound, which is far from the true value.
    sharp = x * [1, 1, 3, 1, LOWEST_IDEALITY]
    x = np.where(stepped[:, None], sharp, x)
    damping = np.full(len(x), 1e-2)
    residual, slopes = _misfit(x, voltage, current)
    for _ in range(steps):
        pull = np.einsum("cpk,cp->ck", slopes, residual)
        free = np.where(pull > 0, x < high, x > low)
        normal = slopes.mT @ slopes
        ridge = damping[:, None, None] * normal * np.eye(5)
        normal = normal * free[:, None] * free[..., None] + ridge + 1e-30 * np.eye(5)
        trial = (x + np.linalg.solve(normal, (pull * free)[..., None])[..., 0]).clip(low, high)
        with np.errstate(all="ignore"):
            new, new_slopes = _misfit(trial, voltage, current)
            better = (new**2).sum(1) < (residual**2).sum(1)
        x[better], residual[better], slopes[better] = trial[better], new[better], new_slopes[better]
        damping *= np.where(better, 0.2, 8)
    return x, np.sqrt((residual**2).mean(1))


def _measured(voltage, current):
    """The key points of curves, with a parabola through the highest power."""
    power, rows = voltage * current, np.arange(len(voltage))
    top = power.argmax(1).clip(1, circuit.POINTS - 2)
    left, peak, right = (power[rows, top + k] for k in (-1, 0, 1))
    shift = ((left - right) / (2 * (left - 2 * peak + right))).clip(-1, 1)
    v_mp, p_mp = voltage[rows, top] + shift * voltage[:, 1], peak - (left - right) * shift / 4
    return np.c_[current[:, 0], voltage[:, -1], p_mp / v_mp, v_mp, p_mp]


def _key_points(x):
    points = pvlib.pvsystem.singlediode(*_five(x), method="newton")
    return np.column_stack([points[name] for name in KEY])


def imitate(state, rng):
    """The columns that a fit adds, for each row of a complete state."""
    n = len(state)
    i_sc = circuit.module_five(state)[0] * state["parallel"].to_numpy()
    scatter = circuit.NOISE_OF_RANGE + circuit.NOISE_FLOOR / i_sc
    dead, ghost = state["dead"].to_numpy() > 0, state["ghost"].to_numpy()
    bent = (state["dim"] + state["opened"] > 0).to_numpy() & ~dead
    x, rmse = _smooth(state, scatter, rng), scatter * i_sc
    share = (state["dim"] / (circuit.SUBSTRINGS * state["modules"])).to_numpy()
    stepped = bent & (share > 0.045) & (state["dim_light"].to_numpy() < 0.93) & (scatter < 0.03)
    sharpest = 1.001 * LOWEST_IDEALITY * x[:, 4]
    if bent.any():
        voltage, current = circuit.trace(state[bent], rng, steps=36)
        x[bent, 1] = voltage[:, -1]
        x[bent], rmse[bent] = _least_squares(
            x[bent], voltage[:, 1::2], current[:, 1::2], stepped[bent]
        )
    key = _key_points(x)
    error = scatter[:, None] * [1, 0.13, 0.6, 0.5, 0] * rng.standard_normal((n, 5))
    measured = key * (1 + error)
    measured[:, 4] = measured[:, 2] * measured[:, 3]
    if bent.any():
        measured[bent] = _measured(voltage, current)

    # A fit to noise alone is "ok", with next to no current. One at no voltage is rejected.
    volts, amps = np.maximum(ghost[dead], 1e-3), circuit.NOISE_FLOOR
    draw = rng.uniform(0.05, 1, (4, len(volts)))
    x[dead] = np.c_[0.1 * amps * draw[0], volts * draw[1], 20 * volts, 1e-6 / volts, volts / 30]
    key[dead] = x[dead][:, [0, 1, 0, 1, 0]] * [1, 1, 0.9, 0.8, 0]
    measured[dead] = np.c_[
        amps * rng.standard_normal(len(volts)),
        volts * draw[2],
        amps * (1 + 2 * draw[3]),
        0.8 * volts,
        volts,
    ]
    for points in (key, measured):
        points[dead, 4] = points[dead, 2] * points[dead, 3]
    rmse[dead] = amps
    rejected = dead & (ghost == 0)
    endings = [rejected, dead & (rng.random(n) < 0.05)]

    raised = {
        "stepped": stepped,
        "noisy": dead | (scatter > 0.01),
        "at_bound": dead | (x[:, 2:] <= np.c_[np.full((n, 2), [1e-4, NO_SHUNT]), sharpest]).any(1),
        "poor_fit": ~dead & (rmse > np.maximum(0.01, 2 * scatter) * i_sc),
    }
    if "irradiance" in state:
        raised["low_light"] = state["irradiance"].to_numpy() < 150
    marks = (np.column_stack(list(raised.values())) & ~rejected[:, None]).tolist()
    numbers = np.c_[np.column_stack(_five(x)), key, measured, rmse]
    numbers[rejected] = np.nan
    names = [*FIVE, *KEY, *(f"measured_{name}" for name in KEY), "rmse"]
    return pd.DataFrame(numbers, columns=names).assign(
        model="single_diode",
        status=np.select(endings, ["rejected", "not_converged"], "ok"),
        message=np.select(endings, ["the voltage is constant", STOPPED], ""),
        quality_flags=[[f for f, on in zip(raised, row, strict=True) if on] for row in marks],
        n_steps=stepped.astype(int),
    )
