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


COMMANDS = [fit]
