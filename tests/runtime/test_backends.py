"""What starting JAX takes of a GPU, as a stand-in for the CUDA plugin sees it."""

import os
import subprocess
import sys

import jax
import pytest

from jaxpv.runtime import backends
from jaxpv.runtime.process_setup import PREALLOCATE
from tests.support import make_curves

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is an accelerator")

PLUGIN = f"""
import os
from jax._src import hardware_utils, xla_bridge
hardware_utils.has_visible_nvidia_gpu = lambda: True
def start():
    print("CUDA starts")
    raise RuntimeError("there is no card")
def initialize():
    print("preallocate:", os.environ.get("{PREALLOCATE}"))
    xla_bridge.register_backend_factory("cuda", start, priority=500, fail_quietly=True)
"""
NOTEBOOK = f"""
import contextlib, os, jaxpv, pandas
with contextlib.suppress(jaxpv.JaxpvError):
    jaxpv.fit(pandas.read_parquet("c.parquet"), device="gpu")
print("afterwards:", os.environ.get("{PREALLOCATE}"))
"""
STAGES = """
import contextlib, jaxpv, numpy
from jaxpv.runtime import device, process_setup
process_setup.prepare_jax()
double = lambda _, x: 2 * x
for choice in ("cpu", "gpu", "cpu"):
    with contextlib.suppress(jaxpv.JaxpvError):
        print(device.find_devices(choice)[0].map(double, (), None, numpy.ones(1), work=64))
"""


@pytest.fixture
def python(tmp_path):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "xla_cuda99.py").write_text(PLUGIN)
    make_curves().to_parquet(tmp_path / "c.parquet")
    unset = (PREALLOCATE, "JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES")
    plain = {name: value for name, value in os.environ.items() if name not in unset}
    plain["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *sys.path])

    def run(*arguments, **settings):
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=plain | settings, text=True)

    return run


@pytest.mark.parametrize("chosen", [None, "true"])
def test_a_notebook_takes_memory_on_demand_and_keeps_its_own_setting(python, chosen):
    said = python("-c", NOTEBOOK, **({PREALLOCATE: chosen} if chosen else {})).splitlines()
    assert said == [f"preallocate: {chosen or 'false'}", "CUDA starts", f"afterwards: {chosen}"]


def test_a_command_on_the_cpu_never_starts_cuda(python):
    said = python("-m", "jaxpv", "fit", "c.parquet", "--device", "cpu")
    assert "preallocate" in said and "CUDA starts" not in said


def test_a_command_can_still_ask_for_the_gpu_after_a_step_on_the_cpu(python):
    said = python("-c", STAGES).splitlines()
    assert said == ["preallocate: false", "[2.]", "CUDA starts", "[2.]"]


def test_a_notebook_on_the_cpu_is_told_once_how_to_leave_the_gpu_alone(monkeypatch):
    monkeypatch.setattr(backends, "_started", "")
    monkeypatch.setattr(backends, "is_our_process", lambda: False)
    monkeypatch.setattr(backends, "_start_backends", lambda: "gpu")
    before = dict(jax.config.values)
    with pytest.warns(UserWarning, match="JAX_PLATFORMS=cpu") as said:
        assert backends.local_devices("cpu") == backends.local_devices("cpu")
    assert len(said) == 1 and jax.config.values == before
