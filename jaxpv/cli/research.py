"""Commands for studying a few curves closely."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

import jaxpv

from . import options
from .fitting import fit

NO_GAIN = "Tuning gained nothing on fresh seeds, so the settings below are those it began with."


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _read_with_source(inputs: tuple[str, ...], reading: Any) -> Any:
    """The curves with their `source_file`, which `read_curves` leaves out for a single file."""
    from ..readers.options import ReadOptions
    from ..readers.reader import Reader, from_frame, with_source

    curves = jaxpv.read_curves(inputs, **reading)
    if "source_file" in curves or curves.empty:
        return curves
    file = Reader(ReadOptions(**reading)).files(list(inputs))[0]
    return with_source(from_frame(curves), file).to_pandas()


@click.command()
@options.inputs
@click.option("--methods", default="ga,de,pso", show_default=True, help=f"Of {options.METHODS}")
@click.option("--model", "--models", "models", default="single_diode", help="One, or A,B,...")
@click.option("--runs", default=30, show_default=True, help="Seeded runs of each method.")
@click.option("--out", metavar="FILE.parquet", help="A row per run.")
@click.option("--plot", metavar="FILE.png", help="The picture; by default beside --out.")
@options.fitting
@options.polish
@options.reading
def compare(
    inputs: tuple[str, ...],
    methods: str,
    models: str,
    out: str,
    plot: str,
    reading: Any,
    **given: Any,
) -> None:
    """Compare methods over seeded runs, before and after the polish, and rank models by BIC."""
    from ..data.location import is_uri
    from ..plots.fits import save_figure
    from ..research.comparison_text import describe
    from ..store.result_files import save_table

    curves = _read_with_source(inputs, reading)
    runs = jaxpv.compare(curves, _names(methods), _names(models), **given)
    click.echo(describe(runs))
    if out:
        save_table(runs, out, given)
        plot = plot or ("" if is_uri(out) else str(Path(out).with_suffix(".png")))
    if plot:
        save_figure(jaxpv.plot_comparison(curves, runs), plot)
    options.report_written(out, plot)


def _words(option: click.Option, value: Any) -> list[str]:
    """What to type to give an option a value. Numbers keep all their digits."""
    flag = option.opts[0]
    if option.is_flag:
        return [flag] if value else option.secondary_opts[:1]
    if isinstance(value, tuple):
        return [flag, ":".join("" if end is None else str(end) for end in value)]
    if not isinstance(value, Mapping):
        return [flag, str(value)]
    texts = {k: ":".join(map(str, v)) if isinstance(v, tuple) else v for k, v in value.items()}
    return [word for name, text in texts.items() for word in (flag, f"{name}={text}")]


def fit_command(inputs: tuple[str, ...], given: Mapping[str, Any]) -> str:
    """The `jaxpv fit` that has these inputs and options, quoted for a POSIX shell."""
    words = ["jaxpv", "fit", *(f"./{path}" if path.startswith("-") else path for path in inputs)]
    for option in fit.params:
        value = given.get(str(option.name))
        if isinstance(option, click.Option) and value not in (None, option.default):
            words += _words(option, value)
    return shlex.join(words)


@click.command()
@options.inputs
@options.model
@click.option("--method", default="de", show_default=True, help="Any but auto and lm.")
@click.option("--runs", default=5, show_default=True, help="Runs on each curve for each trial.")
@click.option("--particles", default=8, show_default=True, help="Size of the outer swarm.")
@click.option("--iterations", default=6, show_default=True, help="Steps of the outer swarm.")
@options.fitting
@options.reading
@options.as_json
def tune(inputs: tuple[str, ...], as_json: bool, reading: Any, **given: Any) -> None:
    """Find a method's best settings for some curves, with an outer particle swarm."""
    found = jaxpv.tune(jaxpv.read_curves(inputs, **reading), **given)
    command = fit_command(inputs, found.pop("repeat") | reading)
    if as_json:
        return options.print_json(found | {"command": command})
    for name in ("default", "tuned") if found["gained"] else ("default",):
        click.echo(
            "{:8} {success:.0%} of runs within 0.1% of the optimum, {evaluations:,.0f} "
            "evaluations, score {score:.2f} (lower is better)".format(name, **found[name])
        )
    if not found["gained"]:
        click.echo(NO_GAIN)
    return click.echo(f"Use: {command}")


@click.command("shaded-cell")
@click.argument("shaded")
@click.argument("unshaded")
@click.option("--cells-in-series", type=click.IntRange(1), help="If the files do not say.")
@click.option("--out", metavar="FILE.parquet", required=True, help="The cell's curve.")
@options.reading
def shaded_cell(
    shaded: str, unshaded: str, cells_in_series: int | None, out: str, reading: Any
) -> None:
    """Derive a shaded cell's curve from two sweeps of a module without bypass diodes."""
    from ..store.result_files import save_table

    sweeps = [jaxpv.read_curves(path, **reading) for path in (shaded, unshaded)]
    save_table(jaxpv.shaded_cell(*sweeps, cells_in_series), out, {})
    options.report_written(out)


COMMANDS = [compare, tune, shaded_cell]
