"""What a curve says by itself, without a model: its steps, and its key points by ASTM E1036."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array

from ..circuits.keypoints import KEY_POINTS
from ..optimize.reductions import highest, in_one_kernel, lowest, together, total
from ..optimize.written_out import factor, solve
from ..tracing import repeat
from .curve import Curve, Extent, Needs, normalise
from .padding import Points
from .steps import LAST_CURRENT, Span, count_steps

NOISY = 0.01
"""Scatter, as a share of Isc."""
GAP = 0.05
"""A sweep is incomplete if it stops this share of Voc or Isc short of an axis."""
AXIS_POINTS = 3
"""ASTM E1036 draws a line through this many points to reach an axis."""
ON_AXIS = (0.005, 0.001)
"""It takes a point as it is within these shares of Voc from 0 V, and of Isc from 0 A."""
NEAR_MAXIMUM = (0.75, 1.15)
"""It fits the points whose voltage and current are within these shares of the best point's."""
POWER_CEILING = 8.0
"""No point has this much power, in units of about Voc·Isc."""
_TRIALS = 16
"""The quartic's crest is looked for in this many intervals, and then by Newton's method."""


def _keys(values: Array, used: Array) -> Array:
    """Values that are not negative, each with its place written into its last bits.

    A plain minimum or maximum then finds a place, several times faster than `argmin` does.
    """
    spare = (1 << (len(values) - 1).bit_length()) - 1
    bits = jax.lax.bitcast_convert_type(jnp.where(used, values, 1e300) + 1e-300, jnp.int64)
    return jax.lax.bitcast_convert_type((bits & ~spare) | jnp.arange(len(values)), jnp.float64)


def _at(values: Array, key: Array) -> Array:
    """The values at some keys' places."""
    spare = (1 << (len(values) - 1).bit_length()) - 1
    place = jax.lax.bitcast_convert_type(key, jnp.int64) & spare
    return values.at[place].get(mode="clip", wrap_negative_indices=False)


def _intercept(x: list[Array], y: list[Array], near_enough: Array) -> Array:
    """y at x = 0: the first point's if it is near enough, else a line's through all."""
    mean_x, mean_y = sum(x) / len(x), sum(y) / len(y)
    spread = sum((one - mean_x) ** 2 for one in x)
    apart = (x[0] != x[1]) | (x[0] != x[2])
    slope = sum((a - mean_x) * b for a, b in zip(x, y, strict=True)) / jnp.where(
        apart, spread, jnp.inf
    )
    return jnp.where(jnp.abs(x[0]) <= near_enough, y[0], mean_y - slope * mean_x)


def _crest(coefficients: list[Array]) -> tuple[Array, Array, Array]:
    """Where a polynomial, highest power first, has its highest crest in [−1, 1]; its value there;
    and whether it has one."""

    def value(terms: list[Array], t: Array) -> Array:
        return reduce(lambda sum_, term: sum_ * t + term, terms)

    def derived(terms: list[Array]) -> list[Array]:
        return [(len(terms) - 1 - k) * term for k, term in enumerate(terms[:-1])]

    slope, half = derived(coefficients), 1 / _TRIALS
    middles = jnp.arange(-1 + half, 1, 2 * half)
    crests = (value(slope, middles - half) > 0) & (value(slope, middles + half) <= 0)
    heights = jnp.where(crests, value(coefficients, middles + half), -jnp.inf)

    def newton(_: Array, t: Array) -> Array:
        return t - jnp.clip(value(slope, t) / value(derived(slope), t), -half, half)

    at = repeat(4, newton, -1 + half * (1 + 2 * jnp.argmax(heights)))
    return at, value(coefficients, at), (heights.max() > -jnp.inf) & (jnp.abs(at) <= 1)


def _maximum_power(curve: Curve, v_top: Array, i_top: Array) -> tuple[Array, Array]:
    """The voltage and power at the crest of a quartic through the points near the highest power."""
    v, i, (least, most) = curve.voltage, curve.current, NEAR_MAXIMUM
    near = (curve.weight > 0) & (i >= least * i_top) & (i <= most * i_top)
    near &= (v >= least * v_top) & (v <= most * v_top)
    low, high = together(lowest(v, near), highest(v, near))
    middle, half = (low + high) / 2, (high - low) / 2
    t = jnp.where(near, (v - middle) * (1 / half), 0)
    powers = [near.astype(t.dtype), t, t * t, t * t * t, (t * t) * (t * t)]
    sums = together(
        *(total(powers[k // 2] * powers[k - k // 2]) for k in range(9)),
        *(total(v * i * column) for column in powers),
    )
    normal = factor([sums[k : k + 5] for k in range(5)], [True] * 5, 1e-15)
    at, power, found = _crest(in_one_kernel(solve(normal, sums[9:]))[::-1])
    # A sparse sweep has too few points there for a quartic: then the highest one stands.
    sound = (sums[0] >= 5) & found
    return jnp.where(sound, middle + at * half, v_top), jnp.where(sound, power, v_top * i_top)


def screen(curve: Curve, extent: Extent, covered: Array) -> dict[str, Array]:
    """The columns and flags that do not depend on the fit. A `covered` substring is one more step."""
    v, i, used = curve.voltage, curve.current, curve.weight > 0
    by_voltage, by_current = _keys(jnp.abs(v), used), _keys(jnp.abs(i), used)
    # Of equal powers the first is taken, so they are ordered by how far they fall short of a ceiling.
    by_power = _keys(jnp.abs(POWER_CEILING - v * i), used)
    short, open_, top, v_low, i_low, v_high, i_high, end, last = together(
        lowest(by_voltage),
        lowest(by_current),
        lowest(by_power),
        lowest(v, used),
        lowest(i, used),
        highest(v, used),
        highest(i, used),
        highest(v, used & (i > LAST_CURRENT), 0),
        highest(jnp.arange(len(v), dtype=v.dtype), used, 0),
    )
    nearest = [(short, open_)]
    for _ in range(AXIS_POINTS - 1):
        short, open_ = together(
            lowest(by_voltage, by_voltage > short), lowest(by_current, by_current > open_)
        )
        nearest.append((short, open_))
    keys = jnp.stack([*(key for side in zip(*nearest, strict=True) for key in side), top])
    (*v_near, v_top), (*i_near, i_top) = _at(v, keys), _at(i, keys)
    v_short, v_open = v_near[:AXIS_POINTS], v_near[AXIS_POINTS:]
    i_short, i_open = i_near[:AXIS_POINTS], i_near[AXIS_POINTS:]
    i_sc = _intercept(v_short, i_short, ON_AXIS[0] * v_open[0])
    v_oc = _intercept(i_open, v_open, ON_AXIS[1] * i_short[0])
    v_mp, p_mp = _maximum_power(curve, v_top, i_top)
    volt, amp, lit = extent.voltage, extent.current, ~extent.dark
    measured = (
        i_sc * amp,
        v_oc * volt,
        p_mp / v_mp * amp,
        v_mp * volt,
        p_mp * volt * amp,
        p_mp / (i_sc * v_oc),
    )
    roughly = jax.tree.map(lambda values: values.astype(jnp.float32), (curve, Span(end, last)))
    steps, climbs = count_steps(*roughly)
    steps = jnp.where(lit, steps + covered, 0)
    return {
        **{
            f"measured_{name}": jnp.where(lit & jnp.isfinite(value), value, jnp.nan)
            for name, value in zip(KEY_POINTS, measured, strict=True)
        },
        "lowest_voltage": v_low * volt,
        "highest_voltage": v_high * volt,
        "lowest_current": i_low * amp,
        "highest_current": i_high * amp,
        "n_steps": steps,
        "stepped": steps > 0,
        "light_changed": lit & climbs,
        "noise": curve.noise,
        "noisy": curve.noise > jnp.where(lit, NOISY, 10 * NOISY),
        "incomplete": lit & ~((v_low <= GAP) & (i_low <= GAP)),
        "dark": extent.dark,
    }


def inspect(needs: Needs, points: Points) -> tuple[Curve, Extent, dict[str, Array]]:
    """`normalise` and `screen` as one kernel."""
    curve, extent, found = normalise(needs, points)
    covered = found.pop("covered")
    return curve, extent, found | screen(curve, extent, covered)
