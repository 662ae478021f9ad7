import jax
import numpy as np
import pytest

from jaxpv.optimize.lm import LevenbergMarquardt, State, moved
from jaxpv.optimize.loop import Best, Problem, Quadratic

LOWER, UPPER, X = np.array([-9.0, -9]), np.array([9.0, 9]), np.array([0.5, -1])
HESSIAN, MOVE = np.array([[2.0, 0.6], [0.6, 1]]), np.array([0.4, -0.3])
HERE = Quadratic(np.float64(5), np.array([-1.0, 0.5]), HESSIAN)
PROMISED = -2 * HERE.gradient @ MOVE - MOVE @ HESSIAN @ MOVE
BOX = Problem(None, LOWER, UPPER, None)


@jax.jit
def _step(state, found):
    problem = BOX._replace(quadratic=lambda x: found)
    return LevenbergMarquardt().step(problem, state, None, None)


def step(found, here=HERE, damping=0.2):
    """The step from X whose trial, at X + MOVE, finds this model."""
    best = Best(X, here.cost, np.int32(7), np.False_)
    with jax.enable_x64(True):
        state = State(best, here, np.float64(damping), np.float64(30), MOVE)
        return jax.device_get(_step(state, found))


def check(state, x, model, damping, growth):
    damped = model.hessian + damping * np.diag(np.diag(model.hessian))
    np.testing.assert_allclose(state.move, np.linalg.solve(damped, -model.gradient))
    np.testing.assert_allclose([*state.best.x, state.damping], [*x, damping])
    assert (state.best.cost, state.growth, state.best.evaluations) == (model.cost, growth, 8)
    assert not state.best.converged


@pytest.mark.parametrize(
    ("ratio", "factor"), [(0.1, 1.512), (0.5, 1), (0.8, 0.784), (0.99, 0.1), (3, 0.1)]
)
def test_a_good_step_is_taken_and_damped_by_nielsens_rule(ratio, factor):
    found = Quadratic(5 - ratio * PROMISED, np.array([0.3, 0.2]), HESSIAN + 0.5)
    check(step(found), X + MOVE, found, 0.2 * factor, 10)


@pytest.mark.parametrize(("cost", "corner"), [(6.0, 1), (5.0, 1), (np.nan, 1), (4.0, np.inf)])
def test_a_failed_step_is_undone_and_damped_ever_harder(cost, corner):
    found = Quadratic(np.float64(cost), np.ones(2), HESSIAN * [[corner, 1], [1, 1]])
    check(step(found), X, HERE, 6, 90)


def test_damping_stays_above_rounding_error():
    assert step(HERE._replace(cost=np.float64(1)), damping=1e-30).damping == 20 * 2.0**-52


@pytest.mark.parametrize(
    ("share", "cost", "damping", "converged"),
    [
        (0.9e-10, 4, 9e-6, True),
        (1.1e-10, 4, 9e-6, False),
        (0.9e-10, 4, 1.1e-5, False),  # A good step that is still damped may be short by that.
        (0.9e-10, 6, 1.1e-5, True),
    ],
)
def test_it_converges_when_a_step_promises_next_to_nothing(share, cost, damping, converged):
    here = Quadratic(np.float64(5), np.array([np.sqrt(share * min(cost, 5)), 0]), np.eye(2))
    found = here._replace(cost=np.float64(cost))
    if cost < 5:
        here = HERE
    assert step(found, here, damping).best.converged == converged


@pytest.mark.parametrize(
    ("cost", "floor", "room", "rests"),
    [(5, 0, 1, False), (5, 2, 1, True), (5, 0, 0, True), (np.inf, 0, 0, False)],
)
def test_a_point_is_at_rest_on_the_floor_or_against_its_bounds(cost, floor, room, rests):
    with jax.enable_x64(True):
        model, high = HERE._replace(cost=np.float64(cost)), np.full(2, float(room))
        assert _at_rest(LevenbergMarquardt(floor=float(floor)), model, -high, high) == rests


_at_rest = jax.jit(LevenbergMarquardt.at_rest)


def test_the_start_is_held_to_the_box_and_evaluated_by_the_first_step():
    with jax.enable_x64(True):
        first = jax.jit(lambda x: LevenbergMarquardt().init(BOX, x, None))(np.array([20.0, 1]))
        assert (first.damping, first.growth, first.best.converged) == (1e-9, 10, False)
        after = jax.device_get(_step(first, HERE))
    assert (after.best.x.tolist(), after.best.cost, after.best.evaluations) == ([9, 1], 5, 1)
    np.testing.assert_allclose(after.move, [0, -0.5])  # Held at the bound, not clipped to it.


def test_a_move_aimed_at_a_bound_ends_exactly_on_it():
    box = Problem(None, np.array([-9, 0.1]), np.array([-0.1, 9]), None)
    x, walls = np.array([-0.7, 0.7]), np.array([-0.1, 0.1])
    assert (x + (walls - x) != walls).all()
    with jax.enable_x64(True):
        assert moved(box, x, walls - x).tolist() == walls.tolist()
