"""One curve in normalised units, in which a small cell and a long string are one problem."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..optimize.reductions import count, highest, lowest, together, total
from ..tracing import repeat
from .artefacts import TAIL_START, clamped_tail, false_points, has_foot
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

DARK_OFFSET = (1e-3, 0.05)
"""How far above and below zero a dark curve may start, as shares of its forward current."""
LEAST_REACH = 0.2
"""If the current is gone before this share of the sweep, the sweep's end is the better unit."""
BREAKDOWN_OVER_VOC = 30
"""Cells break down near this many times their Voc, which gives a reverse sweep its unit."""
LEAST_ISC = 0.02
"""The least unit of current, as a share of the highest: a shaded cell's is mostly breakdown."""
QUIET_VOLTAGE, DARK_FLOOR = 0.15, 30
"""Near 0 V a dark curve shows its meter's noise. Currents under 30 times that get no more weight."""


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


def roughness(v: Array, i: Array) -> Array:
    """How far each inner point is from the line through its neighbours.

    With s the point's share of the way between them, independent noise gives that distance the
    variance 1 + s² + (1 − s)² times its own, by whose root it is divided.
    """
    before, after = v[1:-1] - v[:-2], v[2:] - v[1:-1]
    share = jnp.where(before + after > 0, before / (before + after), 0.5)
    line = i[:-2] * (1 - share) + i[2:] * share
    return jnp.abs(i[1:-1] - line) * jax.lax.rsqrt(2 * (1 - share * (1 - share)))


def _noise(size: Array, points: Array) -> Array:
    """A standard deviation that ignores the knee and outliers: a clipped mean needs no sorting."""
    share = 1 / points

    def clipped_mean(turn: Array, scale: Array) -> Array:
        # E min(|z|, 1) is 0.631. The first turn clips nothing.
        return (
            together(total(jnp.minimum(size, scale)))[0] * share * jnp.where(turn > 0, 1 / 0.631, 1)
        )

    return repeat(4, clipped_mean, jnp.full((), jnp.inf, size.dtype))


class _Range(NamedTuple):
    """A sweep's extremes in V and A.

    Attributes:
        generated: Its highest current in forward bias.
        reach: Its highest voltage with a positive current.
        distinct: How many different voltages it has.
    """

    v_low: Array
    v_high: Array
    i_low: Array
    i_high: Array
    i_last: Array
    generated: Array
    reach: Array
    distinct: Array


def _range(v: Array, i: Array, real: Array, length: Any) -> _Range:
    last = jnp.arange(len(v), dtype=v.dtype) == jnp.maximum(length - 1, 0)
    found = together(
        total(v, last),
        lowest(i, real),
        highest(i, real),
        total(i, last),
        highest(i, last | (real & (v >= 0))),
        highest(v, i > 0, 0),
        count(real & (v > jnp.append(-jnp.inf, v[:-1])), v),
    )
    return _Range(v[0], *found)


def _is_dark(needs: Needs, span: _Range) -> Array:
    """Whether the curve starts from no current, and ends well into the diode's forward current."""
    from_zero = (span.generated <= -DARK_OFFSET[0] * span.i_low) & (
        span.generated > DARK_OFFSET[1] * span.i_low
    )
    unlit = from_zero & (span.i_last < 0.5 * span.i_low)
    return (needs.dark | (unlit & ~needs.lit)) & (span.i_low < 0) & (span.v_high > 0)


def _reason(needs: Needs, span: _Range, dark: Array, length: Any) -> Array:
    """The first of `REJECTIONS` that holds."""
    faults = {
        EMPTY: length == 0,
        CONSTANT_VOLTAGE: (span.distinct == 1) & (length >= needs.points),
        CONSTANT_CURRENT: (span.i_low == span.i_high) & (length >= needs.points),
        TOO_FEW: span.distinct < needs.points,
        NO_FORWARD: (span.v_high <= 0) & needs.forward,
        NO_CURRENT: (span.i_high <= 0) & ~dark,
    }
    reason = jnp.int32(ACCEPTED)
    for fault, holds in reversed(faults.items()):
        reason = jnp.where(holds, fault, reason)
    return reason


def _units(span: _Range, dark: Array) -> tuple[Array, Array]:
    """About Voc and Isc, or what stands for them in the dark and in reverse bias."""
    v_unit = jnp.where((span.reach > LEAST_REACH * span.v_high) & ~dark, span.reach, span.v_high)
    v_unit = jnp.where(span.v_high > 0, v_unit, -span.v_low / BREAKDOWN_OVER_VOC)
    i_unit = jnp.where(dark, -span.i_low, jnp.maximum(span.generated, LEAST_ISC * span.i_high))
    return v_unit, i_unit


def _weighted(v: Array, i: Array, real: Array, dark: Array) -> Curve:
    """The curve with weight 1 in the light, and 1/(|I| + floor) in the dark."""
    inner = real[2:]
    size = jnp.where(inner, roughness(v.astype(jnp.float32), i.astype(jnp.float32)), 0)
    quiet = inner & (jnp.abs(v[1:-1]) < QUIET_VOLTAGE)
    points, quiet_points, scatter = together(
        count(inner, size), count(quiet, size), total(size, quiet)
    )
    floor = DARK_FLOOR * scatter / jnp.maximum(quiet_points, 1) + 1e-12
    weight = jnp.where(real, jnp.where(dark, 1 / (jnp.abs(i) + floor), 1), 0)
    noise = _noise(size * weight[1:-1].astype(jnp.float32), jnp.maximum(points, 1))
    return Curve(v, i, weight, noise.astype(v.dtype))


def _without_artefacts(
    needs: Needs, curve: Curve, real: Array, dark: Array
) -> tuple[Curve, Array, Array, dict[str, Array]]:
    """The curve less its artefacts, if enough is left; the factors on its two units; and flags."""
    v, i, _, noise = (values.astype(jnp.float32) for values in curve)
    false = false_points(v, i, real, noise) & ~dark
    covered = has_foot(v, i, real, noise) & ~dark
    clamped = clamped_tail(v, i, real, noise, dark) & ~(covered & (i > 0))
    sound = real & ~false & ~clamped
    points, left, any_false, any_clamped, last_voltage, highest_current = together(
        count(real, v),
        count(sound, v),
        count(false, v),
        count(clamped, v),
        highest(v, sound, TAIL_START),
        highest(i, sound & (v >= 0), 0.01),
    )
    enough = left >= needs.points
    flags = {"false_point": (any_false > 0) & enough, "clamped_tail": (any_clamped > 0) & enough}
    # A clamped tail or a spike must not set the units.
    v_gain = jnp.where(flags["clamped_tail"] & ~dark, jnp.minimum(last_voltage, 1), 1).astype(float)
    i_gain = jnp.where(flags["false_point"], highest_current, 1).astype(float)
    weight = jnp.where(sound | ~enough, curve.weight, 0)
    kept = Curve(
        curve.voltage * (1 / v_gain), curve.current * (1 / i_gain), weight, curve.noise / i_gain
    )
    n_points = jnp.where(enough, left, points)
    return kept, v_gain, i_gain, flags | {"n_points": n_points, "covered": covered}


def normalise(needs: Needs, points: Points) -> tuple[Curve, Extent, dict[str, Array]]:
    """Scale and weight a curve. Also give the `reason` to reject it, and its artefacts' flags."""
    v, i = jnp.asarray(points.voltage), jnp.asarray(points.current)
    real = jnp.arange(len(v), dtype=v.dtype) < points.length
    span = _range(v, i, real, points.length)
    dark = _is_dark(needs, span)
    reason = _reason(needs, span, dark, points.length)
    v_unit, i_unit = (jnp.where(reason == ACCEPTED, unit, 1.0) for unit in _units(span, dark))
    curve = _weighted(v * (1 / v_unit), i * (1 / i_unit), real, dark)
    curve, v_gain, i_gain, found = _without_artefacts(needs, curve, real, dark)
    v_unit, i_unit = v_unit * v_gain, i_unit * i_gain
    extent = Extent(v_unit, i_unit, jnp.maximum(-span.v_low / v_unit, 0), dark)
    return curve, extent, found | {"reason": reason}
