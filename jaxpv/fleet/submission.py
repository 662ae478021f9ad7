"""Jobs on a cluster, through Ray's Jobs API.

The token comes from where Ray looks for it: `RAY_AUTH_TOKEN`, the file that `RAY_AUTH_TOKEN_PATH`
names, or `~/.ray/auth_token`. `RAY_AUTH_MODE=disabled` holds it back. Nothing else of this
process's environment is sent.
"""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import JaxpvError, UsageError
from .loopback import TOKEN_CURE, environment, with_token
from .resources import check_address

SPEC_VARIABLE = "JAXPV_JOB"
"""The spec travels in the job's environment, so none of it meets a shell."""
ENDED = ("SUCCEEDED", "FAILED", "STOPPED")


@contextmanager
def _client(address: str) -> Iterator[Any]:
    check_address(address)
    if not address.startswith(("http://", "https://")):
        raise UsageError(f"{address} is not a Jobs API address. Give one like http://HEAD:8265.")
    with with_token() as token:
        from ray.exceptions import AuthenticationError
        from ray.job_submission import JobSubmissionClient

        # Ray would add the token itself, but not if the caller has connected to it without one.
        headers = {"authorization": f"Bearer {token}"} if token else None
        try:
            # These two would silently take the place of the address that was asked for.
            with environment({"RAY_ADDRESS": address, "RAY_API_SERVER_ADDRESS": address}):
                client = JobSubmissionClient(address, headers=headers)
            yield client
        except AuthenticationError:
            problem = "refused the token" if token else "needs a token"
            raise JaxpvError(f"{address} {problem}. {TOKEN_CURE}") from None
        except (RuntimeError, OSError) as error:
            if "does not exist" in str(error):
                raise JaxpvError(
                    f"{address} has no such job. List its jobs with jaxpv status."
                ) from None
            if "No available agent" in str(error):
                raise JaxpvError(
                    f"{address} answers, but its head cannot start jobs. If it has just started, "
                    "try again. If another Ray runs on its machine, start the head again with "
                    "--dashboard-agent-listen-port set to a free port."
                ) from None
            reason = str(error).strip().splitlines()[-1]
            raise JaxpvError(
                f"Ray's Jobs API at {address} failed: {reason} Check the address."
            ) from None


def submit(job: str | os.PathLike[str], address: str) -> str:
    """Check a spec, start it on a cluster, and return the job's id.

    Its paths must mean the same on every node, and jaxpv must be installed there.
    """
    from .spec import load_spec

    spec = load_spec(job).model_dump_json(exclude_unset=True)
    with _client(address) as client:
        return str(
            client.submit_job(
                entrypoint="python -m jaxpv run --submitted --ray auto",
                submission_id=f"jaxpv-{uuid.uuid4().hex[:12]}",
                runtime_env={"env_vars": {SPEC_VARIABLE: spec.encode().hex()}},
            )
        )


def status(job_id: str | None, address: str) -> list[dict[str, Any]]:
    """The `id`, `status` and `message` of one job, or of every jaxpv job if the id is None."""
    with _client(address) as client:
        jobs = [client.get_job_info(job_id)] if job_id else client.list_jobs()
    ours = sorted(
        (job for job in jobs if job_id or ("jaxpv" in job.entrypoint and job.submission_id)),
        key=lambda job: job.start_time or 0,
    )
    return [
        {"id": job.submission_id, "status": job.status.value, "message": job.message or ""}
        for job in ours
    ]


def logs(job_id: str, address: str, follow: bool = False) -> Iterator[str]:
    """A job's output so far or, with `follow`, as it comes until the job ends."""
    shown = 0
    with _client(address) as client:
        while True:
            ended = client.get_job_status(job_id).value in ENDED
            text = client.get_job_logs(job_id)
            yield text[shown:]
            shown = len(text)
            if ended or not follow:
                return
            time.sleep(1)


def cancel(job_id: str, address: str) -> bool:
    """Stop a job, and say whether it was still running. Submitting it again resumes it."""
    with _client(address) as client:
        return bool(client.stop_job(job_id))
