"""Where JAX runs the little work that does not go through `Device.map`."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax

from ..errors import JaxpvError
from .device import find_devices


def on_device(choice: str) -> AbstractContextManager[Any]:
    """A context in which this thread computes on the device `auto`, `cpu` or `gpu`."""
    return jax.default_device(find_devices(choice)[0].device)


def on_host() -> AbstractContextManager[Any]:
    """A context for work too small for a GPU, such as drawing a curve."""
    try:
        return on_device("cpu")
    except JaxpvError:  # JAX_PLATFORMS may leave the CPU out.
        return nullcontext()
