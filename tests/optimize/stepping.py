"""One step of an optimiser on a small bowl, with random draws that the test chooses."""

from functools import cache
from unittest.mock import patch

import jax
import numpy as np

from jaxpv.optimize.loop import Best, Problem
from jaxpv.optimize.population import State

LOWER, UPPER = np.array([-1.0, 2, 0.5, 1]), np.array([1.0, 5, 1, 2.5])
WIDTH, N = UPPER - LOWER, len(LOWER)
CENTRE, STEEPNESS = np.array([0.3, 4, 0.7, 1.4]), np.array([1.0, 0.5, 9, 2])


def bowl(x):
    return 1 + (STEEPNESS * (x - CENTRE) ** 2).sum(axis=-1)


def flat(x):
    return 1 + 0 * x.sum(axis=-1)


def cost_of(members, cost=bowl):
    """The cost of points of the unit cube."""
    return cost(LOWER + members * WIDTH)


def uniform(seed, *shape):
    """Draws that float32 holds exactly, as the generator's are."""
    return np.random.default_rng(seed).random(shape, np.float32).astype(float)


def population(members, own=(), cost=bowl, stalled=0):
    """A state that has taken 100 evaluations."""
    costs = cost_of(members, cost)
    best = Best(LOWER + members[costs.argmin()] * WIDTH, costs.min(), np.int32(100), np.False_)
    return State(best, members, costs, np.int32(stalled), own)


@cache
def _compiled(optimiser, method, cost, upper):
    def run(*arguments):
        problem = Problem(cost, jax.numpy.asarray(LOWER), jax.numpy.asarray(upper), cost)
        return getattr(optimiser, method)(problem, *arguments)

    return jax.jit(run)


def _given(block, shape, dtype):
    assert block.shape == shape
    return block


def _call(optimiser, method, cost, upper, *arguments):
    """The block of draws goes in as the key, and the generator hands it back."""
    with jax.enable_x64(True), patch("jax.random.uniform", _given):
        return jax.device_get(_compiled(optimiser, method, cost, tuple(upper))(*arguments))


def init(optimiser, draws=None, start=LOWER):
    return _call(optimiser, "init", bowl, UPPER, start, draws)


def step(optimiser, state, draws=None, progress=0.5, cost=bowl, upper=UPPER):
    return _call(optimiser, "step", cost, upper, state, draws, np.float64(progress))


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def check_population(state, members, evaluations):
    """The state holds these members, their costs and the best of them."""
    costs = cost_of(members)
    close(state.members, members)
    close(state.costs, costs)
    close(state.best.x, LOWER + members[costs.argmin()] * WIDTH)
    close(state.best.cost, costs.min())
    assert state.best.evaluations == evaluations


def survivors(members, trials):
    return np.where((cost_of(trials) < cost_of(members))[:, None], trials, members)


def rand_1_bin(members, f, cr, draws):
    """Storn and Price's trials, a member and a component at a time, with each member's F and CR."""
    trials = members.copy()
    for i, row in enumerate(draws):
        others = [k for k in range(len(members)) if k != i]
        a, b, c = (members[others.pop(int(u * len(others)))] for u in row[2 * N : 2 * N + 3])
        for j in range(N):
            if row[j] < cr[i] or j == int(row[2 * N + 3] * N):
                value = a[j] + f[i] * (b[j] - c[j])
                trials[i, j] = value if 0 <= value <= 1 else row[N + j]
    return trials
