"""Commands for looking at curves."""

from typing import Any

import click

import jaxpv

from . import options

_MOST_NOTES = 40
"""A file of many blocks has notes on each, which would fill the screen."""


def _shortened(notes: list[str]) -> list[str]:
    more = len(notes) - _MOST_NOTES
    return notes[:_MOST_NOTES] + [f"and {more:,} more like these"] * (more > 0)


@click.command()
@options.inputs
@click.option("--out", metavar="FILE.parquet", required=True, help="The curves, a row each.")
@options.reading
def convert(inputs: tuple[str, ...], out: str, reading: Any) -> None:
    """Turn any readable files into the native form, and say how each was understood."""
    files = jaxpv.convert(inputs, out, **reading)
    for file, curves, notes, error in files:
        if error:
            click.echo(f"Error: {error}", err=True)
        else:
            title = f"{click.format_filename(file)}: {curves:,} curve{'s' * (curves != 1)}"
            warnings = [note for note in notes if note.startswith("warning")]
            others = [note for note in notes if note not in warnings]
            shown = [*_shortened(others), *_shortened(warnings)]
            click.echo("\n  ".join([title, *shown]))
    if any(file.curves for file in files):
        options.report_written(out)
    if any(file.error for file in files):
        raise SystemExit(1)


@click.command()
@options.inputs
@click.option("--out", metavar="FILE.png", default="curves.png", show_default=True)
@click.option("--curve", "--curve-id", "ids", multiple=True, metavar="ID", help="Plot this curve.")
@click.option("--flag", help="Plot curves with this quality flag.")
@click.option("--worst", is_flag=True, help="Plot the curves that fit worst.")
@click.option("--count", type=click.IntRange(1, 48), default=6, show_default=True)
@click.option("--store", help="Take the fits from this store instead of fitting again.")
@options.model
@click.option("--method", default="auto", show_default=True)
@options.fitting
@options.reading
def plot(
    inputs: tuple[str, ...],
    out: str,
    ids: tuple[str, ...],
    flag: str | None,
    worst: bool,
    count: int,
    store: str | None,
    reading: Any,
    **given: Any,
) -> None:
    """Draw chosen curves with their fits and residuals."""
    from ..fitting.settings import FitSettings
    from ..plots.fits import draw_fits, save_figure
    from ..plots.selection import choose_curves
    from ..readers.options import ReadOptions

    chosen = choose_curves(
        inputs, ReadOptions(**reading), store or FitSettings(**given), ids, flag, worst, count
    )
    save_figure(draw_fits(*chosen), out)
    options.report_written(out)


COMMANDS = [convert, plot]
