"""The fast ways of monitoring, against plain ones."""

import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from jaxpv.monitoring import threads
from jaxpv.monitoring.peers.expectation import expected
from jaxpv.monitoring.ranks import ranked
from tests.monitoring.stores import assert_same_findings, four_sites, stored
from tests.support import FIVE


def test_ragged_groups_rank_as_in_pandas():
    rng = np.random.default_rng(0)
    group = rng.permutation(np.repeat(np.arange(9), [3, 0, 1, 2, 64, 65, 4, 700, 5]))
    values = rng.normal(size=len(group)).round(1)
    values[(rng.uniform(size=len(group)) < 0.2) | (group == 6)] = np.nan
    found, groups = ranked(values, group, 11), pd.Series(values).groupby(group)
    np.testing.assert_allclose(found.median(), groups.median().reindex(range(11)))
    high = groups.quantile(0.9, interpolation="higher")
    np.testing.assert_array_equal(found.quantile(0.9), high.reindex(range(11)))


def test_typical_silicon_is_pvlibs():
    light, heat = (grid.ravel() for grid in np.meshgrid([50.0, 400, 1600], [-50.0, 25, 100]))
    found = expected(pd.DataFrame({"irradiance": light, "temp_cell": heat}), None)
    truth = pvlib.pvsystem.singlediode(*(found[name] for name in FIVE))
    names = ["i_sc", "v_oc", "p_mp"]
    np.testing.assert_allclose(found[names], truth[names], rtol=5e-3)
    np.testing.assert_allclose(found["v_mp"], truth["v_mp"], rtol=0.03)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_large_site_gives_the_same_on_threads(tmp_path, monkeypatch):
    fits = four_sites().assign(site="a")
    plain = jaxpv.trends(fits)
    monkeypatch.setattr(threads, "LARGE_SITE", 0)
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    assert_same_findings(jaxpv.trends(stored(fits, tmp_path / "store")), plain)
