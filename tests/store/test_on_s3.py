"""What a job asks of an S3 server, and what becomes of it when the server is slow or fails."""

import gzip
import threading
from contextlib import suppress
from itertools import count

import pandas as pd
import pytest

from jaxpv.errors import StoreError
from jaxpv.fitting.settings import FitSettings
from jaxpv.fleet.job import Job
from jaxpv.fleet.plan import Plan, sources
from jaxpv.readers.options import ReadOptions
from jaxpv.store import lease as leases
from jaxpv.store.journal import JOURNAL, Change, read_journal
from jaxpv.store.lease import Lease
from jaxpv.store.ledger import DONE, Ledger, Record, origins
from jaxpv.store.tables import Store
from tests.store.s3_server import DENIED, ENV, SLOW_DOWN, serving
from tests.support import cases, make_curves

WAIT = 60
"""Seconds after which something that should have happened is given up."""


@pytest.fixture
def bucket(monkeypatch):
    for name, value in ENV.items():
        monkeypatch.setenv(name, value)
    with serving() as served:
        yield served


def curves(ids, seed=0):
    return make_curves(count=len(ids), noise=0.002, seed=seed, curve_id=list(ids))


def as_csv(frame):
    return frame.explode(["voltage", "current"]).to_csv(index=False).encode()


def fit(bucket, store="store", overwrite=False):
    return Job([bucket.uri("in")], bucket.uri(store), FitSettings(), overwrite=overwrite).run()


def stored(bucket, store="store"):
    fits = pd.read_parquet(bucket.uri(f"{store}/fits"), columns=["curve_id", "curve_key"])
    return sorted(fits.itertuples(index=False, name=None))


def of_inputs(requests):
    return [request for request in requests if request[1].startswith("in/")]


@pytest.mark.parametrize("inputs", cases([300, 10_000], [300]))
def test_planning_and_a_rerun_ask_for_no_input(bucket, inputs):
    bucket.put("in/first.csv", as_csv(curves("a")))
    fit(bucket)
    for k in range(inputs - 1):
        bucket.put(f"in/{k}.{'csv' if k % 2 else 'parquet'}", b"never read")
    store, pages = Store(bucket.uri("store")), inputs // 1000 + 1
    bucket.counted()
    found, _ = sources([bucket.uri("in")], ReadOptions(), store)
    assert sum(len(unit.pieces) for unit in Plan(found).units(4)) == inputs
    assert len(bucket.counted()) <= pages + 3

    note_as_done(store, [source.version for source in found if "first" not in source.file])
    bucket.counted()
    summary = fit(bucket)
    assert (summary.curves, summary.already_stored, summary.errors) == (0, inputs, [])
    assert of_inputs(bucket.requests) == [("HEAD", "in/")] * len(of_inputs(bucket.requests))
    assert len(bucket.requests) <= pages + 100


def note_as_done(store, versions):
    """Enter files in the ledger, which spares the minutes that reading them all would take."""
    ledger, change = Ledger(store), Change(store, lambda: None)
    ledger.load_claims()
    numbers = origins([version.file for version in versions])
    for origin, version in zip(numbers, versions, strict=True):
        ledger.records[origin] = Record(version, stage=DONE, curves=1, store_path=ledger.store_path)
    ledger.save(change, set(numbers), ledger.parts)
    change.commit()


def test_a_small_file_is_read_in_two_requests(bucket):
    files = {
        "in/a.csv": as_csv(curves("a", 1)),
        "in/b.csv.gz": gzip.compress(as_csv(curves("b", 2))),
        "in/c.parquet": curves("c", 3).to_parquet(),
        "in/d.json": curves("d", 4).to_json(orient="records").encode(),
    }
    for key, content in files.items():
        bucket.put(key, content)
    assert fit(bucket).errors == []
    for key in files:
        assert [method for method, asked in bucket.requests if asked == key] == ["HEAD", "GET"]
    assert [name for name, _ in stored(bucket)] == list("abcd")
    bucket.counted()
    assert fit(bucket).already_stored == 4
    assert not any(key in files for _, key in bucket.requests)


def test_a_renewal_that_hangs_holds_up_no_other(bucket, monkeypatch):
    monkeypatch.setattr(leases, "LIFE", 3.0)
    turns, freed, renewed = count(), threading.Event(), threading.Semaphore(0)

    def hang_once(method, key):
        if key.endswith(lease.pulse) and next(turns) == 0:
            freed.wait(WAIT)
        if key.endswith(lease.deed):
            renewed.release()

    with Lease(Store(bucket.uri("store"))) as lease:
        bucket.before = hang_once
        hung = None
        for _ in range(2):
            assert renewed.acquire(timeout=WAIT)
            hung = hung or lease.renewals[0]
        lease.check()
        assert hung.is_alive()
        freed.set()
    hung.join(WAIT)
    assert bucket.keys("store/_leases/") == []


def test_a_job_outlasts_an_outage_longer_than_its_lease(bucket, monkeypatch):
    monkeypatch.setattr(leases, "LIFE", 3.0)
    bucket.put("in/1.parquet", curves("abc").to_parquet())
    began, ended, refusals = threading.Event(), threading.Event(), count(1)

    def outage(method, key):
        if key == "in/1.parquet":
            began.set()
            ended.wait(WAIT)
        if "_leases/" in key and began.is_set() and not ended.is_set():
            if next(refusals) == 12:  # The renewals of two lives.
                ended.set()
            return DENIED
        return None

    bucket.before = outage
    assert fit(bucket).errors == [] and ended.is_set()
    assert [name for name, _ in stored(bucket)] == list("abc")


def test_a_job_that_was_cut_off_publishes_nothing_once_a_rival_has_been(bucket, monkeypatch):
    monkeypatch.setattr(leases, "LIFE", 3.0)
    bucket.put("in/1.parquet", curves("abc").to_parquet())
    first, over = [], threading.Event()

    def rival():
        while not over.is_set():
            with suppress(StoreError), Lease(Store(bucket.uri("store"))):
                over.set()

    def cut_off(method, key):
        if key == "in/1.parquet":
            if not first:
                first.extend(bucket.keys("store/_leases/"))
                threading.Thread(target=rival, daemon=True).start()
            over.wait(WAIT)
        return DENIED if key in first and method in ("PUT", "POST") and not over.is_set() else None

    bucket.before = cut_off
    try:
        with pytest.raises(StoreError, match="another job took it"):
            fit(bucket)
    finally:
        over.set()
    assert bucket.keys("store/fits/") == []
    assert fit(bucket).curves == 3 and len(stored(bucket)) == 3


def test_a_server_that_often_asks_to_slow_down_costs_nothing(bucket):
    bucket.put("in/1.parquet", curves("abc").to_parquet())
    fit(bucket, "fresh")
    turns = count()
    bucket.before = lambda method, key: SLOW_DOWN if next(turns) % 7 == 0 else None
    for overwrite in (False, True):
        assert fit(bucket, overwrite=overwrite).errors == []
    bucket.heal()
    assert stored(bucket) == stored(bucket, "fresh")


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("stride", cases([1, 7], [7]))
@pytest.mark.exhaustive
def test_an_overwrite_cut_short_at_any_write_loses_and_doubles_no_row(bucket, when, stride):
    """From some write of the journalled change on, the server refuses all but the lease's."""
    bucket.put("in/1.parquet", curves("abc").to_parquet())
    fit(bucket)
    bucket.put("in/2.parquet", curves("de", 1).to_parquet())
    fit(bucket)
    old = {key: bucket.backend.get_object("plant", key).value for key in bucket.keys("store/")}
    bucket.put("in/1.parquet", curves("abxy", 2).to_parquet())
    fit(bucket, "fresh")
    wanted = stored(bucket, "fresh")

    for last in count(1, stride):
        store, writes = f"store-{last}", []
        for key, content in old.items():
            bucket.put(key.replace("store", store, 1), content)

        def is_write(method, key, writes=writes):
            return method not in ("GET", "HEAD") and (writes or key.endswith(JOURNAL))

        def fail(method, key, writes=writes, last=last):
            if "_leases/" in key or not is_write(method, key):
                return None
            writes.append(key)
            if len(writes) < last:
                return None
            bucket.before = lambda method, key: None if "_leases" in key else DENIED
            return DENIED

        setattr(bucket, when, fail)
        with suppress(StoreError):
            fit(bucket, store, overwrite=True)
        bucket.heal()
        if len(writes) < last:
            break
        # Once its journal is there, any run finishes the overwrite. A copied store's first
        # journal changes only the ledger.
        steps = read_journal(Store(bucket.uri(store)))
        journalled = any(step.to and step.to.startswith("fits/") for step in steps)
        assert fit(bucket, store, overwrite=not journalled).errors == []
        assert stored(bucket, store) == wanted, writes
        assert bucket.keys(f"{store}/_staging/") == []
    assert last > 10 and stored(bucket, store) == wanted
