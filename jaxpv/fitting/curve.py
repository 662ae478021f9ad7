"""One curve in normalised units, in which a small cell and a long string are one problem."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .padding import Points

REJECTIONS = (
    "",
    "the voltage and current lists have different lengths",
    "the curve has no finite points",
    "the curve has too few distinct points to determine the parameters",
    "the voltage is constant",
    "the current is constant",
    "the curve has no point at a positive voltage",
    "the curve has no generated current; generated current must be positive",
    "ideality is bounded or fixed, but cells_in_series or temp_cell is unknown for this curve",
    "no parameters within the bounds give a finite error",
)
(
    ACCEPTED,
    UNEQUAL,
    EMPTY,
    TOO_FEW,
    CONSTANT_VOLTAGE,
    CONSTANT_CURRENT,
    NO_FORWARD,
    NO_CURRENT,
    NO_IDEALITY,
    NO_FIT,
) = range(len(REJECTIONS))


class Curve(NamedTuple):
    """Points in units of about Voc and Isc. The weight is zero on those that do not count."""

    voltage: Array
    current: Array
    weight: Array


class Extent(NamedTuple):
    """A curve's units in V and A, and its depth into reverse bias in those units."""

    voltage: Array
    current: Array
    depth: Array


def normalise(needed: Any, points: Points) -> tuple[Curve, Extent, Array]:
    """Scale a curve, and give the reason to reject it if it cannot fit `needed` points."""
    v, i = jnp.asarray(points.voltage), jnp.asarray(points.current)
    real = jnp.arange(len(v)) < points.length
    v_low, v_high = v[0], v[jnp.maximum(points.length - 1, 0)]
    i_low, i_high = jnp.min(jnp.where(real, i, jnp.inf)), jnp.max(jnp.where(real, i, -jnp.inf))
    distinct = 1 + jnp.sum(real[1:] & (v[1:] > v[:-1]))
    generated = jnp.max(jnp.where(v >= 0, i, 0))
    reach = jnp.max(jnp.where(i > 0, v, 0))
    reason = jnp.select(
        [
            points.length == 0,
            points.length < needed,
            distinct == 1,
            i_low == i_high,
            distinct < needed,
            v_high <= 0,
            generated <= 0,
        ],
        [EMPTY, TOO_FEW, CONSTANT_VOLTAGE, CONSTANT_CURRENT, TOO_FEW, NO_FORWARD, NO_CURRENT],
        ACCEPTED,
    )
    v_unit = jnp.where(reach > 0.2 * v_high, reach, v_high)
    v_unit, i_unit = jnp.where(reason == ACCEPTED, jnp.stack([v_unit, generated]), 1.0)
    curve = Curve(v * (1 / v_unit), i * (1 / i_unit), real.astype(v.dtype))
    return curve, Extent(v_unit, i_unit, jnp.maximum(-v_low / v_unit, 0)), reason
