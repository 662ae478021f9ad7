import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from jaxpv.optimize.linear import bounded_step

step = jax.jit(bounded_step)


@given(st.integers(0, 10**6))
def test_bounded_step_matches_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(20, 1)) + 0.1 * rng.normal(size=(20, 5))
    target = rng.normal(size=20)
    low, high = -rng.uniform(size=5) * rng.integers(2, size=5), rng.uniform(0.1, 1, 5)
    with jax.enable_x64(True):
        found = step(matrix.T @ matrix, -matrix.T @ target, low, high, 1e-14)
    np.testing.assert_allclose(found, lsq_linear(matrix, target, (low, high), "bvls").x, atol=1e-8)
