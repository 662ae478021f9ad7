import math

import pytest

from jaxpv.optimize.catalogue import OPTIMISERS, PUBLISHED, optimiser_class

NEVER = math.inf
SHARES = ("mutation", "crossover", "learning", "inertia", "mesh", "shrink", "momentum")
# The population, the limit on steps and the patience: as released, and in the paper.
SIZES = {
    "ga": [(14, 9709, 1261), (14, 9709, 1261)],
    "de": [(50, 1000, 150), (150, 500, NEVER)],
    "ade": [(150, 500, 320), (150, 500, NEVER)],
    "aoa": [(100, 500, 300), (100, 500, NEVER)],
    "pso": [(100, 500, 150), (100, 500, NEVER)],
    "pso-random": [(100, 500, 150), (100, 500, NEVER)],
    "pso-linear": [(100, 500, 300), (100, 500, NEVER)],
    "pso-constriction": [(100, 500, 150), (100, 500, NEVER)],
    "pso-tvac": [(100, 500, 300), (100, 500, NEVER)],
    "pso-mean": [(100, 500, 150), (100, 500, NEVER)],
}


@pytest.mark.parametrize("name", SIZES)
def test_sizes_are_the_released_ones_or_the_papers(name):
    kinds = optimiser_class(name), optimiser_class(name, as_published=True)
    assert [(k().population, k.generations, k().patience) for k in kinds] == SIZES[name]


def test_a_method_from_none_of_the_papers_has_one_form():
    assert set(PUBLISHED) == {*SIZES, "pattern"}
    for name in set(OPTIMISERS) - set(PUBLISHED):
        assert optimiser_class(name, as_published=True) is optimiser_class(name)


@pytest.mark.parametrize("name", OPTIMISERS)
def test_tuning_ranges_hold_the_default_and_keep_shares_within_one(name):
    kind = optimiser_class(name)
    for option, (low, high) in kind.tunable.items():
        assert 0 < low <= getattr(kind(), option) <= high
        assert high <= 1 or option not in SHARES


def test_the_local_searches_keep_their_released_limits_on_steps():
    limits = [optimiser_class(name).generations for name in ("pattern", "adam", "lbfgs")]
    assert limits == [5000, 4000, 500]
