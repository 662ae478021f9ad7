import numpy as np
import pytest

from jaxpv.optimize import published
from jaxpv.optimize.ga import GeneticAlgorithm
from tests.optimize import stepping as s

SIZE = 5
DEFAULT, PUBLISHED = GeneticAlgorithm(SIZE), published.GeneticAlgorithm(SIZE)
both = pytest.mark.parametrize("ga", [DEFAULT, PUBLISHED], ids=["default", "published"])
# The first two members as parents, cut after two genes, with no mutation.
PLAIN_CROSS = np.array([[0, 0.5, 0.9, 0, 0], [0, 0.1, 0.9, 0, 0]])


def children_of(members, draws):
    parents, cuts, *mutations = draws.T
    left = list(members)
    mother, father = (list(left.pop(int(u * len(left)))) for u in parents)
    cut = 1 + int(cuts[0] * (s.N - 1))
    children = np.array([mother[:cut] + father[cut:], father[:cut] + mother[cut:]])
    for child, coin, gene, value in zip(children, *mutations, strict=True):
        if coin < 0.5:
            child[int(gene * s.N)] = value
    return children


@both
def test_a_step_breeds_one_child_for_the_place_of_the_worst(ga):
    worse = 0
    for seed in range(100):
        members, draws = s.uniform(seed, SIZE, s.N), s.uniform(100 + seed, 2, 5)
        children, costs = children_of(members, draws), s.cost_of(members)
        child = children[int(2 * draws[1, 1]) if ga is PUBLISHED else s.cost_of(children).argmin()]
        expected = members.copy()
        worse += s.cost_of(child) > costs.max()
        if ga is PUBLISHED or s.cost_of(child) < costs.max():
            expected[costs.argmax()] = child
        after = s.step(ga, s.population(members), draws)
        s.check_population(after, expected, 101 if ga is PUBLISHED else 102)
    assert worse


@both
def test_crossing_joins_the_good_halves_of_two_parents(ga):
    ideal = (s.CENTRE - s.LOWER) / s.WIDTH
    members = s.uniform(0, SIZE, s.N)
    members[0, :2], members[1, 2:] = ideal[:2], ideal[2:]
    s.close(s.step(ga, s.population(members), PLAIN_CROSS).best.x, s.CENTRE)


@both
@pytest.mark.parametrize("held", [False, True])
def test_members_stay_distinct_in_the_genes_that_are_free(ga, held):
    members = s.uniform(0, SIZE, s.N)
    members[2:4] = children_of(members, PLAIN_CROSS)
    members[2:4, 0] += held / 100
    upper = np.where([held, False, False, False], s.LOWER, s.UPPER)
    before = s.population(members)._replace(costs=100.0 + np.arange(SIZE))
    assert (s.step(ga, before, PLAIN_CROSS, upper=upper).members == members).all()


def test_by_default_a_child_must_beat_the_worst():
    before = s.population(s.uniform(0, SIZE, s.N), cost=s.flat)
    assert (s.step(DEFAULT, before, PLAIN_CROSS, cost=s.flat).members == before.members).all()


def test_the_first_population_is_spread_evenly_over_the_box():
    draws = s.uniform(0, SIZE, s.N)
    s.check_population(s.init(DEFAULT, draws), draws, SIZE)


def test_tuning_can_reach_both_patiences_that_the_paper_found():
    low, high = GeneticAlgorithm.tunable["patience"]
    assert low < 1261 < 4061 < high


def test_a_draw_equal_to_the_chance_of_mutation_does_not_mutate():
    before, draws = s.population(s.uniform(0, SIZE, s.N)), PLAIN_CROSS.copy()
    draws[:, 2] = 0.5
    s.close(*(s.step(PUBLISHED, before, block).members for block in (draws, PLAIN_CROSS)))
