"""Finding the steps in a curve, without a model. Voltage and current are in units of Voc and Isc."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..optimize.reductions import count, lowest, together
from ..tracing import ON_CPU, repeat
from .curve import Curve

CELLS = 32
"""The curve is read on a grid of this many equal steps of voltage."""
FIRST_VOLTAGE = 0.05
"""The grid starts here, clear of what a tracer does at short circuit."""
LAST_CURRENT = 0.02
"""The grid ends at the last point with this much current."""
LEAST_FALL, FALL_NOISE = 0.005, 3
"""A cell is part of a step if it falls by this much more than it should, or by 3 deviations."""
LEAST_DEPTH, DEPTH_NOISE = 0.04, 7
"""A step is at least this deep, and 7 deviations."""
LEAST_CLIMB = 0.015
"""A tracer's ringing and drift stay below this. The climb must be 7 deviations too."""
COARSE = 0.25
"""A meter is coarse if this share of its readings equal the one before."""


class Span(NamedTuple):
    """The voltage at which the current ends, and the place of the last point that counts."""

    end: Array
    last: Array


def _on_grid(curve: Curve, span: Span) -> Array:
    """The current at the cells' edges, between points that are each the median of three."""
    v, i = curve.voltage, curve.current
    shares = np.linspace(0, 1, CELLS + 1, dtype=v.dtype)
    edges = FIRST_VOLTAGE + (span.end - FIRST_VOLTAGE) * shares
    place = jnp.arange(len(v), dtype=v.dtype)
    inner = jnp.where(place < span.last, v, jnp.inf)
    way = "scan" if ON_CPU.get() else "compare_all"
    left = jnp.maximum(jnp.searchsorted(inner, edges, "right", method=way) - 1, 0)

    def at(values: Array, places: Array) -> Array:
        return values.at[places].get(mode="clip", wrap_negative_indices=False)

    def current(offset: int, otherwise: Array | None = None) -> Array:
        found = at(i, left + offset)
        if otherwise is None:
            return found
        return jnp.where(at(curve.weight, left + offset) > 0, found, otherwise)

    def median(a: Array, b: Array, c: Array) -> Array:
        return jnp.clip(b, jnp.minimum(a, c), jnp.maximum(a, c))

    here, there = current(0), current(1)
    start, stop = median(current(-1, here), here, there), median(here, there, current(2, there))
    gap = at(v, left + 1) - at(v, left)
    share = jnp.clip((edges - at(v, left)) / jnp.where(gap > 0, gap, 1), 0, 1)
    return start + share * (stop - start)


def _rounding(curve: Curve) -> Array:
    """The scatter that a coarse meter adds to the current, which a run of equal readings hides."""
    used, change = curve.weight[1:] > 0, jnp.abs(jnp.diff(curve.current))
    points, level, least = together(
        count(used, change),
        count(used & (change == 0), change),
        lowest(change, used & (change > 0)),
    )
    return jnp.where(level > COARSE * points, least * 12**-0.5, 0)


def count_steps(curve: Curve, span: Span) -> tuple[Array, Array]:
    """How often the current falls and then levels off again, as it does when a bypass diode closes.

    A sound curve only ever steepens. So a step is a stretch that falls at more than twice the rate
    of some later one, by 4% of Isc or more and well beyond the noise.

    Also says whether the current climbs with the voltage, which only a change of light can cause.
    """
    least_fall = jnp.maximum(LEAST_FALL, FALL_NOISE * curve.noise)
    noise = jnp.maximum(curve.noise, _rounding(curve))
    least_depth = jnp.maximum(LEAST_DEPTH, DEPTH_NOISE * noise)

    def back_one_cell(turn: Array, seen: Any) -> Any:
        current = jax.lax.dynamic_index_in_dim(grid, CELLS - 1 - turn, keepdims=False)
        level, gentlest, depth, climb, steps = seen
        fall = jnp.maximum(current - level, 0)  # Noise that climbs must not count as a fall later.
        gentlest = jnp.minimum(gentlest, fall)
        deeper = jnp.where(fall > 2 * gentlest + least_fall, depth + fall - gentlest, 0)
        steps += (deeper > least_depth) & (depth <= least_depth)
        return level + fall, gentlest, deeper, jnp.maximum(climb, level - current), steps

    grid, zero = _on_grid(curve, span), jnp.zeros_like(span.end)
    first = (grid[-1], zero + jnp.inf, zero, zero, zero)
    *_, climb, steps = repeat(CELLS, back_one_cell, first)
    long = span.end > 2 * FIRST_VOLTAGE
    return jnp.where(long, steps, 0), long & (climb > jnp.maximum(LEAST_CLIMB, DEPTH_NOISE * noise))
