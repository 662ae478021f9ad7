"""XLA's real GPU compiler and the real CUDA plugin, without a card. `make test-gpu` runs these."""

import os
import shutil
import subprocess
import sys

import pytest

from benchmarks import gpu_compiler
from tests.support import make_curves


@pytest.fixture
def plugin():
    if not gpu_compiler.PLUGIN.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(gpu_compiler.MISSING)


@pytest.mark.gpu_compiler
@pytest.mark.parametrize("precision", ["mixed", "float64"])
@pytest.mark.parametrize("card", gpu_compiler.CARDS)
def test_the_default_fit_compiles_and_its_first_pass_never_waits(plugin, card, precision):
    programs = gpu_compiler.compile_for(card, precision)
    assert [program["name"] for program in programs] == ["first_pass", "second_pass"]
    assert programs[0]["waits"] == []
    assert len(programs[0]["kernels"]) <= 80
    for program in programs:
        assert program["platform"] == "gpu"
        assert not any("callback" in call for call in program["calls"])
        assert any(kernel["kind"] == "fusion" for kernel in program["kernels"])
        moved = (program["sent"] + program["fetched"]) / program["curves"]
        assert 1 < moved / (2 * 8 * gpu_compiler.POINTS) <= 1.5


@pytest.mark.gpu_compiler
@pytest.mark.parametrize("card", gpu_compiler.CARDS)
def test_a_search_runs_many_generations_between_looks_by_the_host(plugin, card):
    methods = ("ga", "de", "pso")
    programs = gpu_compiler.compile_for(card, "mixed", *methods)
    for method, program in zip(methods, programs, strict=True):
        assert [(wait["kind"], wait["loops"]) for wait in program["waits"]] == [("while", [])], (
            method
        )
        repeated = [kernel for kernel in program["kernels"] if None in kernel["loops"]]
        # The costs are sums over a curve's points, and every generation works them out.
        costs = [kernel["loops"] for kernel in repeated if "reduce_sum" in kernel["origin"]]
        assert costs and all(len(loops) > 1 and loops[1] >= 25 for loops in costs), method


@pytest.mark.gpu_compiler
@pytest.mark.skipif(shutil.which("nvidia-smi") is not None, reason="this machine has a driver")
def test_the_real_plugin_without_a_driver_gives_the_cause(plugin, tmp_path):
    make_curves().to_parquet(tmp_path / "c.parquet")

    def fit(device):
        command = [sys.executable, "-m", "jaxpv", "fit", tmp_path / "c.parquet", "--device", device]
        environment = gpu_compiler.with_plugin(JAX_PLATFORMS="")
        ended = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert "Traceback" not in ended.stderr
        return ended

    for ended in map(fit, ("auto", "gpu")):
        assert ended.returncode == 1 and "JAX cannot start the GPU" in ended.stderr
        assert any(cause in ended.stderr for cause in ("cuInit", "CUDA", "cuDNN"))
    assert fit("cpu").returncode == 0


PROGRAM = """
%inner (p: f32[8]) -> f32[8] {
  %p = f32[8]{0} parameter(0)
  ROOT %n = f32[8]{0} negate(%p)
}
%body (t: (f32[8])) -> (f32[8]) {
  %g = f32[8]{0} get-tuple-element(%t), index=0
  %f = f32[8]{0} fusion(%g), kind=kLoop, calls=%inner
}
%test (t: (f32[8])) -> pred[] {
  ROOT %c = pred[] fusion(%t), kind=kLoop, calls=%inner
}
%rounds (t: (f32[8])) -> (f32[8]) {
  ROOT %r = (f32[8]{0}) while(%t), body=%body, backend_config={"known_trip_count":{"n":"7"}}
}
ENTRY %main (x: f64[2,3]) -> f32[8] {
  %x = f64[2,3]{1,0} parameter(0)
  %two = (f64[2,3]{1,0}, /*index=1*/s32[5]{0}) fusion(%x), kind=kInput, calls=%inner
  %w = (f32[8]{0}) while(%two), condition=%test, body=%rounds
  ROOT %b = f32[8]{0} conditional(%k, %w), branch_computations={%inner}
}
"""


def test_kernels_are_counted_once_and_not_by_their_insides():
    found = [(kernel["written"], kernel["loops"]) for kernel in gpu_compiler.kernels_in(PROGRAM)]
    assert found == [(2 * 3 * 8 + 5 * 4, []), (1, [None]), (8 * 4, [None, 7]), (8 * 4, [])]


def test_the_host_is_waited_for_by_branches_and_by_loops_of_unknown_length():
    assert [wait["kind"] for wait in gpu_compiler.waits_in(PROGRAM)] == ["while", "conditional"]
