from statistics import NormalDist

import numpy as np
import pytest

from jaxpv.optimize import published
from jaxpv.optimize.ade import Adapted, AdaptiveDE
from tests.optimize import stepping as s

SIZE = 6
DEFAULT, PUBLISHED = AdaptiveDE(SIZE), published.AdaptiveDE(SIZE)
both = pytest.mark.parametrize("ade", [DEFAULT, PUBLISHED], ids=["default", "published"])
normal = np.vectorize(NormalDist().inv_cdf)


def state_with(members, f=0.5, cr=0.5, unchanged=0):
    return s.population(members, Adapted(np.float64(f), np.float64(cr), np.int32(unchanged)))


def draws_of(seed):
    return s.uniform(100 + seed, SIZE, 2 * s.N + 6)


@pytest.mark.parametrize(("ade", "cr"), [(DEFAULT, 0.9), (PUBLISHED, 0.5)])
def test_the_centres_start_at(ade, cr):
    draws = s.uniform(0, SIZE, s.N)
    first = s.init(ade, draws)
    s.check_population(first, draws, SIZE)
    assert first.own == (0.5, cr, 0)


@both
@pytest.mark.parametrize(("centre_f", "centre_cr"), [(0.3, 0.05), (0.9, 0.95), (0.5, 0.5)])
def test_a_step_moves_the_centres_toward_the_winners(ade, centre_f, centre_cr):
    for seed in range(10):
        members, draws = s.uniform(seed, SIZE, s.N), draws_of(seed)
        negative = 0.5 - np.arctan(centre_f / 0.1) / np.pi  # The Cauchy law's mass below zero.
        quantile = negative + draws[:, -2] * (1 - negative)
        f = np.minimum(centre_f + 0.1 * np.tan(np.pi * (quantile - 0.5)), 1)
        cr = np.clip(centre_cr + 0.1 * normal(draws[:, -1]), 0, 1)
        trials = s.rand_1_bin(members, f, cr, draws)
        won = s.cost_of(trials) < s.cost_of(members)

        after = s.step(ade, state_with(members, centre_f, centre_cr, 3), draws)
        s.check_population(after, s.survivors(members, trials), 100 + SIZE)
        if won.any():
            lehmer = (f[won] ** 2).sum() / f[won].sum()
            s.close(
                after.own,
                [0.9 * centre_f + 0.1 * lehmer, 0.9 * centre_cr + 0.1 * cr[won].mean(), 0],
            )


def test_a_tie_is_no_win_and_without_winners_the_centres_stay():
    before = state_with(s.uniform(0, SIZE, s.N), 0.4, 0.7, SIZE - 1)._replace(costs=np.ones(SIZE))
    after = s.step(DEFAULT, before, draws_of(0), cost=s.flat)
    assert (after.members == before.members).all()
    assert after.own == (0.4, 0.7, SIZE)


@both
def test_a_population_unchanged_for_its_size_in_steps_restarts_but_for_its_best(ade):
    for seed in range(5):
        members, draws = s.uniform(seed, SIZE, s.N), draws_of(seed)
        fresh, gaussian = draws[:, s.N : 2 * s.N].copy(), normal(draws[:, : s.N])
        if ade is PUBLISHED:
            fresh = np.where(np.abs(gaussian - 0.5) <= 0.5, gaussian, fresh)
        best = s.cost_of(members).argmin()
        fresh[best] = members[best]
        after = s.step(ade, state_with(members, 0.4, 0.7, SIZE), draws)
        s.check_population(after, fresh, 100 + SIZE)
        assert after.own == (0.4, 0.7, 0)
