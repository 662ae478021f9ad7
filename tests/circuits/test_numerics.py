"""The numerical guards and rough starts keep the accuracy that their docstrings promise."""

import jax
import numpy as np
import pytest
from scipy.special import wrightomega

from jaxpv.circuits import numerics


def run(function, *arguments):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(function)(*arguments))


def test_expm1_keeps_its_digits_near_zero():
    u = np.geomspace(1e-20, 30, 500) * [[1], [-1]]
    error = np.abs(run(numerics.capped_expm1, u) / np.expm1(u) - 1)
    assert error.max() < 3e-12 and error[np.abs(u) < 1e-4].max() < 1e-13


def test_the_rough_root_agrees_with_wright_s_omega():
    z = np.r_[-1e3, np.linspace(-30, 30, 1201), np.geomspace(30, 1e30, 50)]
    omega = wrightomega(z)
    log_omega = np.where(z < 1, z - omega, np.log(np.maximum(omega, 1)))
    found = run(numerics.rough_omega_step, z + 5, np.full_like(z, -5))
    np.testing.assert_allclose(found, log_omega + 5, atol=1e-5, rtol=0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_guards_keep_extreme_values_and_their_slopes_finite(dtype):
    def guarded(x):
        values = numerics.capped_expm1(x), numerics.rough_log(x), 1 / numerics.off_pole(x)
        return (*values, numerics.rough_omega_step(x, 0 * x), 1 / numerics.positive(-abs(x)) ** 2)

    x = np.array([-1e30, -1, 0, 1, 1e3, np.finfo(dtype).max / 4], dtype)
    assert np.isfinite(run(guarded, x)).all()
    assert np.isfinite(run(jax.vmap(jax.grad(numerics.capped_expm1)), x)).all()
