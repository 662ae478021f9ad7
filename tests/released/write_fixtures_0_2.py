"""Write `fixtures-0.2/`: a format 2 store, with every table, and the files that it was made from.

Only the second release may write them. From the root of the repository:

    release=$(mktemp -d) && git archive 82ba1bb | tar -x -C "$release"
    PYTHONPATH="$release" .venv/bin/python -P tests/released/write_fixtures_0_2.py
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd

import jaxpv
from jaxpv.cli import main

FIXTURES = Path(__file__).resolve().parent / "fixtures-0.2"
FAULTS = ("series_resistance:step", "shorted_diode", "dead")


def command(line):
    main(line.split(), standalone_mode=False)


def write_inputs():
    """A year of a dirty site with three gross faults. The store lacks the last file."""
    fleet = jaxpv.simulate(
        7,
        1.0,
        per_day=0.25,
        points=40,  # As in the first release's fixtures, so that the tests share their kernels.
        faults=dict.fromkeys(FAULTS, 1),
        step_size=10,
        shading=0.02,
        soiling=0.2,
        wash=120,
        events=True,
    )
    sheet = {"module_id": "M", "i_sc": 9.0, "v_oc": 40.3, "i_mp": 8.55, "v_mp": 33.3}
    sheet |= {"alpha_sc": 0.004, "beta_voc": -0.12, "cells_in_series": 60}
    pd.DataFrame([sheet]).to_csv("sheets.csv", index=False)
    fleet.events.to_csv("events.csv", index=False)
    curves = fleet.curves.sort_values("timestamp", kind="stable")
    for name, decimals in {"voltage": 2, "current": 3}.items():  # As a tracer gives them.
        curves[name] = [points.round(decimals) for points in curves[name]]
    first, last = round(0.88 * len(curves)), round(0.9 * len(curves))
    curves[:first].to_parquet("first.parquet", index=False, compression="zstd")
    curves[first:last].explode(["voltage", "current"]).to_csv("second.csv", index=False)
    curves[last:].to_parquet("later.parquet", index=False, compression="zstd")


def write_models():
    """A model, and what the release predicts from it."""
    weather = pd.DataFrame({"irradiance": [1000.0, 600.0, 200.0], "temp_cell": [25.0, 50.0, 10.0]})
    weather.to_csv("conditions.csv", index=False)
    command("datasheet sheets.csv --out desoto.parquet")
    command("predict desoto.parquet conditions.csv --out desoto-predictions.parquet")


def write_store():
    command("fit first.parquet --out store")
    command("fit second.csv --out store")
    command("check store --nameplate sheets.csv")
    command("trends store --events events.csv")


if __name__ == "__main__":
    if jaxpv.__version__ != "0.2.0":
        raise SystemExit(__doc__)
    # The ledger holds its inputs' full paths. With those gone, any copy is a store that has moved.
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_inputs()
        write_models()
        write_store()
        shutil.rmtree(FIXTURES, ignore_errors=True)
        shutil.copytree(scratch, FIXTURES)
