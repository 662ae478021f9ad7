"""Commands that make up a fleet."""

from typing import Any

import click

from . import options


@click.command()
@click.option("--out", metavar="FILE.parquet", required=True, help="The truth goes beside it.")
@click.option("--modules", default=40, show_default=True)
@click.option("--years", default=3.0, show_default=True)
@click.option("--per-day", default=1.0, show_default=True, help="Curves a day for each module.")
@click.option("--points", default=60, show_default=True)
@options.named(
    "--fault", "faults", "CAUSE:KIND=COUNT", int, "Like shunt:step=2, sensor:drift=1 or pid=1."
)
@click.option("--healthy", is_flag=True, help="No faults, instead of one of each.")
@click.option("--step-size", default=4.0, show_default=True, help="In % of power.")
@click.option("--drift-rate", default=1.5, show_default=True, help="In % of power a year.")
@click.option("--ageing", default=0.3, show_default=True, help="Every module's loss, in % a year.")
@click.option("--noise", default=0.002, show_default=True, help="As a share of Isc.")
@click.option("--sensor-noise", default=1.0, show_default=True, help="In % of irradiance, and °C.")
@click.option("--shading", default=0.03, show_default=True, help="The share of shaded sweeps.")
@click.option("--site-size", default=20, show_default=True, help="The units of a site.")
@click.option("--string-length", type=int, help="Modules in a unit. Default: 1, or 18 in scans.")
@click.option("--field", is_flag=True, help="A realistic mix of dirt, weather, faults and repairs.")
@click.option("--soiling", type=float, multiple=True, help="In % a day. Repeat it for each site.")
@click.option("--rain", type=float, help="The mean days between rains that clean.")
@click.option("--wash", type=float, help="The days between washes.")
@click.option("--snow", type=float, help="Snowfalls in a winter.")
@click.option("--spectrum", type=float, help="The spectrum's effect, in % of current.")
@click.option("--angle", type=float, help="The glass's reflection, as b0 in ASHRAE's law.")
@click.option("--sensor-drift", type=float, help="Of every irradiance sensor, in % a year.")
@click.option("--recalibration", type=float, help="The days between a sensor's recalibrations.")
@click.option("--repairs", type=float, help="The share of faulty units that are repaired.")
@click.option("--replacements", type=float, help="The share of faulty units that are replaced.")
@click.option("--second-faults", type=float, help="The share of faulty units with another fault.")
@click.option("--visits", default=0, help="Trace on only this many days, evenly spaced.")
@click.option("--visit-error", default=2.0, show_default=True, help="Of its sensors, in % and K.")
@click.option("--scans", default=0, help="Make this many inverter scans, with no weather.")
@click.option("--inputs", default=10, show_default=True, help="Of each inverter, in scans.")
@click.option("--unused", default=0.25, show_default=True, help="The share of inputs left empty.")
@click.option("--events", is_flag=True, help="Also write the log of washes, damage and repairs.")
@options.seed
@options.device
def simulate(
    out: str, faults: dict[str, int], healthy: bool, soiling: tuple[float, ...], **given: Any
) -> None:
    """Simulate a fleet's curves, with seasons, noise, shade, dirt and faults."""
    from ..simulation.simulator import Simulator

    planted = faults if faults or healthy else None
    simulator = Simulator(faults=planted, soiling=soiling or None, **given)
    options.report_written(out, *simulator.save(out))


@click.command()
@click.option("--out", metavar="STORE", default="demo-store", show_default=True)
@options.device
def demo(out: str, device: str) -> None:
    """Simulate a fleet, then fit it, find what is ageing, and write the report."""
    from ..fleet.demo import run_demo

    for text in run_demo(out, device):
        click.echo(text)


COMMANDS = [simulate, demo]
