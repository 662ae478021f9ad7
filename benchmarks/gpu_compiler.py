"""The default fit's programs and the searches', compiled by XLA's GPU compiler without a GPU.

`make .venv/cuda-compiler/ready` installs the compiler in a folder of its own, since JAX would try
to start it in every process. `compile_for` runs this file with that folder on its path.
"""

import json
import math
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

PLUGIN = Path(sys.prefix) / "cuda-compiler"
MISSING = f"There is no CUDA compiler in {PLUGIN}. Run: make .venv/cuda-compiler/ready"
POINTS = 200


class Card(NamedTuple):
    """A card's nominal figures. Sizes are in bytes, and `bandwidth` is its memory's, a second."""

    capability: tuple[int, int]
    cores: int
    lanes: int
    threads: int
    shared_memory: int
    cache: int
    memory: int
    bandwidth: int
    gigahertz: float


CARDS = {
    "A100": Card((8, 0), 108, 64, 2048, 164 << 10, 40 << 20, 40 << 30, 1555 * 10**9, 1.41),
    "RTX 4090": Card((8, 9), 128, 128, 1536, 100 << 10, 72 << 20, 24 << 30, 1008 * 10**9, 2.52),
}
_TARGET = """
platform_name: "CUDA"
dnn_version_info {{ major: 9 minor: 8 }}
gpu_device_info {{
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: {0.threads}
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  shared_memory_per_block: 49152 shared_memory_per_block_optin: {optin}
  shared_memory_per_core: {0.shared_memory}
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  core_count: {0.cores} fpus_per_core: {0.lanes} clock_rate_ghz: {0.gigahertz}
  memory_bandwidth: {0.bandwidth} l2_cache_size: {0.cache} device_memory_size: {0.memory}
  cuda_compute_capability {{ major: {0.capability[0]} minor: {0.capability[1]} }}
}}
"""
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%\S+ = (?P<shape>.*?) (?P<kind>[a-z][\w-]*)\(")
_ARRAY = re.compile(r"\b(pred|[a-z]+(\d+))\[([\d,]*)\]")
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_TRIP_COUNT = re.compile(r'"known_trip_count":\{"n":"(\d+)"')
_CALLERS = ("while", "conditional", "call", "async-start")


def _instructions(text):
    """Each instruction that a compiled program runs, with the turns of the loops around it.

    Those are listed from the outermost in. A loop that tests data has None for its turns.
    """
    bodies = {
        name: body.splitlines()
        for name, body in re.findall(r"^(ENTRY|%\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S)
    }

    def walk(name, loops):
        for line in bodies[name]:
            if not (found := _INSTRUCTION.match(line)) or found["kind"] in _NO_KERNEL:
                continue
            yield found, loops
            if found["kind"] in _CALLERS:
                inside = (*loops, _turns(line)) if found["kind"] == "while" else loops
                for called in re.findall(r"%[\w.-]+", line[found.end() :].partition("), ")[2]):
                    if called in bodies:
                        yield from walk(called, inside)

    return walk("ENTRY", ())


def _turns(line):
    known = _TRIP_COUNT.search(line)
    return int(known[1]) if known else None


def _origin(line):
    origin = re.search(r'op_name="([^"]*)"', line)
    return origin[1].partition("/")[2] if origin else ""


def kernels_in(text):
    """Each kernel of a compiled program, once, with what it writes and the loops that repeat it."""
    kernels = []
    for found, loops in _instructions(text):
        if found["kind"] in _CALLERS or found["kind"].endswith("-done"):
            continue
        arrays = list(_ARRAY.finditer(found["shape"]))
        written = sum(
            int(a[2] or 8) // 8 * math.prod(int(n) for n in a[3].split(",") if n) for a in arrays
        )
        kernels.append(
            {
                "kind": found["kind"],
                "written": written,
                "loops": list(loops),
                "arrays": " ".join(f"{n}×{a}" for a, n in Counter(a[0] for a in arrays).items()),
                "origin": _origin(found.string),
            }
        )
    return kernels


def waits_in(text):
    """Each place at which the card waits for the host: a branch, or a loop that tests data."""
    return [
        {"kind": found["kind"], "loops": list(loops), "origin": _origin(found.string)}
        for found, loops in _instructions(text)
        if found["kind"] == "conditional"
        or (found["kind"] == "while" and _turns(found.string) is None)
    ]


def with_plugin(**more):
    """The environment of a process in which JAX finds the CUDA plugin."""
    path = filter(None, (str(PLUGIN), os.environ.get("PYTHONPATH")))
    return os.environ | {"PYTHONPATH": os.pathsep.join(path), **more}


def compile_for(card, precision, *methods):
    """A dict for each program that a full chunk of curves goes through, if all of them are hard.

    With `methods`, the programs are instead the search of each.
    """
    environment = with_plugin(JAX_PLATFORMS="cpu", JAX_ENABLE_COMPILATION_CACHE="false")
    environment.pop("XLA_FLAGS", None)
    command = [sys.executable, __file__, card, precision, *methods]
    return json.loads(subprocess.check_output(command, env=environment, timeout=1200))


def _programs(card, precision, methods):
    import jax
    import numpy as np
    import pyarrow as pa
    from jax.experimental.topologies import get_topology_desc

    from jaxpv.fitting.coordinates import make_box
    from jaxpv.fitting.default_fit import fit_by_default
    from jaxpv.fitting.descent import Task
    from jaxpv.fitting.fitter import Fitter
    from jaxpv.fitting.limits import limits_per_curve
    from jaxpv.fitting.methods import Method
    from jaxpv.fitting.padding import bucket_of, pad
    from jaxpv.fitting.screening import inspect
    from jaxpv.fitting.settings import FitSettings
    from jaxpv.runtime.device import CPU_POINTS, GPU_POINTS, floats_as, take
    from jaxpv.runtime.kernels import compiled

    jax.devices()  # Registers the plugin.
    target = _TARGET.format(card, optin=card.shared_memory - 1024)
    (gpu,) = get_topology_desc("", "cuda", target_config=target, topology="1x1x1").devices
    mesh, programs = jax.sharding.Mesh([gpu], "card"), {}
    sharding = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec())

    def placed(array, *rows):
        array = np.asarray(array)
        shape = (*rows, *array.shape[len(rows) :])
        return jax.ShapeDtypeStruct(shape, array.dtype, sharding=sharding)

    def size(tree):
        return sum(math.prod(a.shape) * a.dtype.itemsize for a in jax.tree.leaves(tree))

    def compile_instead(function, static, shared, *rows, work, rough=False, build, most=None):
        """Stands in for `Device.map`. Its results of all ones make every curve a hard one."""
        kernel, single = compiled(function, static, gpu.platform, build), rough and device.mixed
        count, most = len(jax.tree.leaves(rows)[0]), most or GPU_POINTS // work
        if single:
            shared, rows = floats_as(np.float32, (shared, rows))
        arguments = jax.tree.map(placed, shared), jax.tree.map(lambda a: placed(a, most), rows)
        with jax.enable_x64(not single):
            lowered = kernel.jitted.lower(*arguments)
            if (function, static) not in programs:
                text = lowered.compile(kernel.options).as_text()
                programs[function, static] = {
                    "name": function.__name__,
                    "platform": gpu.platform,
                    "curves": most,
                    "sent": size(arguments),
                    "fetched": size(lowered.out_info),
                    "calls": sorted(set(re.findall(r'custom_call_target="([^"]*)"', text))),
                    "kernels": kernels_in(text),
                    "waits": waits_in(text),
                }
        return jax.tree.map(lambda out: np.ones((count, *out.shape[1:])), lowered.out_info)

    device = SimpleNamespace(
        device=gpu, points=GPU_POINTS, mixed=precision == "mixed", map=compile_instead
    )
    width = int(bucket_of(np.array(POINTS)))
    voltage = np.linspace(0, 1, POINTS)
    points = pad(pa.table({"voltage": [voltage], "current": [1 - voltage**9]}), width)
    fitter = Fitter(FitSettings())
    if not methods:
        count = GPU_POINTS // width

        def copies(some, _):
            return take(points, np.zeros_like(some))

        fit_by_default([device], fitter.needs, True, copies, count, width, None)
        return list(programs.values())

    (cpu, *_), model = fitter.devices, fitter.model
    curves, extent, _ = cpu.map(inspect, (), fitter.needs, points, work=CPU_POINTS)
    thermal, seeds = np.full(1, np.nan), np.zeros((1, 2), np.uint32)
    limits = limits_per_curve(model, {}, thermal)
    box = cpu.map(make_box, (model.circuit,), None, extent, limits, work=CPU_POINTS)
    task = Task(device, model, fitter.objective, curves, box, seeds, thermal)
    for method in methods:
        Method(FitSettings(method=method)).search(task)
    return list(programs.values())


if __name__ == "__main__":
    print(json.dumps(_programs(CARDS[sys.argv[1]], sys.argv[2], sys.argv[3:])))
