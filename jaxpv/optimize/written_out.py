"""Symmetric systems of a handful of unknowns, written out entry by entry.

A vector is a list of scalars, and a matrix a list of those. Under `vmap` each entry is an array over
the batch, and a whole solve is straight-line arithmetic with no loop, which a GPU runs as one kernel.
The program grows with the cube of the unknowns, so larger systems belong in `linear.py`.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

Vector = Sequence[Any]
Matrix = Sequence[Vector]


class Factors(NamedTuple):
    """A matrix as L·D·Lᵀ: the rows of L below its unit diagonal, and 1/D."""

    lower: Matrix
    inverse_pivots: Vector


def dot(a: Vector, b: Vector) -> Any:
    """The inner product, over the length of the shorter."""
    return sum(x * y for x, y in zip(a, b, strict=False))


def factor(matrix: Matrix, free: Vector, ridge: Any) -> Factors:
    """The factors of matrix + ridge·diag(matrix), without the coordinates that are not `free`."""
    lower: list[Vector] = []
    inverse_pivots: list[Array] = []
    for k, row in enumerate(matrix):
        scaled: list[Array] = []
        for j in range(k):
            scaled.append(row[j] - dot(scaled, lower[j]))
        lower.append(
            [entry * inverse for entry, inverse in zip(scaled, inverse_pivots, strict=True)]
        )
        pivot = jnp.maximum(row[k] - dot(scaled, lower[k]), 0) + ridge * row[k]
        solvable = free[k] & (pivot > jnp.finfo(pivot.dtype).tiny ** 0.9)
        inverse_pivots.append(1 / jnp.where(solvable, pivot, jnp.inf))
    return Factors(lower, inverse_pivots)


def solve(factors: Factors, right: Vector) -> list[Array]:
    """The solution on the free coordinates, and zero on the others."""
    lower, x = factors.lower, list[Array]()
    for row, entry in zip(lower, right, strict=True):
        x.append(entry - dot(row, x))
    for k in reversed(range(len(x))):
        x[k] = x[k] * factors.inverse_pivots[k] - dot(
            [row[k] for row in lower[k + 1 :]], x[k + 1 :]
        )
    return x


def step_in_box(
    hessian: Matrix, gradient: Vector, low: Vector, high: Vector, ridge: float
) -> tuple[list[Array], Array]:
    """A step d in [low, high], a box around zero, toward the least of 2·gradient·d + d·hessian·d.

    If the free step leaves the box, the first coordinate to leave is held at its bound, and the rest
    make up for it. Any that are still outside are clipped. The second result says that none was, and
    so that the step is the best one.
    """
    sides = list(zip(low, high, strict=True))
    factors = factor(hessian, [a < b for a, b in sides], ridge)
    step = solve(factors, [-pull for pull in gradient])
    walls = [jnp.clip(d, a, b) for d, (a, b) in zip(step, sides, strict=True)]
    # The share of its step that each can take. The small term parts those that can take none.
    room = [
        jnp.where(wall == d, 2, wall / d + 1e-6 * k)
        for k, (d, wall) in enumerate(zip(step, walls, strict=True))
    ]
    least = jnp.minimum(reduce(jnp.minimum, room), 1.5)
    held = [(share <= least).astype(least.dtype) for share in room]
    response = solve(factors, held)
    excess = dot(held, [wall - d for d, wall in zip(step, walls, strict=True)])
    force = excess / jnp.where(excess == 0, 1, dot(held, response))
    step = [
        jnp.where(hold > 0, wall, d + force * r)
        for hold, wall, d, r in zip(held, walls, step, response, strict=True)
    ]
    inside = [jnp.clip(d, a, b) for d, (a, b) in zip(step, sides, strict=True)]
    return inside, reduce(jnp.logical_and, map(jnp.equal, inside, step))
