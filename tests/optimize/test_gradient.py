import numpy as np
import pytest

from jaxpv.optimize.gradient import LBFGS, Adam
from tests.optimize import stepping as s

START = np.array([-0.5, 2.0, 0.9, 2.2])  # The second lies on its bound.
ANGLES = np.arcsin([-0.5, -0.9999, 0.6, 0.6])


def point(angles):
    return s.LOWER + s.WIDTH * (1 + np.sin(angles)) / 2


def slope(angles):
    """Of the logarithm of the bowl."""
    x = point(angles)
    return 2 * s.STEEPNESS * (x - s.CENTRE) / s.bowl(x) * s.WIDTH * np.cos(angles) / 2


def test_adam_follows_kingma_and_ba_with_a_cosine_rate():
    state, angles, m, v = s.init(Adam(), start=START), ANGLES, 0, 0
    s.close([*state.best.x, state.best.cost], [*START, s.bowl(START)])
    assert state.stalled == 0 and not state.best.converged
    for k, t in enumerate([0.1, 0.4, 0.8], 1):
        state, g = s.step(Adam(), state, progress=t), slope(angles)
        s.close([*state.best.x, state.best.cost], [*point(angles), s.bowl(point(angles))])
        m, v = 0.97 * m + 0.03 * g, 0.999 * v + 0.001 * g**2
        move = m / (1 - 0.97**k) / (np.sqrt(v / (1 - 0.999**k)) + 1e-8)
        angles = angles - 0.003 * np.cos(np.pi * t / 2) ** 2 * move
        s.close(state.angles, angles)
        assert state.best.evaluations == 1 + k


@pytest.mark.parametrize(
    ("gain", "stalled", "after"), [(1.1e-9, 2999, 0), (0.9e-9, 2999, 3000), (-0.1, 2998, 2999)]
)
def test_adam_keeps_its_best_and_stops_when_its_patience_is_spent(gain, stalled, after):
    state, here = s.init(Adam(), start=START), s.bowl(point(ANGLES))
    best = state.best._replace(cost=here * (1 + gain))
    state = s.step(Adam(), state._replace(best=best, stalled=np.int32(stalled)))
    assert (state.stalled, state.best.converged) == (after, after == 3000)
    s.close(state.best.x, point(ANGLES) if gain > 0 else START)
    s.close(state.best.cost, min(here, best.cost))


def test_lbfgs_first_goes_straight_downhill_as_far_as_wolfes_conditions_ask():
    state = s.step(LBFGS(), s.init(LBFGS(), start=START))
    move, g, cost = state.angles - ANGLES, slope(ANGLES), s.bowl(point(state.angles))
    s.close(move / np.linalg.norm(move), -g / np.linalg.norm(g))
    assert np.log(cost / s.bowl(point(ANGLES))) <= 1e-4 * g @ move
    assert abs(slope(state.angles) @ move) <= 0.9 * abs(g @ move)
    s.close([*state.best.x, state.best.cost], [*point(state.angles), cost])
    assert state.best.evaluations > 1
