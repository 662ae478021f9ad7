"""The `jaxpv` command. Commands import what they need when they run, so `--help` is quick."""

import sys
import warnings
from typing import Any

import click

from ..errors import JaxpvError
from ..runtime.process_setup import prepare_jax
from ..version import __version__
from . import curves, fitting, jobs, monitoring, research, simulation, translation, weather

# The headings of `jaxpv --help`, each with its commands in the order in which they are used.
TASKS = {
    "Try it out": ("demo", "simulate", "doctor"),
    "Fit curves": ("fit", "plot", "convert", "translate"),
    "Find faults and ageing": ("check", "trends", "report"),
    "Model a module in any weather": ("calibrate", "datasheet", "predict", "array", "export"),
    "Study methods and cells": ("compare", "tune", "shaded-cell"),
    "Run jobs, here or on a cluster": (
        "run",
        "compact",
        "verify",
        "submit",
        "status",
        "logs",
        "cancel",
    ),
}


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


class Commands(click.Group):
    """A group in which a user's mistake is a message and an exit status, never a traceback."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands by task, each with the whole first sentence of its help."""
        width = max(map(len, self.commands))
        for task, names in TASKS.items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(sys.maxsize))
                for name in names
            ]
            with formatter.section(task):
                formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (JaxpvError, OSError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(getattr(error, "exit_status", 1))


@click.group(
    cls=Commands,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Start with 'jaxpv demo'. 'jaxpv COMMAND --help' lists a command's options.",
)
@click.version_option(__version__, prog_name="jaxpv")
def main() -> None:
    """Fit circuit models to photovoltaic I-V curves, and follow how modules age."""
    prepare_jax()


for module in (fitting, curves, research, weather, translation, monitoring, simulation, jobs):
    for command in module.COMMANDS:
        main.add_command(command)
