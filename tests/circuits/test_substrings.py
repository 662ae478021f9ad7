"""The model `substrings` against its equations, worked out with pvlib and NumPy."""

import jax
import numpy as np
import pvlib
import pytest

import jaxpv
from jaxpv.circuits import substrings
from jaxpv.circuits.evaluate import internal_values
from jaxpv.circuits.models import GROUP_FIELDS, SUBSTRINGS
from jaxpv.fitting.groups import problem
from tests.support import MODULE


def module(*groups):
    fields = {
        f"{field}_{number}": value
        for number, group in enumerate(groups, 1)
        for field, value in zip(GROUP_FIELDS, group, strict=True)
    }
    return MODULE | {"bypass_voltage": 1.5, "breakdown_voltage": -900.0} | fields


ABSENT = (0.0, np.nan, np.nan, np.nan)
SHADED = module((0.3, 0.2, 0.05, 900.0), (0.25, 0.55, 1.0, 5e4), (0.1, 0.8, 0.4, 60.0))
DIRECTION = {name: value * np.cos(k).item() for k, (name, value) in enumerate(SHADED.items())}
VOLTAGE_RATE = 7.0
CURRENT = np.r_[-100, np.linspace(-6, 12, 400), 100]


def exact_voltage(current, p):
    def junction(light, shunt):
        return pvlib.pvsystem.v_from_i(
            current, light * p["photocurrent"], p["saturation_current"], 0, shunt, p["nNsVth"]
        )

    bright, drop = junction(1, p["resistance_shunt"]), p["bypass_voltage"]
    ohmic = current * p["resistance_series"]
    voltage = bright - ohmic
    for number in (1, 2, 3):
        share, light, shaded, shunt = (p[f"{field}_{number}"] for field in GROUP_FIELDS)
        if share:
            dim = junction(light, shunt)
            dim = np.where(dim < 0, dim / np.hypot(1, dim / p["breakdown_voltage"]), dim)
            above = shaded * dim + (1 - shaded) * bright - ohmic + drop
            own = (above + np.hypot(above, 0.2 * drop)) / 2 - drop
            voltage = voltage + share * (own - (bright - ohmic))
    return voltage


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


@jax.jit
def both_directions(voltage, p):
    """One kernel for all the tests: the voltage at `CURRENT`, and the way back with its slope."""
    rates = np.full(voltage.shape, VOLTAGE_RATE), DIRECTION
    back = jax.jvp(lambda v, q: jaxpv.i_from_v(v, "substrings", **q), (voltage, p), rates)
    return jaxpv.v_from_i(CURRENT, "substrings", **p), *back


@pytest.mark.parametrize(
    "p",
    [
        SHADED,
        module((0.6, 0.0, 1.0, 1e3), ABSENT, (0.39, 0.97, 0.01, 1e5)),
        module(ABSENT, ABSENT, ABSENT) | {"bypass_voltage": np.nan, "breakdown_voltage": np.nan},
    ],
    ids=["three groups", "two groups", "no group"],
)
def test_both_directions_agree_with_the_equations(p):
    exact = exact_voltage(CURRENT, p)
    voltage, current, _ = both_directions(exact, p)
    np.testing.assert_allclose(voltage, exact, atol=1e-7)
    np.testing.assert_allclose(current, CURRENT, atol=1e-8)


def test_the_current_s_derivative_matches_finite_differences():
    above, below = ({n: SHADED[n] + h * DIRECTION[n] for n in SHADED} for h in (1e-6, -1e-6))
    by_parameters = exact_voltage(CURRENT, above) - exact_voltage(CURRENT, below)
    by_current = exact_voltage(CURRENT + 1e-6, SHADED) - exact_voltage(CURRENT - 1e-6, SHADED)
    slope = both_directions(exact_voltage(CURRENT, SHADED), SHADED)[2]
    expected = (2e-6 * VOLTAGE_RATE - by_parameters) / by_current
    np.testing.assert_allclose(slope, expected, rtol=1e-3, atol=1e-4)


def test_the_knots_mark_each_junction_and_few_steps_from_them_suffice():
    @jax.jit
    def solve(p, steps):
        g = substrings.grouped(internal_values(SUBSTRINGS, p))
        current = substrings.solve_current(voltage, g, 0.0, steps)
        return (
            substrings.knots(g),
            substrings.parts_at(CURRENT, substrings.along_points(g)).whole,
            current,
        )

    voltage = exact_voltage(CURRENT, SHADED)
    knots, bright, start = jax.device_get(solve(SHADED, 0))
    np.testing.assert_allclose(bright, pvlib.pvsystem.v_from_i(CURRENT, **MODULE), atol=1e-8)
    light = MODULE["photocurrent"] * np.array([[0.2], [0.55], [0.8], [1]])
    shunt = np.array([[900], [5e4], [60], [MODULE["resistance_shunt"]]])
    dark, a = MODULE["saturation_current"], MODULE["nNsVth"]
    forward = a * np.log1p(light * [0.3, 0.1, 0.03, 0.01, 0.001] / dark)
    reverse = -a * np.log1p(light[-1] / dark) * [0, 0.5, 2, 8, 30]
    for vd in (forward, reverse):
        marks = light - dark * np.expm1(vd / a) - vd / shunt
        assert np.abs(marks[..., None] - knots).min(axis=-1).max() < 1e-5
    knots = np.sort(knots)
    straight = np.interp(-voltage, -exact_voltage(knots, SHADED), knots)
    np.testing.assert_allclose(start, straight, atol=1e-6)
    assert np.quantile(np.abs(np.array(solve(SHADED, 5)[2]) - CURRENT), 0.9) < 1e-8


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 2e-5)])
@pytest.mark.parametrize("shunt", [10.0, 400.0, 1e5])
def test_the_closed_form_junction_is_pvlib_s(dtype, tolerance, shunt):
    p = {name: dtype(value) for name, value in MODULE.items()}
    current = CURRENT.astype(dtype)
    found = jax.jit(substrings.junction)(current, p["photocurrent"], dtype(1 / shunt), p)
    light, dark, a = (float(p[name]) for name in ("photocurrent", "saturation_current", "nNsVth"))
    exact = pvlib.pvsystem.v_from_i(current.astype(float), light, dark, 0, shunt, a)
    np.testing.assert_allclose(found.voltage, exact, rtol=tolerance, atol=10 * tolerance)
    resistance = 1 / (1 / shunt + dark / a * np.exp(exact / a))
    np.testing.assert_allclose(found.resistance, resistance, rtol=100 * tolerance)


def test_the_written_out_slopes_match_finite_differences():
    def exact(x, current):
        values = zip(SUBSTRINGS.parameters, np.array(decode(x)), strict=True)
        return exact_voltage(current, {p.name: p.internal(value) for p, value in values})

    decode, current = jax.jit(problem.values_of), np.linspace(-1, 11, 150)
    x = problem.encoded(np.array([p.internal(SHADED[p.name]) for p in SUBSTRINGS.parameters]))
    voltage, by_current, slopes = jax.jit(problem.voltage_and_slopes)(current, x)
    np.testing.assert_allclose(voltage, exact(x, current), atol=1e-8)
    for found, step in zip([*slopes, by_current], 1e-6 * np.eye(len(x) + 1), strict=True):
        above, below = (exact(x + h[:-1], current + h[-1]) for h in (step, -step))
        np.testing.assert_allclose(found, (above - below) / 2e-6, rtol=1e-3, atol=1e-3)
