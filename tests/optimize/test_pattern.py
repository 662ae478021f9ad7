import numpy as np
import pytest

from jaxpv.optimize import published
from jaxpv.optimize.pattern import PatternSearch
from tests.optimize import stepping as s

DEFAULT, PUBLISHED = PatternSearch(), published.PatternSearch()
both = pytest.mark.parametrize("search", [DEFAULT, PUBLISHED], ids=["default", "published"])


@both
def test_each_step_polls_the_mesh_and_resizes_it(search):
    start = np.array([-3.0, 2.21, 0.93, 2.47])
    state, x = s.init(search, start=start), np.clip(start, s.LOWER, s.UPPER)
    mesh, drift, spent, factors = 0.05, np.zeros(s.N), 1, set()
    for _ in range(40):
        poll = [x + drift + sign * mesh * axis for sign in (1, -1) for axis in np.diag(s.WIDTH)]
        poll = np.clip(poll if search is PUBLISHED else [*poll, x + drift], s.LOWER, s.UPPER)
        best = min([x, *poll], key=s.bowl)
        if search is PUBLISHED:
            factor = 0.5 if best is x else 2
        else:  # A failed pattern move is retried from the point itself before the mesh shrinks.
            factor, drift = 0.5 if best is x and not drift.any() else 1, best - x
        x, mesh, spent = best, mesh * factor, spent + len(poll)
        factors.add(factor)

        state = s.step(search, state)
        s.close([*state.best.x, state.best.cost, state.mesh], [*x, s.bowl(x), mesh])
        assert state.best.evaluations == spent and not state.best.converged
    assert factors == {0.5, 2 if search is PUBLISHED else 1}


@both
@pytest.mark.parametrize(("mesh", "stops"), [(2e-8, False), (1.9e-8, True)])
def test_a_tie_is_a_failure_and_too_fine_a_mesh_is_the_end(search, mesh, stops):
    first = s.init(search, start=s.CENTRE)
    assert not first.best.converged
    after = s.step(search, first._replace(mesh=np.float64(mesh)), cost=s.flat)
    assert (after.best.x == s.CENTRE).all()
    assert (after.mesh, after.best.converged) == (mesh / 2, stops)
