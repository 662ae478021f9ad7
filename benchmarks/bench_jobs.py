"""File to file: the rate beside `jaxpv.fit`'s, how time and memory grow, reruns, and start-up.

Arguments choose the parts to run; without any, all but `ray` run.

    speed       the rate, reruns and start-up
    one-file    memory for ten times the curves in one Parquet file
    100-files   the same in 100 Parquet files
    small-csvs  the same in CSVs of one curve each
    ray         two one-core Ray workers beside one
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from common import JAXPV, cec_curves, measured, show, timed

import jaxpv

BLOCK = 20_000
MOST_GROWTH, MOST_GROWTH_IN_100_FILES = 1.3, 1.2
"""Of the peak memory, for ten times the curves."""


def write_fleet(path, curves, blocks, first=0):
    """Copies of some curves, each with its own noise and ids, a row group at a time."""
    table, rng = pa.Table.from_pandas(curves), np.random.default_rng(first)
    current = table["current"].combine_chunks()
    table = table.append_column("curve_id", pa.nulls(len(table), pa.string()))
    with pq.ParquetWriter(path, table.schema, use_dictionary=False) as writer:
        for block in range(first, first + blocks):
            values = current.values.to_numpy() * rng.normal(1, 1e-4, len(current.values))
            ids = pa.array([f"{block}-{k}" for k in range(len(table))])
            fresh = table.set_column(
                4, "current", pa.ListArray.from_arrays(current.offsets, values)
            )
            writer.write_table(fresh.set_column(5, "curve_id", ids))
    return path


def in_process(folder, curves):
    small, large = (write_fleet(folder / f"{n}.parquet", curves, n) for n in (5, 50))
    many = pd.concat([curves] * 2)
    jaxpv.fit(many)
    in_memory = len(many) / timed(lambda: jaxpv.fit(many), 5)[1]
    measured(*JAXPV, "fit", small)  # Fills the cache of compiled kernels.
    rows = []
    for path, count in ((small, 5 * BLOCK), (large, 50 * BLOCK)):
        seconds, memory = measured(*JAXPV, "fit", path, "--out", folder / f"store-{count}")
        share = 100 * count / seconds / in_memory
        rows.append({"curves": count, "s": seconds, "MiB": memory, "% of jaxpv.fit's rate": share})
    show(f"Parquet to Parquet, a whole process (jaxpv.fit: {in_memory:,.0f} curves/s)", rows)

    one = cec_curves(1, points=50).explode(["voltage", "current"])
    one.to_csv(folder / "one.csv", index=False)
    commands = {
        "a rerun of the million": (*JAXPV, "fit", large, "--out", folder / f"store-{50 * BLOCK}"),
        "a second fit of one curve": (*JAXPV, "fit", folder / "one.csv"),
        "jaxpv --help": (*JAXPV, "--help"),
        "python -c 'import jax, pandas'": (sys.executable, "-c", "import jax, pandas"),
    }
    seconds = [
        np.median([measured(*command)[0] for _ in range(5)]) for command in commands.values()
    ]
    show("Start-up", {"command": list(commands), "s": seconds})


def growth(title, folder, inputs, most=MOST_GROWTH):
    """Fit two inputs, given by their counts of curves, and say whether memory kept in bounds."""
    measured(*JAXPV, "fit", inputs[min(inputs)])  # Fills the cache of compiled kernels.
    rows = []
    for count, path in inputs.items():
        seconds, memory = measured(*JAXPV, "fit", path, "--out", folder / f"store-{count}")
        rows.append({"curves": count, "s": seconds, "MiB": memory})
    rows[1]["growth"] = rows[1]["MiB"] / rows[0]["MiB"]
    show(f"Peak memory for {title} (it may grow {most} times)", rows)
    return rows[1]["growth"] <= most


def one_file(folder, curves):
    inputs = {n * BLOCK: write_fleet(folder / f"{n}.parquet", curves, n) for n in (5, 50)}
    return growth("one Parquet file", folder, inputs)


def hundred_files(folder, curves):
    inputs = {100 * each: folder / f"{each}-each" for each in (1000, 10_000)}
    for count, path in inputs.items():
        path.mkdir()
        for k in range(100):
            write_fleet(path / f"{k:03}.parquet", curves[: count // 100], 1, first=k)
    return growth("100 Parquet files", folder, inputs, MOST_GROWTH_IN_100_FILES)


def small_csvs(folder, curves):
    inputs = {count: folder / f"{count}-files" for count in (1000, 10_000)}
    for count, path in inputs.items():
        path.mkdir()
        for k, curve in enumerate(curves[:count].itertuples()):
            points = np.column_stack([curve.voltage, curve.current])
            np.savetxt(path / f"{k:05}.csv", points, "%.6g", ",", header="V,I", comments="")
    return growth("CSVs of one curve each", folder, inputs)


def on_ray(folder, curves):
    path, rows = write_fleet(folder / "fleet.parquet", curves, 50), []
    subprocess.check_output(
        [
            *JAXPV,
            "fit",
            write_fleet(folder / "warm.parquet", curves, 1),
            "--out",
            folder / "w",
            "--ray",
            "local",
        ]
    )
    for workers in (1, 2):
        command = [*JAXPV, "fit", path, "--out", folder / f"{workers}", "--ray", "local", "--json"]
        seconds = json.loads(subprocess.check_output([*command, "--workers", str(workers)]))[
            "seconds"
        ]
        parts = sorted(p.stat().st_mtime for p in (folder / f"{workers}" / "fits").iterdir())
        steady = (len(parts) - 2) / len(parts) * 50 * BLOCK / (parts[-1] - parts[1])
        rows.append({"workers": workers, "s": seconds, "curves/s once started": steady})
    for row in rows:
        row["speed-up, whole job"] = rows[0]["s"] / row["s"]
        row["once started"] = row["curves/s once started"] / rows[0]["curves/s once started"]
    show("A million curves on Ray, one core for each worker", rows)


PARTS = {
    "speed": in_process,
    "one-file": one_file,
    "100-files": hundred_files,
    "small-csvs": small_csvs,
    "ray": on_ray,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    chosen = parser.parse_args().parts or [part for part in PARTS if part != "ray"]
    if unknown := [part for part in chosen if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    fleet, missed = cec_curves(BLOCK), []
    for part in chosen:
        with tempfile.TemporaryDirectory() as scratch:
            if PARTS[part](Path(scratch), fleet) is False:
                missed.append(part)
    sys.exit(f"Memory grew too much in: {', '.join(missed)}" if missed else 0)
