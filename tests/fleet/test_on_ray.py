"""Real Ray, as separate processes on loopback, and a real S3 server."""

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import boto3
import numpy as np
import pandas as pd
import psutil
import pytest
from moto.server import ThreadedMotoServer

import jaxpv
from jaxpv.runtime.process_setup import cache_folder
from tests.support import make_curves

ROOT = Path(__file__).parents[2]
COUNT = 6_000
TOKEN, KEY = secrets.token_hex(32), secrets.token_hex(20)
ENV = {
    "RAY_AUTH_TOKEN": TOKEN,
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "AWS_ACCESS_KEY_ID": "tester",
    "AWS_SECRET_ACCESS_KEY": KEY,
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}
# Every Python process of a test loads this: it notes and stops any try at an outside address, and
# makes a worker die on a file with a certain name.
WATCH = """
import os, sys
def audit(event, args):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        place = args[0] if event == "socket.getaddrinfo" else args[1]
        host = place[0] if isinstance(place, tuple) else place if event == "socket.getaddrinfo" else None
        if host and not str(host).startswith(("127.", "::1", "localhost", os.uname().nodename)):
            print(event, host, sys.argv, file=open(os.environ["OUTSIDE_LOG"], "a"))
            raise ConnectionError("outside address")
    if event == "import" and args[0] == "jax" and "default_worker" in sys.argv[0]:
        from jaxpv.readers.reader import Reader
        sound = Reader.batches
        Reader.batches = lambda self, file, *more: os._exit(1) if "poison" in file else sound(self, file, *more)
sys.addaudithook(audit)
"""


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watch")
    (folder / "sitecustomize.py").write_text(WATCH)
    log = folder / "outside.log"
    log.touch()
    yield os.environ | ENV | {"PYTHONPATH": str(folder), "OUTSIDE_LOG": str(log)}
    assert log.read_text() == ""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """One file with one row group, and its fits made in this process."""
    path = tmp_path_factory.mktemp("fleet") / "curves.parquet"
    curves = make_curves(count=COUNT, noise=0.002, curve_id=[f"c{k:05}" for k in range(COUNT)])
    curves.to_parquet(path)
    return path, jaxpv.fit(curves)


@contextmanager
def local_cluster(env, *options):
    script = [sys.executable, ROOT / "cluster" / "local_cluster.py", "--port", "0", *options]
    with subprocess.Popen(script, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads(next(line for line in process.stdout if line.startswith("{")))
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def cluster(env):
    """It starts as if beside another Ray, which has the port where a head takes jobs by default."""
    with socket.socket() as other_ray:
        with suppress(OSError):  # A real one has it.
            other_ray.bind(("127.0.0.1", 52365))
            other_ray.listen()
        with local_cluster(env, "--gpus", "1") as addresses:
            yield addresses


def start(env, *arguments):
    command = [sys.executable, "-m", "jaxpv", *map(str, arguments)]
    return subprocess.Popen(
        command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process, status=0):
    try:
        out, errors = process.communicate(timeout=200)
    finally:
        process.kill()
    assert process.returncode == status and "Traceback" not in errors, errors
    assert "constructor arguments" not in errors
    if "--json" in process.args:
        assert "curves" in json.loads(out)
    return out if status == 0 else errors


def read_until(store, enough, job=None):
    """Read the store as a user would until it has some rows; it must always be readable."""
    deadline = time.monotonic() + 150
    while time.monotonic() < deadline:
        ended = job and job.poll() is not None
        if list(store.glob("fits/*.parquet")):
            ids = pd.read_parquet(store / "fits", columns=["curve_id"])["curve_id"]
            assert ids.is_unique
            if len(ids) >= enough:
                return len(ids)
        if ended or not job:
            pytest.fail(f"No job is left to store {enough} rows. {job and job.communicate()[1]}")
        time.sleep(0.05)
    job.kill()
    raise TimeoutError(job.communicate()[1])


def check_store(store, expected):
    found = pd.read_parquet(f"{store}/fits").sort_values("curve_id")
    assert found["curve_id"].tolist() == expected["curve_id"].tolist()
    np.testing.assert_allclose(found["rmse"], expected["rmse"], rtol=1e-6)


def fit_on(env, cluster, path, store, *more):
    return start(
        env,
        "fit",
        path,
        "--out",
        store,
        "--ray",
        cluster["ray"],
        "--unit-size",
        150,
        "--json",
        *more,
    )


def workers_of(node_pid):
    return [p for p in psutil.Process(node_pid).children(True) if p.name().startswith("ray::Node")]


def test_one_file_is_shared_by_both_nodes_each_on_its_own_gpu(env, cluster, fleet, tmp_path):
    workers = json.loads(finish(fit_on(env, cluster, fleet[0], tmp_path)))["workers"]
    check_store(tmp_path, fleet[1])
    assert len({name.split()[2] for name in workers}) == 2 and all(
        " gpu " in name for name in workers
    )


@pytest.mark.exhaustive
def test_a_killed_worker_then_a_killed_driver(env, cluster, fleet, tmp_path):
    job = fit_on(env, cluster, fleet[0], tmp_path, "--device", "cpu")
    read_until(tmp_path, 300, job)
    workers_of(cluster["node_pids"][0])[0].kill()
    assert read_until(tmp_path, 2000, job) < COUNT
    job.send_signal(signal.SIGKILL)
    job.communicate()
    before = read_until(tmp_path, 1)
    summary = json.loads(finish(fit_on(env, cluster, fleet[0], tmp_path, "--device", "cpu")))
    assert (summary["already_stored"], summary["curves"]) == (before, COUNT - before)
    check_store(tmp_path, fleet[1])
    assert pd.read_parquet(tmp_path / "runs")["status"].tolist() == ["interrupted", "done"]


@pytest.mark.exhaustive
def test_a_unit_that_kills_every_worker_is_reported(env, cluster, tmp_path):
    for k, name in enumerate(("a", "poison", "b")):
        make_curves(count=150, noise=0.002, seed=k).to_parquet(tmp_path / f"{name}.parquet")
    errors = finish(fit_on(env, cluster, tmp_path / "*.parquet", tmp_path / "store"), status=1)
    assert "poison.parquet: its workers kept failing" in errors
    assert len(pd.read_parquet(tmp_path / "store" / "fits")) == 300


@pytest.fixture
def bucket(monkeypatch):
    """Makes URIs on a real S3 server."""
    for name, value in ENV.items():
        monkeypatch.setenv(name, value)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    host = "{}:{}".format(*server.get_host_and_port())
    client = boto3.client("s3", endpoint_url=f"http://{host}")
    client.create_bucket(Bucket="fleet")
    yield (
        client,
        lambda key: f"s3://fleet/{key}?endpoint_override={host}&scheme=http&region=us-east-1",
    )
    server.stop()


@pytest.mark.exhaustive
def test_a_submitted_job_on_s3_runs_to_the_end_and_leaks_nothing(env, cluster, bucket, tmp_path):
    client, uri = bucket
    curves = jaxpv.simulate(2, 1.0).curves
    client.put_object(Bucket="fleet", Key="in/día 1.parquet", Body=curves.to_parquet())
    spec = tmp_path / "job.toml"
    spec.write_text(f'inputs = "{uri("in")}"\nstore = "{uri("store")}"\n[report]\n')
    at = ("--address", cluster["jobs"])
    assert "refused the token" in finish(
        start(env | {"RAY_AUTH_TOKEN": "wrong"}, "submit", spec, *at), 1
    )
    job_id = finish(start(env, "submit", spec, *at, "--wait")).strip()
    assert "SUCCEEDED" in finish(start(env, "status", job_id, *at))
    log = finish(start(env, "logs", job_id, *at))
    assert "730 curves" in log and "2 units" in log
    assert len(pd.read_parquet(uri("store/fits"))) == 730
    assert jaxpv.run(spec).summary.already_stored == 730
    keys = [item["Key"] for item in client.list_objects_v2(Bucket="fleet")["Contents"]]
    everything = log.encode() + b"".join(
        client.get_object(Bucket="fleet", Key=k)["Body"].read() for k in keys
    )
    assert (
        "store/report.html" in keys
        and TOKEN.encode() not in everything
        and KEY.encode() not in everything
    )


@pytest.mark.exhaustive
def test_a_submitted_job_can_be_cancelled(env, cluster, fleet, tmp_path):
    (tmp_path / "job.toml").write_text(
        f'inputs = "{fleet[0]}"\nstore = "store"\n[fit]\nmethod = "ade"\n'
    )
    at = ("--address", cluster["jobs"])
    job_id = finish(start(env, "submit", tmp_path / "job.toml", *at)).strip()
    assert "is stopping" in finish(start(env, "cancel", job_id, *at))
    finish(start(env, "logs", job_id, "--follow", *at))
    assert "STOPPED" in finish(start(env, "status", job_id, *at))


def python(env, script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.Popen(
        command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


TOKENS_IN_TURN = """
import json, os, sys, ray, jaxpv
from ray._private.authentication.authentication_utils import is_token_auth_enabled
assert not is_token_auth_enabled()  # Which Ray would remember.
del os.environ["RAY_AUTH_MODE"]
for changes in json.loads(sys.argv[2]):
    os.environ.update(changes)
    try:
        print(type(jaxpv.status(None, sys.argv[1])).__name__)
    except jaxpv.JaxpvError as error:
        print(error)
"""


def test_each_call_sends_the_token_that_its_environment_asks_for(env, cluster):
    turns = [
        {"RAY_AUTH_TOKEN": "wrong"},
        {"RAY_AUTH_TOKEN": TOKEN},
        {"RAY_AUTH_MODE": "disabled"},
        {"RAY_AUTH_MODE": "token"},
    ]
    env = env | {"RAY_AUTH_MODE": "disabled"}
    lines = finish(python(env, TOKENS_IN_TURN, cluster["jobs"], json.dumps(turns))).splitlines()
    assert "refused the token" in lines[0] and "needs a token" in lines[2]
    assert lines[1] == lines[3] == "list"


@pytest.mark.exhaustive
def test_a_fit_follows_the_mode_too(env, cluster, fleet, tmp_path):
    env = env | {"RAY_AUTH_MODE": "disabled"}
    job = start(env, "fit", fleet[0], "--out", tmp_path, "--ray", cluster["ray"])
    assert "RAY_AUTH_MODE" in finish(job, status=1)


@pytest.mark.exhaustive
def test_a_killed_node(env, cluster, fleet, tmp_path):
    """The last to use the cluster, which it leaves a node short."""
    job = fit_on(env, cluster, fleet[0], tmp_path)
    assert read_until(tmp_path, 1000, job) < COUNT
    node = psutil.Process(cluster["node_pids"][1])
    for process in [*node.children(True), node]:
        process.kill()
    while job.poll() is None:
        read_until(tmp_path, 1, job)
        time.sleep(0.2)
    finish(job)
    check_store(tmp_path, fleet[1])


TWO_OF_ITS_OWN = """
import sys, ray, jaxpv
from ray._private import ray_constants
from ray._private.authentication.authentication_utils import is_token_auth_enabled
assert not is_token_auth_enabled()  # Which Ray would remember.
for spec in sys.argv[1:]:
    jaxpv.run(spec, ray="local", workers=1, unit_size=500)
assert ray_constants.ENABLE_RAY_CLUSTER and not is_token_auth_enabled()
"""


@pytest.mark.exhaustive
def test_two_rays_of_its_own_stay_on_loopback_though_ray_was_imported_first(env, fleet, tmp_path):
    bare = {name: value for name, value in env.items() if not name.startswith("RAY_")}
    bare |= {"HOME": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": cache_folder()}
    bare["RAY_AUTH_MODE"] = "disabled"
    for name in "ab":
        (tmp_path / f"{name}.toml").write_text(f'inputs = "{fleet[0]}"\nstore = "{name}"\n')
    job = python(bare, TWO_OF_ITS_OWN, tmp_path / "a.toml", tmp_path / "b.toml")
    listening, tokens = set(), set()
    deadline = time.monotonic() + 200
    while job.poll() is None and time.monotonic() < deadline:
        with suppress(psutil.Error):
            for process in [driver := psutil.Process(job.pid), *driver.children(True)]:
                sockets = [c for c in process.net_connections() if c.status == "LISTEN"]
                listening |= {c.laddr.ip.removeprefix("::ffff:") for c in sockets}
                if process.name() == "raylet" and (variables := process.environ()):
                    tokens.add((variables["RAY_AUTH_MODE"], variables["RAY_AUTH_TOKEN"]))
        time.sleep(0.5)
    finish(job)
    assert listening == {"127.0.0.1"} and [mode for mode, _ in tokens] == ["token", "token"]
    for name in "ab":
        check_store(tmp_path / name, fleet[1])


FROM_ZERO = """
import sys, threading, time, ray, jaxpv
from jaxpv.fleet.loopback import on_loopback
from ray._private.state import actors
from ray.cluster_utils import Cluster
small = {"object_store_memory": 2**28, "node_ip_address": "127.0.0.1"}
def autoscale():
    while len(actors()) == 0:
        time.sleep(0.1)
    time.sleep(2)
    print(len(actors()))
    cluster.add_node(num_cpus=2, **small)
with on_loopback():
    cluster = Cluster(shutdown_at_exit=False)  # Which only the main thread could arrange.
    try:
        cluster.add_node(num_cpus=0, include_dashboard=False, **small)
        ray.init(cluster.address, log_to_driver=False)
        threading.Thread(target=autoscale, daemon=True).start()
        print(len(jaxpv.run(sys.argv[1], ray="auto", wait_seconds=90).summary.workers))
        try:
            jaxpv.run(sys.argv[1], ray="local", overwrite=True)
        except jaxpv.JaxpvError as error:
            print(error)
    finally:
        ray.shutdown()
        cluster.shutdown()
"""


@pytest.mark.exhaustive
def test_a_cluster_without_workers_is_asked_for_what_the_job_needs(env, fleet, tmp_path):
    pd.read_parquet(fleet[0]).to_parquet(tmp_path / "in.parquet", row_group_size=150)
    spec = tmp_path / "job.toml"
    spec.write_text('inputs = "in.parquet"\nstore = "store"\n[resources]\nunit_size = 150\n')
    asked, used, refusal = finish(python(env, FROM_ZERO, spec)).splitlines()[-3:]
    assert (int(asked), int(used)) == (COUNT // 150 // 8, 2)
    assert "ray.shutdown()" in refusal
    check_store(tmp_path / "store", fleet[1])
