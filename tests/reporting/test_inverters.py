"""Whole inverters, and sweeps that measured nothing, from the fits to every view of them."""

import numpy as np
import pandas as pd
from playwright.sync_api import expect

import jaxpv
from jaxpv.fitting.curve import NO_CURRENT, REJECTIONS
from jaxpv.monitoring import summaries
from tests.monitoring.planted import planted_fits
from tests.reporting.stores import stored
from tests.support import FIVE


def two_inverters(days, out_from):
    """B gives nothing from some day on, and a cloud spoils the last sweep of one of A's strings."""
    fits = planted_fits(12, days)
    fits = fits.assign(site="North", inverter=np.where(fits["module"] < 6, "A", "<b>B"))
    out = (fits["module"] >= 6) & (fits["day"] >= out_from)
    fits.loc[out, [*FIVE, "i_sc", "v_oc", "i_mp", "v_mp"]] = np.nan
    fits.loc[out, ["status", "message"]] = "rejected", REJECTIONS[NO_CURRENT]
    cloudy = (fits["module"] == 0) & (fits["day"] == days[-1])
    flags = pd.Series([["light_changed"] * one for one in cloudy], fits.index)
    return fits.assign(quality_flags=flags)


def test_an_inverter_that_is_out_is_one_job_and_its_strings_are_to_be_scanned(tmp_path, browse):
    store = stored(two_inverters(np.arange(0, 120, 3), 90), tmp_path)
    found = jaxpv.trends(store)
    assert summaries.as_dict(found)["rescans"] == 7
    assert "7 units to scan again (6 inverter out, 1 cloud)" in summaries.describe(found)
    page = browse(jaxpv.report(store))
    expect(page.locator("#rescans p")).to_have_count(2)
    expect(page.locator("#rescans p").last).to_contain_text("North · A: m0000")
    expect(page.locator(".job h3")).to_have_text(["1. North · <b>B · the whole inverter"])
    expect(page.locator(".job .task")).to_have_text("Check the inverter")
    expect(page.locator(".key.own")).to_contain_text("no current")
    expect(page.locator(".key.neighbours")).to_contain_text("on A")
    expect(page.locator(".site .alert")).to_have_count(0)


def test_at_a_visit_it_is_one_picture_and_a_cloud_is_no_failure(tmp_path, browse):
    page = browse(jaxpv.report(stored(two_inverters(np.arange(2), 1), tmp_path)))
    expect(page.locator("#failures h3")).to_have_text(["<b>B, the whole inverter"])
    expect(page.locator("#rescans p").last).to_contain_text("m0000The light changed")
