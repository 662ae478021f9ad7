"""Job specs, run without Ray."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import jaxpv
from tests.store.deliveries import deliver
from tests.support import make_curves


def test_the_default_executor_never_imports_ray(cli):
    deliver("in/1.parquet", "abc")
    Path("job.toml").write_text('inputs = "in"\nstore = "store"')
    script = "import sys, jaxpv; assert jaxpv.run('job.toml').summary.curves == 3; assert 'ray' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[fit]\nmetod = 'de'", "fit.metod is not a key. Did you mean method?"),
        ("[fit]\nseed = 'x'", "fit.seed"),
        ("[fit]\nmodel = 'x'", "[fit]: There is no model 'x'"),
        ("[fit.bounds]\nnNsVth = [1]", "fit.bounds.nNsVth"),
        ("[resources]\nworkers = 0", "resources: workers must be"),
        ("[trends]\nwindow = 'x'", "trends: window"),
        ("[read]\nweather = 's3://me:hunter2@bucket/w.csv'", "read.weather holds credentials"),
        ("[resources]\ntoken = 'hunter2'", "resources.token is not a key"),
        ("[fit", "line 3"),
    ],
)
def test_a_bad_spec_names_its_key(cli, text, words):
    Path("job.toml").write_text(f'inputs = "in"\nstore = "store"\n{text}\n')
    error = cli("run", "job.toml", status=2).stderr
    assert words in error and "job.toml" in error and "hunter2" not in error


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["nightly", "gpu-workstation", "bishop-study"])
def test_the_shipped_specs_run_as_they_are(tmp_path, name):
    shutil.copytree(Path(__file__).parents[2] / "jobs", tmp_path / "jobs")
    done, again = (jaxpv.run(tmp_path / "jobs" / f"{name}.toml") for _ in range(2))
    assert done.summary.statuses["ok"] > 0.99 * done.summary.curves and not done.summary.errors
    assert again.summary.already_stored == done.summary.curves
    if name == "nightly":
        assert len(again.findings.alerts) == 9 and Path(again.report).exists()
    if name == "bishop-study":
        assert done.summary.sample["rmse"].max() < 0.0022


def test_a_spec_translates_and_checks(cli):
    weather = {"irradiance": 800.0, "temp_cell": 25.0, "cells_in_series": 60}
    make_curves(count=3, noise=0.002, module_id=list("abc"), **weather).to_parquet("in.parquet")
    tables = '[translate]\nout = "stc.parquet"\nprocedure = 4\n[check]\n'
    Path("job.toml").write_text(f'inputs = "in.parquet"\nstore = "store"\n{tables}')
    cli("run", "job.toml")
    assert pd.read_parquet("stc.parquet")["i_sc"].tolist() == pytest.approx([9 / 0.8] * 3, rel=0.01)
    assert pd.read_parquet("store/checks")["verdict"].tolist() == ["pass"] * 3
