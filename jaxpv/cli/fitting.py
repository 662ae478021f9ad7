"""Commands that fit curves."""

from typing import Any

import click

from . import options


@click.command()
@options.inputs
@click.option("--out", metavar="STORE", help="Folder or URI for the results; else only print.")
@options.model
@click.option("--method", default="auto", show_default=True, help=options.METHODS)
@options.fitting
@options.polish
@options.reading
@click.option("--overwrite", is_flag=True, help="Replace what the store holds.")
@options.as_json
def fit(
    inputs: tuple[str, ...], out: str, overwrite: bool, as_json: bool, reading: Any, **given: Any
) -> None:
    """Fit a circuit model to every curve in files, folders or globs."""
    from ..fitting.settings import FitSettings
    from ..fleet.job import fit_files
    from ..io.reading.options import ReadOptions

    summary = fit_files(inputs, out, FitSettings(**given), overwrite, ReadOptions(**reading))
    for error in summary.errors:
        click.echo(f"Error: {error}", err=True)
    options.print_json(summary.as_dict()) if as_json else click.echo(summary)
    if summary.errors:
        raise SystemExit(1)


@click.command()
@click.option("--out", metavar="STORE", default="demo-store", show_default=True)
def demo(out: str) -> None:
    """Simulate a fleet and fit it."""
    import tempfile

    import numpy as np
    import pandas as pd

    from ..circuits.evaluate import i_from_v, v_from_i
    from ..fitting.settings import FitSettings
    from ..fleet.job import fit_files

    rng = np.random.default_rng(0)
    centre = {"photocurrent": 9, "saturation_current": 3e-10, "nNsVth": 1.6}
    centre |= {"resistance_series": 0.35, "resistance_shunt": 400}
    truth: Any = {name: value * rng.lognormal(0, 0.1, (2000, 1)) for name, value in centre.items()}
    voltage = v_from_i(0, **truth) * np.linspace(0, 1, 100)
    current = i_from_v(voltage, **truth) + rng.normal(0, 0.01, voltage.shape)
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"voltage": list(voltage), "current": list(current)}).to_parquet(
            f"{folder}/c.parquet"
        )
        click.echo(fit_files([folder], out, FitSettings()))


COMMANDS = [fit, demo]
