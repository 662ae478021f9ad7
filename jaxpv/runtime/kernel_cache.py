"""Keeping compiled kernels between processes, so that a later one neither traces nor compiles.

JAX's own cache finds a program by its trace, which takes seconds, and it is a global setting.
"""

import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax

from ..circuits.models import MODELS
from ..circuits.weather import LAWS
from .cache_files import KERNELS, is_local, load, prune, save
from .compile_notice import WAIT
from .kernel_key import SOURCE, key_of, name_for_cache, source_digest
from .packed_program import pack, unpack
from .private_files import private_folder
from .process_setup import cache_folder

name_for_cache({name: model.circuit for name, model in MODELS.items()})
name_for_cache(LAWS)

_prune_once = cache(prune)


def _folders() -> tuple[Path, Path] | None:
    """The cache's folder and that of its kernels, if it is on and can be trusted."""
    settings = jax.config.values
    chosen = settings["jax_compilation_cache_dir"]
    name = cache_folder() if chosen is None else str(chosen)
    if settings["jax_enable_compilation_cache"] and is_local(name):
        with suppress(OSError):
            if (folder := private_folder(name)) and (kernels := private_folder(folder / KERNELS)):
                return folder, kernels
    return None


def _unwritten_by_jax() -> AbstractContextManager[Any]:
    """Keep what this thread compiles out of JAX's cache, from which it could not be kept again."""
    with suppress(ImportError, TypeError):  # JAX has no public way to do so for one thread.
        from jax._src.config import persistent_cache_min_compile_time_secs

        return persistent_cache_min_compile_time_secs(math.inf)
    return nullcontext()


class _Hits(threading.local):
    """Counts the programs that JAX's own cache has supplied to each thread."""

    count = 0

    def note(self, event: str, **_: Any) -> None:
        self.count += event == "/jax/compilation_cache/cache_hits"


@cache
def _hits() -> _Hits:
    hits = _Hits()
    jax.monitoring.register_event_listener(hits.note)
    return hits


def kept(
    compile: Callable[[], Any],
    parts: tuple[Any, ...],
    shapes: Any,
    device: Any,
    twins: list[bytes] | None = None,
) -> Any:
    """The program that `compile` gives, from the cache if it is there. It is made of `parts`.

    Devices of one kind pass the same list of `twins`, in which the first leaves its program for the
    others, so that they share it even with the cache off. Whatever goes wrong only costs time.
    """
    if device is None or isinstance(device, str):
        device = jax.local_devices(backend=device)[0]
    key = key_of(parts, shapes, device)
    folders = _folders() if key else None
    path = folders[1] / key if key and folders else None
    if data := (twins[-1] if twins else path and load(path)):
        with suppress(Exception):
            return unpack(data, device)
    hits = _hits()
    before = hits.count
    with WAIT.compiling(), _unwritten_by_jax() if path else nullcontext():
        program = compile()
    # A program that was loaded serialises without its machine code, and then fails only when run.
    if hits.count == before and (path or twins is not None):
        with suppress(Exception):
            data = pack(program, device)
            if twins is not None:
                twins.append(data)
            if folders and path and source_digest() == SOURCE:
                _prune_once(folders[0])
                save(path, data)
    return program
