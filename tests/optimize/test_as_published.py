"""`--as-published`, from the command line down to the space that is searched."""

import jax
import numpy as np
import pandas as pd
import pvlib
import pytest

from jaxpv.circuits.models import SINGLE_DIODE
from jaxpv.errors import StoreError
from jaxpv.fitting.methods import Method
from jaxpv.fitting.plain_values import in_values
from jaxpv.fitting.settings import FitSettings
from jaxpv.optimize.loop import Problem
from jaxpv.store.tables import Store
from tests.support import FIVE, MODULE, make_curves


@pytest.mark.parametrize("method", ["ga", "pattern", "adam"])
def test_it_implies_no_polish(method):
    assert Method(FitSettings(method=method)).polish
    assert not Method(FitSettings(method=method, as_published=True)).polish


def test_the_users_own_settings_override_the_papers():
    method = Method(FitSettings(method="de", as_published=True, options={"mutation": 0.8}))
    assert (method.population, method.generations) == (150, 500)
    assert (method.options["mutation"], method.options["crossover"]) == (0.8, 0.5)


@pytest.mark.parametrize(
    ("conductance", "shunt"),
    [((0.01, 0.5), (2, 100)), ((1e-9, 0.5), (2, 10002)), ((0, 0), (1e8, 1e8))],
    ids=["bounded", "open", "absent"],
)
def test_the_search_is_linear_in_each_parameters_own_value(conductance, shunt):
    box = np.array([(0, 2), np.log([1e-9, 1e-6]), (0, 0.5), conductance, (10, 40)]).T
    start = np.array([1, np.log(1e-7), 0.1, conductance[1], 20])

    @jax.jit
    def restated(lower, upper):
        problem = Problem(lambda x: x, lower, upper, lambda points: points)
        found, first, _ = in_values(SINGLE_DIODE, problem, jax.numpy.asarray(start))
        return found.lower, found.upper, first, found.cost(first), found.costs(first[None])[0]

    with jax.enable_x64(True):
        lower, upper, first, *back = jax.device_get(restated(*box))
    np.testing.assert_allclose(lower, [0, 1e-9, 0, shunt[0], 0.025])
    np.testing.assert_allclose(upper, [2, 1e-6, 0.5, shunt[1], 0.1])
    np.testing.assert_allclose(first, [1, 1e-7, 0.1, shunt[0], 0.05])
    np.testing.assert_allclose(back, [start, start])


@pytest.mark.parametrize("stored", [False, True])
def test_a_store_takes_only_fits_made_the_same_way(stored, monkeypatch, tmp_path):
    same, other = (FitSettings(as_published=one).recorded() for one in (stored, not stored))
    assert ("as_published" in same) == stored  # Stores that predate the option do not name it.
    store = Store(str(tmp_path))
    store.check_settings(other)  # An empty store takes either.
    monkeypatch.setattr(Store, "settings", lambda *_: same)
    store.check_settings(same)
    with pytest.raises(StoreError, match=f"fitted with as_published = {stored}"):
        store.check_settings(other)


@pytest.mark.exhaustive
def test_a_published_search_takes_all_its_steps_and_is_not_polished(cli):
    curves = make_curves(points=30)
    curves.to_parquet("curves.parquet")
    bounds = {name: (0.5 * MODULE[name], 1.7 * MODULE[name]) for name in FIVE}
    flags = [f"--bound={name}={low}:{high}" for name, (low, high) in bounds.items()]
    cli("fit", "curves.parquet", "--method=ade", "--as-published", "--out=store", *flags)
    fit = pd.read_parquet("store/fits").iloc[0]
    assert fit["evaluations"] == 150 * 501
    voltage, current = curves.iloc[0]
    error = pvlib.pvsystem.i_from_v(voltage, *fit[FIVE].to_numpy(float)) - current
    assert fit["rmse"] == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-4)
    assert 1e-9 < fit["rmse"] < 1e-3 * current[0]
    refused = cli("fit", "curves.parquet", "--method=ade", "--out=store", *flags, status=1)
    assert "as_published = True" in refused.output
