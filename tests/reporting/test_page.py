"""The HTML report, opened in a real browser."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from playwright.sync_api import expect

import jaxpv
from jaxpv.store.tables import Store
from tests.monitoring.planted import planted_fits
from tests.monitoring.stores import HOSTILE, hostile_store
from tests.reporting.stores import stored


@pytest.fixture
def store(cli):
    return hostile_store("store")


def test_the_report_ranks_modules_and_keeps_names_as_text(cli, store, browse):
    page = browse(cli("report", store).stdout.strip())
    assert page.locator("#rows td:first-child").all_text_contents() == HOSTILE[::-1]
    for k, name in enumerate(HOSTILE[::-1]):
        page.locator("#rows tr").nth(k).click()
        expect(page.locator("#detail h3")).to_have_text(name)
        expect(page.locator("#detail .alert")).to_have_count(int(k < 3))
        expect(page.locator("#detail polygon.band")).to_have_count(6)
    assert page.locator("img").count() == 0


@pytest.mark.exhaustive
def test_a_large_survey_draws_one_page_at_a_time(cli, browse):
    page = browse(jaxpv.report(stored(planted_fits(10_000, np.array([0])), "store")))
    assert page.evaluate("document.querySelectorAll('*').length") < 1000
    page.fill("#search", "m9871")
    expect(page.locator("#detail h3")).to_have_text("m9871")


def test_the_report_follows_new_fits(cli, store):
    cli("trends", store, "--window", "year")
    more = planted_fits(1, np.arange(0, 900, 4))
    Store(store).write("fits/part-00000002.parquet", pa.Table.from_pandas(more), {})
    assert "<p>5 units" in Path(jaxpv.report(store)).read_text()
    assert len(pd.read_parquet("store/trends")) == 5 * 3
