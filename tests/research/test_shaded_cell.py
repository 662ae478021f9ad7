"""One cell's curve from two sweeps of its module."""

import numpy as np
import pandas as pd
import pytest
from pvlib.singlediode import bishop88

import jaxpv
from tests.support import BISHOP, MODULE, make_curves


def test_the_shaded_cell_is_recovered_from_two_module_sweeps():
    current, cell, _ = bishop88(
        np.r_[np.linspace(-15, 0, 40), np.linspace(0.1, 0.43, 20)], **BISHOP
    )
    clear = BISHOP | {"photocurrent": 1.0}
    others = 35 * jaxpv.v_from_i(current, "bishop", **clear)
    shaded = pd.DataFrame({"voltage": [cell + others], "current": [current]})
    unshaded_current, one, _ = bishop88(np.linspace(0.1, 0.47, 300), **clear)
    unshaded = pd.DataFrame({"voltage": [36 * one], "current": [unshaded_current]})
    found = jaxpv.shaded_cell(shaded, unshaded, 36).iloc[0]
    assert found["cells_in_series"] == 1 and found["voltage"].min() < -10
    np.testing.assert_allclose(
        found["voltage"], cell[np.isin(current, found["current"])], atol=1e-3
    )
    with pytest.raises(jaxpv.UsageError, match="cells-in-series"):
        jaxpv.shaded_cell(shaded, make_curves(MODULE))


@pytest.mark.parametrize("light", [0.1, 0.5, 0.85])
def test_swapped_sweeps_are_refused(light):
    clear = BISHOP | {"photocurrent": 1.0}
    sweeps = []
    for photocurrent in (light, 1.0):
        own = clear | {"photocurrent": photocurrent}
        current, cell, _ = bishop88(
            np.r_[np.linspace(-15, 0, 40), np.linspace(0.01, 0.47, 99)], **own
        )
        rest_current, rest, _ = bishop88(np.linspace(0.6, -15, 9999), **clear)
        voltage = cell + 35 * np.interp(current, rest_current, rest)
        sweeps.append(pd.DataFrame({"voltage": [voltage], "current": [current]}))
    assert jaxpv.shaded_cell(*sweeps, 36)["voltage"][0].max() < 0.6
    with pytest.raises(jaxpv.InputError, match="swapped"):
        jaxpv.shaded_cell(*sweeps[::-1], 36)
