"""Every command that computes takes the device, even beside a CUDA plugin that finds no card."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest
import yaml

import jaxpv
from jaxpv.cli import main

ROOT = Path(__file__).parents[2]
ON_THE_HOST = {"cancel", "compact", "convert", "export", "logs", "shaded-cell", "status", "submit"}
JOB = """
inputs = "first.parquet"
store = "store"
"""
STAGES = {
    "simulate": 'simulate = {out = "new.parquet", modules = 4, years = 1.0, per_day = 0.35, points = 40}',
    "translate": 'translate = {out = "stc.parquet", nameplate = "sheets.csv"}',
    "check": "check = true",
    "trends": 'trends.nameplate = "sheets.csv"',
}
COMMANDS = [
    "check store",
    "check store --nameplate sheets.csv",
    "trends store --nameplate sheets.csv",
    "report store --nameplate sheets.csv",
    "translate later.parquet --nameplate sheets.csv",
    "array desoto.parquet conditions.csv",
    "simulate --out new.parquet",
    "demo",
]
# Prints each command's exit status and output. The cluster's workers are played by this process.
ON_A_HEAD = """
import json, sys
from dataclasses import replace
from click.testing import CliRunner
from jaxpv.cli import main
from jaxpv.fleet import on_ray, trends, worker

def fit(orders, plan, resources):
    assert orders.fitting.device == "gpu"
    on_cpu = orders._replace(fitting=replace(orders.fitting, device="cpu"))
    return worker.Worker(on_cpu).run(plan(1))

on_ray.run_on_ray = fit
trends.sites_on_ray = lambda resources, *work: trends.on_threads(*work)
ended = [CliRunner().invoke(main, line.split(), catch_exceptions=False) for line in sys.argv[1:]]
print(json.dumps([(one.exit_code, one.output) for one in ended]))
"""

pytestmark = pytest.mark.skipif(
    jax.default_backend() != "cpu", reason="this machine has an accelerator"
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A store with stepped curves that are yet to be fitted, its inputs, and a nameplate."""
    shutil.copytree(ROOT / "tests/released/fixtures-0.2", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    shutil.rmtree("store/_steps")


def without_a_card(*lines):
    """The exit status and the output of some commands, in a process with a plugin and no card."""
    # Once this has started JAX, `auto` fails for good, so no stage can pass by ignoring its device.
    on_auto = "report store --nameplate sheets.csv"
    Path("plugin/jax_plugins").mkdir(parents=True)
    Path("plugin/jax_plugins/xla_cuda99.py").write_text("def initialize(): pass")
    path = os.pathsep.join([str(Path("plugin").resolve()), str(ROOT)])
    environment = os.environ | {"PYTHONPATH": path, "JAX_PLATFORMS": ""}
    environment.pop("CUDA_VISIBLE_DEVICES", None)
    command = [sys.executable, "-c", ON_A_HEAD, on_auto, *lines]
    (status, said), *ended = json.loads(subprocess.check_output(command, env=environment))
    assert status == 1 and "sees no NVIDIA card" in said and "--device cpu" in said
    return ended


def test_every_command_that_computes_has_the_option():
    has = {name for name, it in main.commands.items() if "device" in [p.name for p in it.params]}
    assert set(main.commands) - has == ON_THE_HOST


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_looks_for_the_device_that_it_is_given(cli, line):
    assert "--device cpu" in cli(*line.split(), "--device", "gpu", status=1).stderr


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize(("own", "flags"), [("gpu", []), ("cpu", ["--device", "gpu"])])
def test_a_stage_looks_for_the_job_s_device(cli, stage, own, flags):
    cli("fit", "first.parquet", "--out", "store")  # So that the fit has nothing to ask for.
    Path("job.toml").write_text(f'{JOB}{STAGES[stage]}\nfit.device = "{own}"')
    assert "--device cpu" in cli("run", "job.toml", *flags, status=1).stderr


@pytest.mark.parametrize("call", [jaxpv.check, jaxpv.trends, jaxpv.report])
def test_an_unknown_device_is_refused(call):
    with pytest.raises(jaxpv.UsageError, match="no device 'tpu'"):
        call("store", device="tpu")


def test_the_ray_job_s_head_runs_without_a_card():
    config, job = yaml.safe_load_all((ROOT / "cluster/rayjob.yaml").read_text())
    spec = config["data"]["job.toml"].replace("s3://my-fleet/curves", "later.parquet")
    spec = spec.replace("s3://my-fleet/", "").replace(
        "[trends]", '[trends]\nnameplate = "sheets.csv"'
    )
    Path("job.toml").write_text(spec)
    entrypoint = job["spec"]["entrypoint"].removeprefix("jaxpv").replace("/etc/jaxpv/", "")
    before = len(pd.read_parquet("store/fits"))
    ((status, said),) = without_a_card(entrypoint)
    assert status == 0, said
    assert len(pd.read_parquet("store/checks")) > before and Path("store/report.html").exists()


@pytest.mark.exhaustive
def test_every_command_runs_on_the_cpu_without_a_card():
    Path("job.toml").write_text(JOB + "\n".join([*STAGES.values(), "report = true"]))
    visit = ["fit v.parquet --out visit", "report visit --nameplate sheets.csv"]
    jaxpv.read_curves("second.csv").assign(timestamp=pd.Timestamp(0, tz="UTC")).to_parquet(
        "v.parquet"
    )
    lines = ["run job.toml", *COMMANDS, *visit, "plot later.parquet"]
    ended = without_a_card(*(f"{line} --device cpu" for line in lines))
    assert [(line, said) for line, (status, said) in zip(lines, ended, strict=True) if status] == []
