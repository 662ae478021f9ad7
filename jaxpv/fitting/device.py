"""Running a function of one curve over many, in chunks of a fixed shape, on a device."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

import jax
import numpy as np

from ..errors import JaxpvError, UsageError

T = TypeVar("T")
R = TypeVar("R")

DEVICES = ("auto", "cpu", "gpu")
CPU_POINTS = 2**16
"""Points in a chunk on a CPU: few enough for a kernel's arrays to stay in the cache."""


@cache
def compiled(function: Callable[..., Any], static: tuple[Any, ...], platform: str) -> Any:
    """`function(*static, shared, *row)` as a kernel over rows."""
    options = {"xla_cpu_prefer_vector_width": 512} if platform == "cpu" else None
    over_rows = jax.vmap(lambda shared, row: function(*static, shared, *row), in_axes=(None, 0))
    return jax.jit(over_rows, compiler_options=options)


def take(tree: T, rows: Any) -> T:
    """The same rows of every array in a tree."""
    return jax.tree.map(lambda array: array[rows], tree)


@dataclass
class Device:
    """A JAX device, and how many points it works on at once."""

    device: Any
    points: int

    def map(
        self,
        function: Callable[..., T],
        static: tuple[Any, ...],
        shared: Any,
        *rows: Any,
        work: int,
    ) -> T:
        """Apply `function(*static, shared, *row)` to every row; NumPy arrays in and out.

        The chunk's shape depends only on `work`, the points that one row stands for. So a kernel
        compiles once, and a row's result is the same to the last bit in any company.
        """
        kernel = compiled(function, static, self.device.platform)
        count = len(jax.tree.leaves(rows)[0])
        size = max(1, self.points // work)
        with jax.enable_x64(True), jax.default_device(self.device):
            chunks = []
            for first in range(0, count, size):
                last = first + size
                index = (
                    slice(first, last)
                    if last <= count
                    else np.arange(first, last).clip(max=count - 1)
                )
                chunks.append(jax.device_get(kernel(shared, take(rows, index))))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *chunks)


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find_devices(choice: str = "auto") -> list[Device]:
    """One entry for each host thread that should feed a device."""
    if choice not in DEVICES:
        raise UsageError(f"There is no device {choice!r}. Choose auto, cpu or gpu.")
    try:
        found = jax.local_devices(backend=None if choice == "auto" else choice)
    except RuntimeError as error:
        raise JaxpvError(
            "JAX finds no GPU. Install the cuda extra (pip install '.[cuda]' in the checkout) and "
            "check that nvidia-smi lists the card, or use --device cpu."
        ) from error
    threads = max(usable_cores(), len(found))
    return [Device(found[k % len(found)], CPU_POINTS) for k in range(threads)]


def share_out(
    devices: list[Device], task: Callable[[Device, T], R], items: Iterable[T]
) -> Iterator[R]:
    """`task(device, item)` for each item in order, each on whichever device is idle."""
    idle: SimpleQueue[Device] = SimpleQueue()
    for device in devices:
        idle.put(device)

    def run(item: T) -> R:
        device = idle.get()
        try:
            return task(device, item)
        finally:
            idle.put(device)

    with ThreadPoolExecutor(len(devices)) as pool:
        yield from pool.map(run, items)
