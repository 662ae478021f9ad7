from contextvars import copy_context

import jax
import numpy as np
import pytest

from jaxpv.optimize import reductions as r
from jaxpv.optimize.linear import gram, gram_with, solve_free
from jaxpv.tracing import ON_CPU


@pytest.mark.parametrize("on_cpu", [False, True])
def test_reductions_together_match_numpy(on_cpu):
    x = np.random.default_rng(0).normal(size=(3, 9)).astype(np.float32) + np.float32(
        [[-9], [0], [9]]
    )
    some = np.arange(27).reshape(3, 9) % 2 == 0

    def reduced(x):
        ON_CPU.set(on_cpu)
        masked = (kind(x, some) for kind in (r.total, r.highest, r.lowest))
        return r.together(*masked, r.count(jax.numpy.asarray(some), x), r.highest(x, some, 0))

    kept = np.ma.array(x, mask=~some)
    expected = [kept.sum(1), kept.max(1), kept.min(1), some.sum(1), kept.filled(0).max(1)]
    np.testing.assert_allclose(copy_context().run(jax.jit(reduced), x), expected, rtol=1e-5)


def test_gram_matrices_and_their_batched_solves_match_numpy():
    rng = np.random.default_rng(0)
    columns, right = rng.normal(size=(3, 4, 9)), rng.normal(size=(4, 2))
    columns[2, 3] = 0  # A coordinate with no effect is not solved for.
    free = np.array([True, False, True, True])

    def solved(one):
        matrix, (most,) = gram_with(list(one), r.highest(one[0]))
        return gram(list(one)), most, solve_free(matrix, right, free, 0.1)

    with jax.enable_x64(True):
        found = jax.device_get(jax.jit(jax.vmap(solved))(columns))
    for one, matrix, most, x in zip(columns, *found, strict=True):
        np.testing.assert_allclose(matrix, one @ one.T)
        used = free & one.any(axis=1)
        part = matrix[used][:, used]
        expected = np.linalg.solve(part + 0.1 * np.diag(np.diag(part)), right[used])
        np.testing.assert_allclose(x[used], expected)
        assert most == one[0].max() and not x[~used].any()


def test_reductions_share_a_pass():
    traced = jax.make_jaxpr(lambda x: r.together(r.total(x), r.total(x * x)))(np.ones(3))
    names = [equation.primitive.name for equation in traced.eqns]
    assert names.count("reduce") == 1 and "reduce_sum" not in names
