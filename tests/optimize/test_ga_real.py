import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxpv
from jaxpv.optimize import ga_real
from jaxpv.optimize.loop import Problem
from tests.support import BEST, LITERATURE, literature_curve

LOWER, UPPER = np.array([-1.0, 0, 2]), np.array([1.0, 5, 3])


def cost(x):
    return 1 + ((x - np.array([0.9, 0.5, 2.5])) ** 2).sum(axis=-1)


PROBLEM = Problem(cost, LOWER, UPPER, cost)


def child_of(members, costs, uniform, spread):
    """One child of four parents, from twelve draws, before it is brought into the cube."""
    rivals = (uniform[:8] * len(members)).astype(int).reshape(2, 4).T
    parents = members[[min(pair, key=costs.__getitem__) for pair in rivals]]
    # An even law on (-h, h) has the variance h²/3, which must be spread²/n, and n is 3.
    weights = np.interp(uniform[8:], [0, 1], [-spread, spread])
    return parents.mean(axis=0) + weights @ (parents - parents.mean(axis=0))


@pytest.mark.parametrize(("options", "spread"), [({}, 1.5), ({"spread": 2.5}, 2.5)])
def test_one_step_follows_the_equations(monkeypatch, options, spread):
    rng = np.random.default_rng(0)
    members, uniform = rng.random((40, 3)), rng.random((40, 12))
    costs = cost(LOWER + members * (UPPER - LOWER))
    bred = np.array([child_of(members, costs, row, spread) for row in uniform])
    children = np.interp(bred, range(-3, 5), [1, 0] * 4)
    everyone = np.vstack([members, children])
    points = LOWER + everyone * (UPPER - LOWER)
    kept = np.argsort(cost(points))[:40]
    mirrored = 40 + np.flatnonzero((bred != children).any(axis=1))
    assert kept.min() < 40 and np.isin(mirrored, kept).any()

    monkeypatch.setattr(ga_real, "draws", lambda *_: list(jnp.asarray(uniform.T)))
    ga = ga_real.RealCodedGA(population=40, **options)
    with jax.enable_x64():
        after = jax.jit(lambda m: ga.step(PROBLEM, ga.first(PROBLEM, m), None, 0.5))(members)
    np.testing.assert_allclose(after.members, everyone[kept], atol=1e-12)
    np.testing.assert_allclose(after.costs, cost(points[kept]))
    np.testing.assert_allclose(after.best.x, points[kept[0]])
    assert after.best.evaluations == 80


def test_children_have_their_parents_covariance_times_the_spread_squared():
    """With equal costs any member is a parent, and the mean of n + 1 adds 1/(n + 1) of it."""
    covariance = 1e-4 * np.array([[1, 0.9], [0.9, 1]])
    members = np.random.default_rng(0).multivariate_normal([0.5, 0.5], covariance, 4000)
    flat = Problem(None, jnp.zeros(2), jnp.ones(2), lambda x: jnp.full(len(x), 2.0))
    better = flat._replace(costs=lambda x: jnp.ones(len(x)))
    ga = ga_real.RealCodedGA(population=4000)
    after = jax.jit(lambda m: ga.step(better, ga.first(flat, m), jax.random.key(0), 0.5))(members)
    np.testing.assert_allclose(np.cov(after.members.T), (1.5**2 + 1 / 3) * covariance, rtol=0.1)


def test_the_released_sizes_and_tuning_range():
    assert (ga_real.RealCodedGA().population, ga_real.RealCodedGA.generations) == (100, 1000)
    assert ga_real.RealCodedGA.tunable == {"spread": (1, 2.5)}


def test_a_far_child_is_mirrored_until_it_is_inside():
    outside = jnp.array([-2.25, -1.25, -0.25, 0, 0.25, 1, 1.25, 2.25, 3.25])
    assert ga_real.reflected(outside).tolist() == [0.25, 0.75, 0.25, 0, 0.25, 1, 0.75, 0.25, 0.75]


def unpolished(curves, runs, **options):
    """Each curve's objective in that many runs, whose ids give them random numbers of their own."""
    copies = pd.concat([curves] * runs, ignore_index=True)
    copies["curve_id"] += copies.index.astype(str)
    fits = jaxpv.fit(copies, polish=False, **options)
    return fits["objective_value"].to_numpy().reshape(runs, -1)


@pytest.mark.parametrize(
    ("objective", "runs"),
    [
        ("current", 5),
        pytest.param("current", 100, marks=pytest.mark.exhaustive),
        pytest.param("residual", 100, marks=pytest.mark.exhaustive),
    ],
)
def test_it_reaches_the_best_known_fits_unpolished(shared, objective, runs):
    curves = pd.concat(literature_curve(shared, name) for name in LITERATURE)
    found = unpolished(curves, runs, method="ga-real", objective=objective)
    best = [BEST[name][objective] for name in LITERATURE]
    assert (np.isclose(found, best, rtol=1e-6, atol=0).mean(axis=0) >= 0.98).all()


@pytest.mark.exhaustive
def test_a_longer_de_solves_the_double_diode_unpolished(shared):
    bounds = dict.fromkeys(["saturation_current", "saturation_current_2"], (0, 1e-6))
    bounds |= dict.fromkeys(["ideality", "ideality_2"], (1, 2))
    case = {"model": "double_diode", "objective": "residual", "bounds": bounds}
    curve = literature_curve(shared, "rtc_france")
    found = unpolished(curve, 100, method="de", generations=5000, **case)
    assert np.isclose(found, 9.824849e-4, rtol=1e-4, atol=0).mean() >= 0.9
