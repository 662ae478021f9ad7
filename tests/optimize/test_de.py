import numpy as np
import pytest

from jaxpv.optimize import published
from jaxpv.optimize.de import DifferentialEvolution
from tests.optimize import stepping as s

SIZE = 6
DEFAULT, PUBLISHED = DifferentialEvolution(SIZE), published.DifferentialEvolution(SIZE)


@pytest.mark.parametrize(("de", "f", "cr"), [(DEFAULT, 0.7, 0.9), (PUBLISHED, 0.5, 0.5)])
def test_a_step_is_rand_1_bin(de, f, cr):
    for seed in range(20):
        members, draws = s.uniform(seed, SIZE, s.N), s.uniform(100 + seed, SIZE, 2 * s.N + 4)
        trials = s.rand_1_bin(members, [f] * SIZE, [cr] * SIZE, draws)
        after = s.step(de, s.population(members), draws)
        s.check_population(after, s.survivors(members, trials), 100 + SIZE)


def test_the_first_population_is_spread_evenly_over_the_box():
    draws = s.uniform(0, SIZE, s.N)
    first = s.init(DEFAULT, draws)
    s.check_population(first, draws, SIZE)
    assert first.stalled == 0 and not first.best.converged


@pytest.mark.parametrize(("de", "default"), [(DEFAULT, True), (PUBLISHED, False)])
def test_only_the_default_takes_ties_and_stops_when_all_costs_are_alike(de, default):
    before = s.population(s.uniform(0, SIZE, s.N), cost=s.flat)
    after = s.step(de, before, s.uniform(1, SIZE, 2 * s.N + 4), cost=s.flat)
    assert (after.members != before.members).any(axis=1).tolist() == [default] * SIZE
    assert after.best.converged == default


@pytest.mark.parametrize(
    ("de", "gain", "stalled", "after", "stops"),
    [
        (DEFAULT, 0, 148, 149, False),
        (DEFAULT, 0.9e-6, 149, 150, True),
        (DEFAULT, 1.1e-6, 149, 0, False),
        (PUBLISHED, 1e-12, 149, 0, False),
        (PUBLISHED, 0, 10**6, 10**6 + 1, False),
    ],
)
def test_patience_counts_the_steps_without_a_gain(de, gain, stalled, after, stops):
    state = s.population(s.uniform(0, SIZE, s.N), stalled=stalled)
    costs = np.linspace(0.5, 0.6, SIZE)  # Below the bowl, so that no trial wins.
    state = state._replace(costs=costs, best=state.best._replace(cost=costs[0] * (1 + gain)))
    state = s.step(de, state, s.uniform(1, SIZE, 2 * s.N + 4))
    assert (state.stalled, state.best.converged) == (after, stops)


@pytest.mark.parametrize(("spread", "stops"), [(0.9e-7, True), (1.1e-7, False)])
def test_costs_within_a_ten_millionth_are_alike(spread, stops):
    costs = 0.5 * np.linspace(1, 1 + spread, SIZE)
    state = s.population(s.uniform(0, SIZE, s.N))._replace(costs=costs)
    assert s.step(DEFAULT, state, s.uniform(1, SIZE, 2 * s.N + 4)).best.converged == stops


def test_with_no_crossover_only_the_forced_component_changes_even_at_the_extreme_draws():
    members = s.uniform(0, SIZE, s.N)
    draws = np.tile([0.0] * (2 * s.N) + [1.0] * 4, (SIZE, 1))
    before = s.population(members)._replace(costs=np.full(SIZE, np.inf))
    after = s.step(DifferentialEvolution(SIZE, crossover=0.0), before, draws)
    assert ((after.members != members) == [False, False, False, True]).all()
