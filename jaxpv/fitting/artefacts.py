"""Points that the tracer made up. Everything else stays in the fit, however noisy.

Voltage and current are in units of about Voc and Isc, by rising voltage.
"""

import jax.numpy as jnp
from jax import Array

from ..optimize.reductions import count, highest, lowest, together, total

AT_ZERO = 0.02
"""A voltage or current this small counts as zero: tracers' offsets are under 2% of their range."""
PLATEAU_END = 0.25
"""Up to this voltage, even a badly shunted curve is still near its Isc."""
STEADY = 0.15
"""A plateau that strays further than this share from its mean is no reference for a point."""
CLEAR_OF_NOISE = 12
"""A plateau must be this many deviations above zero, or noise alone would make false points."""
TOO_LOW, TOO_HIGH = 0.6, 1.25
"""Shares of the plateau beyond which a point at 0 V cannot belong to it."""

TAIL_START = 0.5
"""A tail lies beyond this voltage."""
STUCK_POINTS, STUCK_SPAN = 8, 0.01
"""The very same lowest current on so many points, or over so much voltage, is a meter's limit."""
LIMIT_DIGITS, LIMIT_SPAN = 1e-3, 4e-3
"""Far from zero, so are two currents that agree within the first share over this much voltage. Even a
resistor's would differ by four times that."""
FORWARD_LIMIT, REVERSE_LIMIT = -0.05, 1.3
"""Far from zero is beyond these currents. In the dark, the first holds both ways."""
IDLE_POINTS, IDLE_SPAN = 4, 0.03
"""A working diode leaves the noise around zero current sooner than this."""
IDLE_BAND = (1e-3, 0.04)
"""The least half-width of that noise, and the most at which a tail can be told from the knee."""
COVERED_SPAN = 0.03
"""A knee is over within this voltage of its last sizeable current, and a foot is this long again."""
COVERED_CURRENT, COVERED_NOISE = 3e-4, 5
"""A foot carries at least this current, which is also 5 deviations of its mean."""
ROUNDING = 1e-6
"""A smaller difference of currents may be float32's rounding."""


def has_foot(v: Array, i: Array, real: Array, noise: Array) -> Array:
    """Whether a substring is all but covered: past the knee, a small current flows on, and ends.

    A tracer's own tail is level to its last point, at zero or at its meter's offset.
    """
    knee, last = together(highest(v, real & (i > AT_ZERO + 4 * noise), 0), highest(v, real, 0))
    foot = real & (v > knee + COVERED_SPAN)
    along = jnp.where(foot, v - last, 0)
    points, summed, moment, mean_v, spread, final = together(
        count(foot, v),
        total(i, foot),
        total(i * along),
        total(along),
        total(along**2),
        lowest(i, foot & (v == last)),
    )
    points = jnp.maximum(points, 1)
    mean, spread = summed / points, jnp.maximum(spread - mean_v**2 / points, 1e-12)
    flows = mean > jnp.maximum(COVERED_CURRENT, COVERED_NOISE * noise / jnp.sqrt(points))
    # The slope of a line through it, in its standard errors; or else its last point alone.
    sinks = (mean * mean_v - moment) / jnp.sqrt(spread) > 3 * noise + ROUNDING
    ends = final < mean - 3 * noise - ROUNDING
    long = (last - knee > 2 * COVERED_SPAN) & (points >= 3) & (knee > PLATEAU_END / 2)
    return long & flows & (sinks | ends)


def false_points(v: Array, i: Array, real: Array, noise: Array) -> Array:
    """Points at 0 V far from the current beside them: a (0, 0), or the spike of a closing relay."""
    plateau = real & (v > AT_ZERO) & (v < PLATEAU_END)
    points, summed, top, bottom = together(
        count(plateau, v), total(i, plateau), highest(i, plateau), lowest(i, plateau)
    )
    level = summed / jnp.maximum(points, 1)
    flat = jnp.maximum(top - level, level - bottom) < STEADY * level
    steady = (points > 0) & flat & (level > CLEAR_OF_NOISE * noise)
    first = jnp.arange(len(v), dtype=v.dtype) == 0
    spike = first & (i > TOO_HIGH * level) & (i[1] < (1 + STEADY) * level)
    return real & steady & (jnp.abs(v) <= AT_ZERO) & ((i < TOO_LOW * level) | spike)


def clamped_tail(v: Array, i: Array, real: Array, noise: Array, dark: Array) -> Array:
    """The ends of a sweep on which the current has stopped changing, at zero or at a meter's limit."""
    late = real & (v > TAIL_START)
    band = jnp.where(dark, 1, jnp.maximum(4 * noise, IDLE_BAND[0]))
    level = late & (jnp.abs(i) < band)
    floor, ceiling, points, first, last = together(
        lowest(i, late), highest(i, real), count(level, v), lowest(v, level), highest(v, level, 0)
    )
    stays_near_zero = (band < IDLE_BAND[1]) & (floor > -1.5 * band)
    idle = stays_near_zero & (points >= IDLE_POINTS) & (last - first > IDLE_SPAN + band)

    forward, reverse = (
        floor < FORWARD_LIMIT,
        ceiling > jnp.where(dark, -FORWARD_LIMIT, REVERSE_LIMIT),
    )
    exact = late & (i == floor)
    bottom = exact | (real & (v > 0) & forward & (i <= floor * (1 - LIMIT_DIGITS)))
    top = real & (v < 0) & reverse & (i >= ceiling * (1 - LIMIT_DIGITS))
    points, first, last, top_first, top_last = together(
        count(exact, v), lowest(v, bottom), highest(v, bottom, 0), lowest(v, top), highest(v, top)
    )
    lasting = (points >= STUCK_POINTS) | (last - first > jnp.where(forward, LIMIT_SPAN, STUCK_SPAN))
    stuck = (floor < AT_ZERO) & lasting
    return (bottom & stuck) | (top & (top_last - top_first > LIMIT_SPAN)) | (level & idle)
