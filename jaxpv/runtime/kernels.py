"""Compiling a function of one curve, or of a chunk, once for each shape and kind of device."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from ..tracing import ON_CPU
from . import kernel_cache
from .packed_program import kind_of


class Build(NamedTuple):
    """How a function becomes a kernel.

    Attributes:
        whole: The function takes a whole chunk. Otherwise it takes one row, and is vmapped.
        hasty: It has so little to do that compiling quickly matters more than running quickly.
        plain: It is mostly single sums of large arrays, which XLA's default emitter does best.
        block: Only so many rows are vmapped at a time, so that a CPU keeps their arrays in its
            cache and needs no fresh memory for them. It must divide the chunk's rows.
    """

    whole: bool = False
    hasty: bool = False
    plain: bool = False
    block: int = 0


def compiler_options(platform: str, build: Build) -> dict[str, Any]:
    """XLA's options for a kernel."""
    if platform != "cpu":
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if not build.plain:
        # Each core has a chunk of its own, so a kernel gains nothing by spreading over them.
        options["xla_cpu_multi_thread_eigen"] = False
    return options | ({"xla_backend_optimization_level": 0} if build.hasty else {})


def _outline(leaf: Any) -> Any:
    """All of an argument that its program depends on. It is much quicker than `jax.typeof`."""
    if isinstance(leaf, (np.ndarray, np.generic)):
        return leaf.shape, leaf.dtype
    return type(leaf) if type(leaf) in (bool, int, float) else jax.typeof(leaf)


class Kernel:
    """`function(*static, shared, *row)` over the rows of a chunk, on JAX's default device."""

    def __init__(
        self, function: Callable[..., Any], static: tuple[Any, ...], platform: str, build: Build
    ) -> None:
        def over_rows(shared: Any, rows: tuple[Any, ...]) -> Any:
            def on(*row: Any) -> Any:
                return function(*static, shared, *row)

            token = ON_CPU.set(platform == "cpu")
            try:
                # Recent cards would round the factors of a float32 product to 10 bits, as TF32.
                with jax.default_matmul_precision("highest"):
                    if build.block:
                        return jax.lax.map(lambda row: on(*row), rows, batch_size=build.block)
                    return on(*rows) if build.whole else jax.vmap(on)(*rows)
            finally:
                ON_CPU.reset(token)

        over_rows.__name__ = getattr(function, "__name__", "kernel").strip("_<>")
        self.jitted = jax.jit(over_rows)
        self.parts, self.options = (
            (function, *static, *build),
            compiler_options(platform, build),
        )
        self.programs: dict[Any, Any] = {}
        self.shared_by_kind: dict[Any, tuple[threading.Lock, list[bytes], dict[Any, Any]]] = {}

    def __call__(self, shared: Any, rows: tuple[Any, ...]) -> Any:
        leaves, tree = jax.tree.flatten((shared, rows))
        config: Any = jax.config
        seen = (tree, config.jax_default_device, config.jax_enable_x64, *map(_outline, leaves))
        if (program := self.programs.get(seen)) is None:
            program = self.programs[seen] = self._program(shared, rows)
        return program(shared, rows)

    def _program(self, shared: Any, rows: tuple[Any, ...]) -> Any:
        """The program for these arguments. The first device of a kind compiles it for them all."""
        leaves, tree = jax.tree.flatten((shared, rows))
        config: Any = jax.config
        device = config.jax_default_device
        if device is None or isinstance(device, str):
            device = jax.local_devices(backend=device)[0]
        signature = (tree, tuple(map(jax.typeof, leaves)), config.jax_enable_x64)
        lock, twins, loaded = self.shared_by_kind.setdefault(
            (signature, kind_of(device)), (threading.Lock(), [], {})
        )
        with lock:  # The threads of a job all come for the same program at once.
            if device not in loaded:
                loaded[device] = kernel_cache.kept(
                    lambda: self.jitted.lower(shared, rows).compile(self.options),
                    self.parts,
                    (signature, self.options),
                    device,
                    twins if device.client.device_count() > 1 else None,
                )
        return loaded[device]


@cache
def compiled(
    function: Callable[..., Any], static: tuple[Any, ...], platform: str, build: Build
) -> Kernel:
    """The one kernel of a function."""
    return Kernel(function, static, platform, build)
