from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpv.optimize.loop import Best, minimise
from jaxpv.optimize.queue import work_through


class Log(NamedTuple):
    best: Any


class Countdown(NamedTuple):
    """Lowers the cost from 100 by one a step, and notes each step's progress and key in `x`."""

    stop: Any

    def init(self, problem, start, key):
        return Log(Best(start.at[1, 0].set(key[0] % 1000), 100.0, 0, False))

    def step(self, problem, state, key, progress):
        count = state.best.evaluations + 1
        x = state.best.x.at[:, count].set(jnp.array([progress, key[0] % 1000]))
        return Log(Best(x, state.best.cost - 1, count, count == self.stop))


@jax.jit
def run(stop):
    return minimise(Countdown(stop), None, jnp.zeros((2, 12)), 10, jax.random.PRNGKey(3), 4)


@pytest.mark.parametrize(
    ("stop", "taken", "after"), [(99, 10, [3, 5, 8, 10]), (6, 6, [3, 5, 6, 6])]
)
def test_the_loop_gives_each_step_its_progress_and_a_key_of_its_own(stop, taken, after):
    best, history = jax.device_get(run(stop))
    assert best.evaluations == taken and (100 - history).tolist() == after
    np.testing.assert_allclose(best.x[0, : taken + 1], np.arange(taken + 1) / 10, rtol=1e-6)
    assert len(set(best.x[1, : taken + 1])) == taken + 1


@pytest.mark.parametrize("lanes", [2, 5])
def test_the_queue_steps_each_problem_as_often_as_it_needs(lanes):
    needs, sizes = np.array([3.0, 0, 7, 1, 4]), np.array([2.0, 3, 5, 7, 11])

    @jax.jit
    def finish(left):
        return work_through(
            lambda state, size: (state[0] - 1, state[1] + size),
            lambda states: states[0] > 0,
            (left, jnp.zeros(5)),
            lambda rows: jnp.asarray(sizes)[rows],
            lanes,
        )

    np.testing.assert_array_equal(finish(needs), [0 * needs, needs * sizes])
