"""A name for a compiled program, which changes with everything that changes the program."""

import hashlib
import os
import platform
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from ..version import __version__
from .packed_program import kind_of

_PACKAGE = Path(__file__).parents[1]
_WITHOUT_KERNELS = ("cli", "fleet", "plots", "readers", "reporting", "store")
_IDLE_SETTINGS = re.compile(
    "_cache|_log_|logging|_dump|traceback|pprint|_guard|default_device|platform|visible_devices"
)
"""JAX's settings that leave a program as it is. Any other, known today or not, is in the key."""
_NAMES: dict[int, str] = {}


def name_for_cache(catalogue: Mapping[str, Any]) -> None:
    """Let kernels that are built on these lasting objects be kept, under the objects' names."""
    _NAMES.update({id(one): f"{type(one).__name__} {name}" for name, one in catalogue.items()})


def _name(thing: Any) -> str | None:
    """What any process would know a value by. None unless it is plain, or is our own code."""
    if thing is None or type(thing) in (bool, int, float, str):
        return repr(thing)
    name = f"{getattr(thing, '__module__', '')}.{getattr(thing, '__qualname__', '<>')}"
    return name if name.startswith("jaxpv.") and "<" not in name else _NAMES.get(id(thing))


def source_digest(package: Path = _PACKAGE) -> str:
    """Changes with any of our code that a kernel can come from."""
    files = list(package.glob("*.py"))
    for folder in package.glob("*/"):
        if folder.name not in _WITHOUT_KERNELS:
            files += folder.rglob("*.py")
    digest = hashlib.sha256()
    for file in sorted(files):
        with suppress(OSError):  # Editors leave links that lead nowhere.
            digest.update(file.read_bytes() + file.name.encode())
    return digest.hexdigest()


SOURCE = source_digest()
"""Taken on import, as the files may be edited while this process runs."""


@cache
def _libraries() -> tuple[Any, ...]:
    """Their versions. Optax is slow to import, so the file that holds its version stands for it."""
    found, optax = find_spec("optax"), ""
    if found and found.origin:
        with suppress(OSError):
            optax = hashlib.sha256(Path(found.origin).read_bytes()).hexdigest()
    versions = (jax.__version__, jaxlib.__version__, np.__version__, sys.version_info[:2])
    return (__version__, *versions, optax)


@cache
def _processor() -> str:
    """The instructions that a program may use, or the machine's name where they are not listed."""
    features = []
    with suppress(OSError), open("/proc/cpuinfo") as listing:
        first = takewhile(str.strip, listing)
        features = [line for line in first if line.startswith(("flags", "Features"))]
    return repr((platform.machine(), features or platform.node()))


def key_of(parts: tuple[Any, ...], shapes: Any, device: Any) -> str | None:
    """The name of the program that is made of `parts`. None if one has no lasting name."""
    names = [_name(part) for part in parts]
    if None in names:
        return None
    settings = sorted(one for one in jax.config.values.items() if not _IDLE_SETTINGS.search(one[0]))
    machine = (_processor(), kind_of(device))
    key = (names, shapes, SOURCE, _libraries(), settings, os.environ.get("XLA_FLAGS"), machine)
    return hashlib.sha256(repr(key).encode()).hexdigest()
