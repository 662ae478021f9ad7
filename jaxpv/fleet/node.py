"""A worker as a Ray actor. Nothing here imports JAX until the process is fit for it."""

import os
import socket
import threading
from collections.abc import Callable
from typing import Any

import pyarrow as pa
import ray

from ..errors import JaxpvError
from ..runtime.process_setup import prepare_jax
from .plan import Unit
from .worker import Orders, Outcome, Worker


def keep_to(cores: int) -> None:
    """Size the thread pools of XLA, Arrow and our own for so many cores.

    Which cores is left to the system: a worker cannot see what other pods on its host have taken.
    Ray itself sets `OMP_NUM_THREADS`.
    """
    os.environ["PJRT_NPROC"] = str(cores)
    pa.set_cpu_count(cores)


class Node:
    """A long-lived worker with its share of the cores and, if it has one, its own GPU.

    The job's orders come with each call, as Ray may not restart an actor that was built from them.
    """

    def __init__(self, cores: int) -> None:
        context = ray.get_runtime_context()
        gpus = context.get_accelerator_ids().get("GPU", [])
        if not gpus:  # It can see the node's GPUs, and would take memory on them.
            os.environ["JAX_PLATFORMS"] = "cpu"
        if "JAXPV_HOME" in os.environ:  # Credentials and caches are in the real one.
            os.environ["HOME"] = os.environ["JAXPV_HOME"]
        prepare_jax()
        keep_to(cores)
        self.workers: dict[int, Worker] = {}
        self.hiring = threading.Lock()
        self.name = f"{socket.gethostname()} node {context.get_node_id()[:8]} pid {os.getpid()}"
        self.name += "".join(f" gpu {gpu}" for gpu in gpus)

    def ready(self, orders: Orders) -> JaxpvError | None:
        """Return once it can take work, with the error if it never will."""
        try:
            self._worker(orders).fitter.devices  # noqa: B018
        except JaxpvError as error:
            return error
        return None

    def _worker(self, orders: Orders) -> Worker:
        """This thread's worker. Ray runs two units at once, each on a thread."""
        with self.hiring:
            if (thread := threading.get_ident()) not in self.workers:
                first = next(iter(self.workers.values()), None)
                self.workers[thread] = Worker(orders, beside=first)
            return self.workers[thread]

    def run(self, orders: Orders, unit: Unit) -> list[Outcome] | JaxpvError:
        """Do one unit. An error that must end the job comes back as a value, so it is not retried."""
        try:
            worker = self._worker(orders)
            outcomes = [worker.split(unit)] if unit.split else list(worker.run([unit]))
        except JaxpvError as error:
            return error
        for outcome in outcomes:
            outcome.worker = self.name
        return outcomes

    def call(self, function: Callable[[Any], Any], task: Any) -> Any:
        """Do any other task. As in `run`, an error of ours comes back as a value."""
        try:
            return function(task)
        except JaxpvError as error:
            return error
