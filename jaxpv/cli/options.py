"""Options that several commands share."""

import json
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def together(*options: Decorator) -> Decorator:
    """Several option decorators as one."""

    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def named(flag: str, name: str, form: str, parse: Callable[[str], Any], help: str) -> Decorator:
    """A repeatable NAME=VALUE option, which the command receives as a dict."""

    def collect(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
        found = {}
        for text in given:
            try:
                key, value = text.split("=", 1)
                if key.strip() in found:
                    raise click.BadParameter(f"{key} is given twice.")
                found[key.strip()] = parse(value)
            except ValueError:
                raise click.BadParameter(f"{text!r} is not of the form {form}.") from None
        return found

    return click.option(flag, name, metavar=form, multiple=True, callback=collect, help=help)


def span(text: str) -> tuple[float, float]:
    """LOW:HIGH, where either may be left out."""
    low, high = text.split(":")
    return float(low or "-inf"), float(high or "inf")


def _voltage_range(
    _: click.Context, __: click.Parameter, text: str | None
) -> tuple[float | str | None, float | str | None] | None:
    """LOW:HIGH in V, where either may be left out, or be voc."""
    if text is None:
        return None
    try:
        low, high = (end.strip().lower() for end in text.split(":"))
        bottom, top = (end if end == "voc" else float(end) if end else None for end in (low, high))
        return bottom, top
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not of the form LOW:HIGH in V, like 0:0.7, -0.2: or :voc."
        ) from None


def print_json(value: Any) -> None:
    """Write a result for a program to read."""
    click.echo(json.dumps(value, indent=2, default=str, allow_nan=False))


def report_written(*paths: str | None) -> None:
    """Say which files a command wrote."""
    for path in filter(None, paths):
        click.echo(f"Wrote {path}", err=True)


def exit_if_failed(errors: list[str]) -> None:
    """Print any errors, and then exit with 1."""
    for error in errors:
        click.echo(f"Error: {error}", err=True)
    if errors:
        raise SystemExit(1)


ALERTS_FOUND = 3

overwrite = click.option("--overwrite", is_flag=True, help="Replace what the store holds.")
executor = together(
    click.option("--ray", metavar="local|ADDRESS", help="Run on Ray instead of in this process."),
    click.option("--workers", type=int, help="On Ray. Default: one for each GPU, or each core."),
    click.option("--cpus-per-worker", type=int, help="On Ray."),
    click.option("--unit-size", type=int, help="On Ray: curves that a worker takes at once."),
)
inputs = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
fail_on_alert = click.option(
    "--fail-on-alert", is_flag=True, help="Exit with 3 if there are open alerts."
)
nameplate = click.option("--nameplate", metavar="FILE", help="Models, datasheets or a PAN file.")
seed = click.option("--seed", default=0, show_default=True, help="Seed of all random choices.")
DEVICES = click.Choice(["auto", "cpu", "gpu"])
device = click.option("--device", type=DEVICES, default="auto", show_default=True)
precision = click.option(
    "--precision",
    type=click.Choice(["auto", "float64", "mixed"]),
    default="auto",
    show_default=True,
    help="mixed searches in float32 and finishes in float64; auto chooses it on a GPU.",
)
limits = together(
    named("--bound", "bounds", "NAME=LOW:HIGH", span, "Bound a parameter or an ideality."),
    named("--fix", "fix", "NAME=VALUE", float, "Hold a parameter or an ideality."),
)
conditions = together(
    click.option("--cells-in-series", type=click.IntRange(1), help="For curves without their own."),
    click.option("--temp-cell", type=float, help="In °C, for curves without their own."),
    click.option("--irradiance", type=float, help="In W/m², for curves without their own."),
)
objective = click.option(
    "--objective", default="current", show_default=True, help="current, residual, power or huber."
)
MODELS = (
    "single_diode, single_diode_4, single_diode_3, double_diode, double_diode_6, triple_diode, "
    "single_diode_recombination, double_diode_recombination, bishop or substrings."
)
METHODS = (
    "auto, lm, ga, ga-real, de, ade, pso, pso-random, pso-linear, pso-constriction, pso-tvac, "
    "pso-mean, aoa, pattern, lbfgs or adam."
)
model = click.option("--model", default="single_diode", show_default=True, help=MODELS)
polish = click.option(
    "--polish/--no-polish", default=True, help="Finish a search with Levenberg-Marquardt."
)
fitting = together(
    objective,
    limits,
    click.option(
        "--voltage-range",
        metavar="LOW:HIGH",
        callback=_voltage_range,
        help="Fit only these points, in V. Either end may be left out, or be voc.",
    ),
    conditions,
    click.option(
        "--two-stage", is_flag=True, help="Fit bishop's forward part, then its breakdown."
    ),
    click.option("--as-published", is_flag=True, help="Search as the paper does, with no polish."),
    click.option("--population", type=int, help="Members, for the population methods."),
    click.option("--generations", type=int, help="The most steps that a search may take."),
    named("--option", "options", "NAME=VALUE", float, "A method's own setting; see jaxpv tune."),
    seed,
    device,
    precision,
)
dates = together(
    click.option("--date-format", help="day-first, month-first, or like '%d/%m/%Y %H:%M'."),
    click.option("--timezone", help="Of times without one, like Europe/Madrid. Default: UTC."),
)
_reading = together(
    named("--column", "columns", "ROLE=NAME", str, "Which column is the voltage, current, ..."),
    named("--unit", "units", "ROLE=UNIT", str, "A column's unit, like current=mA."),
    dates,
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--delimiter", help="A character, 'tab' or 'space'."),
    click.option("--encoding", help="A code page, like cp1251."),
    click.option("--sheet", help="Read only this worksheet."),
    click.option("--area", type=float, help="In cm², to turn current density into current."),
    click.option("--weather", metavar="FILE", help="Join this table by the nearest time."),
    click.option("--weather-tolerance", default=600.0, show_default=True, help="In seconds."),
    click.option("--modules", metavar="FILE", help="Join this table by module_id."),
)


def reading(command: Callable[..., Any]) -> Callable[..., Any]:
    """The options of `jaxpv.read_curves`, which the command receives as the dict `reading`."""

    @wraps(command)
    def gathered(**given: Any) -> Any:
        from ..readers.options import ReadOptions

        return command(reading={f.name: given.pop(f.name) for f in fields(ReadOptions)}, **given)

    return _reading(gathered)
