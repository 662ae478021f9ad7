"""The coordinates of a curve's groups, and their fit as the optimisers see it.

The coordinates are the single diode's five, the bypass drop and the breakdown voltage, and then four
for each group. A group's first is its share of the cells that earlier groups have left, so that any
point of the box has shares that add up to at most 1.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...circuits import substrings
from ...circuits.models import GROUP_FIELDS, MOST_GROUPS, SINGLE_DIODE, SUBSTRINGS
from ...circuits.parameters import INVERSE, LOG, NEGATIVE_LOG
from ...circuits.substrings import Bracket, Groups, along_points, over_groups
from ...optimize.loop import Problem, Quadratic
from ...optimize.reductions import highest, lowest, together
from ..coordinates import Box, sides
from ..curve import Curve, Extent
from ..objectives import POINTS_AT_ONCE, Objective

PARAMETERS = SUBSTRINGS.parameters
BRIGHT, COMMON, EACH = len(SINGLE_DIODE.names), len(SINGLE_DIODE.names) + 2, len(GROUP_FIELDS)
GROUP_OF = np.r_[np.zeros(BRIGHT, int), 1, 1, np.repeat(np.arange(MOST_GROUPS) + 1, EACH)]
"""For each coordinate, the fewest groups with which it matters."""
SHARES = np.arange(MOST_GROUPS) * EACH + COMMON
_SATURATION, _SERIES, _STEEPNESS = map(
    SINGLE_DIODE.names.index, ("saturation_current", "resistance_series", "nNsVth")
)
BRIGHTEST = 1.5
"""A bound on the photocurrent, in units of Isc. Where every group is shaded, nothing else gives one."""


USUAL_SERIES, SERIES_SPREAD, WAVES = 0.055, 0.03, 6
"""A staircase of more steps than there are groups looks like series resistance, and would hide part of
the loss. So what a fit misses beyond the noise counts as ten independent errors, against which an Rs
above that of a usual module, in units of Voc/Isc, must earn its place."""

USUAL_VOC, VOC_SPREAD = 1.05, 0.7
"""Cells in the dark add no voltage, so any number of them would fit. The fewest are preferred, by a
slight penalty on a Voc in full light far above the measured one."""

REACHED_VOC, SLIVER, SLIVER_COST = 1.005, 0.02, 0.5
"""A sliver of dark cells can mend any small misfit near Voc. So the first hundredths by which the
Voc in full light exceeds the measured one cost up to a quarter more."""

USUAL_STEEPNESS, STEEPNESS_SPREAD = 24, 2
"""Cells that differ a little make a knee sharper than any diode's. A fit could follow it with an
ideality far below 1, and overstate the power without mismatch. So as far as a fit misses beyond
the noise, a Voc/nNsVth above that of silicon must earn its place."""

USUAL_LIGHT, LIGHT_SPREAD = 1, 0.2
"""Where every group is shaded, the least light that explains the curve is preferred likewise."""

_LOGARITHMIC = np.array([p.scale in (LOG, NEGATIVE_LOG) for p in PARAMETERS])
_NEGATIVE = np.array([p.scale is NEGATIVE_LOG for p in PARAMETERS])
_INVERSE = np.array([p.scale is INVERSE for p in PARAMETERS])
IS_SHARE = np.isin(np.arange(len(PARAMETERS)), SHARES)
SEARCH_NEWTONS = 3
"""The steps on each current, for the methods that users can name."""


def _left(taken: Array) -> list[Any]:
    """The share of the cells that the groups before each one have left."""
    left: list[Any] = [1]
    for k in range(MOST_GROUPS - 1):
        left.append(left[-1] * (1 - taken[k]))
    return left


def shares_of(taken: np.ndarray) -> np.ndarray:
    """The inverse of `taken_of`."""
    return -np.diff(np.cumprod(1 - taken, axis=-1), prepend=1)


def taken_of(shares: np.ndarray) -> np.ndarray:
    """Each group's share of the cells that earlier ones left, from its share (..., groups) of all."""
    left = 1 - (np.cumsum(shares, axis=-1) - shares)
    return np.clip(shares / np.maximum(left, 1e-6), 0, 1)


def encoded(values: np.ndarray) -> np.ndarray:
    """The coordinates of some constant values (..., n), of which the shares are taken as they are."""
    size = np.where(_LOGARITHMIC | _INVERSE, np.abs(values), 1)
    return np.select([_LOGARITHMIC, _INVERSE], [np.log(size), 1 / size], values)


def values_of(x: Array) -> Array:
    """The value that the equations hold for each of `PARAMETERS`."""
    size = jnp.exp(jnp.where(_LOGARITHMIC, x, 0))
    values = jnp.where(_LOGARITHMIC, jnp.where(_NEGATIVE, -size, size), x)
    values = jnp.where(_INVERSE, 1 / x[_STEEPNESS], values)
    for place, left in zip(SHARES, _left(x[COMMON::EACH]), strict=True):
        values = jnp.where(np.arange(len(x)) == place, x * left, values)
    return values


def groups_of(x: Array) -> Groups:
    """The circuit at some coordinates."""
    values = values_of(x)
    bright = {name: values[k] for k, name in enumerate(SINGLE_DIODE.names)}
    fields = (jax.lax.slice_in_dim(values, COMMON + field, None, EACH) for field in range(EACH))
    return Groups(bright, values[BRIGHT], values[BRIGHT + 1], *fields)


def make_box(extent: Extent, limits: Array) -> Box:
    """One curve's box. `limits` (parameters, 2) are in A, V and Ω; NaN takes the default."""
    common = jnp.stack([sides(p, extent, limits[k]) for k, p in enumerate(PARAMETERS[:COMMON])], 1)
    # Users cannot limit a group's own parameters.
    own = np.ones((len(Box._fields), len(PARAMETERS)))
    own[:, COMMON:] = np.transpose(
        [np.r_[p.bounds, p.typical or p.bounds] for p in PARAMETERS[COMMON:]]
    )
    box = Box(*jnp.hstack([common, encoded(own)[:, COMMON:]]))
    brightest = jnp.where(jnp.isnan(limits[0, 1]), BRIGHTEST, box.upper[0])
    return box._replace(upper=box.upper.at[0].set(brightest))


def with_groups(lower: Array, upper: Array, x: Array, count: Any) -> tuple[Array, Array]:
    """The bounds for a fit with `count` groups. Any other has no share, and stays as it is in `x`."""
    unused = jnp.asarray(count) < GROUP_OF.astype(np.int32)
    held = jnp.where(IS_SHARE, 0, x)
    return jnp.where(unused, held, lower), jnp.where(unused, held, upper)


def voltage_and_slopes(current: Array, x: Array) -> tuple[Array, Array, list[Array]]:
    """The voltage at some currents, with its derivatives by the current and by each coordinate.

    A junction's voltage u moves with its photocurrent by its resistance r, and with its shunt's
    conductance by −u·r. With q the diode's part of the conductance, it moves with ln I0 by
    I0·r − a·q, and with 1/a by −a·q·u.
    """
    g = along_points(groups_of(x))
    # Without the barriers, XLA would compile and compute these anew for every coordinate.
    parts = jax.lax.optimization_barrier(substrings.parts_at(current, g))
    gains, p = jax.lax.optimization_barrier(substrings.gains_of(parts, g)), g.bright
    u, dim = parts.bright.voltage, parts.shaded.voltage
    by_light, by_dim = (
        gains.bright * parts.bright.resistance,
        gains.shaded * parts.shaded.resistance,
    )
    diode, dim_diode = gains.bright * parts.bright.diode, gains.shaded * parts.shaded.diode
    by_reverse, reverse = g.share * parts.active * g.shaded, dim * parts.held
    slopes = [
        by_light + over_groups(by_dim * g.light),
        p["saturation_current"] * (by_light + over_groups(by_dim))
        - p["nNsVth"] * (diode + over_groups(dim_diode)),
        -gains.ohmic * current,
        -by_light * u,
        -p["nNsVth"] * (diode * u + over_groups(dim_diode * dim)),
        over_groups(g.share * (parts.active - 1 + 2 * substrings.ROUNDING * parts.rounded)),
        over_groups(by_reverse * reverse * (1 - parts.held**2)),
    ]
    own = [by_dim * p["photocurrent"], by_reverse * (reverse - u), -by_dim * dim * g.shunt]
    # A group takes its cells from the later groups and those in full light, whose mean is `later`.
    taken, later = x[COMMON::EACH], parts.whole
    of_groups: list[Array] = []
    for k, left in reversed(list(enumerate(_left(taken)))):
        of_groups[:0] = [left * (parts.own[k] - later), *(slope[k] for slope in own)]
        later = taken[k] * parts.own[k] + (1 - taken[k]) * later
    slope = jnp.minimum(gains.current, -1e-9)
    return substrings.terminal_voltage(parts, g), slope, slopes + of_groups


def gauss_newton(
    objective: Objective, curve: Curve, error: Array, slope: Array, slopes: list[Array]
) -> Quadratic:
    """The model of the cost, from the voltage's slopes: dI/dx = −(∂V/∂x)/(∂V/∂I)."""
    loss, reweight = objective.loss(error * curve.weight, curve)
    root = jnp.sqrt(reweight) * curve.weight
    scale = -root / slope
    columns = jnp.vstack([*(some * scale for some in slopes), error * root])
    sums = columns @ columns.T
    return Quadratic(jnp.sum(loss), sums[-1, :-1], sums[:-1, :-1])


def table_of(x: Array) -> tuple[Array, Array]:
    """The currents and voltages at the curve's knots."""
    g = groups_of(x)
    currents = substrings.knots(g)
    return currents, substrings.voltage_of(currents, along_points(g))


def _solved(voltage: Array, x: Array, table: tuple[Array, Array], newtons: Any) -> Bracket:
    g = along_points(groups_of(x))

    def newton(_: Array, b: Bracket) -> Bracket:
        return substrings.narrowed(b, *substrings.excess_and_slope(b.at, voltage, g))

    currents, voltages = table
    above = voltages > voltage[:, None]
    ends = together(
        highest(currents, above),
        lowest(currents, ~above),
        lowest(voltages, above),
        highest(voltages, ~above),
    )
    return jax.lax.fori_loop(0, newtons, newton, substrings.between(voltage, *ends))


def linearise(
    objective: Objective, curve: Curve, x: Array, table: tuple[Array, Array], newtons: Any
) -> tuple[Array, Quadratic]:
    """The sum of squared errors and the Gauss-Newton model, after some steps on each current."""
    b = _solved(curve.voltage, x, table, newtons)
    voltage, slope, slopes = voltage_and_slopes(b.at, x)
    # The slopes give one more Newton step for nothing.
    error = jnp.clip(b.at + (curve.voltage - voltage) / slope, b.low, b.high) - curve.current
    squares = jnp.sum((error * curve.weight) ** 2)
    return squares, gauss_newton(objective, curve, error, slope, slopes)


def with_priors(model: Quadratic, noise_cost: Array, x: Array) -> Quadratic:
    """The model of cost·(1 + Σ r²), where each r is how far something is above the usual.

    `noise_cost` is the sum of squares that the noise alone would leave.
    """
    missed = jnp.clip(1 - 2 * noise_cost / model.cost, 0, 1)

    def along(place: int, slope: Array) -> Array:
        return jnp.where(np.arange(len(x)) == place, slope, 0)

    stiffness, a = jnp.sqrt(missed / WAVES) / SERIES_SPREAD, 1 / x[_STEEPNESS]
    v_oc = -x[_SATURATION] * a
    steep, bright = jnp.sqrt(missed) / STEEPNESS_SPREAD, jnp.sqrt(missed) / LIGHT_SPREAD
    by_v_oc = along(_SATURATION, -a) + along(_STEEPNESS, -v_oc * a)
    unreached = jnp.maximum(v_oc - REACHED_VOC, 0)
    sliver = SLIVER_COST / (unreached + SLIVER)
    excesses = [
        ((-x[_SATURATION] - USUAL_STEEPNESS) * steep, along(_SATURATION, -steep)),
        ((x[0] - USUAL_LIGHT) * bright, along(0, bright)),
        ((x[_SERIES] - USUAL_SERIES) * stiffness, along(_SERIES, stiffness)),
        ((v_oc - USUAL_VOC) / VOC_SPREAD, by_v_oc / VOC_SPREAD),
        (unreached * sliver, by_v_oc * (unreached > 0) * sliver * SLIVER / (unreached + SLIVER)),
    ]
    # A penalty's curvature counts from a little before it begins, or steps would keep running into it.
    excesses = [(jnp.maximum(r, 0), jnp.where(r > -1, slopes, 0)) for r, slopes in excesses]
    factor = 1 + sum(r**2 for r, _ in excesses)
    return Quadratic(
        model.cost * factor,
        model.gradient * factor + model.cost * sum(r * slopes for r, slopes in excesses),
        model.hessian * factor + model.cost * sum(jnp.outer(s, s) for _, s in excesses),
    )


def straightened(x: Array, trial: Array, lower: Array, upper: Array) -> Array:
    """A step from `x`, bent so that the groups' photocurrents move in a straight line.

    The curve fixes those sharply. Each is the product of two coordinates, so a straight step in the
    full light would soon leave the valley of good fits.
    """
    lights = np.isin(np.arange(len(x)), SHARES + 1) & (trial > lower) & (trial < upper)
    return jnp.where(lights, jnp.clip(x + (trial - x) * (x[0] / trial[0]), lower, upper), trial)


def make_problem(objective: Objective, curve: Curve, lower: Array, upper: Array) -> Problem:
    """One curve's fit, for the methods that users can name."""

    def cost(x: Array) -> Array:
        error = _solved(curve.voltage, x, table_of(x), SEARCH_NEWTONS).at - curve.current
        total = jnp.sum(objective.loss(error * curve.weight, curve)[0])
        return jnp.where(jnp.isnan(total), jnp.inf, total)

    def costs(points: Array) -> Array:
        return jax.lax.map(cost, points, batch_size=max(1, POINTS_AT_ONCE // len(curve.voltage)))

    def quadratic(x: Array) -> Quadratic:
        model = linearise(objective, curve, x, table_of(x), SEARCH_NEWTONS)[1]
        return with_priors(model, jnp.sum(curve.weight) * curve.noise**2, x)

    return Problem(cost, lower, upper, costs, quadratic)
