"""Write `fixtures-0.1/`: a format 1 store, its simulated curves, and tables of models.

The fixtures stand for what users of the first release have on their disks, so only that release
may write them. From the root of the repository:

    release=$(mktemp -d) && git archive abc1b6d | tar -x -C "$release"
    PYTHONPATH="$release" .venv/bin/python -P tests/released/write_fixtures_0_1.py
"""

import shutil
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import pandas as pd

import jaxpv
from jaxpv.cli import main

FIXTURES = Path(__file__).resolve().parent / "fixtures-0.1"
# The share of the year at which each file of curves ends. The store lacks the last file.
ENDS = {"first": 0.45, "second": 0.9, "later": 1.0}


def command(line):
    main(line.split(), standalone_mode=False)


def write_curves():
    """A year of four modules, of which one has a step in series resistance."""
    fault = {"series_resistance:step": 1}
    curves, _ = jaxpv.simulate(4, 1.0, per_day=0.35, points=40, faults=fault, step_size=8)
    curves = curves.sort_values("timestamp", kind="stable")
    start = 0
    for name, share in ENDS.items():
        end = round(share * len(curves))
        curves[start:end].to_parquet(f"{name}.parquet", index=False)
        start = end


def write_store():
    # The release starts a second part file only after 8,192 rows, too many to keep here.
    import_module("jaxpv.io.writer").SMALL = 1
    command("fit first.parquet --out store")
    command("fit second.parquet --out store")
    command("trends store")


def write_models():
    """The models, and what the release predicts from them."""
    weather = pd.DataFrame({"irradiance": [1000.0, 600.0, 200.0], "temp_cell": [25.0, 50.0, 10.0]})
    weather["timestamp"] = pd.date_range("2024-06-01 10:00", periods=3, freq="h", tz="UTC")
    weather.to_csv("conditions.csv", index=False)
    for law in ("desoto", "epam"):
        command(f"calibrate first.parquet --model {law} --out {law}.parquet")
        command(f"predict {law}.parquet conditions.csv --out {law}-predictions.parquet")


if __name__ == "__main__":
    import_module("jaxpv.io.writer")  # Later code has no such module, and so deletes nothing.
    shutil.rmtree(FIXTURES, ignore_errors=True)
    FIXTURES.mkdir()
    with chdir(FIXTURES):  # A store records its inputs' paths, which must be relative.
        write_curves()
        write_store()
        write_models()
