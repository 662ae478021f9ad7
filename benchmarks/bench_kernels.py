"""The solver beside pvlib's, and what the default fit asks of the host and of the bus.

Arguments choose the parts to run; without any, all run.

    solver   current from voltage
    host     the host's CPU time in a Parquet-to-Parquet job, over the last release's
    bytes    the bytes to and from the device, over the curves' own
    stages   each program's time on one core, beside the machine's `exp`
"""

import os
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pvlib
import pyarrow as pa
import pyarrow.parquet as pq
from common import FIVE, RELEASE, cec_curves, cwru_curves, in_each_version, run_parts, show, timed

import jaxpv
from jaxpv.runtime import device

POINTS = 200


def solver(_, size):
    curves = cec_curves(size := min(size, 5000), POINTS)
    fits, voltage = jaxpv.fit(curves), np.stack(curves["voltage"])
    five = {name: fits[[name]].to_numpy() for name in FIVE}
    ours = jaxpv.i_from_v(voltage, **five)
    solvers = {"jaxpv.i_from_v": (jaxpv.i_from_v, size, 15)}
    for method, count in {"lambertw": size, "newton": size, "chandrupatla": min(size, 500)}.items():
        solvers[f"pvlib {method}"] = (partial(pvlib.pvsystem.i_from_v, method=method), count, 5)
    rows = []
    for name, (solve, count, repeats) in solvers.items():
        some = {key: value[:count] for key, value in five.items()}
        current, seconds = timed(partial(solve, voltage[:count], **some), repeats)
        gap = np.nanmax(np.abs(current - ours[:count]))
        rows.append({"solver": name, "ns a point": 1e9 * seconds / current.size, "gap, A": gap})
    for row in rows:
        row["jaxpv is faster by"] = row["ns a point"] / rows[0]["ns a point"]
    show(f"Current from voltage: {size:,} curves of {POINTS} points, NumPy in and out", rows)


def around_kernels(wrapper):
    """A context in which each call of a device program is `wrapper(name, kernel, *arguments)`."""
    plain = device.compiled

    def compiled(function, *how):
        return partial(wrapper, function.__name__, plain(function, *how))

    return mock.patch.object(device, "compiled", compiled)


def host_seconds(file):
    """CPU seconds of a bare read, of a job, and of the job with its programs' results replayed.

    The replay is what an infinitely fast device would leave, apart from the transfers.
    """
    path, recorded = Path(file), {}

    def key(name, arguments):
        """Threads take chunks in any order, so a chunk is known by a sample of its values."""
        leaves = map(np.asarray, jax.tree.leaves(arguments))
        return name, *((a.shape, a.flat[:: a.size // 61 + 1].tobytes()) for a in leaves)

    def record(name, kernel, *arguments):
        recorded[key(name, arguments)] = result = jax.tree.map(np.array, kernel(*arguments))
        return result

    def job():
        spec = Path(tempfile.mkdtemp(dir=path.parent), "job.toml")
        spec.write_text(f'inputs = ["../{path.name}"]\nstore = "store"\n')
        jaxpv.run(spec)
        return spec.with_name("store") / "fits"

    with around_kernels(record):
        job()
    real, whole = timed(job, 1, time.process_time)
    with around_kernels(lambda name, _, *arguments: recorded[key(name, arguments)]):
        replayed, host = timed(job, 7, time.process_time)
    pd.testing.assert_frame_equal(
        *(
            pd.read_parquet(fits, columns=["curve_id", "rmse", *FIVE]).set_index("curve_id")
            for fits in (real, replayed)
        ),
        check_like=True,
    )
    return timed(lambda: pq.read_table(path), 7, time.process_time)[1], whole, host


def host(scratch, size):
    path = scratch / "curves.parquet"
    pq.write_table(pa.Table.from_pandas(cec_curves(size, POINTS)), path, use_dictionary=False)
    found = in_each_version(scratch, host_seconds, str(path))  # Pythons pickle paths differently.
    released = found[RELEASE][2] if RELEASE in found else np.nan
    rows = [
        {
            "jaxpv": name,
            "read, µs a curve": 1e6 * read / size,
            "job": 1e6 * whole / size,
            "its host": 1e6 * replay / size,
            f"host / {RELEASE}'s": replay / released,
            "host / read": replay / read,
            "job / host": whole / replay,
        }
        for name, (read, whole, replay) in found.items()
    ]
    show(f"CPU time, Parquet to Parquet: {size:,} curves of {POINTS} points", rows)


def traffic(curves):
    """The name, the bytes in and the bytes out of every call of a program, padding included."""
    calls = []

    def count(name, kernel, *arguments):
        result = kernel(*arguments)
        trees = map(jax.tree.leaves, (arguments, result))
        calls.append((name, *(sum(np.asarray(a).nbytes for a in tree) for tree in trees)))
        return result

    with around_kernels(count):
        jaxpv.fit(curves)
    return calls


def transfers(scratch, size):
    rows = []
    for title, curves in {"CEC": cec_curves(size, POINTS), "cwru": cwru_curves(size)}.items():
        if curves is None:
            continue
        own = 16 * curves["voltage"].map(len).sum()
        for name, calls in in_each_version(scratch, traffic, curves).items():
            programs, sent, back = zip(*calls, strict=True)
            rows.append(
                {
                    "curves": title,
                    "jaxpv": name,
                    "programs": len(set(programs)),
                    "own bytes a curve": own / size,
                    "to the device": sum(sent) / size,
                    "back": sum(back) / size,
                    "both / own": (sum(sent) + sum(back)) / own,
                }
            )
    show(f"Bytes between host and device: {size:,} curves in float64", rows)


def exp_seconds():
    """The time of one float64 `exp`, on data that fits the cache."""

    def repeat(x):
        return jax.lax.fori_loop(0, 500, lambda _, x: jnp.exp(-x), x)

    kernel = jax.jit(repeat, compiler_options={"xla_cpu_prefer_vector_width": 512})
    x = np.random.default_rng(0).random((16, 512))
    with jax.enable_x64(True):
        return timed(lambda: kernel(x).block_until_ready(), 15)[1] / (500 * x.size)


def stages(_, size):
    curves, spent, cores = cec_curves(size, POINTS), Counter(), os.sched_getaffinity(0)

    def clocked(name, kernel, *arguments):
        result, seconds = timed(lambda: jax.block_until_ready(kernel(*arguments)))
        spent[name] += seconds
        return result

    confine({min(cores)})  # So that each stage's time is its own.
    jaxpv.fit(curves)
    with around_kernels(clocked):
        _, total = timed(lambda: jaxpv.fit(curves))
    spent.update({"the host": total - spent.total(), "all": total})
    exp = exp_seconds()
    confine(cores)
    rows = [
        {
            "stage": name,
            "µs a curve": 1e6 * seconds / size,
            "%": 100 * seconds / total,
            "exps a point in that time": seconds / size / POINTS / exp,
        }
        for name, seconds in spent.items()
    ]
    show(f"The default fit on one core, where an exp takes {1e9 * exp:.2f} ns", rows)


def confine(cores):
    """Keep every thread to some cores."""
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), cores)


if __name__ == "__main__":
    parts = {"solver": solver, "host": host, "bytes": transfers, "stages": stages}
    run_parts(__doc__, parts, "--curves", 50_000)
