"""The stores and the tables of models that each release wrote still serve."""

import base64
import gzip
import itertools
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import jaxpv
from tests.released.record import HERE
from tests.store.dying import dying_after
from tests.support import cases

STORED = {"0.1": ("first.parquet", "second.parquet"), "0.2": ("first.parquet", "second.csv")}


@pytest.fixture(autouse=True, params=STORED)
def release(request, tmp_path, monkeypatch):
    """Work in a copy of a release's files. `released` is a second copy of its store."""
    shutil.copytree(HERE / f"fixtures-{request.param}", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    shutil.copytree("store", "released")
    return request.param


@pytest.fixture
def stored(release):
    """The inputs whose curves the store has."""
    return STORED[release]


def only(release):
    return pytest.mark.parametrize("release", [release], indirect=True)


def released(table):
    return pd.read_parquet(f"released/{table}")


def current(table):
    return pd.read_parquet(f"store/{table}")


def assert_rows_kept(table, key):
    """Each released row is there once, with exactly its values."""
    before = released(table).set_index(key)
    after = current(table).set_index(key).loc[before.index, before.columns]
    pd.testing.assert_frame_equal(after, before, check_exact=True)


def unpacked(page):
    """A report, followed by the details that it holds as gzip in base64."""
    blocks = re.findall(r"H4sI[A-Za-z0-9+/=]+", page)
    return page + "".join(gzip.decompress(base64.b64decode(block)).decode() for block in blocks)


def keys(table, *columns):
    return sorted(map(tuple, table[list(columns)].astype("string").fillna("").to_numpy()))


def curve_ids(*files):
    return sorted(jaxpv.read_curves(files)["curve_id"])


def test_the_fixture_is_the_release_s_store_in_two_parts(release, stored):
    parts = sorted(Path("store/fits").iterdir())
    stamps = [json.loads(pq.read_schema(part).metadata[b"jaxpv"]) for part in parts]
    stamp = {"0.1": (1, "0.1.0"), "0.2": (2, "0.2.0")}[release]
    assert [(s["format_version"], s["jaxpv_version"]) for s in stamps] == [stamp] * 2
    assert sorted(released("fits")["curve_id"]) == curve_ids(*stored)


def test_fitting_the_same_curves_again_adds_no_row(cli, stored):
    summary = json.loads(cli("fit", *stored, "--out", "store", "--json").stdout)
    count = len(released("fits"))
    assert (summary["curves"], summary["already_stored"]) == (0, count)
    assert len(current("fits")) == count
    assert_rows_kept("fits", "curve_id")


def test_added_curves_join_the_released_rows(cli, stored):
    cli("fit", *stored, "later.parquet", "--out", "store")
    assert sorted(current("fits")["curve_id"]) == curve_ids(*stored, "later.parquet")
    assert_rows_kept("fits", "curve_id")
    assert_rows_kept("runs", "run_id")
    assert len(current("runs")) == len(released("runs")) + 1


def test_trends_count_every_curve_and_find_the_released_alerts(cli, stored):
    cli("fit", "later.parquet", "--out", "store")
    cli("trends", "store")
    modules = current("modules").set_index("module_id")
    curves = jaxpv.read_curves([*stored, "later.parquet"])["module_id"].value_counts()
    assert (modules["n_curves"] + modules["n_excluded"]).to_dict() == curves.to_dict()
    before, after = (
        set(keys(t("alerts"), "module_id", "kind", "cause")) for t in (released, current)
    )
    assert before and before <= after
    assert_rows_kept("fits", "curve_id")


def follow(cli):
    """Find the trends with the options that the release had."""
    cli("trends", "store", *["--events", "events.csv"] * Path("events.csv").exists())


def test_alerts_keep_their_ids(cli):
    def ids(table):
        return set(keys(table("alerts"), "alert_id", "module_id", "cause"))

    follow(cli)
    assert ids(current) == ids(released)
    cli("fit", "later.parquet", "--out", "store")
    follow(cli)
    assert ids(current) >= ids(released)


def test_trends_of_the_same_fits_have_the_same_rows(cli):
    follow(cli)
    for table, key in {
        "trends": ["module_id", "timestamp"],
        "rates": ["module_id", "parameter"],
        "alerts": ["module_id", "kind", "cause"],
        "modules": ["module_id"],
    }.items():
        assert keys(current(table), *key) == keys(released(table), *key), table


@only("0.2")
def test_the_stored_nameplate_serves_for_added_curves(cli):
    Path("sheets.csv").unlink()
    cli("fit", "later.parquet", "--out", "store")
    follow(cli)
    checks = current("checks").set_index("curve_id")
    assert sorted(checks.index) == sorted(current("fits")["curve_id"])
    before = released("checks").set_index("curve_id")["expected_photocurrent"].dropna()
    after = checks["expected_photocurrent"].dropna()
    assert len(after) > len(before)
    assert (after / before).median() == pytest.approx(1, abs=0.02)
    assert set(current("soiling")["site"]) == set(released("soiling")["site"])


@only("0.2")
@pytest.mark.exhaustive
def test_the_kept_points_still_size_the_steps_without_their_files(stored):
    for file in stored:
        Path(file).unlink()
    shutil.rmtree("store/_steps")
    before, after = released("checks"), jaxpv.check("store")
    sized = set(before["curve_id"][before["mismatch_loss"] > 5])
    assert sized and sized <= set(after["curve_id"][after["mismatch_loss"].notna()])


@pytest.mark.parametrize("added", cases([False, True], usual=[True]))
def test_the_report_shows_every_module_and_alert(cli, added):
    if added:
        cli("fit", "later.parquet", "--out", "store")
    cli("report", "store", "--out", "report.html")
    page = unpacked(Path("report.html").read_text("utf-8"))
    assert [name for name in released("modules")["module_id"] if name not in page] == []
    assert len(current("alerts")) >= len(released("alerts"))
    assert [text for text in current("alerts")["message"] if text not in page] == []
    assert_rows_kept("fits", "curve_id")


@pytest.mark.parametrize(
    ("release", "law"),
    [("0.1", "desoto"), ("0.1", "epam"), ("0.2", "desoto")],
    indirect=["release"],
)
def test_released_models_predict_what_they_did(cli, law):
    cli("predict", f"{law}.parquet", "conditions.csv", "--out", "now.parquet")
    before, after = pd.read_parquet(f"{law}-predictions.parquet"), pd.read_parquet("now.parquet")
    assert set(after["module_id"]) == set(pd.read_parquet(f"{law}.parquet")["module_id"])
    pd.testing.assert_frame_equal(
        after[before.columns], before, check_dtype=False, rtol=1e-7, atol=0
    )


def test_every_released_fit_is_exported_with_its_values():
    fits = released("fits").set_index("curve_id").query("status != 'rejected'")
    exported = pd.DataFrame(jaxpv.export_pvlib("store")).T
    assert sorted(exported.index) == sorted(fits.index)
    assert exported["photocurrent"].to_dict() == fits["photocurrent"].to_dict()


@only("0.1")
def test_a_migration_killed_at_any_write_fits_nothing_and_rewrites_no_fits(cli, stored):
    def fits():
        return {path.name: path.read_bytes() for path in Path("store/fits").iterdir()}

    before = fits()
    for writes in itertools.count():
        shutil.rmtree("store")
        shutil.copytree("released", "store")
        with dying_after(writes) as died:
            cli("fit", *stored, "--out", "store")
        assert json.loads(cli("fit", *stored, "--out", "store", "--json").stdout)["workers"] == {}
        assert fits() == before
        if not died:
            break
    assert writes > 4


def test_released_rows_are_replaced_when_their_file_is_corrected(cli, stored):
    corrected, hour = [file for file in stored if file.endswith(".parquet")], pd.Timedelta("1h")
    for file in corrected:
        curves = pd.read_parquet(file)
        curves.assign(timestamp=curves["timestamp"] + hour).to_parquet(file)
    cli("fit", *stored, "--out", "store")
    fits = released("fits")
    times = fits["timestamp"].mask(fits["source_file"].isin(corrected), fits["timestamp"] + hour)
    assert sorted(current("fits")["timestamp"]) == sorted(times) != sorted(fits["timestamp"])
