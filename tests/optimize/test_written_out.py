import jax
import numpy as np
from scipy.optimize import lsq_linear

from jaxpv.optimize.written_out import factor, solve, step_in_box


def test_a_solve_leaves_out_what_is_not_free():
    rng = np.random.default_rng(0)
    columns, right, free = rng.normal(size=(9, 5)), rng.normal(size=5), np.arange(5) != 2
    matrix = columns.T @ columns
    with jax.enable_x64(True):
        found = np.array(solve(factor(jax.numpy.array(matrix), free, 0.1), right))
    part = matrix[free][:, free]
    expected = np.linalg.solve(part + 0.1 * np.diag(np.diag(part)), right[free])
    np.testing.assert_allclose(found[free], expected)
    assert found[2] == 0


def test_a_step_stays_in_the_box_and_is_scipys_when_it_says_so():
    rng, count = np.random.default_rng(1), 200
    columns, target = rng.normal(size=(count, 20, 4)), rng.normal(size=(count, 20))
    low = -rng.uniform(size=(count, 4)) * (rng.uniform(size=(count, 4)) < 0.7)
    high = rng.uniform(0.1, 1, (count, 4))
    systems = columns.mT @ columns, -np.einsum("cpk,cp->ck", columns, target), low, high
    with jax.enable_x64(True):
        steps, best = jax.jit(jax.vmap(lambda *one: step_in_box(*one, 1e-15)))(*systems)
    steps, best = np.array(steps).T, np.array(best)
    assert ((low <= steps) & (steps <= high)).all()
    held = ((steps == low) | (steps == high)).any(axis=1)
    assert (best & held).sum() > 40 and not best.all()
    for k in np.flatnonzero(best):
        expected = lsq_linear(columns[k], target[k], (low[k], high[k]), "bvls").x
        np.testing.assert_allclose(steps[k], expected, atol=1e-9)
