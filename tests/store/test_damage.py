"""A damaged store is noticed by every command, and mended from the inputs where it can be."""

import itertools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pyarrow import fs

import jaxpv
from jaxpv.data import processes
from jaxpv.errors import StoreError
from jaxpv.monitoring import analysis
from jaxpv.store import folder
from jaxpv.store import lease as leases
from jaxpv.store.journal import JOURNAL
from jaxpv.store.kept_points import read_points
from jaxpv.store.lease import Lease
from jaxpv.store.tables import Store
from jaxpv.store.writer import FitsWriter
from tests.store.deliveries import deliver
from tests.store.dying import dying_after

RELEASED = Path(__file__).parents[1] / "released"
FIRST = "fits/part-00000001.parquet"
JOB = ("fit", "in", "--out", "store")


def cut(path):
    Path(path).write_bytes(Path(path).read_bytes()[: os.path.getsize(path) // 2])


def empty(path):
    Path(path).write_bytes(b"")


def ids():
    return "".join(sorted(pd.read_parquet("store/fits")["curve_id"]))


def seen():
    return "".join(sorted(Store("store").table("fits")["curve_id"].to_pylist()))


def contents():
    return {path: path.read_bytes() for path in Path("store").rglob("*") if path.is_file()}


@pytest.fixture
def filled(cli):
    for seed, names in enumerate(("abc", "de")):
        deliver(f"in/{seed}.parquet", names, seed)
        cli(*JOB)


@pytest.fixture
def released(cli):
    return lambda name: shutil.copytree(RELEASED / f"fixtures-{name}", ".", dirs_exist_ok=True)


@pytest.mark.parametrize("harm", [cut, empty, os.remove])
def test_every_command_notices_a_lost_part_and_a_job_refits_it(cli, filled, harm):
    harm(f"store/{FIRST}")
    for command in ("trends", "check", "report", "compact", "verify"):
        said = cli(command, "store", status=1).output
        assert FIRST in said and "3 rows" in said and "--repair" in said
    assert "3 added" in cli(*JOB).stdout
    assert ids() == seen() == "abcde" and jaxpv.verify("store").ok


def test_a_loss_stays_on_record_until_a_repair_gives_it_up(cli, filled):
    os.remove(f"store/{FIRST}")
    os.rename("in/0.parquet", "away")
    deliver("in/2.parquet", "fghi", 2)
    for _ in range(2):
        said = cli(*JOB, status=1).stderr
        assert FIRST in said and "3 rows" in said and "0.parquet" in said
    cli("trends", "store", status=1)
    found = json.loads(cli("verify", "store", "--repair", "--json", status=1).stdout)
    assert found["rows"] == 6 and len(found["given_up"]) == 1 and not found["problems"]
    assert seen() == "defghi" and jaxpv.verify("store").ok
    os.rename("away", "in/0.parquet")
    cli(*JOB)
    assert ids() == "abcdefghi"


@pytest.mark.filterwarnings("ignore:.*is damaged")
@pytest.mark.parametrize("cure", [(*JOB, "--overwrite"), JOB])
def test_a_job_mends_a_store_whose_every_file_is_cut(cli, filled, cure):
    for file in contents():
        cut(file)
    assert not jaxpv.verify("store").ok
    cli(*cure)
    assert ids() == seen() == "abcde" and jaxpv.verify("store").ok


def test_a_repair_replaces_a_cut_ledger(cli, filled):
    cut(max(Path("store/_ledger").iterdir()))
    assert not jaxpv.verify("store").ok and jaxpv.verify("store", repair=True).ok
    assert "0 added" in cli(*JOB).stdout and ids() == "abcde"


def test_a_repair_finds_a_flipped_byte_and_refits_with_the_options_of_the_time(cli):
    deliver("in/0.parquet", "abc")
    cli(*JOB, "--unit", "current=mA")
    before, content = pd.read_parquet("store/fits"), bytearray(Path("store", FIRST).read_bytes())
    content[content.index(before["rmse"].to_numpy()[1].tobytes()[:4])] ^= 1
    Path("store", FIRST).write_bytes(content)
    assert not jaxpv.verify("store").ok
    assert jaxpv.verify("store", repair=True).ok
    assert pd.read_parquet("store/fits")["i_sc"].tolist() == pytest.approx(before["i_sc"].tolist())


@pytest.mark.exhaustive
def test_a_repair_that_is_killed_at_any_write_forgets_no_loss(cli, filled):
    cut(f"store/{FIRST}")
    shutil.move("store", "harmed")
    for writes in itertools.count():
        shutil.rmtree("store", ignore_errors=True)
        shutil.copytree("harmed", "store")
        with dying_after(writes) as died:
            cli(*JOB)
        assert not jaxpv.verify("store").ok or ids() == "abcde"
        assert jaxpv.verify("store", repair=True).ok and ids() == "abcde"
        if not died:
            break


@pytest.mark.parametrize("harm", [cut, os.remove])
@pytest.mark.parametrize(("release", "second"), [("0.1", "second.parquet"), ("0.2", "second.csv")])
@pytest.mark.parametrize("number", [1, 2])
def test_a_released_store_s_lost_part_is_noticed(cli, released, release, second, harm, number):
    released(release)
    assert jaxpv.verify("store").ok
    part, rows = f"fits/part-{number:08}.parquet", len(pd.read_parquet("store/fits"))
    lost = len(pd.read_parquet(f"store/{part}"))
    harm(f"store/{part}")
    assert f"{part} is cut or missing ({lost} rows" in cli("trends", "store", status=1).stderr
    kept = (second, "first.parquet")[number - 1]
    assert f"{lost} rows" in cli("fit", kept, "--out", "store", status=1).stderr
    cli("fit", "first.parquet", second, "--out", "store")
    assert len(pd.read_parquet("store/fits")) == rows and jaxpv.verify("store").ok


@pytest.mark.parametrize("harm", [cut, os.remove])
@pytest.mark.parametrize("listed", [False, True])
def test_lost_points_are_noticed_and_kept_again(cli, released, harm, listed):
    released("0.2")
    job = ("fit", "first.parquet", "second.csv", "--out", "store")
    if listed:
        cli(*job)
    (file,) = Path("store/_points").iterdir()
    keys, rows = pd.read_parquet(file)["curve_key"].to_numpy(), pd.read_parquet("store/fits")
    harm(file)
    assert "kept points lost" in cli("check", "store", status=1).stderr
    cli(*job)
    assert sum(map(len, read_points(Store("store"), keys))) == len(keys)
    assert len(pd.read_parquet("store/fits")) == len(rows) and jaxpv.verify("store").ok


@pytest.mark.parametrize("harm", [None, cut, empty])
def test_readers_see_each_row_once_after_a_killed_compact(cli, filled, harm):
    shutil.move("store", "whole")
    doubled = 0
    for writes in itertools.count():
        shutil.rmtree("store", ignore_errors=True)
        shutil.copytree("whole", "store")
        with dying_after(writes) as died:
            jaxpv.compact("store")
        doubled += (twice := ids() != "abcde")
        if harm and Path("store", JOURNAL).exists():
            harm(Path("store", JOURNAL))
        before = contents()
        with Lease(Store("store")):
            if harm and twice:
                with pytest.raises(StoreError, match="3 rows twice"):
                    seen()
            else:
                assert seen() == "abcde"
        assert contents() == before
        cli(*JOB, *["--overwrite"] * (harm is empty))
        assert ids() == "abcde" and jaxpv.verify("store").ok
        if not died:
            break
    assert doubled


@pytest.mark.parametrize("content", [b"", b'{"place": "a', b"[]", b"{}", b"\0\xff"])
def test_a_cut_lease_blocks_nothing(tmp_path, content):
    (tmp_path / "_leases").mkdir()
    (tmp_path / "_leases" / f"{'0' * 32}.json").write_bytes(content)
    with Lease(Store(tmp_path)):
        pass
    assert not os.listdir(tmp_path / "_leases")


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has a boot id.")
def test_a_clone_s_lease_is_not_taken_for_a_dead_one(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "has_ended", lambda pid: True)
    with Lease(Store(tmp_path)):
        monkeypatch.setattr(processes.Path, "read_text", lambda path: "another boot")
        with pytest.raises(StoreError, match="Another job"), Lease(Store(tmp_path)):
            pass


@pytest.mark.parametrize("correcting", [False, True])
def test_no_job_replaces_another_s_part_whatever_the_lease_says(cli, monkeypatch, correcting):
    deliver("a/1.parquet", "a")
    deliver("b/1.parquet", "b", 1)
    if correcting:
        cli("fit", "a", "b", "--out", "store")
        deliver("a/1.parquet", "a", 2)
        deliver("b/1.parquet", "b", 3)
    known, rivals = FitsWriter.known, []

    def overtaken(writer):
        keys = known(writer)
        monkeypatch.setattr(FitsWriter, "known", known)
        cli("fit", "b", "--out", "store")
        rivals.append(contents()[Path("store", FIRST)])
        return keys

    monkeypatch.setattr(Lease, "_rival", lambda lease: None)
    monkeypatch.setattr(FitsWriter, "known", overtaken)
    assert "Another job has written" in cli("fit", "a", "--out", "store", status=1).stderr
    assert contents()[Path("store", FIRST)] == rivals[0]
    cli("fit", "a", "b", "--out", "store")
    assert ids() == "ab"


@pytest.mark.filterwarnings("default:.*is damaged")
def test_cut_tables_are_made_again(cli, released):
    released("0.1")
    cli("trends", "store")
    alerts = len(pd.read_parquet("store/alerts"))
    for table in ("alerts", "checks", "runs"):
        cut(f"store/{table}/{table}.parquet")
    empty("store/modules/modules.parquet")
    assert len(jaxpv.verify("store").problems) == 4
    assert "alerts.parquet is damaged" in cli("trends", "store").stderr
    cli("fit", "first.parquet", "--out", "store")
    assert len(pd.read_parquet("store/alerts")) == alerts and jaxpv.verify("store").ok


def test_findings_of_other_code_are_not_reused(released, monkeypatch):
    released("0.1")
    store = Store("store")
    analysis.current_findings(store)
    first = store.fingerprint("alerts")
    analysis.current_findings(store)
    assert store.fingerprint("alerts") == first
    monkeypatch.setattr(analysis, "code_digest", lambda: "another")
    analysis.current_findings(store)
    assert store.fingerprint("alerts") != first


def test_a_killed_job_s_draft_is_cleared_and_a_live_one_is_not(cli, filled):
    killed = "with Folder('store').writing('runs/runs.parquet'): os._exit(0)"
    code = f"import os\nfrom jaxpv.store.folder import Folder\n{killed}"
    subprocess.run([sys.executable, "-c", code], check=True)
    (dead,) = os.listdir("store/_drafts")
    with Store("store").writing("note"):
        cli(*JOB)
        (live,) = os.listdir("store/_drafts")
    assert live != dead


def test_a_store_works_where_files_cannot_be_moved(cli, monkeypatch):
    def refuse(handler, source, to):
        raise NotImplementedError("Move needs a hierarchical namespace")

    def passed_on(name):
        def method(handler, *arguments):
            if name in ("copy_file", "open_output_stream"):
                Path(arguments[name == "copy_file"]).parent.mkdir(parents=True, exist_ok=True)
            return getattr(fs.LocalFileSystem(), name.removesuffix("_selector"))(
                *arguments[: 2 if name == "copy_file" else 1]
            )

        return method

    methods = {name: passed_on(name) for name in fs.FileSystemHandler.__abstractmethods__}
    own = {"move": refuse, "get_type_name": lambda handler: "flat"}
    system = fs.PyFileSystem(type("Flat", (fs.FileSystemHandler,), methods | own)())
    monkeypatch.setattr(folder, "resolve", lambda place: (system, os.path.abspath(place)))
    for seed, names in enumerate(("abc", "de")):
        deliver(f"in/{seed}.parquet", names, seed)
        cli(*JOB)
    assert jaxpv.compact("store") == (2, 1)
    assert ids() == "abcde" and not os.listdir("store/_staging")
