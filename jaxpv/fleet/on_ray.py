"""The executor that hands units to long-lived Ray actors."""

import logging
import os
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass, field
from typing import Any

from ..errors import JaxpvError
from .loopback import TOKEN_CURE, on_loopback, with_token
from .plan import Unit, for_gpus
from .ray_internals import VERSION_CURE, without_uv_upload
from .resources import Resources
from .worker import Orders, Outcome

OVERDUE_SECONDS = 10.0
TURNS = 3
"""How many workers may have one unit at once."""
UNITS_EACH = 8
"""So many units are worth a worker for which the cluster has no room yet."""
MOST_ASKED = 256
"""The most workers that a job asks a cluster to grow to, unless it is given a number."""


def _not_connected(address: str, error: Exception) -> JaxpvError:
    reason = (str(error).strip() or repr(error)).splitlines()[0]
    if address != "local":
        return JaxpvError(f"Cannot join Ray at {address}: {reason} Check the address. {TOKEN_CURE}")
    cure = VERSION_CURE if "_node_ip_address" in reason else "Mend that, or run without --ray."
    return JaxpvError(f"Cannot start Ray on this machine: {reason} {cure}")


@contextmanager
def connected(address: str, resources: Resources) -> Iterator[Any]:
    """The `ray` module, connected. A connection that the caller has made is used as it is."""
    with ExitStack() as stack:
        stack.enter_context(on_loopback() if address == "local" else with_token())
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
            if address == "local" or "RAY_ENABLE_UV_RUN_RUNTIME_ENV" not in os.environ:
                stack.enter_context(without_uv_upload())
            try:
                ray.init(
                    address,
                    logging_level=logging.ERROR,
                    log_to_driver=False,
                    **(local if address == "local" else {}),
                )
            except Exception as error:  # Ray has no common type for these.
                raise _not_connected(address, error) from error
            stack.callback(ray.shutdown)
        yield ray


def sizes(ray: Any, device: str, resources: Resources) -> tuple[int, int, int]:
    """How many workers were asked for or else have room now, and the cores and GPUs of each."""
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


def last_line(error: Exception) -> str:
    """The cause of one of Ray's errors, without its traceback."""
    return " ".join(str(error).strip().splitlines()[-1].split())[:300]


def refuse_to_starve(ray: Any, resources: Resources, busy: bool) -> None:
    """After a long wait, give up unless some work is out and a worker is alive to do it."""
    # Ray holds resources for a worker only while it is alive.
    total, free = ray.cluster_resources(), ray.available_resources()
    if not busy or all(total.get(kind, 0) == free.get(kind, 0) for kind in ("CPU", "GPU")):
        raise JaxpvError(
            f"No Ray worker has had room to run for {resources.wait_seconds:g} s. "
            "Add nodes or ask for fewer cores, and run the job again to resume it."
        )


@dataclass(eq=False)
class _Ticket:
    unit: Unit
    since: float = 0.0
    holders: list[Any] = field(default_factory=list)
    failures: int = 0
    done: bool = False
    shared: bool = False
    """Its worker has had another unit at the same time, so a crash may not be its fault."""
    suspect: bool = False
    """A worker has failed with it, so from now on it has one to itself."""


def run_on_ray(
    orders: Orders, plan: Callable[[int], list[Unit]], resources: Resources
) -> Generator[Outcome, None, None]:
    """The outcomes of the units that `plan` makes for some number of workers, as they finish."""
    with connected(str(resources.ray), resources) as ray:
        from .node import Node

        count, cores, gpus = sizes(ray, orders.fitting.device, resources)
        may_grow = not resources.workers and resources.ray != "local"
        units = plan(max(count, 2) if may_grow else count)  # A plan for one cuts no file up.
        if gpus and not resources.unit_size:
            units = list(for_gpus(units, count))
        actor = ray.remote(
            num_cpus=cores,
            num_gpus=gpus,
            max_restarts=-1,
            max_concurrency=2,
            scheduling_strategy="SPREAD",
        )(Node)
        # A file that is to be cut up will have work for all, so they start meanwhile.
        fewest = count if any(unit.split for unit in units) else min(count, len(units))
        workers: list[Any] = []

        def hire(left: int) -> list[Any]:
            """The further workers that so many units call for.

            Those without room wait, which is what makes an autoscaler add nodes. Unlike a call to
            `request_resources`, that demand ends with this process, even if it is killed.
            """
            wanted = max(fewest, min(left // UNITS_EACH, MOST_ASKED)) if may_grow else fewest
            new = [actor.remote(max(cores, 1)) for _ in range(wanted - len(workers))]
            workers.extend(new)
            return new

        try:
            yield from _dispatch(ray, hire, ray.put(orders), units, resources)
        finally:
            for worker in workers:
                ray.kill(worker)


def _dispatch(
    ray: Any, hire: Callable[[int], list[Any]], orders: Any, units: list[Unit], resources: Resources
) -> Iterator[Outcome]:
    """Give each idle worker the next unit.

    While there is plenty left, a worker has two, so that it reads or writes one as it fits the other.
    Ray restarts a dead worker, but there may be no room for it, so its unit goes back in the queue.
    Ray is slow to give up on a silent node. So once nothing else is left, an overdue unit also goes
    to an idle worker, and the first answer counts.
    """
    waiting, out = deque(map(_Ticket, units)), list[_Ticket]()
    idle: list[Any] = []
    calls: dict[Any, tuple[Any, _Ticket | None]] = {}
    longest, progress = 0.0, time.monotonic()

    def greet(workers: list[Any]) -> None:
        for worker in workers:
            calls[worker.ready.options(max_task_retries=-1).remote(orders)] = (worker, None)

    def give(worker: Any, ticket: _Ticket) -> None:
        out.extend([] if ticket.holders else [ticket])
        ticket.since = time.monotonic()
        ticket.holders.append(worker)
        calls[worker.run.remote(orders, ticket.unit)] = (worker, ticket)

    def hand_out() -> None:
        now = time.monotonic()
        for worker in list(idle):
            late = (
                t
                for t in out
                if now - t.since > max(OVERDUE_SECONDS, 2 * longest)
                and len(t.holders) < TURNS
                and t.failures <= resources.retries
            )
            if ticket := waiting.popleft() if waiting else next(late, None):
                idle.remove(worker)
                give(worker, ticket)
        loads = Counter(worker for worker, _ in calls.values())
        for worker, held in list(calls.values()):
            # The last units are kept for whichever workers are free first.
            plenty = len(waiting) >= len(loads) and not waiting[0].suspect
            if plenty and held and loads[worker] == 1 and not (held.suspect or held.done):
                held.shared = waiting[0].shared = True
                give(worker, waiting.popleft())

    greet(hire(len(units)))
    while waiting or out:
        outcomes: list[Outcome] = []
        for call in ray.wait(list(calls), timeout=1)[0]:
            (worker, ticket), progress = calls.pop(call), time.monotonic()
            try:
                answer = ray.get(call)
                if all(other is not worker for other, _ in calls.values()):
                    idle.append(worker)
            except ray.exceptions.RayError as error:
                reason = last_line(error)
                if ticket is None:
                    raise JaxpvError(
                        f"A worker cannot start: {reason} Is jaxpv installed on every node?"
                    ) from error
                greet([worker, *idle])  # Idle ones may have gone with the same node.
                idle.clear()
                ticket.holders.remove(worker)
                ticket.failures += not ticket.shared
                ticket.shared, ticket.suspect = False, True
                if ticket.done or ticket.holders:
                    continue
                if ticket.failures <= resources.retries:
                    out.remove(ticket)
                    waiting.appendleft(ticket)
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
                longest = max(longest, progress - ticket.since)
                out.remove(ticket)
                waiting += (_Ticket(unit) for outcome in outcomes for unit in outcome.more)
                greet(hire(len(waiting) + len(out)))
        hand_out()  # Before the caller publishes, so that no worker waits for that.
        yield from outcomes
        if time.monotonic() - progress > resources.wait_seconds:
            refuse_to_starve(ray, resources, bool(out))
            progress = time.monotonic()
