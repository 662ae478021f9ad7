"""Setting JAX and Python up for a process of our own. Importing jaxpv does none of this."""

import atexit
import gc
import os
from contextlib import suppress
from functools import cache

from .cache_files import JAX_ENTRY, default_folder, is_local
from .private_files import is_private, private_folder

_VARIABLE = "JAX_COMPILATION_CACHE_DIR"
PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
"""Unless this is false, JAX claims three quarters of a GPU at once, which has other uses."""
_ours = False


def is_our_process() -> bool:
    """Whether this process is a command or a worker of jaxpv's, and not a user's own program."""
    return _ours


def cache_folder() -> str:
    """Where this user's compiled kernels are kept. Empty if they are not."""
    return os.environ.get(_VARIABLE, default_folder())


def _trusted(name: str) -> str:
    """The real path of a folder from which JAX may run programs, or else nothing."""
    with suppress(OSError):
        if folder := private_folder(name):
            entries = filter(JAX_ENTRY.fullmatch, os.listdir(folder))
            if all(is_private(folder / entry) for entry in entries):
                return str(folder)
    return ""


@cache
def _spare_the_collector() -> None:
    # Importing and tracing make millions of lasting objects, which the collector would keep visiting.
    # It counts objects, not bytes, so much higher thresholds would let dead arrays pile up.
    gc.set_threshold(10_000, 10, 10)
    atexit.register(gc.freeze)


def prepare_jax() -> None:
    """Set JAX up for a process of ours, before it is imported.

    The user's own settings stand, except for a cache that another user can write.
    """
    global _ours
    _ours = True
    if is_local(chosen := os.environ.get(_VARIABLE, "")):
        os.environ[_VARIABLE] = _trusted(chosen)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault(PREALLOCATE, "false")
    _spare_the_collector()
