"""Several sums, maxima and minima of the same points, in one pass over them.

Written apart, each reduction is a kernel of its own, and whatever they share is written to memory
first. As one reduction with many operands, it all stays in registers.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..tracing import ON_CPU

T = TypeVar("T")


class Reduction(NamedTuple):
    """Floats to be reduced along their last axis."""

    values: Array
    combine: Callable[[Any, Any], Any]
    identity: float


def total(values: Array, where: Array | None = None) -> Reduction:
    """The sum, of all values or of some."""
    return Reduction(_masked(values, where, 0), jax.lax.add, 0)


def count(where: Array, like: Array) -> Reduction:
    """How many are true, as a float `like` another."""
    return total(where.astype(like.dtype))


def highest(values: Array, where: Array | None = None, otherwise: float = -np.inf) -> Reduction:
    """The maximum, with `otherwise` in the place of those that do not count."""
    return Reduction(_masked(values, where, otherwise), jax.lax.max, -np.inf)


def lowest(values: Array, where: Array | None = None, otherwise: float = np.inf) -> Reduction:
    """The minimum, likewise."""
    return Reduction(_masked(values, where, otherwise), jax.lax.min, np.inf)


def _masked(values: Array, where: Array | None, otherwise: float) -> Array:
    return values if where is None else jnp.where(where, values, otherwise)


def together(*reductions: Reduction) -> tuple[Array, ...]:
    """The results of some reductions, whose values have one shape."""
    forms = map(_for_cpu if ON_CPU.get() else _plainly, reductions)
    values, identities, rules = zip(*forms, strict=True)

    def combine(first: tuple[Array, ...], second: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(rule(a, b) for rule, a, b in zip(rules, first, second, strict=True))

    found = jax.lax.reduce(values, identities, combine, (values[0].ndim - 1,))
    return tuple(
        result if result.dtype == one.values.dtype else _ordered(result).view(one.values.dtype)
        for one, result in zip(reductions, found, strict=True)
    )


def _plainly(one: Reduction) -> tuple[Array, Any, Callable[[Any, Any], Any]]:
    return one.values, np.array(one.identity, one.values.dtype), one.combine


def _for_cpu(one: Reduction) -> tuple[Array, Any, Callable[[Any, Any], Any]]:
    """A reduction's values, identity and rule in the forms that a CPU's compiler vectorises."""
    values, identity, combine = _plainly(one)
    if combine is jax.lax.add:
        return values, identity, _nested_add
    bits = f"i{identity.itemsize}"
    return _ordered(values.view(bits)), _ordered(identity.view(bits)), combine


def in_one_kernel(tree: T) -> T:
    """Scalars as they are, but worked out together.

    A CPU kernel has one result unless it is a reduction, so XLA would otherwise compile their shared
    arithmetic again for each. A GPU's compiler joins such kernels by itself.
    """
    if not ON_CPU.get():
        return tree
    leaves, shape = jax.tree.flatten(tree)
    first = jax.lax.iota(jnp.int32, 2) == 0
    return jax.tree.unflatten(shape, together(*(total(leaf, first) for leaf in leaves)))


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
