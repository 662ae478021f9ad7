"""What the equations may know of the device for which they are being traced."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

S = TypeVar("S")

ON_CPU = ContextVar("on_cpu", default=True)
"""Whether the program that is being traced is for a CPU."""


def repeat(count: int, step: Callable[[Array, S], S], state: S) -> S:
    """The state after `count` turns of `step(turn, state)`.

    On a CPU it is a loop, which compiles quickly. On a GPU it is written out, as each turn of a loop
    would launch kernels of its own.
    """
    return jax.lax.fori_loop(
        0, count, lambda turn, s: step(jnp.int32(turn), s), state, unroll=not ON_CPU.get()
    )
