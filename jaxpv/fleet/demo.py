"""Every stage on a simulated fleet."""

from collections.abc import Iterator
from dataclasses import replace

from ..data.location import inside
from ..errors import StoreError
from ..fitting.settings import FitSettings
from ..monitoring.summaries import describe
from ..reporting.page import report
from ..simulation.simulator import Simulator
from ..store.tables import Store
from .job import Job
from .trends import trends

FAULTS = (
    *("mismatch", "series_resistance:drift", "photocurrent:step", "pid"),
    *("shorted_diode", "lost_module", "series_resistance:step", "dead", "silence"),
)
FLEET = Simulator(
    per_day=0.4,
    faults=dict.fromkeys(FAULTS, 1),
    step_size=6.0,
    string_length=6,
    field=True,
    soiling=(0.15, 0.0),
    rain=0.0,
    wash=150.0,
    sensor_drift=0.0,
    replacements=0.0,
    repairs=0.1,
    second_faults=0.1,
    events=True,
)
"""Two sites of strings, of which the first gathers dirt between its washes."""


def run_demo(out: str, device: str = "auto") -> Iterator[str]:
    """Run the stages, and say what each found."""
    store = Store(out)
    if store.files("fits") and not store.files("simulated"):
        raise StoreError(f"{out} holds real fits. Give the demo a store of its own with --out.")
    curves = inside(out, "simulated/curves.parquet")
    truth, _ = replace(FLEET, device=device).save(curves)
    yield (
        f"Simulated {FLEET.modules} strings for {FLEET.years:g} years, {len(FAULTS)} with a fault"
        f" and half at a dirty site; see {truth}\n"
    )
    yield f"{Job([curves], out, FitSettings(device=device), overwrite=True).run()}\n"
    yield f"{describe(trends(out, device=device))}\n"
    yield f"Open {report(out, device=device)}"
