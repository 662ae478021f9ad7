"""Working site by site changes no result, and a store is brought up to date only when it must be."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import jaxpv
from jaxpv.calibration.nameplates import read_nameplates
from jaxpv.monitoring import analysis, sites
from jaxpv.monitoring.check import current_checks
from jaxpv.monitoring.stored_checks import chosen_nameplate
from jaxpv.monitoring.validity import neighbours
from jaxpv.store.tables import Store
from tests.monitoring.stores import assert_same_findings, four_sites, stored
from tests.monitoring.visit import nameplate


@pytest.fixture(scope="module")
def fits():
    return four_sites()


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each call of the analysis."""
    seen, real = [], analysis.analyse
    monkeypatch.setattr(analysis, "analyse", lambda *given: seen.append(given) or real(*given))
    return seen


def test_a_group_s_quantile_and_count_are_those_of_pandas():
    rng = np.random.default_rng(0)
    group, unit = (pd.Series(3 * rng.integers(0, most, 500)) for most in (150, 4))
    values = pd.Series(rng.normal(size=500)).mask(rng.uniform(size=500) < 0.3)
    for share in (0.5, 0.9):
        truth = values.groupby(group).transform("quantile", share, interpolation="higher")
        np.testing.assert_array_equal(neighbours.quantile(values, group, share), truth)
    assert neighbours.distinct(unit, group).equals(unit.groupby(group).transform("nunique"))


def test_small_bundles_from_many_files_give_what_one_table_does(fits, tmp_path, monkeypatch, calls):
    whole, checks = jaxpv.trends(fits), jaxpv.check(fits)
    store = Store(tmp_path)
    for k, rows in enumerate(np.array_split(np.arange(len(fits)), 7)):
        store.write(f"fits/{k}.parquet", pa.Table.from_pandas(fits.iloc[rows]), {})
    calls.clear()
    monkeypatch.setattr(sites, "BUNDLE", len(fits) // 4)
    assert_same_findings(jaxpv.trends(tmp_path), whole)
    assert [curves["site"].nunique(dropna=False) for curves, *_ in calls] == [1] * 4
    written = pd.read_parquet(tmp_path / "checks")
    pd.testing.assert_frame_equal(written.assign(causes=written["causes"].map(list)), checks)
    assert checks["curve_id"].tolist() == fits["curve_id"].tolist()
    assert checks["group"].nunique() == len(fits[["site", "timestamp"]].drop_duplicates())


def test_a_gap_in_a_label_is_filled_only_if_the_module_has_one_value(fits, monkeypatch):
    monkeypatch.setattr(sites, "BUNDLE", len(fits) // 4)
    gaps = fits["day"] < 50
    given = fits.assign(inverter=np.where(gaps, None, "i"))
    given.loc[given["module"].isin([0, 4]), "module_id"] = "twice"
    given.loc[gaps & given["module"].isin([0, 1]), "site"] = None
    units = jaxpv.check(given).fillna({"site": "-", "inverter": "-"})
    units = set(map(tuple, units[["module_id", "site", "inverter"]].to_numpy()))
    assert {u[1:] for u in units if u[0] == "m0001"} == {("a", "i")}
    assert {u[1:] for u in units if u[0] == "twice"} == {("a", "i"), ("b", "i"), ("-", "-")}


def test_fits_without_names_or_columns_are_refused(fits):
    with pytest.raises(jaxpv.InputError, match="no fit has a module_id"):
        jaxpv.trends(fits.assign(module_id=None))
    with pytest.raises(jaxpv.InputError, match="no column nNsVth"):
        jaxpv.trends(fits.drop(columns="nNsVth"))
    with pytest.raises(jaxpv.InputError, match="no fits to check"):
        jaxpv.check(fits[:0])


def test_a_fitted_nameplate_that_was_accepted_is_not_doubted_when_it_is_recalled(fits, tmp_path):
    model = read_nameplates(nameplate()).assign(alpha_sc=0.03, alpha_sc_stderr=0.05)
    store = Store(stored(fits[fits["site"] == "a"], tmp_path))
    jaxpv.check(tmp_path, model)
    with warnings.catch_warnings(action="error"):
        assert chosen_nameplate(None, "cpu", store).plates["alpha_sc"].tolist() == [0.03]


def test_a_store_remembers_what_its_tables_were_made_from(fits, tmp_path, calls):
    fits = fits[fits["site"] == "a"]
    store = Store(stored(fits, tmp_path))
    events = pd.DataFrame({"timestamp": ["2021-06-01"], "site": "a", "event": "cleaned"})
    jaxpv.trends(tmp_path, nameplate=nameplate(), events=events, step_size=2)
    checked = store.fingerprint("checks")
    assert analysis.current_findings(store).soiling["site"].unique().tolist() == ["a"]
    assert len(calls) == 1

    store.remove("soiling/soiling.parquet")
    analysis.current_findings(store)
    assert len(calls) == 2 and store.fingerprint("checks") == checked

    stored(fits[fits["day"] > 0], tmp_path)
    analysis.current_findings(store)
    _, settings, earlier, logged, _ = calls[2]
    assert settings.step_size == 2 and logged.equals(calls[0][3]) and len(logged) == 1
    assert len(earlier) and earlier["keep"].all()
    assert pd.read_parquet(tmp_path / "checks")["performance_factor"].notna().any()
    checked = store.fingerprint("checks")
    assert current_checks(store)["performance_factor"].notna().any()
    assert store.fingerprint("checks") != checked

    jaxpv.trends(tmp_path, step_size=3)
    assert not calls[3][2]["keep"].any() and calls[3][3] is None
