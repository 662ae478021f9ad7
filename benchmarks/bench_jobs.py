"""File to file: the rate beside `jaxpv.fit`'s, how time and memory grow, reruns, and start-up.

With the argument `ray`: two one-core Ray workers beside one.
"""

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


def write_fleet(path, curves, blocks):
    """Copies of some curves, each with its own noise and ids, a row group at a time."""
    table, rng = pa.Table.from_pandas(curves), np.random.default_rng(0)
    current = table["current"].combine_chunks()
    table = table.append_column("curve_id", pa.nulls(len(table), pa.string()))
    with pq.ParquetWriter(path, table.schema, use_dictionary=False) as writer:
        for block in range(blocks):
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (on_ray if "ray" in sys.argv[1:] else in_process)(Path(scratch), cec_curves(BLOCK))
