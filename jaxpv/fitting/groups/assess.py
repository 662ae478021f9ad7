"""What is reported of a curve's groups."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...circuits.substrings import along_points, knots, solve_current, voltage_of
from ...optimize.linear import solve_free
from ...optimize.reductions import together
from ..assess import POOR, error_metrics, error_sums
from ..coordinates import Box
from ..curve import Curve, Extent
from ..objectives import Objective
from .problem import (
    BRIGHT,
    IS_SHARE,
    PARAMETERS,
    gauss_newton,
    groups_of,
    values_of,
    voltage_and_slopes,
    with_groups,
)

EXACT = 1e-12
"""The share of the photocurrent within which currents are solved."""
PEAK_GRID, ZOOMS = 128, 4
"""The highest power is found on a grid of currents, and then on ever finer ones around the best."""
LEAST_BRIGHT = 0.08
"""With a smaller share in full light, the bypass diodes' drop hides the bright cells' current."""
SEEN_LIGHT = 1.01
"""The curve does not show a photocurrent above this many times Isc, so the loss counts no more."""
LEAKY = 0.1
"""A top step that falls by this share of Isc over Voc is held up by shaded cells, not by shunts."""
UNDETERMINED = 0.5
"""A parameter whose standard error spans this share of its box is not determined at all."""


class Assessment(NamedTuple):
    """One fit in A, V, Ω and W. `figures` holds the error metrics, then the key points."""

    parameters: Array
    stderr: Array
    figures: Array
    cost: Array
    loss: Array
    loss_stderr: Array
    lower_bound: Array
    at_bound: Array
    poor: Array


def _peak_current(x: Array) -> Array:
    """The current at the highest peak of power. Each step has its own knots at its corner."""
    g = groups_of(x)
    light = g.bright["photocurrent"]
    coarse = jnp.concatenate([np.linspace(0, 1, PEAK_GRID) * light, jnp.clip(knots(g), 0, light)])
    around = np.linspace(-1, 1, len(coarse))

    def zoom(_: Array, grid: tuple[Array, Array]) -> tuple[Array, Array]:
        currents, width = grid
        best = currents[jnp.argmax(currents * voltage_of(currents, along_points(g)))]
        return best + width * around, width * (around[1] - around[0])

    currents = jax.lax.fori_loop(0, ZOOMS, zoom, (coarse, light / (PEAK_GRID - 1)))[0]
    return (currents[0] + currents[-1]) / 2


def _physical(x: Array, extent: Extent) -> Array:
    volts, amps, reciprocal = np.transpose([(p.volts, p.amps, p.reciprocal) for p in PARAMETERS])
    values = values_of(x)
    values = jnp.where(reciprocal, 1 / jnp.where(reciprocal, values, 1), values)
    return values * extent.voltage ** volts.astype(float) * extent.current ** amps.astype(float)


def assess(
    objective: Objective, _: None, curve: Curve, extent: Extent, box: Box, x: Array, count: Array
) -> Assessment:
    """Judge the coordinates `x` of a fit with `count` groups."""
    volt, amp, g = extent.voltage, extent.current, groups_of(x)
    solved = solve_current(jnp.append(curve.voltage, 0), g, EXACT)
    current, i_sc = solved[:-1], solved[-1]
    error = current - curve.current
    sums = together(*error_sums(curve, error))
    points, squares = sums[:2]

    # The loss is against every cell in the brightest light, as far as the curve shows it.
    light, places = g.bright["photocurrent"], np.arange(len(x))
    unseen = light > SEEN_LIGHT * i_sc
    unshaded = jnp.where((places == 0) & unseen, SEEN_LIGHT * i_sc, jnp.where(IS_SHARE, 0, x))
    both = jnp.stack([x, unshaded])
    i_mp, i_best = peaks = jax.vmap(_peak_current)(both)
    # All that needs slopes is read off in one pass, as they are slow to compile.
    read = jnp.concatenate([current, jnp.zeros(1), peaks])
    voltage, by_current, columns = jax.vmap(voltage_and_slopes, (None, 0))(read, both)
    slopes = jnp.stack(columns, axis=1)
    v_oc, v_mp, v_best, size = voltage[0, -3], voltage[0, -2], voltage[1, -1], len(current)
    model = gauss_newton(objective, curve, error, by_current[0, :size], [slopes[0, :, :size]])
    kept = 100 * i_mp * v_mp / (i_best * v_best)
    # At a peak the current need not move with the parameters, so ln P rises as ln V does.
    best_rise = jnp.where(places < BRIGHT, slopes[1, :, -1] / v_best, 0)
    loss, rise = 100 - kept, kept * (best_rise - slopes[0, :, -2] / v_mp)
    keys = [i_sc * amp, v_oc * volt, i_mp * amp, v_mp * volt, i_mp * v_mp * amp * volt]
    figures = jnp.stack([*error_metrics(extent, sums), *keys, i_mp * v_mp / (i_sc * v_oc)])

    lower, upper = with_groups(box.lower, box.upper, x, count)
    free = lower < upper
    covariance = solve_free(model.hessian, jnp.eye(len(x)), free, 1e-13)
    covariance *= model.cost / jnp.maximum(points - free.sum(), 1)
    variance = jnp.diagonal(covariance)
    vague = free & ~((variance > 0) & (variance < (UNDETERMINED * (upper - lower)) ** 2))
    slopes = jax.jacfwd(_physical)(x, extent)
    stderr = jnp.sqrt(jnp.abs(jnp.sum((slopes @ covariance) * slopes, axis=1)))

    hidden = unseen | (1 - g.share.sum() < LEAST_BRIGHT)
    lower_bound = hidden | (g.bright["resistance_shunt"] > LEAKY)
    vague |= hidden & (places == 0) & free
    margin = 1e-9 * (upper - lower)
    return Assessment(
        _physical(x, extent),
        jnp.where(vague | jnp.isnan(stderr), jnp.inf, stderr),
        figures,
        model.cost / points,
        jnp.maximum(loss, 0),
        jnp.where(lower_bound, jnp.inf, jnp.sqrt(jnp.abs(rise @ covariance @ rise))),
        lower_bound,
        (free & ((x <= lower + margin) | (x >= upper - margin))).any(),
        squares / points > jnp.maximum(POOR, 2 * curve.noise) ** 2,
    )
