"""`lm` as published starts from Senturk's values."""

import numpy as np
import pandas as pd
import pytest

import jaxpv
from jaxpv.fitting import auto
from tests.support import FIVE, MODULE, make_curves


def test_the_start_is_the_one_printed_for_the_sq175(monkeypatch):
    """With one evaluation allowed, the result is the start: Kata et al.'s Table 4."""
    monkeypatch.setattr(auto, "FIRST_STEPS", 1)
    monkeypatch.setattr(auto, "finish", lambda task, best: best)
    voltage, current = [0, 10, 20, 30, 35.4, 40, 44.6], [5.43, 5.39, 5.34, 5.26, 4.95, 3.4, 0]
    curve = pd.DataFrame({"voltage": [voltage], "current": [current]})
    found = jaxpv.fit(curve, method="lm", as_published=True, cells_in_series=72, temp_cell=25)
    printed = [5.5, 9.7e-9, 0.47, 118.47]
    np.testing.assert_allclose(found[FIVE[:4]].to_numpy(float)[0], printed, rtol=0.065)
    assert found["ideality"].item() == pytest.approx(1.2)


def test_it_goes_on_to_the_planted_values_without_a_count_of_cells():
    found = jaxpv.fit(make_curves(points=30), method="lm", as_published=True).iloc[0]
    np.testing.assert_allclose(found[FIVE].to_numpy(float), [MODULE[n] for n in FIVE], rtol=1e-5)
