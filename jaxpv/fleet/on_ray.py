"""The executor that hands units to long-lived Ray actors."""

import logging
import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from typing import Any

from ..errors import JaxpvError
from .loopback import environment, has_token, on_loopback
from .plan import Unit
from .resources import Resources
from .worker import Orders, Outcome

OVERDUE_SECONDS = 10.0
TURNS = 3
"""How many workers a unit may be given to."""


@contextmanager
def _connected(address: str, resources: Resources) -> Iterator[Any]:
    """The `ray` module, connected. A connection that the caller has made is used as it is."""
    with ExitStack() as stack:
        if address == "local":
            stack.enter_context(on_loopback())
        elif has_token():
            stack.enter_context(
                environment({"RAY_AUTH_MODE": os.environ.get("RAY_AUTH_MODE", "token")})
            )
        import ray

        if not ray.is_initialized():
            # Ray prints its news of dead workers to standard output, which is for results.
            stack.enter_context(redirect_stdout(sys.stderr))
            local: dict[str, Any] = {"include_dashboard": False, "_node_ip_address": "127.0.0.1"}
            local["object_store_memory"] = 2**29  # Only keys and summaries pass through it.
            if resources.workers:
                local["num_cpus"] = resources.workers * (resources.cpus_per_worker or 1)
            if address.startswith("http"):
                raise JaxpvError(
                    f"{address} is a Jobs API address. Use jaxpv submit, or the head's HOST:PORT."
                )
            try:
                ray.init(
                    address,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                    **(local if address == "local" else {}),
                )
            except Exception as error:  # Ray has no common type for these.
                raise JaxpvError(
                    f"Cannot join Ray at {address}: {str(error).strip().splitlines()[0]} "
                    "Check the address, and the token in RAY_AUTH_TOKEN."
                ) from error
            stack.callback(ray.shutdown)
        yield ray


def _sizes(ray: Any, device: str, resources: Resources) -> tuple[int, int, int]:
    """How many workers, and the cores and GPUs of each."""
    nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    with_gpus = [node for node in nodes if node.get("GPU", 0) >= 1]
    if device == "gpu" and not (with_gpus or resources.workers):
        raise JaxpvError(
            "The Ray cluster has no GPU. Use --device cpu or, if it adds GPU nodes on demand, give --workers."
        )
    if device == "gpu" or (device == "auto" and with_gpus):
        cores = resources.cpus_per_worker or int(
            min((n.get("CPU", 0) // n["GPU"] for n in with_gpus), default=1)
        )
        return resources.workers or int(sum(node["GPU"] for node in with_gpus)), cores, 1
    cores = resources.cpus_per_worker or 1
    return (
        resources.workers or max(1, int(sum(node.get("CPU", 0) // cores for node in nodes))),
        cores,
        0,
    )


@dataclass(eq=False)
class _Ticket:
    unit: Unit
    since: float = 0.0
    holders: list[Any] = field(default_factory=list)
    done: bool = False


def run_on_ray(
    orders: Orders, plan: Callable[[int], list[Unit]], resources: Resources
) -> Generator[Outcome, None, None]:
    """The outcomes of the units that `plan` makes for some number of workers, as they finish."""
    with _connected(str(resources.ray), resources) as ray:
        from .node import Node

        count, cores, gpus = _sizes(ray, orders.fitting.device, resources)
        units = plan(count)
        count = count if any(unit.split for unit in units) else min(count, len(units))
        actor = ray.remote(
            num_cpus=cores, num_gpus=gpus, max_restarts=-1, scheduling_strategy="SPREAD"
        )(Node)
        workers = [actor.remote(max(cores, 1)) for _ in range(count)]
        try:
            yield from _dispatch(ray, workers, ray.put(orders), units, resources)
        finally:
            for worker in workers:
                ray.kill(worker)


def _dispatch(
    ray: Any, workers: list[Any], orders: Any, units: list[Unit], resources: Resources
) -> Iterator[Outcome]:
    """Give each idle worker the next unit.

    Ray restarts a dead worker and runs its unit again. If its node is gone, though, there may be no
    room to restart it. So once nothing else is left, an overdue unit also goes to an idle worker,
    and the first answer counts.
    """
    waiting, out = deque(map(_Ticket, units)), list[_Ticket]()
    idle: list[Any] = []
    calls: dict[Any, tuple[Any, _Ticket | None]] = {}
    longest, progress = 0.0, time.monotonic()

    def greet(worker: Any) -> None:
        calls[worker.ready.options(max_task_retries=-1).remote(orders)] = (worker, None)

    def hand_out() -> None:
        now = time.monotonic()
        for worker in list(idle):
            late = (
                t
                for t in out
                if now - t.since > max(OVERDUE_SECONDS, 2 * longest) and len(t.holders) < TURNS
            )
            if ticket := waiting.popleft() if waiting else next(late, None):
                out.extend([] if ticket.holders else [ticket])
                ticket.since = now
                ticket.holders.append(worker)
                idle.remove(worker)
                call = worker.run.options(max_task_retries=resources.retries, retry_exceptions=True)
                calls[call.remote(orders, ticket.unit)] = (worker, ticket)

    for worker in workers:
        greet(worker)
    while waiting or out:
        outcomes: list[Outcome] = []
        for call in ray.wait(list(calls), timeout=1)[0]:
            (worker, ticket), progress = calls.pop(call), time.monotonic()
            try:
                answer = ray.get(call)
                idle.append(worker)
            except ray.exceptions.RayError as error:
                reason = " ".join(str(error).strip().splitlines()[-1].split())[:300]
                if ticket is None:
                    raise JaxpvError(
                        f"A worker cannot start: {reason} Is jaxpv installed on every node?"
                    ) from error
                greet(worker)
                if (
                    isinstance(error, ray.exceptions.ActorUnavailableError)
                    and len(ticket.holders) < TURNS
                ):
                    ticket.since = (
                        -math.inf
                    )  # Its node is out of reach, which is no fault of the unit.
                    continue
                sources = (piece.source for piece in ticket.unit.pieces)
                answer = [
                    Outcome(
                        failed={s: f"{s.file}: its workers kept failing: {reason}" for s in sources}
                    )
                ]
            if isinstance(answer, JaxpvError) and not (ticket and ticket.done):
                raise answer
            if ticket and not ticket.done:
                ticket.done, outcomes = True, answer
                longest = max(longest, progress - ticket.since) if ticket.since > 0 else longest
                out.remove(ticket)
                waiting += (_Ticket(unit) for outcome in outcomes for unit in outcome.more)
        hand_out()  # Before the caller publishes, so that no worker waits for that.
        yield from outcomes
        if time.monotonic() - progress > resources.wait_seconds:
            # Ray holds resources for a worker only while it is alive.
            total, free = ray.cluster_resources(), ray.available_resources()
            if not out or all(total.get(kind, 0) == free.get(kind, 0) for kind in ("CPU", "GPU")):
                raise JaxpvError(
                    f"No Ray worker has had room to run for {resources.wait_seconds:g} s. "
                    "Add nodes or ask for fewer cores, and run the job again to resume it."
                )
            progress = time.monotonic()
