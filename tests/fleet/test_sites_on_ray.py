"""Trends on a real Ray, and from a real S3 server."""

import os

import pandas as pd
import pytest

import jaxpv
from jaxpv.fleet.resources import Resources
from jaxpv.fleet.sites_on_ray import sites_on_ray
from jaxpv.monitoring import sites
from jaxpv.store.tables import Store
from tests.fleet.test_on_ray import bucket  # noqa: F401
from tests.monitoring.stores import assert_same_findings, four_sites, stored

pytestmark = pytest.mark.exhaustive


def test_sites_from_s3_on_ray_give_what_this_process_does(bucket, monkeypatch):  # noqa: F811
    monkeypatch.setattr(sites, "BUNDLE", 400)
    fits = four_sites()
    place = stored(fits, bucket[1]("store"))
    assert_same_findings(jaxpv.trends(place, ray="local", workers=2), jaxpv.trends(fits))
    checks = Store(place).table("checks").to_pandas()
    pd.testing.assert_frame_equal(
        checks.drop(columns="causes"), jaxpv.check(fits).drop(columns="causes")
    )


def test_a_dead_worker_s_task_is_run_again_but_not_for_ever(tmp_path):
    def work(task):
        if task == "poison" or not (tmp_path / task).exists():
            (tmp_path / task).touch()
            os._exit(1)
        return task

    resources = Resources(ray="local", workers=1, retries=1)
    results = sites_on_ray(resources, work, iter(["once", "poison"]), 2)
    assert next(results) == "once"
    with pytest.raises(jaxpv.JaxpvError, match="A worker failed"):
        next(results)
