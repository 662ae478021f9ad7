"""Several sums, maxima and minima of the same points, in one pass over them.

Written apart, each reduction is a kernel of its own, and whatever they share is written to memory
first. As one reduction with many operands, it all stays in registers.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

ON_CPU = ContextVar("on_cpu", default=True)
"""Whether the program that is being traced is for a CPU."""


class Reduction(NamedTuple):
    """Floats to be reduced along their last axis."""

    values: Array
    combine: Callable[[Any, Any], Any]
    identity: float
    alone: Callable[..., Array]


def total(values: Array, where: Array | None = None) -> Reduction:
    """The sum, of all values or of some."""
    return Reduction(_masked(values, where, 0), jax.lax.add, 0, jnp.sum)


def count(where: Array, like: Array) -> Reduction:
    """How many are true, as a float `like` another."""
    return total(where.astype(like.dtype))


def highest(values: Array, where: Array | None = None, otherwise: float = -np.inf) -> Reduction:
    """The maximum, with `otherwise` in the place of those that do not count."""
    return Reduction(_masked(values, where, otherwise), jax.lax.max, -np.inf, jnp.max)


def lowest(values: Array, where: Array | None = None, otherwise: float = np.inf) -> Reduction:
    """The minimum, likewise."""
    return Reduction(_masked(values, where, otherwise), jax.lax.min, np.inf, jnp.min)


def _masked(values: Array, where: Array | None, otherwise: float) -> Array:
    return values if where is None else jnp.where(where, values, otherwise)


def together(*reductions: Reduction) -> tuple[Array, ...]:
    """The results of some reductions, whose values have one shape."""
    if len(reductions) == 1:
        return tuple(one.alone(one.values, axis=-1) for one in reductions)
    summed = [one.combine is jax.lax.add for one in reductions]
    add = _nested_add if ON_CPU.get() else jax.lax.add
    rules = [add if is_sum else one.combine for one, is_sum in zip(reductions, summed, strict=True)]

    def combine(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(rule(a, b) for rule, a, b in zip(rules, first, second, strict=True))

    operands, identities = [], []
    for one, is_sum in zip(reductions, summed, strict=True):
        identity = np.array(one.identity, one.values.dtype)
        operands.append(
            one.values if is_sum else _ordered(one.values.view(f"i{identity.itemsize}"))
        )
        identities.append(identity if is_sum else _ordered(identity.view(f"i{identity.itemsize}")))
    found = jax.lax.reduce(tuple(operands), tuple(identities), combine, (operands[0].ndim - 1,))
    return tuple(
        result if is_sum else _ordered(result).view(one.values.dtype)
        for one, is_sum, result in zip(reductions, summed, found, strict=True)
    )


def _nested_add(a: Array, b: Array) -> Array:
    """a + b, as a reduction of its own.

    XLA's CPU compiler reorders the adds of a plain sum, and so vectorises it, but not those of a
    reduction with several operands. `bench_fit.py` shows if a new compiler undoes this.
    """
    return jnp.sum(jnp.where(jax.lax.iota(jnp.int32, 2) == 0, a, b))


def _ordered(bits: Any) -> Any:
    """A float's bits as an integer of the same order, or back. Extremes of integers are found in
    half the time, as they need no care for NaN, which then counts as beyond infinity."""
    kind = bits.dtype.type
    return bits ^ ((bits >> kind(8 * bits.dtype.itemsize - 1)) & kind(np.iinfo(kind).max))
