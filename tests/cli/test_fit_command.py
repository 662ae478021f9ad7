import json

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import jaxpv
from tests.support import FIVE, make_curves


@pytest.fixture
def curves(cli):
    frame = make_curves(count=5, noise=0.002, curve_id=list("abcde"), site="roof")
    frame.to_parquet("curves.parquet")
    return frame


def test_the_store_holds_the_fits_and_their_settings(cli, curves):
    summary = json.loads(cli("fit", "curves.parquet", "--out", "store", "--json").stdout)
    stored = pd.read_parquet("store/fits")
    assert (summary["curves"], summary["ok"]) == (5, 5)
    pd.testing.assert_frame_equal(stored[FIVE], jaxpv.fit(curves)[FIVE])
    assert duckdb.sql("select count(*) from 'store/fits/*.parquet'").fetchall() == [(5,)]
    stamp = json.loads(pq.ParquetDataset("store/fits").schema.metadata[b"jaxpv"])
    assert stamp["jaxpv_version"] == jaxpv.__version__ and stamp["settings"]["method"] == "auto"


def test_shuffled_points_in_a_csv_give_the_same_fits(cli, curves):
    points = curves.explode(["voltage", "current"]).sample(frac=1, random_state=0)
    points.to_csv("points.csv", index=False)
    cli("fit", "points.csv", "--out", "store")
    stored = pd.read_parquet("store/fits").sort_values("curve_id")
    np.testing.assert_array_equal(stored[FIVE], jaxpv.fit(curves)[FIVE])


def test_other_settings_are_refused_unless_overwriting(cli, curves):
    cli("fit", "curves.parquet", "--out", "store")
    other = ("fit", "curves.parquet", "--out", "store", "--objective", "residual")
    assert "objective = current" in cli(*other, status=1).stderr
    cli(*other, "--overwrite")
    stored = pd.read_parquet("store/fits")
    assert len(stored) == 5 and (stored["objective_value"] > stored["rmse"]).all()


def test_overwriting_from_a_missing_file_loses_nothing(cli, curves):
    cli("fit", "curves.parquet", "--out", "store")
    cli("fit", "typo.parquet", "--out", "store", "--overwrite", status=1)
    assert len(pd.read_parquet("store/fits")) == 5


def test_files_with_other_columns_share_a_store(cli, curves):
    make_curves(noise=0.003, site=7, row=2).to_parquet("more.parquet")
    cli("fit", "curves.parquet", "--out", "store")
    cli("fit", "more.parquet", "--out", "store")
    stored = pd.read_parquet("store/fits")
    assert sorted(stored["site"]) == ["7", *["roof"] * 5] and stored["row"].sum() == 2


def test_unreadable_files_are_named_and_the_rest_are_fitted(cli, curves, tmp_path):
    (tmp_path / "cut.parquet").write_bytes((tmp_path / "curves.parquet").read_bytes()[:900])
    curves.drop(columns="current").to_parquet("half.parquet")
    result = cli("fit", "*.parquet", "--out", "store", status=1)
    assert "cut.parquet" in result.stderr
    assert any("half.parquet" in line and "current" in line for line in result.stderr.splitlines())
    assert len(pd.read_parquet("store/fits")) == 5


@pytest.mark.parametrize(
    "option", [("--bound", "nNsVth=1"), ("--fix", "rs=1"), ("--model", "x"), ("--fix", "nNsVth")]
)
def test_wrong_usage_exits_with_2(cli, curves, option):
    assert option[1].split("=")[0] in cli("fit", "curves.parquet", *option, status=2).stderr
