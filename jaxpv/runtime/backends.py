"""Starting JAX with no more of a GPU than is wanted, and saying why a GPU did not start."""

import logging
import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import jax

from ..errors import JaxpvError
from .process_setup import PREALLOCATE, is_our_process

_START_FAILURES: list[str] = []
"""JAX says only once why a plugin did not start. After that it offers the CPU as if all were well."""
_STARTING = threading.Lock()
_started = ""
"""Which backends have been started: none, `cpu` or `all`."""


@contextmanager
def _memory_on_demand() -> Iterator[None]:
    """Let a GPU that starts inside take only the memory it needs, unless the user has chosen."""
    chosen = PREALLOCATE in os.environ
    os.environ.setdefault(PREALLOCATE, "false")
    try:
        yield
    finally:
        if not chosen:
            del os.environ[PREALLOCATE]


def _start_backends() -> str | None:
    """JAX's default platform. If CUDA fails, note the cause, whether JAX raises or logs it."""

    def note(record: logging.LogRecord) -> bool:
        text = logging.Formatter().format(record)  # At times only the traceback names the plugin.
        if record.levelno < logging.WARNING or not ("plugin" in text and "cuda" in text):
            return True
        _START_FAILURES.append(str(record.exc_info[1]) if record.exc_info else text)
        return False

    log = logging.getLogger("jax._src.xla_bridge")
    log.addFilter(note)
    try:
        with _memory_on_demand():
            return str(jax.local_devices(backend=None)[0].platform)
    except Exception as error:  # Importing a plugin can raise anything.
        _START_FAILURES.append(str(error) or "JAX_PLATFORMS names no backend that has a device")
        return None
    finally:
        log.removeFilter(note)


def _can_leave_gpu_out() -> bool:
    """JAX adds a backend only by starting them all again, which would spoil a user's own arrays."""
    return (
        is_our_process()
        and not jax.config.values["jax_platforms"]
        and bool(find_spec("jax_plugins"))
    )


def _start_jax(choice: str) -> None:
    """Start JAX. A process of our own leaves the GPU out for as long as it asks only for the CPU."""
    global _started
    with _STARTING:
        if _started in ("all", choice):
            return
        if _started:
            from jax.extend.backend import clear_backends

            jax.config.update("jax_platforms", None)
            clear_backends()
            _START_FAILURES.clear()
        _started = "cpu" if choice == "cpu" and _can_leave_gpu_out() else "all"
        if _started == "cpu":
            jax.config.update("jax_platforms", "cpu")
        platform = _start_backends()
    if choice == "cpu" and platform == "gpu":
        warnings.warn(
            "This runs on the CPU, but JAX has started the GPU too, which takes some of its memory. "
            "To leave the GPU alone, set JAX_PLATFORMS=cpu before Python starts.",
            stacklevel=1,
        )


def _why_no_gpu() -> str | None:
    """Why JAX has no GPU although it has a plugin for one. None if none was to be expected."""
    if _START_FAILURES:
        return " ".join(_START_FAILURES[0].split()).rstrip(".")
    loaded = "jax_plugins" in sys.modules and any(
        name.startswith("jax_plugins.xla_cuda") for name in list(sys.modules)
    )
    if loaded and re.search("cuda|gpu", jax.config.values["jax_platforms"] or "cuda"):
        return "its CUDA plugin sees no NVIDIA card, or logged an error when JAX first started"
    return None


def _gpu_is_unwanted() -> bool:
    config: Any = jax.config
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1") or config.jax_platforms == "cpu"


def local_devices(choice: str) -> list[Any]:
    """JAX's devices of a kind. A GPU that fails to start is never quietly replaced by the CPU."""
    _start_jax(choice)
    try:
        found = jax.local_devices(backend=None if choice == "auto" else choice)
    except Exception:  # As above.
        found = []
    if found and (choice == "cpu" or found[0].platform != "cpu" or _gpu_is_unwanted()):
        return found
    cause = _why_no_gpu()
    if choice == "cpu":
        raise JaxpvError(
            f"JAX cannot start on the CPU: {cause or 'JAX_PLATFORMS leaves it out'}. "
            "Set JAX_PLATFORMS=cpu, and uninstall any JAX plugin that is broken."
        )
    if cause:
        raise JaxpvError(
            f"JAX cannot start the GPU: {cause}. Check that nvidia-smi lists the card and that "
            "the cuda extra is installed whole, or use --device cpu or JAX_PLATFORMS=cpu."
        )
    if not found:
        raise JaxpvError(
            "JAX finds no GPU. Install the cuda extra (pip install '.[cuda]' in the checkout, or "
            "'.[cuda13]' for CUDA 13) and check that nvidia-smi lists the card, or use --device cpu."
        )
    return found
