"""A module or string in which some groups of bypassed substrings get less light than the rest.

Let u(I; Iph, Rsh) be the junction voltage that the whole would have if all its cells were alike.
Group g holds the share s of the cells, of which the share f gets only `light` times the photocurrent:

    V_g = s·max(f·u(I; light·Iph, Rsh_g) + (1 − f)·u(I; Iph, Rsh) − I·Rs, −drop)
    V = Σ V_g + (1 − Σ s)·(u(I; Iph, Rsh) − I·Rs)

`drop` is that of all the bypass diodes together. V falls with I, so a bracketed solve is safe.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .models import GROUP_FIELDS, MOST_GROUPS, SINGLE_DIODE
from .numerics import LEAST_EXPONENT, rough_log
from .parameters import Values

ROUNDING = 0.1
"""A bypass diode takes over gradually, within this share of its drop."""
_FORWARD = np.array([0.3, 0.1, 0.03, 0.01, 1e-3], np.float32)
_REVERSE = np.array([0.0, 0.5, 2.0, 8.0, 30.0], np.float32)
"""Each junction's knots: where its diode draws these shares of its light, and at these multiples of
Voc in reverse bias. Between them the curve is nearly straight."""
_BYPASS = np.array([0.8, 1.05], np.float32)
"""And on either side of the reverse voltage at which a group's bypass diodes take over."""
_EVEN = np.r_[-1e6, -3, -0.5, np.linspace(-0.1, 1.1, 13), 2, 1e6].astype(np.float32)
"""Further knots, as shares of the photocurrent."""
LEAST_CONDUCTANCE = {4: 1e-5, 8: 1e-25}
"""By the bytes of a float. With less of a shunt, rounding the current would lose the voltage."""
MOST_STEPS, _TRUSTED_STEPS = 80, 8
"""After the trusted steps, every other one is a bisection, so that Newton cannot cycle."""


class Groups(NamedTuple):
    """The parameters. The groups' have a leading axis, and shunts are held as conductances."""

    bright: Values
    drop: Array
    breakdown: Array
    share: Array
    light: Array
    shaded: Array
    shunt: Array


def grouped(p: Values) -> Groups:
    """`Groups` from values by name, which all have one shape. A group with no share is ignored."""
    share, *others = (
        jnp.stack([p[f"{field}_{g + 1}"] for g in range(MOST_GROUPS)]) for field in GROUP_FIELDS
    )
    used, some = share > 0, (share > 0).any(axis=0)
    return Groups(
        {name: p[name] for name in SINGLE_DIODE.names},
        jnp.where(some, p["bypass_voltage"], 1),
        jnp.where(some, p["breakdown_voltage"], -1),
        jnp.where(used, share, 0),
        *(jnp.where(used, values, 1) for values in others),
    )


class Junction(NamedTuple):
    """The voltage u at a current, with −du/dI, and the diode's part of the conductance."""

    voltage: Array
    resistance: Array
    diode: Array


def junction(current: Array, light: Array, shunt: Array, p: Values) -> Junction:
    """The junction with a photocurrent and a shunt conductance G, in closed form.

    With w = u/a, its equation is w + k·exp(w) = s, where k = I0/(G·a) and s = (Iph + I0 − I)/(G·a).
    So ω = k·exp(w) is Wright's omega function of s + ln k. It starts from the two forms of
    `numerics.rough_omega_step`, and each of Halley's steps then cubes the error.
    """
    a, dark = p["nNsVth"], p["saturation_current"]
    shunt = jnp.maximum(shunt, LEAST_CONDUCTANCE[current.dtype.itemsize])
    per_amp = 1 / (shunt * a)
    log_k = jnp.where(dark > 0, jnp.log(jnp.where(dark > 0, dark, 1) * per_amp), -1e30)
    s = (light - current + dark) * per_amp
    z = s + log_k
    large = jnp.maximum(z, 1)
    forward = rough_log(large) * large / (large + 1.15) - log_k
    w = jax.lax.stop_gradient(jnp.where(z < 1, s - jnp.clip((z + 6.5) / 7.5, 0, 1) ** 4, forward))
    for _ in range(current.dtype.itemsize // 4):
        omega = jnp.exp(jnp.maximum(w + log_k, LEAST_EXPONENT))
        gain = 1 / (1 + omega)
        step = gain * (s - w - omega)
        step *= 1 - step * gain * omega / 2
        w += step
    diode = omega * gain
    moved = jnp.clip(step, -0.1, 0.1) * diode * gain
    return Junction(a * w, (gain - moved) * (1 / shunt), diode + moved)


class Parts(NamedTuple):
    """The terms of the voltage at some currents. Those after `whole` have a row for each group.

    Attributes:
        whole: The voltage if every cell had the brightest light.
        held: The factor by which breakdown holds back the shaded cells' voltage.
        own: The voltage if the group were the whole.
        active: How far the cells, and not the bypass diodes, set that voltage: from 0 to 1.
        rounded: The rise of that voltage with the width of its corner.
    """

    bright: Junction
    whole: Array
    shaded: Junction
    held: Array
    own: Array
    active: Array
    rounded: Array


def parts_at(current: Array, g: Groups) -> Parts:
    """The groups' arrays broadcast against `current` behind their leading axis."""
    p = g.bright
    bright = junction(current, p["photocurrent"], p["resistance_shunt"], p)
    shaded = junction(current, g.light * p["photocurrent"], g.shunt, p)
    # Breakdown lets the reverse voltage only approach its limit: u/√(1 + (u/Vbr)²).
    held = jax.lax.rsqrt(1 + (jnp.minimum(shaded.voltage, 0) * (1 / g.breakdown)) ** 2)
    ohmic = current * p["resistance_series"]
    above = g.shaded * held * shaded.voltage + (1 - g.shaded) * bright.voltage - ohmic + g.drop
    # max(x, 0) as (x + √(x² + w²))/2, in a form that does not cancel far below zero.
    width = 2 * ROUNDING * g.drop
    square = above**2 + width**2
    inverse = jax.lax.rsqrt(square)
    corner = jnp.maximum(above, 0) + width**2 / (2 * (jnp.abs(above) + square * inverse))
    whole, own = bright.voltage - ohmic, corner - g.drop
    return Parts(bright, whole, shaded, held, own, corner * inverse, width * inverse / 2)


def over_groups(values: Array) -> Array:
    """The sum along the leading axis, as additions that fuse with what surrounds them."""
    return sum((values[k] for k in range(1, MOST_GROUPS)), values[0])


def _unshaded_share(g: Groups) -> Array:
    """Rounding must not make it negative, or the voltage would rise again at high currents."""
    rest = 1 - over_groups(g.share)
    return jnp.where((rest < 0) & (rest > -1e-6), 0, rest)


def terminal_voltage(parts: Parts, g: Groups) -> Array:
    """The sum over the groups and the cells in full light."""
    return _unshaded_share(g) * parts.whole + over_groups(g.share * parts.own)


def voltage_of(current: Array, g: Groups) -> Array:
    """The terminal voltage at some currents."""
    return terminal_voltage(parts_at(current, g), g)


class Gains(NamedTuple):
    """The terminal voltage's derivatives: by I, by −I·Rs, and by each junction's voltage."""

    current: Array
    ohmic: Array
    bright: Array
    shaded: Array


def gains_of(parts: Parts, g: Groups) -> Gains:
    """The chain rule, from the terminals to the junctions."""
    active, rest = g.share * parts.active, _unshaded_share(g)
    ohmic, bright = rest + over_groups(active), rest + over_groups(active * (1 - g.shaded))
    shaded = active * g.shaded * parts.held**3
    resistance = bright * parts.bright.resistance + over_groups(shaded * parts.shaded.resistance)
    return Gains(-resistance - ohmic * g.bright["resistance_series"], ohmic, bright, shaded)


def along_points(g: Groups) -> Groups:
    """One curve's parameters, ready to broadcast against its points."""
    return jax.tree.map(lambda values: values[..., None], g)


def knots(g: Groups) -> Array:
    """Currents, in no order, that mark out one curve, however sharp its steps."""
    bright = g.bright
    light = bright["photocurrent"] * jnp.append(g.light, 1)[:, None]
    shunt = jnp.append(g.shunt, bright["resistance_shunt"])[:, None]
    v_oc = bright["nNsVth"] * jnp.log(1 + light / bright["saturation_current"])
    knee = jnp.maximum(v_oc + bright["nNsVth"] * np.log(_FORWARD), 0)
    forward = light * (1 - _FORWARD) - shunt * knee
    reverse = light + shunt * v_oc[-1] * _REVERSE
    depth = ((v_oc[-1] * (1 - g.shaded) + g.drop) / g.shaded)[:, None] * _BYPASS
    depth *= jax.lax.rsqrt(jnp.maximum(1 - (depth / g.breakdown) ** 2, 0.01))
    every = [forward, reverse, light[:-1] + shunt[:-1] * depth, bright["photocurrent"] * _EVEN]
    return jnp.concatenate([some.ravel() for some in every]).astype(light.dtype)


class Bracket(NamedTuple):
    """A guess at each current, and two currents that it must lie between."""

    at: Array
    low: Array
    high: Array


def between(voltage: Array, low: Array, high: Array, v_low: Array, v_high: Array) -> Bracket:
    """From the knots on either side of each voltage. A side that has none is infinite."""
    low, high = jnp.where(jnp.isinf(low), high, low), jnp.where(jnp.isinf(high), low, high)
    share = jnp.where(high > low, (v_low - voltage) / (v_low - v_high), 0)
    return Bracket(low + share * (high - low), low, high)


def narrowed(b: Bracket, excess: Array, slope: Array, trusted: Any = True) -> Bracket:
    """A Newton step on the excess of voltage. One that would leave its bracket bisects it."""
    low, high = jnp.where(excess > 0, b.at, b.low), jnp.where(excess > 0, b.high, b.at)
    trial = b.at - excess / slope
    inside = trusted & (trial >= low) & (trial <= high)
    return Bracket(jnp.where(inside, trial, (low + high) / 2), low, high)


def excess_and_slope(current: Array, voltage: Array, g: Groups) -> tuple[Array, Array]:
    """How far the model's voltage is above a given one, and its derivative by the current."""
    parts = parts_at(current, g)
    return terminal_voltage(parts, g) - voltage, gains_of(parts, g).current


def solve_current(voltage: Array, g: Groups, tolerance: Any, steps: int = MOST_STEPS) -> Array:
    """One curve's currents at some voltages, within a share of its photocurrent or after `steps`."""
    currents, each = knots(g), along_points(g)
    least = tolerance * g.bright["photocurrent"]

    def newton(state: Any) -> Any:
        turn, b, _ = state
        excess, slope = excess_and_slope(b.at, voltage, each)
        trusted = (turn < _TRUSTED_STEPS) | (turn % 2 == 0) | (jnp.abs(excess / slope) < least)
        after = narrowed(b, excess, slope, trusted)
        return turn + 1, after, jnp.max(jnp.abs(after.at - b.at)) > least

    # As V falls with I, masked extremes find the knots around each voltage with no sort.
    table = jnp.stack([currents, -voltage_of(currents, each)])[:, None]
    above = -table[1] > voltage[:, None]
    before = jnp.where(above, table, -jnp.inf).max(axis=-1)
    after = jnp.where(above, jnp.inf, table).min(axis=-1)
    first = (0, between(voltage, before[0], after[0], -before[1], -after[1]), True)
    return jax.lax.while_loop(lambda state: state[-1] & (state[0] < steps), newton, first)[1].at


def current_at(_: Any, voltage: Array, p: Values) -> Array:
    """The current at each voltage, with parameters that broadcast against it.

    It is differentiated implicitly: dI/dp = −(∂V/∂p)/(∂V/∂I).
    """
    shape = jnp.broadcast_shapes(voltage.shape, *(value.shape for value in p.values()))

    def one(v: Array, values: Values) -> Array:
        g = grouped(values)
        held = jax.lax.stop_gradient((v[None], g))
        at = solve_current(*held, 1000 * jnp.finfo(v.dtype).eps)
        slope = excess_and_slope(at, held[0], along_points(held[1]))[1]
        miss = voltage_of(at, along_points(g)) - v
        return (at - (miss - jax.lax.stop_gradient(miss)) / slope)[0]

    flat = jax.tree.map(lambda values: jnp.broadcast_to(values, shape).ravel(), (voltage, dict(p)))
    return jax.vmap(one)(*flat).reshape(shape)


def voltage_at(_: Any, current: Array, p: Values) -> Array:
    """The voltage at each current, with parameters that broadcast against it."""
    current, *values = jnp.broadcast_arrays(current, *p.values())
    return voltage_of(current, grouped(dict(zip(p, values, strict=True))))
