"""Inputs in a project that has moved, files caught half written, changed tables, a cut ledger."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from jaxpv.fitting.settings import FitSettings
from jaxpv.fleet.job import Job
from jaxpv.readers.options import ReadOptions
from jaxpv.readers.reader import Reader
from jaxpv.store.relocation import carried_along
from tests.released.record import HERE
from tests.store.deliveries import deliver
from tests.support import cases, make_curves

NOON = pd.Timestamp("2024-05-01 12:00")


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    (tmp_path / "A/in").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "A")


@pytest.fixture
def opened(monkeypatch):
    """The names of the inputs that jobs have read."""
    names, batches = [], Reader.batches

    def noting(reader, file, *more):
        names.append(os.path.basename(file))
        return batches(reader, file, *more)

    monkeypatch.setattr(Reader, "batches", noting)
    return names


def fit(*inputs, store="store", **options):
    return Job(inputs or ["in"], store, FitSettings(), ReadOptions(**options)).run()


def stored(store="store"):
    return pd.read_parquet(f"{store}/fits")


def as_released():
    """Leave the ledger only the columns that jaxpv 0.2 wrote."""
    for path in Path("store/_ledger").iterdir():
        table = pq.read_table(path).drop_columns(["store_path", "size", "tail", "lookups"])
        pq.write_table(table, path)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("go", [shutil.copytree, shutil.move])
def test_a_project_that_is_copied_or_moved_knows_its_files(go, released, opened):
    deliver("in/1.parquet", "a")
    deliver("in/2.parquet", "b", 1)
    fit()
    if released:
        as_released()
    os.chdir("..")
    go("A", "backups/B")
    deliver("backups/B/in/1.parquet", "a", 2)
    opened.clear()
    summary = fit("backups/B/in", store="backups/B/store")
    assert opened == ["1.parquet"] and summary.replaced == 1
    assert sorted(stored("backups/B/store")["curve_id"]) == ["a", "b"]


@pytest.mark.parametrize("released", [False, True])
def test_a_namesake_in_another_folder_is_another_file(released):
    deliver("../in/1.parquet", "a")
    fit("../in")
    if released:
        as_released()
    deliver("in/1.parquet", "a", 1)
    fit()
    assert len(stored()) == 2


def test_a_store_that_moves_alone_and_is_then_copied_with_its_inputs():
    deliver("in/1.parquet", "a")
    fit()
    os.renames("store", "results/store")
    assert fit(store="results/store").curves == 0
    shutil.copytree(".", "../B")
    os.chdir("../B")
    deliver("in/1.parquet", "a", 1)
    assert fit(store="results/store").replaced == 1 == len(stored("results/store"))


def test_a_copy_that_is_first_given_the_original_s_files_still_knows_its_own():
    deliver("in/1.parquet", "a")
    fit()
    shutil.copytree(".", "../B")
    Path("in/1.parquet").touch()
    fit(store="../B/store")
    deliver("../B/in/1.parquet", "a", 1)
    assert fit("../B/in", store="../B/store").replaced == 1 == len(stored("../B/store"))


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_a_released_project_is_corrected_in_its_copy(release, cli):
    shutil.copytree(HERE / f"fixtures-{release}", ".", dirs_exist_ok=True)
    before, curves = len(stored()), pd.read_parquet("first.parquet")
    Path("second.parquet" if release == "0.1" else "second.csv").touch()
    curves.at[0, "current"] = curves["current"][0] * 0.9
    curves.to_parquet("first.parquet")
    summary = json.loads(cli("fit", "first.parquet", "second.*", "--out", "store", "--json").stdout)
    assert summary["replaced"] == 1 and len(stored()) == before


def test_where_a_file_goes_with_its_store():
    assert carried_along("s3://a/p/in/1", "s3://a/p/store", "s3://b/store") == "s3://b/in/1"
    assert carried_along("s3://a/1", "/p/store", "/q/store") == "s3://a/1"
    assert carried_along("/data/1", "/p/q/store", "/store") == "/data/1"


def log(numbers, form):
    """The text of a log of some sweeps."""
    sweeps = pd.concat(
        make_curves(noise=0.002, seed=k, module_id=f"M{k:03}", timestamp=str(NOON.replace(day=k)))
        for k in numbers
    )
    points = sweeps.explode(["voltage", "current"])
    if form == "bare":
        return points[["voltage", "current"]].to_csv(index=False)
    if form == "jsonl":
        return points.to_json(orient="records", lines=True)
    return points[["timestamp", "voltage", "current", "module_id"]].to_csv(index=False)


CUTS = [("csv", 2), ("csv", 12), ("csv", 900), ("bare", 0), ("bare", 700), ("jsonl", 0)]


@pytest.mark.parametrize("then", ["grown", "rolled", "rotated"])
@pytest.mark.parametrize("cut", cases(CUTS, usual=[CUTS[0], CUTS[4]]))
def test_a_file_caught_while_it_is_written_leaves_no_phantom(cut, then):
    form, short = cut
    path = Path("in/log.jsonl" if form == "jsonl" else "in/log.csv")
    path.write_text(log([11, 12], form))
    fit()
    text = "".join(log([12, 13, 14], form).splitlines(keepends=True)[:-20])
    path.write_text(text[: len(text) - short])
    fit()
    if then == "rotated":
        path.with_stem("log.1").write_text(log([12, 13, 14], form))
    rest = {"grown": [12, 13, 14, 15], "rolled": [14, 15], "rotated": [15]}[then]
    path.write_text(log(rest, form))
    assert not fit().errors
    assert stored()["n_points"].tolist() == [60] * 5
    assert form == "bare" or sorted(stored()["module_id"]) == [f"M0{k}" for k in range(11, 16)]


def test_a_stump_neither_corrects_a_curve_that_has_left_nor_outlives_its_file():
    def write(numbers, short=0):
        text = log(numbers, "csv").replace("M00", "M").replace("M0", "M").splitlines(keepends=True)
        text = [line.partition(",")[2] for line in text]
        whole = "".join(text).replace("module_id", "curve_id")
        Path("in/log.csv").write_text(
            whole[: -len("".join(text[-59:])) - short] if short else whole
        )
        assert not fit().errors

    write([1, 2])
    write([2, 14], short=2)
    write([15])
    assert sorted(stored()["curve_id"]) == ["M1", "M15", "M2"]
    assert stored()["n_points"].tolist() == [60] * 3


def test_a_file_with_a_footer_and_no_last_line_end_keeps_each_sweep():
    for k in (1, 2, 3):
        Path("in/log.csv").write_text(log([k], "bare") + "# " + " ".join(map(str, range(80))))
        fit()
    assert len(stored()) == 3


@pytest.mark.filterwarnings("ignore:.*some curves")
def test_a_changed_table_costs_only_the_files_that_use_its_changed_rows(opened):
    for day in (1, 2, 3):
        deliver(f"in/{day}.parquet", "a", day, module_id=f"m{day}", timestamp=NOON.replace(day=day))
    weather = "timestamp,irradiance\n2024-05-01 12:05,801\n2024-05-02 12:05,802\n"
    modules = "module_id,tilt\nm1,10\nm2,20\n"

    def read(weather, modules, **more):
        Path("weather.csv").write_text(weather)
        Path("modules.csv").write_text(modules)
        opened.clear()
        fit(weather="weather.csv", modules="modules.csv", **more)
        return [name[0] for name in opened]

    assert read(weather, modules) == ["1", "2", "3"]
    assert read(weather := weather + "2024-05-09 12:00,809.5\n", modules + "m9,0.5\n") == []
    assert read(weather := weather + "2024-05-03 11:50,803\n", modules) == ["3"]
    assert read(weather := weather + "2024-05-02 11:59,902\n", modules) == ["2"]
    assert read(weather, modules := modules.replace("m1,10", "m3,30")) == ["1", "3"]
    fits = stored().sort_values("module_id")
    assert fits[["irradiance", "tilt"]].fillna(0).values.tolist() == [
        [801, 0],
        [902, 20],
        [803, 30],
    ]
    assert read(weather, modules, weather_tolerance=599.5) == ["1", "2", "3"]


@pytest.mark.parametrize(("segment", "share"), [(0, 0), (-1, 0.5)])
def test_a_cut_ledger_blocks_nothing_and_is_mended(segment, share, opened):
    for k in range(3):
        deliver(f"in/{k}.parquet", str(k), k)
        fit()
    path = sorted(Path("store/_ledger").iterdir())[segment]
    os.truncate(path, int(share * path.stat().st_size))
    deliver("in/0.parquet", "0", 7)
    deliver("in/2.parquet", "2", 8)
    assert fit().replaced == 2 and sorted(stored()["curve_id"]) == list("012")
    opened.clear()
    assert fit().already_stored == 3 and not opened and not path.exists()
