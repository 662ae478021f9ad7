import itertools
from contextvars import copy_context

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpv.optimize.ade import AdaptiveDE
from jaxpv.optimize.catalogue import OPTIMISERS, optimiser_class
from jaxpv.optimize.ga import GeneticAlgorithm
from jaxpv.optimize.loop import Problem, minimise
from jaxpv.optimize.population import pick
from jaxpv.tracing import ON_CPU


def bowl():
    """Its minimum in the box is 2 at (0.3, 1, 0.5): inside, on a bound, and fixed."""

    def cost(x):
        return 1 + jnp.sum((x - jnp.array([0.3, 2.0, 0.5])) ** 2)

    return Problem(cost, jnp.array([-1.0, -1, 0.5]), jnp.array([1.0, 1, 0.5]), jax.vmap(cost))


@pytest.mark.parametrize("name", OPTIMISERS)
def test_every_optimiser_finds_a_known_optimum(name):
    kind = optimiser_class(name)
    start = jnp.array([-0.5, 0.0, 0.5])
    run = jax.jit(lambda key: minimise(kind(), bowl(), start, kind.generations, key, 10))
    best, history = run(jax.random.key(0))
    # MeanPSO is drawn to half of each best, so it samples around an optimum but never settles on it.
    np.testing.assert_allclose(best.x, [0.3, 1, 0.5], atol=0.1 if name == "pso-mean" else 0.02)
    assert (np.diff(history) <= 0).all() and history[-1] == best.cost


@pytest.mark.parametrize("name", ["ga", "de", "pso"])
def test_a_gpu_s_strides_change_no_result(name):
    """Some searches run out of patience within a stride, and the others out of steps."""

    def search(patience, key):
        optimiser = optimiser_class(name)(population=8, patience=patience)
        return minimise(optimiser, bowl(), jnp.zeros(3), 45, key, 10)

    def traced(on_cpu):
        ON_CPU.set(on_cpu)
        return jax.jit(jax.vmap(search)).trace(*arguments)

    arguments = jnp.array([1, 3, 9, 1000]), jax.random.split(jax.random.key(1), 4)
    single, strided = (copy_context().run(traced, on_cpu) for on_cpu in (True, False))
    assert "length=32" in str(strided.jaxpr) and "length=32" not in str(single.jaxpr)
    expected, found = (one.lower().compile()(*arguments) for one in (single, strided))
    assert expected[0].converged.any() and not expected[0].converged.all()
    jax.tree.map(np.testing.assert_array_equal, found, expected)


def test_picks_are_even_among_the_rest():
    for taken in itertools.permutations(range(5), 3):
        chosen = pick(jnp.array([0.0, 0.49, 0.51, 0.9999]), 5, *map(jnp.int32, taken))
        assert chosen.tolist() == sorted([k for k in range(5) if k not in taken] * 2)


def steps(optimiser, problem, count):
    step = jax.jit(lambda state, k: optimiser.step(problem, state, jax.random.key(k), 0.5))
    first = optimiser.init(problem, problem.lower, jax.random.key(0))
    return list(itertools.accumulate(range(1, count + 1), step, initial=first))


def test_the_ga_replaces_only_its_worst_and_never_with_a_duplicate():
    states = steps(GeneticAlgorithm(population=6), bowl(), 300)
    for before, after in itertools.pairwise(states):
        changed = np.flatnonzero((before.members != after.members).any(axis=1))
        assert set(changed) <= {int(before.costs.argmax())}
        assert len(np.unique(after.members[:, :2], axis=0)) == 6


def test_a_stagnant_ade_population_is_redrawn_but_for_its_best():
    flat = bowl()._replace(costs=lambda points: jnp.ones(len(points)))
    first, *_, stagnant, redrawn = (s.members for s in steps(AdaptiveDE(population=5), flat, 6))
    assert (first == stagnant).all()
    assert (stagnant == redrawn).all(axis=1).tolist() == [True, False, False, False, False]
