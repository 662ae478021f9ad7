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
    "--fault", "faults", "CAUSE:KIND=COUNT", int, "Like shunt:step=2, sensor:drift=1 or mismatch=1."
)
@click.option("--healthy", is_flag=True, help="No faults, instead of one of each.")
@click.option("--step-size", default=4.0, show_default=True, help="In % of power.")
@click.option("--drift-rate", default=1.5, show_default=True, help="In % of power a year.")
@click.option("--ageing", default=0.3, show_default=True, help="Every module's loss, in % a year.")
@click.option("--noise", default=0.002, show_default=True, help="As a share of Isc.")
@click.option("--sensor-noise", default=1.0, show_default=True, help="In % of irradiance, and °C.")
@click.option("--shading", default=0.03, show_default=True, help="The share of shaded sweeps.")
@options.seed
def simulate(out: str, faults: dict[str, int], healthy: bool, **given: Any) -> None:
    """Simulate a fleet's curves, with seasons, noise, shade and faults."""
    from ..simulation.simulator import Simulator

    truth = Simulator(faults=faults if faults or healthy else None, **given).save(out)
    options.report_written(out, truth)


@click.command()
@click.option("--out", metavar="STORE", default="demo-store", show_default=True)
def demo(out: str) -> None:
    """Simulate a fleet, then fit it, find what is ageing, and write the report."""
    from ..fleet.demo import run_demo

    for text in run_demo(out):
        click.echo(text)


COMMANDS = [simulate, demo]
