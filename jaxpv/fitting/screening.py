"""What a curve says by itself, without a model: its steps, and its key points by ASTM E1036."""

import jax
import jax.numpy as jnp
from jax import Array

from ..circuits.keypoints import KEY_POINTS
from ..optimize.linear import solve_free
from .curve import Curve, Extent, Needs, normalise
from .padding import Points

NOISY = 0.01
"""Scatter, as a share of Isc."""
GAP = 0.05
"""A sweep is incomplete if it stops this share of Voc or Isc short of an axis."""
_CELLS = 32


def count_steps(curve: Curve) -> Array:
    """How often the current falls and then levels off again, as it does when a bypass diode closes.

    A sound curve only ever steepens. So a step is a stretch that falls at more than twice the rate
    of some later one, by 4% of Isc or more and well beyond the noise.
    """
    used = curve.weight > 0
    i = curve.current
    before = jnp.where(jnp.roll(used, 1), jnp.roll(i, 1), i).at[0].set(i[0])
    after = jnp.where(jnp.roll(used, -1), jnp.roll(i, -1), i).at[-1].set(i[-1])
    median = jnp.clip(i, jnp.minimum(before, after), jnp.maximum(before, after))
    end = jnp.max(jnp.where(used & (i > 0.02), curve.voltage, 0))
    ordered = jnp.where(used | (jnp.arange(len(i)) <= _last(used)), curve.voltage, 1e9)
    grid = jnp.interp(0.05 + (end - 0.05) * jnp.linspace(0, 1, _CELLS + 1), ordered, median)
    fall = -jnp.diff(jax.lax.cummax(grid, reverse=True))
    gentlest = jax.lax.cummin(fall, reverse=True)
    falling = fall > 2 * gentlest + jnp.maximum(0.005, 3 * curve.noise)
    total = jnp.cumsum(jnp.where(falling, fall - gentlest, 0))
    depth = total - jax.lax.cummax(jnp.where(falling, 0, total))
    ends = falling & ~jnp.roll(falling, -1)
    return jnp.sum(ends & (depth > jnp.maximum(0.04, 7 * curve.noise))) * (end > 0.1)


def _last(where: Array) -> Array:
    return jnp.max(jnp.where(where, jnp.arange(len(where), dtype=float), 0)).astype(int)


def _lowest(values: Array, used: Array, count: int) -> Array:
    """The places of the lowest few values, which must not be negative.

    With each place written into its value's last bits, a plain minimum finds it, several times
    faster than `argmin` does.
    """
    spare = len(values) - 1  # The padded length is a power of two, or less.
    spare = (1 << spare.bit_length()) - 1
    bits = jax.lax.bitcast_convert_type(jnp.where(used, values, 1e300) + 1e-300, jnp.int64)
    keys = jax.lax.bitcast_convert_type((bits & ~spare) | jnp.arange(len(values)), jnp.float64)
    found = [keys.min()]
    for _ in range(count - 1):
        found.append(jnp.min(jnp.where(keys > found[-1], keys, jnp.inf)))
    return jax.lax.bitcast_convert_type(jnp.stack(found), jnp.int64) & spare


def _intercept(x: Array, y: Array, near_enough: Array) -> Array:
    """y at x = 0: the nearest point's if it is near enough, else a line's through three."""
    dx = x - x.mean()
    slope = jnp.sum(dx * y) / jnp.where(jnp.ptp(x) > 0, jnp.sum(dx**2), jnp.inf)
    return jnp.where(jnp.abs(x[0]) <= near_enough, y[0], y.mean() - slope * x.mean())


def _maximum_power(v: Array, i: Array, used: Array) -> tuple[Array, Array]:
    """The voltage and power at the top of a quartic through the points near the highest power."""
    power = v * i
    top = _lowest(jnp.abs(jnp.max(jnp.where(used, power, 0)) - power), used, 1)[0]
    near = used & (i >= 0.75 * i[top]) & (i <= 1.15 * i[top])
    near &= (v >= 0.75 * v[top]) & (v <= 1.15 * v[top])
    low, high = jnp.min(jnp.where(near, v, jnp.inf)), jnp.max(jnp.where(near, v, -jnp.inf))
    t = jnp.where(near, (v - (low + high) / 2) * (2 / (high - low)), 0)
    powers = [near.astype(t.dtype), t, t * t, t * t * t, (t * t) * (t * t)]
    moments = jnp.stack([jnp.sum(powers[k // 2] * powers[k - k // 2]) for k in range(9)])
    right = jnp.stack([jnp.sum(power * column) for column in powers])
    normal = moments[jnp.add.outer(jnp.arange(5), jnp.arange(5))]
    quartic = solve_free(normal, right[:, None], jnp.ones(5, bool), 1e-15)[::-1, 0]
    slope, bend = jnp.polyder(quartic), jnp.polyder(quartic, 2)
    trial = jnp.linspace(-1, 1, 17)
    slopes = jnp.polyval(slope, trial)
    crests = (slopes[:-1] > 0) & (slopes[1:] <= 0)
    at = trial[jnp.argmax(jnp.where(crests, jnp.polyval(quartic, trial[1:]), -jnp.inf))] + 1 / 16
    for _ in range(4):
        at -= jnp.clip(jnp.polyval(slope, at) / jnp.polyval(bend, at), -1 / 16, 1 / 16)
    # A sparse sweep has too few points there for a quartic: then the highest one stands.
    sound = (moments[0] >= 5) & crests.any() & (jnp.abs(at) <= 1)
    v_mp = (low + high) / 2 + at * (high - low) / 2
    return jnp.where(sound, v_mp, v[top]), jnp.where(sound, jnp.polyval(quartic, at), power[top])


def screen(curve: Curve, extent: Extent) -> dict[str, Array]:
    """The columns and flags that do not depend on the fit."""
    v, i, used = curve.voltage, curve.current, curve.weight > 0
    short, open_ = _lowest(jnp.abs(v), used, 3), _lowest(jnp.abs(i), used, 3)
    i_sc = _intercept(v[short], i[short], 0.005 * v[open_[0]])
    v_oc = _intercept(i[open_], v[open_], 0.001 * i[short[0]])
    v_mp, p_mp = _maximum_power(v, i, used)
    volt, amp, lit = extent.voltage, extent.current, ~extent.dark
    measured = (
        i_sc * amp,
        v_oc * volt,
        p_mp / v_mp * amp,
        v_mp * volt,
        p_mp * volt * amp,
        p_mp / (i_sc * v_oc),
    )
    steps = jnp.where(lit, count_steps(curve), 0)
    reaches_short = jnp.min(jnp.where(used, v, jnp.inf)) <= GAP
    reaches_open = jnp.min(jnp.where(used, i, jnp.inf)) <= GAP
    return {
        **{
            f"measured_{name}": jnp.where(lit & jnp.isfinite(value), value, jnp.nan)
            for name, value in zip(KEY_POINTS, measured, strict=True)
        },
        "n_steps": steps,
        "stepped": steps > 0,
        "noisy": curve.noise > jnp.where(lit, NOISY, 10 * NOISY),
        "incomplete": lit & ~(reaches_short & reaches_open),
        "dark": extent.dark,
    }


def inspect(needs: Needs, points: Points) -> tuple[Curve, Extent, dict[str, Array]]:
    """`normalise` and `screen` as one kernel."""
    curve, extent, found = normalise(needs, points)
    return curve, extent, found | screen(curve, extent)
