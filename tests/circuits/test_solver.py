import subprocess
import sys

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxpv
from tests.support import CELL, FIVE, MODULE, STRING

CASES = {
    "module": MODULE,
    "cell": CELL,
    "string": STRING,
    "no series": MODULE | {"resistance_series": 0.0},
    "no shunt": MODULE | {"resistance_shunt": np.inf},
    "ideal": MODULE | {"resistance_series": 0.0, "resistance_shunt": np.inf},
    "near darkness": MODULE | {"photocurrent": 1e-9},
    "darker than the diode": MODULE | {"photocurrent": 1e-13, "saturation_current": 1e-6},
    "resistive": MODULE | {"resistance_series": 50.0, "resistance_shunt": 2.0},
}


def exact_current(voltage, p):
    with mpmath.workdps(80):
        v, iph, i0, rs, rsh, a = (mpmath.mpf(float(x)) for x in (voltage, *(p[n] for n in FIVE)))
        if rs == 0:
            return float(iph - i0 * mpmath.expm1(v / a) - v / rsh)
        k = 1 + rs / rsh
        w = mpmath.lambertw(rs * i0 / (a * k) * mpmath.exp((rs * (iph + i0) + v) / (a * k)))
        return float((iph + i0 - v / rsh) / k - a / rs * w.real)


@pytest.mark.parametrize("case", CASES)
def test_current_agrees_with_mpmath(case):
    p = CASES[case]
    far = 3 if p["resistance_series"] == 0 else 100
    voltage = 25 * p["nNsVth"] * np.r_[-100, -3, -1e-9, np.linspace(0, 1.5, 46), far]
    exact = np.array([exact_current(v, p) for v in voltage])
    # Far from the origin the current dwarfs Isc, and float64 itself sets the limit.
    np.testing.assert_allclose(
        jaxpv.i_from_v(voltage, **p), exact, atol=1e-10 * exact_current(0, p), rtol=1e-13
    )


@pytest.mark.parametrize("case", CASES)
def test_voltage_inverts_mpmath(case):
    p = CASES[case]
    i_sc = exact_current(0, p)
    current = (
        i_sc * np.r_[-100, np.linspace(-2, 1, 48), 1 if np.isinf(p["resistance_shunt"]) else 9]
    )
    back = [exact_current(v, p) for v in jaxpv.v_from_i(current, **p)]
    np.testing.assert_allclose(back, current, atol=1e-10 * i_sc, rtol=0)


def powers(low, high):
    return st.floats(low, high).map(lambda x: 10.0**x)


@given(
    powers(-6, 2), powers(-30, -3), powers(-9, 3), powers(0, 12), powers(-2, 2), st.floats(-90, 90)
)
def test_any_physical_circuit_is_solved(iph, i0, rs, rsh, a, u):
    p = dict(zip(FIVE, (iph, i0, rs, rsh, a), strict=True))
    assert jaxpv.i_from_v(u * a, **p) == pytest.approx(
        exact_current(u * a, p), abs=1e-10 * exact_current(0, p), rel=1e-12
    )


@pytest.mark.parametrize("solve", ["i_from_v", "v_from_i"])
def test_gradients_match_finite_differences(solve):
    def f(values):
        return getattr(jaxpv, solve)(values[0], **dict(zip(FIVE, values[1:], strict=True)))

    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(f))
        for p in (MODULE, CELL, STRING):
            x = 23 * p["nNsVth"] if solve == "i_from_v" else 0.9 * p["photocurrent"]
            at = np.array([x, *p.values()])
            steps = np.diag(at * 1e-6)
            slopes = [(f(at + h) - f(at - h)) / (2 * h.sum()) for h in steps]
            np.testing.assert_allclose(gradient(at), slopes, rtol=1e-5)
        for p in CASES.values():
            assert np.isfinite(gradient(np.array([0.5 * p["photocurrent"], *p.values()]))).all()


def test_gradient_by_series_resistance_holds_at_zero():
    p = MODULE | {"resistance_series": 0.0}
    with jax.enable_x64(True):
        slope = jax.grad(lambda rs: jaxpv.i_from_v(35.0, **p | {"resistance_series": rs}))(0.0)
    step = exact_current(35, p | {"resistance_series": 1e-8}) - exact_current(35, p)
    assert float(slope) == pytest.approx(step / 1e-8, rel=1e-5)


def test_broadcasts_and_works_under_jit_and_vmap():
    voltage, light = np.linspace(0, 40, 7), np.array([[1.0], [9.0]])
    expected = pvlib.pvsystem.i_from_v(voltage, **MODULE | {"photocurrent": light})
    found = jaxpv.i_from_v(voltage, **MODULE | {"photocurrent": light})
    assert isinstance(found, np.ndarray) and found.dtype == np.float64
    np.testing.assert_allclose(found, expected, atol=1e-10)
    traced = jax.jit(jax.vmap(lambda x: jaxpv.i_from_v(voltage, **MODULE | {"photocurrent": x})))
    np.testing.assert_allclose(traced(jnp.array([1.0, 9.0])), expected, atol=1e-4)


def test_no_voltage_drives_more_than_the_photocurrent_without_a_shunt():
    assert jaxpv.v_from_i(9.5, **MODULE | {"resistance_shunt": np.inf}) == -np.inf


def test_a_wrong_parameter_is_named():
    with pytest.raises(jaxpv.UsageError, match="nNsVth is missing, n is not one"):
        jaxpv.i_from_v(0, **{name: MODULE[name] for name in FIVE[:4]}, n=1)


def test_using_jaxpv_leaves_jax_settings_alone():
    script = (
        "import jax; before = dict(jax.config.values); import jaxpv; jaxpv.fit;"
        f"jaxpv.i_from_v(1.0, **{MODULE}); assert before.items() <= jax.config.values.items()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
