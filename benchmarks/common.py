"""What the benchmarks share: curves of real modules, the last release, a stopwatch and tables."""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

FIVE = ["photocurrent", "saturation_current", "resistance_series", "resistance_shunt", "nNsVth"]
JAXPV = (sys.executable, "-m", "jaxpv")
ROOT = Path(__file__).resolve().parents[1]
RELEASE = "82ba1bb"
"""The commit of the last release, which is measured beside the checkout."""
RELEASE_PYTHON = Path(os.environ.get("JAXPV_RELEASE_PYTHON", ROOT / ".venv-release/bin/python"))
"""A Python with JAX 0.10, on which that release is fastest. `make bench` installs it."""
DATA = Path(os.environ.get("JAXPV_TEST_DATA", Path(__file__).resolve().parents[2] / "shared/data"))


def cec_curves(count, points=200, noise=0.002, seed=0):
    """Curves of random CEC modules in random weather, with noise as a share of Isc."""
    rng = np.random.default_rng(seed)
    library = pvlib.pvsystem.retrieve_sam("CECMod").T
    chosen = library.iloc[rng.integers(len(library), size=count)]
    names = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
    irradiance, temp_cell = rng.uniform(200, 1100, count), rng.uniform(5, 65, count)
    five = pvlib.pvsystem.calcparams_cec(
        irradiance, temp_cell, *(chosen[name].to_numpy(float) for name in names)
    )
    voltage = np.outer(pvlib.pvsystem.v_from_i(0.0, *five), np.linspace(0, 1, points))
    current = pvlib.pvsystem.i_from_v(voltage, *(np.asarray(p)[:, None] for p in five))
    current += noise * current[:, :1] * rng.standard_normal(current.shape)
    return pd.DataFrame(
        {
            "irradiance": irradiance,
            "temp_cell": temp_cell,
            "cells_in_series": chosen["N_s"].to_numpy(int),
            "voltage": list(voltage),
            "current": list(current),
        }
    )


def cwru_curves(count):
    """Outdoor curves, some shaded or dim, repeated to a count. None without the public data."""
    import jaxpv

    if not (path := DATA / "cwru" / "curves.parquet").exists():
        print(f"\nThere is no {path}, so those curves are left out. Set JAXPV_TEST_DATA.")
        return None
    curves = jaxpv.read_curves(path)[["voltage", "current"]]
    return curves.iloc[np.arange(count) % len(curves)].reset_index(drop=True)


def timed(function, repeats=1, clock=time.perf_counter):
    """The function's result, and the median of its times in seconds."""
    times = []
    for _ in range(repeats):
        began = clock()
        result = function()
        times.append(clock() - began)
    return result, float(np.median(times))


def show(title, rows):
    """Print a list of dicts as a table."""
    table = pd.DataFrame(rows).to_string(index=False, na_rep="", float_format="{:,.6g}".format)
    print(f"\n{title}\n{table}", flush=True)


def measured(*command, **options):
    """A command's seconds and peak memory in MiB, as a process of its own."""
    launcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    # A small process in between keeps this one's own memory out of the figure.
    printed = subprocess.check_output(
        [sys.executable, "-c", launcher, *map(str, command)], **options
    )
    seconds, kibibytes = map(float, printed.split())
    return seconds, kibibytes / 1024


def versions(scratch):
    """The folders from which to import the checkout and, given its history, the last release."""
    release = scratch / RELEASE
    if not RELEASE_PYTHON.exists():
        print(
            f"\nThere is no {RELEASE_PYTHON}, so {RELEASE} is left out. Run make .venv-release/ready."
        )
        return {"now": ROOT}
    if not release.exists():
        archive = subprocess.run(
            ["git", "archive", RELEASE, "jaxpv"], cwd=ROOT, capture_output=True
        )
        if archive.returncode:
            print(f"\nGit cannot find {RELEASE}, so it is left out. Fetch the whole history.")
            return {"now": ROOT}
        release.mkdir()
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=release, check=True)
    return {"now": ROOT, RELEASE: release}


def python_of(version):
    """The interpreter that runs one of `versions`."""
    return RELEASE_PYTHON if version == RELEASE else sys.executable


def environment(root, cache):
    """For a process that imports the jaxpv in `root`, and has `cache` as its user's cache folder."""
    plain = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    path = os.pathsep.join([str(root), str(ROOT / "benchmarks")])
    return plain | {"PYTHONPATH": path, "PYTHONSAFEPATH": "1", "XDG_CACHE_HOME": str(cache)}


def in_each_version(scratch, function, *arguments):
    """What a benchmark's function returns in a process of each version, by the version's name."""
    script = Path(function.__code__.co_filename).stem
    call, answer, found = scratch / "call", scratch / "answer", {}
    call.write_bytes(pickle.dumps(arguments))
    program = (
        f"import pickle, sys, pathlib, jaxpv, {script}; root, call, answer = map(pathlib.Path, sys.argv[1:]);"
        "jaxpv.__file__.startswith(str(root)) or sys.exit(f'{jaxpv.__file__} hides {root}');"
        f"answer.write_bytes(pickle.dumps({script}.{function.__name__}(*pickle.loads(call.read_bytes()))))"
    )
    for name, root in versions(scratch).items():
        # Only warm calls are timed, so each version may keep its kernels from part to part.
        kept = {"JAX_COMPILATION_CACHE_DIR": str(scratch / f"kernels-{name}")}
        kept["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        command = [python_of(name), "-c", program, root, call, answer]
        subprocess.run(command, env=environment(root, scratch) | kept, check=True)
        found[name] = pickle.loads(answer.read_bytes())
    return found


def run_parts(description, parts, flag, default):
    """Run `part(scratch, size)` for each part that the command line names, or for all."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument(flag, dest="size", type=int, default=default, help=f"default: {default}")
    chosen = parser.parse_args()
    if unknown := [part for part in chosen.parts if part not in parts]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(parts)}")
    if chosen.size < 1:
        parser.error(f"{flag} must be at least 1")
    with tempfile.TemporaryDirectory() as scratch:
        for part in chosen.parts or parts:
            parts[part](Path(scratch), chosen.size)
