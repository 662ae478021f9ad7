"""Commands that follow a fleet through time."""

from typing import Any

import click

import jaxpv

from ..runtime.spare_memory import share_one_heap
from . import options


@click.command()
@click.argument("store")
@options.nameplate
@options.device
@options.as_json
def check(store: str, nameplate: str | None, device: str, as_json: bool) -> None:
    """Give each curve a verdict, from its nameplate, its neighbours and its shape."""
    from ..monitoring import check_summary

    checks = jaxpv.check(store, nameplate, device=device)
    options.print_json(check_summary.as_dict(checks)) if as_json else click.echo(
        check_summary.describe(checks)
    )


@click.command()
@click.argument("store")
@options.nameplate
@options.device
@click.option("--events", metavar="FILE", help="Cleanings, repairs and the like, with their times.")
@click.option(
    "--window", default="auto", show_default=True, help="day, week, month, quarter or year."
)
@click.option("--drift-rate", default=0.7, show_default=True, help="Alert from this loss, in %/yr.")
@click.option("--step-size", default=1.0, show_default=True, help="Alert from this step, in %.")
@click.option(
    "--outlier-size", default=3.0, show_default=True, help="Alert this far below peers, in %."
)
@click.option(
    "--power-threshold", default=80.0, show_default=True, help="Project a fall to this %."
)
@click.option("--prometheus", metavar="FILE.prom", help="Write metrics for a textfile collector.")
@click.option("--ray", metavar="local|ADDRESS", help="Share the sites out on Ray.")
@click.option("--workers", type=int, help="On Ray. Default: one for each core.")
@options.fail_on_alert
@options.as_json
def trends(store: str, prometheus: str, fail_on_alert: bool, as_json: bool, **given: Any) -> None:
    """Check a store's curves, then write its trends, rates, soiling and alerts."""
    share_one_heap()
    from ..monitoring import summaries
    from ..store.result_files import save_text

    found = jaxpv.trends(store, **given)
    if prometheus:
        save_text(summaries.prometheus(found), prometheus)
    options.print_json(summaries.as_dict(found)) if as_json else click.echo(
        summaries.describe(found)
    )
    if fail_on_alert and len(found.open_alerts):
        raise SystemExit(options.ALERTS_FOUND)


@click.command()
@click.argument("store")
@click.option("--out", metavar="FILE.html", help="Default: STORE/report.html.")
@options.nameplate
@options.device
def report(store: str, out: str | None, nameplate: str | None, device: str) -> None:
    """Write one self-contained HTML page on a single visit, or on the fleet's health."""
    click.echo(jaxpv.report(store, out, nameplate=nameplate, device=device))


COMMANDS = [check, trends, report]
