"""Running a function of one curve over many, in chunks of a fixed shape, on a device."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import cycle, islice
from queue import SimpleQueue
from typing import Any, TypeVar

import jax
import numpy as np

from ..errors import JaxpvError, UsageError
from .backends import local_devices
from .compile_notice import WAIT
from .kernels import Build, compiled

T = TypeVar("T")
R = TypeVar("R")

DEVICES = ("auto", "cpu", "gpu")
PRECISIONS = ("auto", "float64", "mixed")
CPU_POINTS = 2**16
"""Points in a chunk on a CPU: few enough for a kernel's arrays to stay in the cache."""
GPU_POINTS = 2**21
"""The most on a GPU. They keep every core of it busy, and more would only pad small jobs."""
POINT_BYTES = 2048
"""The memory set aside for a point in a chunk. The largest model and a search need less."""
GPU_THREADS = 2
"""One host thread prepares its next chunk while the other's is on the GPU."""
ALIGNMENT = 64
"""In bytes. XLA copies an array that does not begin at a multiple of this."""
_OUT_OF_MEMORY = ("resource_exhausted", "out of memory", "out_of_memory")


def take(tree: T, rows: Any) -> T:
    """The same rows of every array in a tree."""
    return jax.tree.map(lambda array: array[rows], tree)


def put(tree: T, rows: np.ndarray, part: T) -> T:
    """A copy of a tree, with `part` in some rows of every array."""

    def merge(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        merged = np.array(old)
        merged[rows] = new
        return merged

    return jax.tree.map(merge, tree, part)


def floats_as(dtype: type, tree: T) -> T:
    """A tree with its floating-point arrays in another precision."""
    return jax.tree.map(lambda a: a.astype(dtype) if a.dtype.kind == "f" else a, tree)


def _filled(rows: Any, size: int) -> np.ndarray:
    """Rows with the last repeated up to `size`, laid where a CPU device can use them uncopied."""
    shape = (size, *rows.shape[1:])
    room = np.empty(math.prod(shape) * rows.dtype.itemsize + ALIGNMENT, np.uint8)
    filled: np.ndarray = np.ndarray(shape, rows.dtype, room, -room.ctypes.data % ALIGNMENT)
    filled[: len(rows)], filled[len(rows) :] = rows, rows[-1]
    return filled


def _chunk(rows: T, first: int, size: int, count: int) -> T:
    """`size` of all `count` rows, from the `first` on."""
    if size == count and first == 0:
        return rows
    if first + size <= count:
        return take(rows, slice(first, first + size))
    return jax.tree.map(lambda array: _filled(array[first:], size), rows)


def _fetch(found: Any) -> Any:
    """A kernel's results on the host. The copies of several arrays are all begun at once."""
    return np.asarray(found) if isinstance(found, jax.Array) else jax.device_get(found)


@dataclass
class Device:
    """A JAX device, how many points it works on at once, and whether it searches in float32."""

    device: Any
    points: int
    mixed: bool = False

    def map(
        self,
        function: Callable[..., T],
        static: tuple[Any, ...],
        shared: Any,
        *rows: Any,
        work: int,
        rough: bool = False,
        build: Build = Build(),
        most: int | None = None,
    ) -> T:
        """Apply `function(*static, shared, *row)` to every row; NumPy arrays in and out.

        The chunk's shape depends only on `work`, the points that one row stands for, and on any
        limit of `most` rows. So a kernel compiles once. If the device runs out of memory, its chunks
        are halved for good.

        Work that is `rough` will be finished by another kernel, so mixed precision does it in
        float32. The results are float64 either way.
        """
        kernel = compiled(function, static, self.device.platform, build)
        single = rough and self.mixed
        if single:
            shared, rows = floats_as(np.float32, (shared, rows))
        count, first, done, chunks = len(jax.tree.leaves(rows)[0]), 0, 0, []
        # A GPU is sent its next chunk before the last is fetched. A CPU has nothing to send.
        depth, sent = 1 if self.device.platform == "cpu" else 2, deque[Any]()
        with jax.enable_x64(not single), jax.default_device(self.device):
            while done < count:
                size = min(max(1, self.points // work), most or self.points)
                try:
                    while first < count and len(sent) < depth:
                        sent.append(kernel(shared, _chunk(rows, first, size, count)))
                        first += size
                    chunks.append(_fetch(sent.popleft()))
                    done += size
                except (RuntimeError, ValueError) as error:
                    if not any(sign in str(error).lower() for sign in _OUT_OF_MEMORY):
                        raise
                    self._halve(size, work, error)
                    sent.clear()
                    first = done
        found = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *chunks)
        return floats_as(np.float64, found) if single else found

    def _halve(self, chunk: int, work: int, cause: Exception) -> None:
        if chunk == 1:
            raise JaxpvError(
                f"{self.device} has too little free memory for even one curve. Stop whatever else "
                "is using it, lower --population, or use another --device."
            ) from cause
        self.points = min(self.points, chunk * work) // 2


def usable_cores() -> int:
    """How many cores this process may keep busy. `PJRT_NPROC` limits them, as it does XLA's pool."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("PJRT_NPROC", "")
    return max(1, min(cores or 1, int(limit))) if limit.isdecimal() else cores or 1


def check_choices(device: str, precision: str) -> None:
    """Raise a `UsageError` for a device or a precision that does not exist."""
    if device not in DEVICES:
        raise UsageError(f"There is no device {device!r}. Choose auto, cpu or gpu.")
    if precision not in PRECISIONS:
        raise UsageError(f"There is no precision {precision!r}. Choose auto, float64 or mixed.")


def _points_for(device: Any) -> int:
    """The largest chunk, a power of two, that fits one host thread's share of the free memory."""
    if device.platform == "cpu" or "bytes_limit" not in (memory := device.memory_stats() or {}):
        return CPU_POINTS
    room = (memory["bytes_limit"] - memory.get("bytes_in_use", 0)) // (GPU_THREADS * POINT_BYTES)
    return min(GPU_POINTS, 2 ** (max(room, 1).bit_length() - 1))


def find_devices(choice: str = "auto", precision: str = "auto") -> list[Device]:
    """One entry for each host thread that should feed a device."""
    check_choices(choice, precision)
    WAIT.begin_anew()  # Every call that computes begins here.
    found = local_devices(choice)
    on_cpu = found[0].platform == "cpu"
    mixed = precision == "mixed" or (precision == "auto" and not on_cpu)
    threads = max(usable_cores(), len(found)) if on_cpu else GPU_THREADS * len(found)
    return [Device(one, _points_for(one), mixed) for one in islice(cycle(found), threads)]


def share_out(
    devices: list[Device], task: Callable[[Device, T], R], items: Iterable[T]
) -> Iterator[R]:
    """`task(device, item)` for each item in order, each on whichever device is idle."""
    items = list(items)
    if len(items) == 1:  # Starting a thread would take a tenth of one curve's time.
        yield task(devices[0], items[0])
        return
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
