"""`jaxpv.fit_curve` gives the row of `jaxpv.fit`, and refuses arrays that are no curve."""

import pickle

import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from tests.support import MODULE

V = np.linspace(0, pvlib.pvsystem.v_from_i(0.0, **MODULE), 60)
EXACT = pvlib.pvsystem.i_from_v(V, **MODULE)
AMPS = EXACT + np.random.default_rng(0).normal(0, 0.01, len(V))
SHUFFLED = np.random.default_rng(1).permutation(len(V))
KNOWN = {"cells_in_series": 60, "temp_cell": 25.0}
CASES = {
    "plain": (V, AMPS, {}),
    "conditions": (V, AMPS, {"cells_in_series": 60, "temp_cell": 120, "irradiance": 90}),
    "shuffled": (V[SHUFFLED], AMPS[SHUFFLED], {}),
    "load's sign": (V, -AMPS, {}),
    "swapped leads": (-V, -AMPS, {}),
    "holes": (V, np.where(SHUFFLED < 5, np.nan, AMPS), {}),
    "no knee": (np.delete(V, range(25, 59)), np.delete(AMPS, range(25, 59)), {}),
    "constant": (V, np.ones(len(V)), {}),
    "ideality of unknown cells": (V, AMPS, {"fix": {"ideality": 1.1}}),
    "limits": (
        V,
        AMPS,
        {"fix": {"ideality": 1.1}, "bounds": {"resistance_series": [0, 1]}} | KNOWN,
    ),
}
SLOW = {
    "search": (V, AMPS, {"method": "de", "generations": 5, "polish": False, "seed": 3}),
    "groups": (V, np.where(V < 10, AMPS, 0.6 * AMPS), {"model": "substrings"}),
}


@pytest.mark.parametrize(
    "case", [*CASES, *(pytest.param(case, marks=pytest.mark.exhaustive) for case in SLOW)]
)
def test_it_gives_the_row_of_fit(case, nothing_to_borrow):
    voltage, current, settings = (CASES | SLOW)[case]
    table = jaxpv.fit(pd.DataFrame({"voltage": [voltage], "current": [current]}), **settings)
    found, row = jaxpv.fit_curve(voltage, current, **settings), table.iloc[0]
    assert list(found) == list(table.columns)
    assert found.quality_flags == tuple(row.pop("quality_flags"))
    for name, value in row.items():
        assert pd.isna(found[name]) if pd.isna(value) else found[name] == value, name


def test_it_recovers_planted_parameters_from_any_kind_of_array():
    masked = np.ma.masked_array(np.where(SHUFFLED == 0, 99, EXACT), SHUFFLED == 0)
    missing = pd.Series(EXACT, dtype="Float64").mask(SHUFFLED == 0)
    for current in (EXACT.tolist(), EXACT.repeat(2)[::2], masked, missing):
        fit = jaxpv.fit_curve(tuple(V), current)
        assert {name: fit[name] for name in MODULE} == pytest.approx(MODULE, rel=1e-5)
    assert fit.n_points == len(V) - 1


def test_the_arrays_are_left_as_they_were():
    voltage, current = V[SHUFFLED], -AMPS[SHUFFLED]
    voltage.flags.writeable = current.flags.writeable = False
    assert jaxpv.fit_curve(voltage, current).status == "ok"


def test_a_setting_that_changes_between_calls_is_obeyed():
    fix = {}
    for fix["resistance_series"] in (0.2, 0.3):
        found = jaxpv.fit_curve(V, AMPS, fix=fix).resistance_series
        assert found == fix["resistance_series"]


def test_the_result_is_read_only_and_can_be_pickled():
    fit = jaxpv.fit_curve(V, AMPS)
    assert fit.p_mp == fit["p_mp"] == pickle.loads(pickle.dumps(fit)).p_mp
    with pytest.raises(AttributeError):
        fit.p_mp = 0
    with pytest.raises(TypeError):
        fit["p_mp"] = 0
    with pytest.raises(AttributeError, match="no 'pmax'"):
        _ = fit.pmax


def test_a_curve_without_points_is_rejected():
    assert jaxpv.fit_curve([], []).message == "the curve has no finite points"


@pytest.mark.parametrize(
    ("voltage", "current", "message"),
    [
        (V, AMPS[1:], "voltage has 60 points and current has 59"),
        ([V, V], [AMPS, AMPS], r"voltage must have one dimension.*\(2, 60\).*jaxpv.fit"),
        (V, None, "current must have one dimension"),
        (V, AMPS + 0j, "current must be a flat array of real numbers"),
        (["low", "high"], [1, 0], "voltage must be a flat array of real numbers"),
        ([[0, 1], [2]], [1, 0], "voltage must be a flat array of real numbers"),
    ],
)
def test_bad_arrays_are_named(voltage, current, message):
    with pytest.raises(jaxpv.InputError, match=message):
        jaxpv.fit_curve(voltage, current)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cells": 60}, "no setting 'cells'.*cells_in_series"),
        ({"temp_cell": "warm"}, "temp_cell must be one number"),
        ({"cells_in_series": 60.5}, "whole number"),
        ({"fix": {"rs": 1}}, "no parameter 'rs'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(jaxpv.UsageError, match=message):
        jaxpv.fit_curve(V, AMPS, **settings)
