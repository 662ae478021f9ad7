"""Points that the tracer made up. Everything else stays in the fit, however noisy."""

import jax.numpy as jnp
from jax import Array


def false_points(v: Array, i: Array, real: Array, noise: Array) -> Array:
    """Points at 0 V far from the current beside them: a (0, 0), or the spike of a closing relay.

    Voltage and current are in units of about Voc and Isc, by rising voltage.
    """
    beside = real & (v > 0.02) & (v < 0.25)
    count = jnp.sum(beside, dtype=v.dtype)
    level = jnp.sum(i * beside) / jnp.maximum(count, 1)
    steady = (
        (count > 0) & (jnp.max(jnp.abs(i - level) * beside) < 0.15 * level) & (level > 12 * noise)
    )
    spike = (jnp.arange(len(v)) == 0) & (i > 1.25 * level) & (i[1] < 1.15 * level)
    return real & steady & (jnp.abs(v) <= 0.02) & ((i < 0.6 * level) | spike)


def clamped_tail(v: Array, i: Array, real: Array, noise: Array) -> Array:
    """The end of a sweep on which the current has stopped falling, at zero or at a meter's limit."""
    late = real & (v > 0.5)
    floor = jnp.min(jnp.where(late, i, jnp.inf))

    def extent(points: Array) -> tuple[Array, Array]:
        span = jnp.max(jnp.where(points, v, 0)) - jnp.min(jnp.where(points, v, jnp.inf))
        return jnp.sum(points, dtype=v.dtype), span

    exact = late & (i == floor)
    count, span = extent(exact)
    stuck = (floor < 0.02) & ((count >= 8) | ((count >= 2) & (span > 0.01)))
    # A meter's noise floor is not exactly zero, but no working diode stays that level for long.
    band = jnp.maximum(4 * noise, 1e-3)
    level = late & (jnp.abs(i) < band)
    count, span = extent(level)
    idle = (band < 0.04) & (floor > -1.5 * band) & (count >= 4) & (span > 0.03 + band)
    return (exact & stuck) | (level & idle)
