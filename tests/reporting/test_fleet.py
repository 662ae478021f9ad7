"""The fleet report's work list and its evidence."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pyarrow as pa
import pytest
from playwright.sync_api import expect

from jaxpv.fitting.curve import NO_CURRENT, REJECTIONS
from jaxpv.reporting.evidence import evidence
from jaxpv.reporting.fleet import fleet_page
from jaxpv.reporting.units import places, ranked
from jaxpv.store.kept_points import write_points
from jaxpv.store.tables import Store
from tests.monitoring.planted import planted_fits
from tests.monitoring.stores import HOSTILE
from tests.reporting.findings import on, stated
from tests.support import DESOTO, FIVE

ONSET, DAYS = 120, np.arange(0, 240, 3)
STEPS = np.array([[0, 10, 12, 30, 38], [8, 8, 4, 4, 0]], float)


def filed(fits, place):
    """In three files, none of which is in order of time."""
    fits = fits.sample(frac=1, random_state=0)
    for k in range(3):
        Store(place).write(f"fits/{k}.parquet", pa.Table.from_pandas(fits[k::3]), {})
    return Store(place)


def shown(fits, place, *others, **alert):
    """The evidence for one alert on the first unit, and its traces by kind."""
    found = stated(fits, [{"module_id": "m0000", "day": ONSET, **alert}, *others])
    units = ranked(found)
    alerts = found.alerts.assign(unit=places(units, found.alerts))
    (seen,) = evidence(filed(fits, place), units, alerts[:1], found.soiling)
    return seen, {trace.kind: trace for trace in seen.traces}


def faulty(table):
    return (table["module"] == 0) & (table["day"] >= ONSET)


def day_of(trace):
    return (pd.Timestamp(trace.about[:10], tz="UTC") - on(0)).days


def exact_fits(change):
    """Three like units under one sky, with exact sensors and parameters."""
    fits = planted_fits(3, DAYS).assign(quality_flags=lambda t: [[]] * len(t))
    for name in ("irradiance", "temp_cell"):
        fits[name] = fits.groupby("day")[name].transform("first")
    five = pvlib.pvsystem.calcparams_desoto(fits["irradiance"], fits["temp_cell"], **DESOTO)
    fits = fits.assign(**dict(zip(FIVE, five, strict=True)))
    change(fits)
    points = pvlib.pvsystem.singlediode(*fits[FIVE].T.to_numpy(), method="newton")
    return fits.assign(**{name: points[name] for name in ("i_sc", "v_oc", "i_mp", "v_mp")})


def clear(day):
    """The dirt that `stated` reports."""
    return 1 - day % 50 / 1000


@pytest.mark.parametrize("cause", ["series_resistance", "shunt"])
@pytest.mark.parametrize(("weather", "company"), [(True, True), (False, True), (True, False)])
def test_references_lie_where_the_unit_would_be_without_its_fault(
    tmp_path, weather, company, cause
):
    def change(t):
        t["photocurrent"] *= clear(t["day"])
        if cause == "shunt":
            t.loc[faulty(t), "resistance_shunt"] = 30.0
        else:
            t["resistance_series"] += 0.4 * faulty(t)
        for name in ("nNsVth", "resistance_series", "resistance_shunt"):
            t[name] *= np.where(t["module"] > 0, 1.2, 1)  # The neighbours are longer strings.

    fits = exact_fits(change)
    fits = fits[(fits["module"] == 0) | company]
    given = fits if weather else fits.drop(columns=["irradiance", "temp_cell"])
    if weather and company:  # The sensor has drifted, which only a neighbour can tell.
        given = given.assign(irradiance=given["irradiance"] * (1 + 0.05 * (given["day"] < ONSET)))
    _, traces = shown(given, tmp_path, cause=cause)
    assert day_of(traces["expected"]) < ONSET < DAYS[-1] - 7 < day_of(traces["own"])
    latest = fits[faulty(fits) & (fits["day"] == day_of(traces["own"]))].iloc[0]
    assert (f"{latest['irradiance']:.0f} W/m²" in traces["own"].about) == weather
    five = pvlib.pvsystem.calcparams_desoto(latest["irradiance"], latest["temp_cell"], **DESOTO)
    sound = pvlib.pvsystem.singlediode(five[0] * clear(latest["day"]), *five[1:])["p_mp"]
    power = {kind: trace.line.prod(axis=0).max() for kind, trace in traces.items()}
    truth = {"own": latest["i_mp"] * latest["v_mp"], "expected": sound}
    truth |= {"neighbours": sound} if company else {}
    assert truth["own"] < 0.95 * sound
    assert power == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("kept", [True, False])
def test_steps_are_drawn_or_else_owned_up_to(tmp_path, kept):
    fits = planted_fits(3, DAYS, change=lambda t: t.update({"stepped": faulty(t)}))
    if kept:
        fits["curve_key"] = np.arange(len(fits), dtype=np.uint64) + 2**63
        points = fits.loc[faulty(fits), ["curve_key"]]
        points = points.assign(voltage=[STEPS[0]] * len(points), current=[STEPS[1]] * len(points))
        write_points(Store(tmp_path), pa.Table.from_pandas(points, preserve_index=False))
    seen, traces = shown(fits, tmp_path, cause="mismatch")
    assert np.array_equal(traces["own"].line, STEPS) == kept
    assert ("a smooth fit" in traces["own"].about) == (seen.key_points is not None) == (not kept)


def test_a_dead_string_is_shown_by_day_and_not_by_night(tmp_path):
    fits = planted_fits(3, DAYS).drop(columns=["irradiance", "temp_cell"])
    blank = faulty(fits) | (fits["day"] == DAYS[-1])
    fits.loc[blank, [*FIVE, "i_sc", "v_oc", "i_mp", "v_mp"]] = np.nan
    fits.loc[blank, ["status", "message"]] = "rejected", REJECTIONS[NO_CURRENT]
    seen, traces = shown(fits, tmp_path, cause="open_circuit")
    assert seen.dead and traces["own"].line is None
    assert ONSET < day_of(traces["own"]) == day_of(traces["neighbours"]) < DAYS[-1]
    assert day_of(traces["expected"]) < ONSET


def test_a_shaded_neighbour_is_passed_over(tmp_path):
    fits = planted_fits(3, DAYS, change=lambda t: t.update({"stepped": t["module"] == 1}))
    assert shown(fits, tmp_path, cause="shunt")[1]["neighbours"].name == "Neighbour m0002"


def test_a_sweep_that_lost_a_substring_to_shade_is_passed_over(tmp_path):
    fits = exact_fits(lambda t: None).assign(irradiance=800.0)
    fits.loc[fits["day"] == DAYS[-1], "v_oc"] *= 2 / 3
    assert day_of(shown(fits, tmp_path, cause="shunt")[1]["own"]) == DAYS[-2]


def test_a_neighbour_s_old_fault_scales_nothing(tmp_path):
    def change(t):
        t.loc[(t["module"] == 1) & (t["day"] < 200), "nNsVth"] *= 2 / 3

    fits = exact_fits(change).query("module < 2")
    repaired = {"module_id": "m0001", "day": 0, "cause": "bypass_diode", "state": "closed"}
    _, traces = shown(fits, tmp_path, repaired, cause="shunt")
    v_oc = [trace.line[0, -1] for trace in traces.values()]
    assert v_oc == pytest.approx([v_oc[0]] * 3, rel=0.01)


def test_a_dirty_site_is_shown_beside_its_last_cleaning(tmp_path):
    alert = {"module_id": None, "cause": "soiling", "day": 190}
    _, traces = shown(exact_fits(lambda t: None).assign(irradiance=800.0), tmp_path, **alert)
    assert day_of(traces["expected"]) == 150


def test_a_silent_unit_is_shown_beside_one_that_still_reports(tmp_path):
    fits = planted_fits(3, DAYS)
    _, traces = shown(fits[~faulty(fits)], tmp_path, cause="no_data", kind="silence")
    assert list(traces) == ["own", "neighbours"]
    assert ONSET - 10 < day_of(traces["own"]) < ONSET and day_of(traces["neighbours"]) == DAYS[-1]


def test_a_crew_gets_its_jobs_in_order_on_a_phone_and_on_paper(tmp_path, browse):
    fits = planted_fits(24, DAYS)
    names = np.array([*HOSTILE, *"abcdefgh"])
    sites = np.where(fits["module"] < 12, HOSTILE[1], "South")
    fits = fits.assign(module_id=names[fits["module"] % 12], site=sites, inverter=HOSTILE[0])
    north, south = (
        {"site": s, "inverter": HOSTILE[0], "day": ONSET} for s in (HOSTILE[1], "South")
    )
    alerts = [{**north, "module_id": n, "cause": "shunt", "power_at_stake": 30} for n in HOSTILE]
    alerts += [
        {**south, "module_id": n, "cause": cause, "power_at_stake": k}
        for k, n in enumerate(names[:3], 1)
        for cause in ("shunt", "mismatch", "sensor", "bypass_diode")
    ]
    alerts += [
        {
            **south,
            "module_id": "a",
            "cause": "no_data",
            "power_at_stake": 100,
            "message": HOSTILE[1],
        },
        {**south, "module_id": names[2], "cause": "shunt", "power_at_stake": 4},
        {**south, "inverter": None, "cause": "soiling", "power_at_stake": 50},
        {**south, "module_id": "b", "cause": "shunt", "state": "closed", "closed": 150},
    ]
    file = Path(tmp_path, "report.html")
    file.write_text(fleet_page(filed(fits, tmp_path), stated(fits, alerts)), "utf-8")
    page = browse(file)
    page.set_viewport_size({"width": 390, "height": 800})
    jobs = page.locator(".job")
    expect(page.locator("#jobs-pages")).to_contain_text("1 to 10 of 15")
    assert page.locator(".stake").all_text_contents()[:4] == ["120 W", "100 W", "50 W", "7 W"]
    assert jobs.first.locator(".members a").all_text_contents() == sorted(HOSTILE)
    expect(jobs.first.locator("path.own, path.expected, path.neighbours")).to_have_count(3)
    expect(page.locator("#closed")).to_contain_text("b: shunt, 2021-05-01 to 2021-05-31")
    expect(page.locator(".site").first.locator("h3 span")).to_have_text("3.7%")
    expect(page.locator(".site").first.locator(".cleaned")).to_have_count(4)
    jobs.nth(1).get_by_role("link").click()
    expect(page.locator("#detail .alert")).to_have_text(HOSTILE[1])
    expect(page.locator("#detail h2")).to_contain_text("2.0% (1.5 to 2.5)")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.select_option("#site", "South")
    page.emulate_media(media="print")
    expect(jobs).to_have_count(14)
    assert page.locator("img").count() == 0
