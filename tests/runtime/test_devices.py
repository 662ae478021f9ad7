"""What a GPU would use, run on the CPU: mixed precision, memory limits and several devices."""

import json
import os
import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxpv
from jaxpv.runtime import device
from tests.support import (
    BEST,
    BISHOP,
    FIVE,
    MODULE,
    bishop88_curve,
    cases,
    literature_curve,
    make_curves,
)


def in_both_precisions(curves, **options):
    return (jaxpv.fit(curves, precision=p, **options) for p in ("mixed", "float64"))


@pytest.mark.parametrize("folder", cases(["sandia", "cwru"], usual=["sandia"]))
def test_mixed_precision_reaches_the_same_optima_on_real_curves(shared, folder):
    mixed, double = in_both_precisions(jaxpv.read_curves(shared / folder / "curves.parquet"))
    judged = pd.read_csv(shared / folder / "best-rmse.csv", index_col=0)["judged"]
    same = np.isclose(mixed["rmse"], double["rmse"], rtol=1e-8, atol=0)
    assert same[judged[mixed["curve_id"]]].all() and same.mean() > 0.999
    assert (mixed["status"] == "ok").all()


@pytest.mark.parametrize(
    "way", cases(["auto current", "auto residual", "de current"], ["auto current"])
)
def test_mixed_precision_reaches_the_literature_values(shared, way):
    method, objective = way.split()
    curves = pd.concat([literature_curve(shared, name) for name in BEST])
    fits = jaxpv.fit(curves, method=method, objective=objective, precision="mixed")
    np.testing.assert_allclose(fits["objective_value"], [b[objective] for b in BEST.values()], 1e-6)


@pytest.mark.exhaustive
def test_mixed_precision_reaches_the_double_diode_value(shared):
    bounds = dict.fromkeys(["saturation_current", "saturation_current_2"], (0, 1e-6))
    bounds |= dict.fromkeys(["ideality", "ideality_2"], (1, 2))
    curve = literature_curve(shared, "rtc_france")
    fit = jaxpv.fit(curve, "double_diode", bounds=bounds, precision="mixed")
    assert fit["rmse"][0] == pytest.approx(7.419371e-4, rel=1e-6)


def test_mixed_precision_finishes_beyond_float32():
    fit = jaxpv.fit(make_curves(), precision="mixed").iloc[0]
    assert fit[FIVE].to_dict() == pytest.approx(MODULE, rel=1e-9)


@pytest.mark.exhaustive
def test_mixed_precision_copes_with_a_pole():
    rng = np.random.default_rng(0)
    curves = pd.DataFrame(bishop88_curve(BISHOP, -28, 0.65, 0.002, rng) for _ in range(4))
    mixed, double = in_both_precisions(curves, model="bishop")
    np.testing.assert_allclose(mixed["rmse"], double["rmse"], rtol=1e-6)


def card(gibibytes):
    memory = {"bytes_limit": int(gibibytes * 2**30), "bytes_in_use": 0}
    return SimpleNamespace(platform="gpu", memory_stats=lambda: memory)


def test_chunks_follow_each_gpu_s_memory_and_mixed_is_its_default(monkeypatch):
    assert not device.find_devices("cpu")[0].mixed
    monkeypatch.setattr(jax, "local_devices", lambda backend: [card(1.5), card(3), card(80)])
    found = device.find_devices("gpu")
    assert [one.points for one in found] == [2**18, 2**19, device.GPU_POINTS] * 2
    assert all(one.mixed for one in found) and not device.find_devices("gpu", "float64")[0].mixed


def limit_memory(monkeypatch, rows):
    """Make every kernel run out of memory on more rows than this. Gives the sizes that were tried."""
    really, tried = device.compiled, []

    def compiled(*key):
        def kernel(shared, chunk):
            tried.append(len(jax.tree.leaves(chunk)[0]))
            if tried[-1] > rows:
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
            return really(*key)(shared, chunk)

        return kernel

    monkeypatch.setattr(device, "compiled", compiled)
    return tried


def doubled(_, x):
    return 2 * x


def test_chunks_are_halved_when_memory_runs_out_and_no_row_is_lost(monkeypatch):
    tried = limit_memory(monkeypatch, 5)
    small = device.Device(jax.devices()[0], 32)
    assert small.map(doubled, (), None, np.arange(10.0), work=2).tolist() == list(range(0, 20, 2))
    assert tried == [16, 8, 4, 4, 4] and small.points == 8


class Card:
    """A GPU that notes what it is asked, and runs out of memory on more than so many rows."""

    platform = "gpu"

    def __init__(self, monkeypatch, rows=100, error=None, when=None):
        self.rows, self.error, self.when, self.log = rows, error, when, []
        monkeypatch.setattr(device, "compiled", lambda *_: lambda _, rows: self.do("send", *rows))
        monkeypatch.setattr(jax, "device_get", lambda found: self.do("fetch", found))
        monkeypatch.setattr(jax, "default_device", lambda _: nullcontext())

    def do(self, step, rows):
        self.log.append(f"{step} {rows[0]}")
        if step == self.when and len(rows) > self.rows and rows[0] > 0:
            raise self.error
        return rows


@pytest.mark.parametrize("when", ["send", "fetch"])
@pytest.mark.parametrize("kind", [ValueError, jax.errors.JaxRuntimeError])
def test_memory_can_run_out_in_either_way_and_midway(monkeypatch, kind, when):
    gpu = device.Device(Card(monkeypatch, 2, kind("RESOURCE_EXHAUSTED: Out of memory"), when), 64)
    assert gpu.map(doubled, (), None, np.arange(11), work=2, most=4).tolist() == list(range(11))
    assert gpu.points == 4


def test_another_value_error_is_not_taken_for_lack_of_memory(monkeypatch):
    gpu = device.Device(Card(monkeypatch, 2, ValueError("shapes differ"), "send"), 4)
    with pytest.raises(ValueError, match="shapes differ"):
        gpu.map(doubled, (), None, np.arange(11), work=1)


def test_a_gpu_has_its_next_chunk_before_the_last_is_fetched(monkeypatch):
    card = Card(monkeypatch)
    device.Device(card, 2).map(doubled, (), None, np.arange(6), work=1)
    assert card.log == ["send 0", "send 2", "fetch 0", "send 4", "fetch 2", "fetch 4"]


BROKEN_PLUGINS = {
    "initialize": "def initialize(): raise RuntimeError('the driver is too old')",
    "import": "raise ImportError('the driver is too old')",
    "backend": """
from jax._src import hardware_utils, xla_bridge
hardware_utils.has_visible_nvidia_gpu = lambda: True
def start(): raise RuntimeError('the driver is too old')
def initialize():
    xla_bridge.register_backend_factory('cuda', start, priority=500, fail_quietly=False)
""",
    "no card": "def initialize(): pass",
}
EACH_CHOICE = """
import jaxpv
from jaxpv.runtime.device import find_devices
for choice in ("cpu", "auto", "gpu", "auto"):
    try:
        print(find_devices(choice)[0].device.platform)
    except jaxpv.JaxpvError as error:
        print(error)
"""


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
@pytest.mark.parametrize("fault", BROKEN_PLUGINS)
def test_a_plugin_that_fails_gives_its_cause_every_time_and_leaves_the_cpu(tmp_path, fault):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "xla_cuda99.py").write_text(BROKEN_PLUGINS[fault])
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "JAX_PLATFORMS": ""}
    environment.pop("CUDA_VISIBLE_DEVICES", None)
    command = [sys.executable, "-c", EACH_CHOICE]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    on_cpu, *others = ended.stdout.splitlines()
    assert on_cpu == "cpu" and len(others) == 3 and "Traceback" not in ended.stderr
    cause = "sees no NVIDIA card" if fault == "no card" else "the driver is too old"
    assert all(cause in line and "--device cpu" in line for line in others)


def test_a_device_too_small_for_one_curve_says_so(monkeypatch):
    limit_memory(monkeypatch, 0)
    with pytest.raises(jaxpv.JaxpvError, match="too little free memory.*--device"):
        jaxpv.fit(make_curves())


@pytest.mark.exhaustive
def test_a_kernel_s_memory_is_within_what_is_set_aside(monkeypatch):
    really, needs = device.compiled, []

    def compiled(*key):
        def kernel(*arguments):
            use = really(*key).jitted.lower(*arguments).compile().memory_analysis()
            needs.append(
                use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes
            )
            return really(*key)(*arguments)

        return kernel

    monkeypatch.setattr(device, "compiled", compiled)
    for options in ({"model": "triple_diode"}, {"method": "de"}):
        jaxpv.fit(make_curves(noise=0.002), **options)
    assert 8 < max(needs) / device.CPU_POINTS < device.POINT_BYTES


SEVERAL = """
import collections, json, jax, jaxpv
from jaxpv.runtime import device
from tests.support import make_curves
really, used = device.compiled, collections.Counter()
def compiled(*key):
    def kernel(*arguments):
        found = really(*key)(*arguments)
        used[str(jax.tree.leaves(found)[0].device)] += 1
        return found
    return kernel
device.compiled = compiled
rmse = jaxpv.fit(make_curves(count=3000, noise=0.002))["rmse"].tolist()
print(json.dumps([used, rmse]))
"""


SHARED_OUT = """
import numpy as np
from jaxpv.runtime.device import find_devices, share_out
def task(one, k):
    return one.device.id, one.map(lambda _, x: 2 * x, (), None, np.array([k]), work=1).item()
print(list(map(list, share_out(find_devices(), task, range(6)))))
"""


TWINS = """
import json, jax, numpy as np
from jaxpv.runtime.device import find_devices, share_out
from jaxpv.runtime.kernels import Build, compiled
from jaxpv.circuits.numerics import positive
compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compilations.append("backend_compile" in event))
kernel = compiled(positive, (), "cpu", Build(whole=True))
def task(_, one):
    with jax.default_device(one):
        found = kernel(np.float32([one.id + 1]), ())
    return found.device.id, found.item()
found = list(share_out(find_devices(), task, jax.devices()[::ORDER]))
print(json.dumps([sorted(found), sum(compilations)]))
"""


def test_devices_of_one_kind_share_a_program_with_the_cache_off_or_on(tmp_path):
    runs = [("", "1", 1), (str(tmp_path), "1", 1), (str(tmp_path), "-1", 0)]
    for folder, order, compilations in runs:
        found = with_three_devices(TWINS.replace("ORDER", order), JAX_COMPILATION_CACHE_DIR=folder)
        assert found == [[[0, 1], [1, 2], [2, 3]], compilations]
    assert len(list(tmp_path.glob("kernels/*"))) == 1


def with_three_devices(script, **settings):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"} | settings
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))


def test_several_devices_share_the_work_and_keep_its_order():
    used, found = zip(*with_three_devices(SHARED_OUT), strict=True)
    assert set(used) == {0, 1, 2} and found == (0, 2, 4, 6, 8, 10)


@pytest.mark.exhaustive
def test_several_devices_change_no_fit():
    used, rmse = with_three_devices(SEVERAL)
    assert len(used) == 3
    assert rmse == jaxpv.fit(make_curves(count=3000, noise=0.002))["rmse"].tolist()


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
def test_asking_for_a_missing_gpu_gives_the_cure(cli):
    assert "pip install '.[cuda]'" in cli("doctor", "--device", "gpu", status=1).stderr
    make_curves().to_parquet("c.parquet")
    assert "--device cpu" in cli("fit", "c.parquet", "--device", "gpu", status=1).stderr
