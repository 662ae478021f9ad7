"""`jaxpv.trends`, in this process or on Ray."""

from functools import partial
from typing import Any

from ..monitoring.analysis import Findings, find_trends
from ..monitoring.settings import TrendSettings
from ..monitoring.sites import Fits, Runner, on_threads
from ..prediction.model_tables import Source
from .driver import driver_device
from .resources import Resources
from .sites_on_ray import sites_on_ray


def runner_for(resources: Resources) -> Runner:
    """Where the bundles of sites are worked on."""
    return partial(sites_on_ray, resources) if resources.ray else on_threads


def trends(
    fits: Fits,
    *,
    nameplate: Source | None = None,
    events: Source | None = None,
    ray: str | None = None,
    workers: int | None = None,
    device: str = "auto",
    **settings: Any,
) -> Findings:
    """Follow each module at 1000 W/m² and 25 °C, and find what is ageing, faulty or dirty.

    Args:
        fits: A store, into which the tables are then written, after `checks` unless that is up to
            date; or a table from `jaxpv.fit`.
        nameplate: As for `jaxpv.check`. Without it, that of a store's last check is used.
        events: A file or a table with `timestamp`, `site` or `module_id`, and `event`: "cleaned",
            "repaired", "replaced", "recalibrated" or "damaged".
        ray: "local" or a cluster's address, to share the sites out on Ray.
        workers: The number of Ray workers. By default one for each core.
        device: `auto`, `cpu` or `gpu`, for solving a nameplate's datasheets. The statistics, and
            everything on Ray, run on the CPU.
        **settings: Sizes are percentages of a module's power.
            window: "day", "week", "month", "quarter", "year", or "auto" by the record's length.
            drift_rate: The yearly loss from which a drift is an alert (0.7).
            step_size: The same for an abrupt loss (1).
            outlier_size: The same for a shortfall against like modules (3).
            power_threshold: The share of the first power whose crossing is projected (80).

    Returns:
        The tables `trends`, `rates`, `alerts` and `modules` of docs/outputs.md, as a named tuple.
        The tables `soiling` and `rescans` are further attributes.
    """
    resources = Resources(ray=ray, workers=workers)
    runner, device = runner_for(resources), driver_device(device, resources)
    return find_trends(fits, TrendSettings(**settings), nameplate, events, runner, device)
