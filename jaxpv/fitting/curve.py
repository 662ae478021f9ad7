"""One curve in normalised units, in which a small cell and a long string are one problem."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .artefacts import clamped_tail, false_points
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
    """Points in units of about Voc and Isc.

    Attributes:
        weight: Zero on points that do not count. Otherwise 1 in the light, and about 1/|I| in
            the dark, so that every decade of current counts.
        noise: The scatter of the weighted current, estimated without a model.
    """

    voltage: Array
    current: Array
    weight: Array
    noise: Array


class Extent(NamedTuple):
    """A curve's units in V and A, its depth into reverse bias in those units, and if it is dark."""

    voltage: Array
    current: Array
    depth: Array
    dark: Array


class Needs(NamedTuple):
    """What a fit asks of a curve.

    Attributes:
        points: How many distinct voltages.
        forward: Whether some must be positive.
        dark, lit: Whether the user has settled that there is, or is no, photocurrent.
    """

    points: Any
    forward: Any
    dark: Any
    lit: Any


def roughness(v: Array, i: Array, used: Array) -> tuple[Array, Array]:
    """How far each point is from the line through its neighbours, and where that is defined.

    It is scaled so that independent noise keeps its standard deviation.
    """
    before, after = v - jnp.roll(v, 1), jnp.roll(v, -1) - v
    defined = used & jnp.roll(used, 1) & jnp.roll(used, -1) & (before >= 0) & (after >= 0)
    share = jnp.where(before + after > 0, before / (before + after), 0.5)
    line = jnp.roll(i, 1) * (1 - share) + jnp.roll(i, -1) * share
    return jnp.where(defined, (i - line) * jax.lax.rsqrt(2 * (1 - share * (1 - share))), 0), defined


def _noise(rough: Array, defined: Array) -> Array:
    """A standard deviation that ignores the knee and outliers: a clipped mean needs no sorting."""
    size, count = jnp.abs(rough), jnp.maximum(jnp.sum(defined, dtype=rough.dtype), 1)
    scale = jnp.sum(size) / count
    for _ in range(3):
        scale = jnp.sum(jnp.minimum(size, scale)) / (0.631 * count)  # E min(|z|, 1) is 0.631.
    return scale


def normalise(needs: Needs, points: Points) -> tuple[Curve, Extent, dict[str, Array]]:
    """Scale and weight a curve. Also give the `reason` to reject it, and its artefacts' flags."""
    v, i = jnp.asarray(points.voltage), jnp.asarray(points.current)
    real = jnp.arange(len(v)) < points.length
    last = jnp.maximum(points.length - 1, 0)
    v_low, v_high = v[0], v[last]
    i_low, i_high = jnp.min(jnp.where(real, i, jnp.inf)), jnp.max(jnp.where(real, i, -jnp.inf))
    distinct = 1 + jnp.sum(real[1:] & (v[1:] > v[:-1]), dtype=v.dtype)
    generated = jnp.max(jnp.where(real & (v >= jnp.minimum(v_high, 0)), i, -jnp.inf))
    unlit = (generated <= -1e-3 * i_low) & (generated > 0.05 * i_low) & (i[last] < 0.5 * i_low)
    dark = (needs.dark | (unlit & ~needs.lit)) & (i_low < 0) & (v_high > 0)
    faults = {
        EMPTY: points.length == 0,
        CONSTANT_VOLTAGE: (distinct == 1) & (points.length >= needs.points),
        CONSTANT_CURRENT: (i_low == i_high) & (points.length >= needs.points),
        TOO_FEW: distinct < needs.points,
        NO_FORWARD: (v_high <= 0) & needs.forward,
        NO_CURRENT: (i_high <= 0) & ~dark,
    }
    reason = jnp.select(list(faults.values()), list(faults), ACCEPTED)

    reach = jnp.max(jnp.where(i > 0, v, 0))
    v_unit = jnp.where((reach > 0.2 * v_high) & ~dark, reach, v_high)
    v_unit = jnp.where(v_high > 0, v_unit, -v_low / 30)  # Cells break down near 30 times Voc.
    i_unit = jnp.where(dark, -i_low, jnp.maximum(generated, 0.02 * i_high))
    v_unit, i_unit = jnp.where(reason == ACCEPTED, jnp.stack([v_unit, i_unit]), 1.0)
    v, i = v * (1 / v_unit), i * (1 / i_unit)

    rough, defined = roughness(v, i, real)
    # In the dark, currents below the meter's noise near 0 V must not outweigh the rest.
    quiet = defined & (jnp.abs(v) < 0.15)
    floor = 30 * jnp.sum(jnp.abs(rough) * quiet) / jnp.maximum(quiet.sum(dtype=v.dtype), 1) + 1e-12
    weight = jnp.where(real, jnp.where(dark, 1 / (jnp.abs(i) + floor), 1), 0)
    noise = _noise(rough * weight, defined)

    false = false_points(v, i, real, noise) & ~dark
    clamped = clamped_tail(v, i, real, jnp.where(dark, 1, noise))
    left = jnp.sum(real & ~false & ~clamped, dtype=v.dtype)
    enough = left >= needs.points
    weight = jnp.where((false | clamped) & enough, 0, weight)
    # A clamped tail or a spike must not set the units.
    v_gain = jnp.where(clamped.any() & enough & ~dark, jnp.max(jnp.where(weight > 0, v, 0.5)), 1)
    i_gain = jnp.where(
        false.any() & enough, jnp.max(jnp.where((weight > 0) & (v >= 0), i, 0.01)), 1
    )
    curve = Curve(v * (1 / v_gain), i * (1 / i_gain), weight, noise / i_gain)
    v_unit, i_unit = v_unit * v_gain, i_unit * i_gain
    found = {
        "reason": reason,
        "n_points": jnp.where(enough, left, points.length),
        "false_point": false.any() & enough,
        "clamped_tail": clamped.any() & enough,
    }
    return curve, Extent(v_unit, i_unit, jnp.maximum(-v_low / v_unit, 0), dark), found
