"""What the benchmarks share: curves of real modules, a stopwatch and a table printer."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

FIVE = ["photocurrent", "saturation_current", "resistance_series", "resistance_shunt", "nNsVth"]
JAXPV = (sys.executable, "-m", "jaxpv")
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


def timed(function, repeats=1):
    """The function's result, and the median of its times in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return result, float(np.median(times))


def show(title, rows):
    """Print a list of dicts as a table."""
    table = pd.DataFrame(rows).to_string(index=False, na_rep="", float_format="{:,.6g}".format)
    print(f"\n{title}\n{table}", flush=True)


def measured(*command):
    """A command's seconds and peak memory in MiB, as a process of its own."""
    launcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    # A small process in between keeps this one's own memory out of the figure.
    printed = subprocess.check_output([sys.executable, "-c", launcher, *map(str, command)])
    seconds, kibibytes = map(float, printed.split())
    return seconds, kibibytes / 1024
