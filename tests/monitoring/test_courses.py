"""The statistics under the trends, against pandas, brute force and planted values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpv
from jaxpv.monitoring import groupwise
from jaxpv.monitoring.faults.causes import LOSSES
from jaxpv.monitoring.peers.record import seasons
from jaxpv.monitoring.trends import dry_spells
from jaxpv.monitoring.trends.change_points import BEND, STEP
from jaxpv.monitoring.trends.piecewise import Series, follow
from tests.monitoring.planted import planted_fits

seeds = st.integers(0, 2**32 - 1)


def course_of(years, values, seasonal=False):
    n, one, terms = len(years), np.ones(1, int), seasons(years, 1)[:, : 2 * seasonal]
    points = np.zeros(n, int), years, values, np.ones(n), np.zeros(n), terms
    priors = np.array([[0.004, 0.0015, 0.0015][: 1 + 2 * seasonal]])
    return follow(Series(*points, priors, 4 * one, 0 * one, 0.005 * one, np.inf * one))


@given(seeds)
def test_groupwise_statistics_are_those_of_pandas(seed):
    rng = np.random.default_rng(seed)
    group, values = (
        rng.integers(0, 7, 40),
        np.where(rng.random(40) < 0.2, np.nan, rng.normal(size=40)),
    )
    groups = pd.Series(values).groupby(pd.Categorical(group, range(8)), observed=False)
    np.testing.assert_allclose(groupwise.median(values, group, 8), groups.median(), 1e-6, 1e-6)
    np.testing.assert_allclose(groupwise.mean(values, group, 8), groups.mean())
    higher = groups.quantile(0.75, interpolation="higher")
    np.testing.assert_allclose(groupwise.quantile(values, group, 8, 0.75), higher, 1e-6)


@given(seeds, st.integers(30, 370))
def test_a_step_is_found_to_the_day_whatever_the_spikes(seed, onset):
    rng, days = np.random.default_rng(seed), np.arange(400)
    spikes = (days % 41 == 20) * (np.abs(days - onset) > 8)
    course = course_of(
        days / 365, rng.normal(0, 0.003, 400) - 0.05 * (days >= onset) - 0.5 * spikes
    )
    slot = np.abs(course.sizes[0, 2:]).argmax()
    assert (course.kind[0, slot], round(365 * course.onset[0, slot])) == (STEP, onset)
    assert course.events(np.zeros(1, int), np.array([1.09]))[0] == pytest.approx(-0.05, abs=0.006)


def test_a_ramp_is_a_bend_and_noise_is_nothing():
    rng, years = np.random.default_rng(0), np.arange(700) / 365
    ramp = course_of(years, rng.normal(0, 0.003, 700) - 0.04 * np.maximum(years - 1, 0))
    assert ramp.kind[0][ramp.kind[0] > 0].tolist() == [BEND]
    np.testing.assert_allclose([ramp.onset[0, 0], ramp.sizes[0, 2]], [1, -0.04], rtol=0.05)
    assert sum(course_of(years, rng.normal(0, 0.003, 700)).kind.any() for _ in range(50)) <= 2


@pytest.mark.parametrize("onset", range(200, 700, 45))
def test_a_ramp_that_levels_off_is_not_taken_for_seasons_and_steps(onset):
    days = np.arange(900)
    truth = -0.1 * np.clip((days - onset) / 120, 0, 1)
    course = course_of(days / 365, np.random.default_rng(onset).normal(truth, 0.001), seasonal=True)
    found = course.sizes[0, 1] * days / 365 + course.events(0 * days, days / 365)
    assert np.abs(found - truth).max() < 0.004


def test_a_ramp_is_not_followed_beyond_its_last_point():
    years = np.arange(700) / 365
    values = np.random.default_rng(0).normal(-0.1 * np.maximum(years - 0.5, 0), 0.003)
    course = course_of(years, np.where(years < 1, values, np.nan))
    assert course.events(np.zeros(1, int), years[-1:])[0] == pytest.approx(-0.05, abs=0.004)


def test_a_shunt_that_rules_the_dim_curves_hides_no_other_fault_and_feigns_none():
    def change(t):
        faulty = t["module"] == 0
        t["photocurrent"] *= 1 - 0.05 * faulty * (t["day"] > 150)
        t["resistance_shunt"] = 1 / (1 / t["resistance_shunt"] + faulty * (t["day"] > 300) / 18)
        dim = (t["day"] > 490) | (t["day"] % 40 < 5)
        t[["photocurrent", "irradiance"]] = t[["photocurrent", "irradiance"]].mul(
            np.where(dim, 190 / t["irradiance"], 1), axis=0
        )

    alerts = jaxpv.trends(planted_fits(8, np.arange(500), change=change)).alerts
    assert alerts[["module_id", "cause", "state"]].to_numpy().tolist() == [
        ["m0000", "photocurrent", "open"],
        ["m0000", "shunt", "open"],
    ]


def test_a_replacement_that_is_a_little_weaker_is_no_new_fault():
    def change(t):
        faulty = t["module"] == 0
        t["resistance_series"] += 0.5 * faulty * t["day"].between(150, 299)
        t["nNsVth"] *= 1 - 0.015 * faulty * (t["day"] >= 300)

    alerts = jaxpv.trends(planted_fits(8, np.arange(450), change=change)).alerts
    assert alerts[["cause", "state"]].to_numpy().tolist() == [["series_resistance", "closed"]]


@given(seeds)
def test_a_saw_tooth_is_cut_at_its_cleanings(seed):
    rng, days = np.random.default_rng(seed), np.arange(500)
    cleanings = np.r_[0, np.cumsum(rng.integers(50, 120, 4))]
    dirt = 0.001 * (days - cleanings[np.searchsorted(cleanings, days, "right") - 1])
    noise = np.full(500, 0.004)
    found = dry_spells.cut(days / 365, rng.normal(-dirt, noise), noise, np.empty(0, int))
    assert set(cleanings) <= set(found.first) and len(found.first) <= 7
    assert np.abs(found.line(days / 365) + dirt).mean() < 0.002


@settings(max_examples=25)
@given(seeds)
def test_any_jumble_of_fits_gives_tables_that_add_up(seed):
    rng = np.random.default_rng(seed)
    days = np.sort(rng.uniform(0, rng.choice([1, 40, 1500]), rng.choice([1, 3, 12, 150])))
    fits = planted_fits(int(rng.choice([1, 2, 9])), days, seed)
    for names in (
        ["i_sc", "i_mp"],
        ["v_oc", "v_mp"],
        ["v_mp"],
        ["resistance_shunt"],
        ["irradiance"],
    ):
        changes = (rng.random(len(fits)) < 0.03) * rng.normal(0, 0.1, len(fits))
        fits[names] = fits[names].mul(
            np.exp(fits.assign(x=changes).groupby("module")["x"].cumsum()), axis=0
        )
    for name in ("irradiance", "temp_cell", "timestamp", "i_sc"):
        fits[name] = fits[name].mask(rng.random(len(fits)) < rng.choice([0, 0, 0, 0.2, 1]))
    found = jaxpv.trends(fits.assign(status=rng.choice(["ok"] * 9 + ["rejected"], len(fits))))
    modules = found.modules
    assert (modules["n_curves"] + modules["n_excluded"]).sum() == len(fits)
    assert found.alerts["alert_id"].is_unique
    assert modules["n_alerts"].sum() == found.open_alerts["module_id"].count()
    parts = modules[[f"loss_{cause}" for cause in LOSSES]].sum(axis=1, skipna=False)
    np.testing.assert_allclose(parts, modules["loss"], atol=1e-6)
