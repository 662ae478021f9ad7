"""The `jaxpv` command. Commands import what they need when they run, so `--help` is quick."""

import os
import warnings
from pathlib import Path
from typing import Any

import click

from ..errors import JaxpvError
from ..version import __version__
from . import curves, fitting, monitoring, research, weather


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


class Commands(click.Group):
    """A group in which a user's mistake is a message and an exit status, never a traceback."""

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


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="jaxpv")
def main() -> None:
    """Fit circuit models to photovoltaic I-V curves, and follow how modules age."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxpv"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


for module in (fitting, curves, research, weather, monitoring):
    for command in module.COMMANDS:
        main.add_command(command)
