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


def active_set(hessian, gradient, low, high, solves):
    """The textbook method, cut short after some solves."""
    d = np.zeros(len(low))
    free = ((low < 0) | (gradient < 0)) & ((high > 0) | (gradient > 0)) & (low < high)
    for _ in range(solves):
        move = np.zeros(len(d))
        move[free] = np.linalg.solve(hessian[free][:, free], -(gradient + hessian @ d)[free])
        walls = np.where(move > 0, high, low)
        room = np.divide(walls - d, move, out=np.full(len(d), np.inf), where=move != 0)
        d += min(room.min(), 1) * move
        if room.min() <= 1:
            hit = room == room.min()
            d[hit], free = walls[hit], free & ~hit
        else:
            free |= np.where(gradient + hessian @ d < 0, d < high, d > low)
    return d


def test_a_batch_of_steps_cut_short_matches_the_textbook():
    rng, count = np.random.default_rng(0), 300
    matrix = rng.normal(size=(count, 8, 1)) + rng.normal(size=(count, 8, 4))
    hessian, gradient = matrix.mT @ matrix, 3 * rng.normal(size=(count, 4))
    low, high = rng.uniform(size=(2, count, 4)) * (rng.uniform(size=(2, count, 4)) < 0.7)
    systems = hessian, gradient, -low, high, rng.integers(0, 5, count)
    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(lambda *one: bounded_step(*one[:4], 0.0, one[4])))(*systems)
    expected = [active_set(*one) for one in zip(*systems, strict=True)]
    np.testing.assert_allclose(found, expected, atol=1e-10)
