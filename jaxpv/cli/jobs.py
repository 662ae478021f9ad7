"""Commands that run job specs, here or on a cluster."""

import json
import os
import signal
from pathlib import Path
from typing import Any

import click

import jaxpv

from . import options

address = click.option(
    "--address",
    envvar="RAY_API_SERVER_ADDRESS",
    required=True,
    metavar="URL",
    help="Like http://HEAD:8265.",
)


@click.command()
@click.argument("job", metavar="JOB.toml", required=False)
@click.option("--submitted", is_flag=True, hidden=True)
@click.option("--device", type=options.DEVICES, help="Default: the spec's.")
@options.executor
@options.overwrite
@options.fail_on_alert
@options.as_json
def run(job: str | None, submitted: bool, fail_on_alert: bool, as_json: bool, **given: Any) -> None:
    """Run every stage of a job spec. A rerun does only what is new."""
    from ..fleet.spec import parse_spec
    from ..fleet.submission import SPEC_VARIABLE

    if submitted:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # So a cancelled job tidies up.
        content = json.loads(bytes.fromhex(os.environ[SPEC_VARIABLE]))
        done = jaxpv.run(parse_spec(content, Path(), "the submitted spec"), **given)
    elif job:
        done = jaxpv.run(job, **given)
    else:
        raise click.UsageError("Missing argument 'JOB.toml'.")
    result, lines = done.summary.as_dict(), [str(done.summary)]
    if done.findings:
        from ..monitoring import summaries

        result |= {"trends": summaries.as_dict(done.findings), "report": done.report}
        lines += [
            "",
            summaries.describe(done.findings),
            *[f"Report: {done.report}"] * bool(done.report),
        ]
    options.print_json(result) if as_json else click.echo("\n".join(lines))
    options.exit_if_failed(done.summary.errors)
    strict = fail_on_alert or (done.spec.report and done.spec.report.fail_on_alert)
    if strict and done.findings and len(done.findings.open_alerts):
        raise SystemExit(options.ALERTS_FOUND)


@click.command()
@click.argument("job", metavar="JOB.toml")
@address
@click.option(
    "--wait", is_flag=True, help="Show its log until it ends, and exit with 1 if it fails."
)
def submit(job: str, address: str, wait: bool) -> None:
    """Start a job spec on a Ray cluster, and print its id. The token comes from RAY_AUTH_TOKEN."""
    job_id = jaxpv.submit(job, address)
    click.echo(job_id)
    if wait:
        for text in jaxpv.logs(job_id, address, follow=True):
            click.echo(text, nl=False, err=True)
        ending = jaxpv.status(job_id, address)[0]["status"]
        options.exit_if_failed([f"{job_id} ended as {ending}."] * (ending != "SUCCEEDED"))


@click.command()
@click.argument("job_id", required=False)
@address
@options.as_json
def status(job_id: str | None, address: str, as_json: bool) -> None:
    """Show the state of one submitted job, or of all."""
    jobs = jaxpv.status(job_id, address)
    lines = [
        f"{job['id']}  {job['status']:9}  {job['message'].partition(chr(10))[0]}" for job in jobs
    ]
    options.print_json(jobs) if as_json else click.echo("\n".join(lines) or "No jobs.")


@click.command()
@click.argument("job_id")
@address
@click.option("--follow", "-f", is_flag=True, help="Go on until the job ends.")
def logs(job_id: str, address: str, follow: bool) -> None:
    """Show a submitted job's output."""
    for text in jaxpv.logs(job_id, address, follow):
        click.echo(text, nl=False)


@click.command()
@click.argument("job_id")
@address
def cancel(job_id: str, address: str) -> None:
    """Stop a submitted job. What it has stored stays, and submitting it again resumes it."""
    click.echo(
        f"{job_id} {'is stopping' if jaxpv.cancel(job_id, address) else 'had already ended'}"
    )


@click.command()
@click.argument("store")
def compact(store: str) -> None:
    """Merge a store's small files of fits. Run it while nothing reads the store."""
    before, after = jaxpv.compact(store)
    click.echo(f"Files of fits: {before:,} before, {after:,} now")


@click.command()
@click.argument("store")
@click.option("--repair", is_flag=True, help="Refit lost rows, and go on without those it cannot.")
@options.device
@options.as_json
def verify(store: str, repair: bool, device: str, as_json: bool) -> None:
    """Check every file of a store for damage. The exit status is 1 if it is not whole."""
    found = jaxpv.verify(store, repair, device)
    options.print_json(found.as_dict()) if as_json else click.echo(str(found))
    if not found.ok:
        raise SystemExit(1)


COMMANDS = [run, compact, verify, submit, status, logs, cancel]
