"""Small symmetric systems, in operations that vmap well on any device."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from ..tracing import ON_CPU
from . import written_out
from .reductions import Reduction, together, total

WRITTEN_OUT = 5
"""On a GPU, a system of up to this many unknowns is solved in one kernel."""


def inner_products(
    columns: Sequence[Array], *others: Reduction
) -> tuple[list[list[Array]], tuple[Array, ...]]:
    """The columns' inner products, row by row, and other reductions from the same pass.

    For a handful of columns, explicit sums beat a batched matrix product.
    """
    pairs = [(r, c) for r in range(len(columns)) for c in range(r + 1)]
    found = together(*(total((columns[r] * columns[c]).ravel()) for r, c in pairs), *others)
    sums, places = dict(zip(pairs, found, strict=False)), range(len(columns))
    return [[sums[max(r, c), min(r, c)] for c in places] for r in places], found[len(pairs) :]


def gram_with(columns: Sequence[Array], *others: Reduction) -> tuple[Array, tuple[Array, ...]]:
    """`inner_products` as one matrix."""
    sums, rest = inner_products(columns, *others)
    rows, cols = np.tril_indices(len(columns))
    index = np.zeros((len(columns), len(columns)), np.int32)
    index[rows, cols] = index[cols, rows] = np.arange(len(rows))
    return jnp.stack([sums[r][c] for r, c in zip(rows, cols, strict=True)])[index], rest


def gram(columns: Sequence[Array]) -> Array:
    """The matrix of the columns' inner products."""
    return gram_with(columns)[0]


def times(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, as a sum of columns that fuses with whatever surrounds it."""
    return reduce(jnp.add, (matrix[:, k] * vector[k] for k in range(len(vector))))


def _batched_last(solve: Callable[..., Array]) -> Callable[..., Array]:
    """Have `vmap` give a function its batch as the last axis of every argument.

    Its own axes are too short to fill a vector register, so the systems must lie along the lanes.
    """
    batched = custom_vmap(solve)

    @batched.def_vmap
    def rule(size: int, mapped: list[bool], *arguments: Array) -> tuple[Array, bool]:
        last = [
            jnp.moveaxis(a, 0, -1)
            if has_batch
            else jnp.broadcast_to(a[..., None], (*a.shape, size))
            for a, has_batch in zip(arguments, mapped, strict=True)
        ]
        return jnp.moveaxis(batched(*last), -1, 0), True

    return batched


def _diagonal(matrix: Array) -> Array:
    n = len(matrix)
    return jax.lax.slice_in_dim(matrix.reshape(n * n, *matrix.shape[2:]), 0, n * n, n + 1)


def _eliminated(matrix: Array, right: Array, free: Array, ridge: Array) -> Array:
    """Gauss-Jordan elimination, after scaling the matrix to a unit diagonal."""
    n, diagonal = len(free), _diagonal(matrix)
    free = free & (diagonal > jnp.finfo(matrix.dtype).tiny ** 0.9)
    unit = jnp.where(free, jax.lax.rsqrt(jnp.where(free, diagonal, 1)), 0)
    shape = (n, n + right.shape[1], *free.shape[1:])
    rows, columns = (jax.lax.broadcasted_iota(jnp.int32, shape, axis) for axis in (0, 1))
    table = jnp.concatenate([matrix * unit, right], axis=1) * unit[:, None]

    def eliminate(k: Array, table: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(table, k, 0)
        row = row / jnp.maximum(jax.lax.dynamic_index_in_dim(row, k, 1), ridge)
        return jnp.where(rows == k, row, table - jax.lax.dynamic_index_in_dim(table, k, 1) * row)

    table = jnp.where(rows == columns, 1 + ridge, table)
    table = jax.lax.fori_loop(jnp.int32(0), jnp.int32(n), eliminate, table)
    return table[:, n:] * unit[:, None]


_solve = _batched_last(_eliminated)


def solve_free(matrix: Array, right: Array, free: Array, ridge: Array | float) -> Array:
    """Solve (matrix + ridge·diag(matrix))·x = right on the `free` coordinates; zero elsewhere.

    `matrix` (n, n) is positive semi-definite, so elimination needs no pivoting. `right` is (n, k).
    """
    if not ON_CPU.get() and len(free) <= WRITTEN_OUT:
        factors = written_out.factor([list(row) for row in matrix], list(free), ridge)
        return jnp.array([written_out.solve(factors, list(column)) for column in right.T]).T
    return _solve(matrix, right, free, jnp.asarray(ridge, matrix.dtype))


def bounded_step(
    hessian: Array,
    gradient: Array,
    low: Array,
    high: Array,
    ridge: Array | float,
    solves: Any = None,
) -> Array:
    """The step d in [low, high], a box around zero, that minimises 2·gradient·d + d·hessian·d.

    Merely clipping the free step would wreck it when coordinates are strongly correlated. This is
    the active-set method: hold the first coordinate to meet its bound and solve again for the
    others, then let go of any that now pull inward. With fewer `solves` than that needs, the step
    still goes downhill.
    """
    most = jnp.asarray(2 * len(low) + 2 if solves is None else solves, jnp.int32)
    return _active_set(hessian, gradient, low, high, jnp.asarray(ridge, hessian.dtype), most)


@_batched_last
def _active_set(
    hessian: Array, gradient: Array, low: Array, high: Array, ridge: Array, most: Array
) -> Array:
    def pull_at(step: Array) -> Array:
        return -gradient - times(hessian, step) - ridge * _diagonal(hessian) * step

    def inward(step: Array) -> Array:
        pull = pull_at(step)
        return ((pull > 0) & (step < high)) | ((pull < 0) & (step > low))

    def advance(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step, free, left = carry
        # A system that is done waits for the others with nothing free, and so does not move.
        move = _eliminated(hessian, pull_at(step)[:, None], free & (left > 0), ridge)[:, 0]
        wall = jnp.where(move > 0, high, low)
        room = jnp.where(move != 0, (wall - step) / jnp.where(move != 0, move, 1), jnp.inf)
        share = jnp.clip(reduce(jnp.minimum, room), 0, 1)
        hit = free & (room <= share)
        step = jnp.where(left > 0, jnp.where(hit, wall, step + share * move), step)
        after = jnp.where(reduce(jnp.logical_or, hit), free & ~hit, free | inward(step))
        changed = reduce(jnp.logical_or, after != free)
        return step, after, jnp.where(changed & (left > 0), left - 1, 0)

    # A coordinate that lies on a bound and is pulled outward will most likely stay there.
    free = ((low < 0) & (high > 0)) | ((gradient < 0) & (high > 0)) | ((gradient > 0) & (low < 0))
    first = (jnp.zeros_like(low), free, most)
    return jax.lax.while_loop(lambda carry: (carry[2] > 0).any(), advance, first)[0]
