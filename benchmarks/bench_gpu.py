"""What the default fit asks of a GPU, by XLA's compiler, and an estimated ceiling for each card.

Nothing here runs on a GPU. Arguments choose the precisions; without any, it is `mixed`.

Each kernel counts once, with the whole of its outputs, however often a loop repeats it: how often
depends on the curves. The ceiling is the least of three rates, for curves of which none is hard:

    memory  the card's bandwidth, over the first program's bytes written and then read once
    link    `LINK`, over the bytes between host and device
    host    the cores that feed the card, over the measured time of a job whose programs are free

It leaves out arithmetic, launches, repeats and the card's cache, so it is only an estimate.
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from bench_jobs import BLOCK, write_fleet
from common import cec_curves, show
from gpu_compiler import CARDS, MISSING, PLUGIN, POINTS, compile_for

import jaxpv
from jaxpv.runtime.device import Device

LINK = 25e9
"""Bytes a second over 16 lanes of PCIe 4."""
HOST_CORES = 8
OWN_BYTES = 2 * 8 * POINTS


def host_seconds(folder):
    """The processor time for a curve, Parquet to Parquet, with each program's results replayed."""
    really, results, times = Device.map, {}, []

    def replay(device, function, static, shared, points, *rest, **options):
        if function not in results:
            results[function] = really(device, function, static, shared, points, *rest, **options)
        kept = results[function]
        return np.resize(kept, (len(points.length), kept.shape[1]))

    write_fleet(folder / "curves.parquet", cec_curves(BLOCK, POINTS), 5)
    with patch.object(Device, "map", replay):
        for turn in range(4):  # The first compiles.
            spec = folder / f"{turn}.toml"
            spec.write_text(f'inputs = "curves.parquet"\nstore = "{turn}"\n[fit]\ndevice = "cpu"\n')
            began = time.process_time()
            jaxpv.run(spec)
            times.append(time.process_time() - began)
    return float(np.median(times[1:])) / (5 * BLOCK)


def figures(program):
    kernels, curves = program["kernels"], program["curves"]
    looped = [kernel for kernel in kernels if kernel["loops"]]
    return {
        "program": program["name"],
        "fused kernels": sum(kernel["kind"] == "fusion" for kernel in kernels),
        "other kernels": sum(kernel["kind"] != "fusion" for kernel in kernels),
        "kernels in loops": len(looped),
        "waits for the host": len(program["waits"]),
        "B written": sum(kernel["written"] for kernel in kernels) // curves,
        "B of that in loops": sum(kernel["written"] for kernel in looped) // curves,
        "B moved": (program["sent"] + program["fetched"]) // curves,
    }


def largest(programs):
    for program in programs:
        for kernel in sorted(program["kernels"], key=lambda kernel: -kernel["written"])[:6]:
            yield {
                "program": program["name"],
                "B written": kernel["written"] // program["curves"],
                "arrays": kernel["arrays"][:50],
                "origin": kernel["origin"][-50:],
            }


def main(precisions):
    if not PLUGIN.is_dir():
        sys.exit(MISSING)
    with tempfile.TemporaryDirectory() as folder:
        host = host_seconds(Path(folder))
    ceilings = []
    for precision in precisions:
        for name, card in CARDS.items():
            programs = compile_for(name, precision)
            rows = [figures(program) for program in programs]
            title = f"{name}, {precision}: {len(rows)} programs, for a curve of {OWN_BYTES:,} B"
            show(f"{title}, each loop counted once", rows)
            show("The kernels that write most", list(largest(programs)))
            rates = {
                "memory": int(card.bandwidth / (2 * rows[0]["B written"])),
                "link": int(LINK / rows[0]["B moved"]),
                f"{HOST_CORES} host cores": int(HOST_CORES / host),
            }
            ceilings.append(
                {"card": name, "precision": precision, **rates, "ceiling": min(rates.values())}
            )
    show(
        f"An estimate, not a measurement: curves a second (host: {host * 1e6:.1f} µs a curve)",
        ceilings,
    )


if __name__ == "__main__":
    main(sys.argv[1:] or ["mixed"])
