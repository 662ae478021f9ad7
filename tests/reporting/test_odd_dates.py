"""A store that holds a date such as 9999-12-31 is checked, followed and reported."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxpv
from jaxpv.monitoring.validity.instruments import misdated
from jaxpv.reporting.commissioning import single_visit
from jaxpv.store.tables import Store
from tests.monitoring.visit import visit
from tests.reporting.stores import stored

ODD = ["9999-12-31T23:59:59", "1601-01-01", "0001-01-01", "0000-01-01", "200000-01-01"]


def redated(fits, rows, dates):
    times = fits["timestamp"].to_numpy("datetime64[us]").copy()
    times[rows] = np.array(dates, "datetime64[us]")
    return fits.assign(timestamp=pd.Series(times, fits.index).dt.tz_localize("UTC"))


@pytest.fixture(scope="module")
def fits():
    curves = jaxpv.simulate(4, 0.3, faults={"shunt:step": 1}, step_size=15).curves
    return jaxpv.fit(curves)


@pytest.mark.parametrize("count", [1, 40])
def test_trends_are_as_without_those_curves(fits, tmp_path, count):
    rows = np.arange(count) * 7 + 3
    store = stored(redated(fits, rows, np.resize(ODD, count)), str(tmp_path / "store"))
    found, sound = jaxpv.trends(store), jaxpv.trends(fits.drop(index=rows))
    assert len(sound.alerts) and len(jaxpv.check(store)) == len(fits)
    pd.testing.assert_frame_equal(found.trends, sound.trends, rtol=1e-3)
    assert list(found.alerts["timestamp"]) == list(sound.alerts["timestamp"])
    told = found.modules["module_id"][found.modules["message"].str.contains("left out")]
    assert set(told) == set(fits["module_id"][rows])
    assert Path(jaxpv.report(store)).exists()


def test_a_record_with_no_sound_date_is_reported(fits, tmp_path):
    odd = redated(fits, slice(None), np.resize(ODD, len(fits)))
    assert Path(jaxpv.report(stored(odd, str(tmp_path / "store")))).exists()


def test_a_visit_stays_one_visit(tmp_path):
    curves, _ = visit(0, strings=12, faulty=0, sensor=(0, 0))
    store = stored(redated(jaxpv.fit(curves), range(len(ODD)), ODD), str(tmp_path / "store"))
    assert single_visit(Store(store)) and len(jaxpv.check(store)) == 12
    page = Path(jaxpv.report(store)).read_text()
    assert "9999-12" not in page and all(name in page for name in curves["module_id"])


def test_a_reset_clock_is_found_among_few_curves():
    assert list(misdated(np.array([0.0, 19_000, 19_400, 22_000]), np.zeros(4, int))) == [1, 0, 0, 0]
