"""Where to put the next group. Voltages are in units of Voc, and currents of Isc.

At a given current, the voltage is linear in the groups' shares. So the curve is read as voltage
against current, and a regression for each of many lights says which explains most of it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...circuits.models import MOST_GROUPS
from ...circuits.substrings import along_points, parts_at
from ...optimize.linear import bounded_step, times
from ..curve import Curve
from .problem import COMMON, EACH, PARAMETERS, encoded, groups_of, shares_of, taken_of

LEVELS = 80
"""The currents at which the curve's voltage is read. Each is also tried as the new group's light."""
STRIDE = 2
"""Only every second one is tried."""
CURRENTS = (np.arange(LEVELS, dtype=np.float32) + 0.5) / LEVELS
LIGHTS = CURRENTS[::STRIDE] - 0.5 / LEVELS + 1e-3
"""A group with a light between two levels still drops the first of them."""
TYPICAL = {
    "photocurrent": 1.0,
    "saturation_current": np.exp(-24.0),
    "resistance_series": 0.04,
    "resistance_shunt": 0.01,
    "nNsVth": 1 / 24,
    "bypass_voltage": 0.04,
    "breakdown_voltage": -25.0,
    "share": 0.0,
    "light": 0.5,
    "shaded_share": 0.3,
    "resistance_shunt_": 0.02,
}
"""A silicon module, as the equations hold it. A single diode fitted to steps would be far off."""
LEAST_SHARE = 0.01
"""A new group starts with at least this share, or nothing would move its other parameters."""
SHADED_STARTS = (0.05, 0.4)
"""A new group starts both as one shaded cell in twenty, and as a broad shadow."""
NEARLY_FULL = 0.96
"""The light of a step that is too shallow for regression to place."""
BRIGHTER = 1.15
"""Where every group may be shaded, the full light starts at this many times that of the top step."""
MOST_OFFSET = 0.15
"""How far a regression may move the voltage of the whole curve."""


def typical() -> np.ndarray:
    """The coordinates of a sound module."""
    names = (p.name.rstrip("123") for p in PARAMETERS)
    return encoded(np.array([TYPICAL[n if n in TYPICAL else n.rstrip("_")] for n in names]))


def levels_of(curve: Curve) -> Array:
    """The voltage at each of `CURRENTS`: the length of curve that lies above it.

    Unlike an interpolation, that needs no order among the currents, and averages their noise.
    """
    v, i, used = curve.voltage, curve.current, curve.weight > 0
    low, high = jnp.minimum(i[:-1], i[1:]), jnp.maximum(i[:-1], i[1:])
    above = jnp.clip((high - CURRENTS[:, None]) / jnp.maximum(high - low, 1e-6), 0, 1)
    lengths = jnp.where(used[:-1] & used[1:], jnp.diff(v), 0)
    return jnp.min(jnp.where(used, v, jnp.inf)) + jnp.sum(above * lengths, axis=1)


class Regression(NamedTuple):
    """The new group's photocurrent; and the groups' shares, then the changes in Rs and in voltage."""

    light: Array
    found: Array


def regression(group: Array, measured: Array, x: Array) -> Regression:
    """The best of `LIGHTS` for the group numbered `group`, from 0.

    The other groups' shares, the series resistance and the height of the voltage adapt to it.
    """
    g, currents = groups_of(x), jnp.asarray(CURRENTS)
    tried = g._replace(
        light=jnp.append(g.light, LIGHTS / g.bright["photocurrent"]),
        shaded=jnp.append(g.shaded, jnp.full(len(LIGHTS), g.shaded[group])),
        shunt=jnp.append(g.shunt, jnp.full(len(LIGHTS), g.shunt[group])),
    )
    parts = parts_at(currents, along_points(tried))
    whole = parts.whole
    lost, candidates = jnp.split(whole - parts.own, [MOST_GROUPS])
    # Near its own photocurrent the bright part's voltage falls without limit, and says nothing.
    weight = (whole > 0.5) & (measured > 0.02)
    numbers = jnp.arange(MOST_GROUPS)
    low = jnp.append(
        jnp.zeros_like(g.share), jnp.stack([-g.bright["resistance_series"], -MOST_OFFSET])
    )
    high = jnp.append((numbers <= group).astype(x.dtype), jnp.full(2, MOST_OFFSET, x.dtype))

    fixed = jnp.where(
        weight, jnp.vstack([lost, currents, -jnp.ones_like(currents), whole - measured]), 0
    )
    candidates, base = jnp.where(weight, candidates, 0), fixed @ fixed.T
    own = jnp.arange(len(fixed)) == group

    def regress(products: Array, square: Array) -> tuple[Array, Array]:
        """The candidate takes its group's row and column of the sums."""
        products = jnp.where(own, square, products)
        sums = jnp.where(own[:, None], products, jnp.where(own, products[:, None], base))
        found = bounded_step(sums[:-1, :-1], -sums[-1, :-1], low, high, 1e-6, solves=5)
        return found, jnp.sum(found * (times(sums[:-1, :-1], found) - 2 * sums[-1, :-1]))

    products = candidates @ fixed.T
    found, misfits = jax.vmap(regress)(products, jnp.sum(candidates**2, axis=1))
    best = jnp.argmin(misfits)
    return Regression(jnp.asarray(LIGHTS)[best], found[best])


def extended(x: np.ndarray, tried: Regression, count: int) -> np.ndarray:
    """The coordinates (starts, n) with the last of `count` groups where its regression put it."""
    shares, (series, offset) = tried.found[:, :MOST_GROUPS], tried.found[:, MOST_GROUPS:].T
    used = np.where(np.arange(MOST_GROUPS) < count, np.maximum(shares, LEAST_SHARE), 0)
    start = x.copy()
    start[:, COMMON::EACH] = taken_of(used / np.maximum(used.sum(axis=1, keepdims=True), 1))
    start[:, COMMON + EACH * (count - 1) + 1] = tried.light / x[:, 0]
    start[:, 2] += series
    start[:, 1] -= offset * x[:, 4]  # Raising Voc by δ lowers ln I0 by δ/a.
    return start


def all_shaded(x: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`x` with groups whose shares are raised to fill the whole, and as they were under more light."""
    start = x.copy()
    start[..., COMMON::EACH] = taken_of(shares / np.maximum(shares.sum(-1, keepdims=True), 1e-6))
    start[..., 0] *= BRIGHTER
    start[..., 1] += np.log(BRIGHTER)  # Voc stays.
    start[..., COMMON + 1 :: EACH] /= BRIGHTER
    return start


def rearranged(x: np.ndarray, count: int) -> np.ndarray:
    """Starts (curves, starts, n) whose last group of `count` is one that regression cannot see.

    It takes the cells in full light, so that the top step is a shaded one under a brighter light;
    or most of them, in nearly full light; or half of the largest group, to split its step.
    """
    sound, shares, rows = typical(), shares_of(x[:, COMMON::EACH]), np.arange(len(x))
    own, largest = COMMON + EACH * (count - 1), shares.argmax(axis=1)
    rest = np.maximum(1 - shares.sum(axis=1), LEAST_SHARE)
    top = x.copy()
    top[:, own + 1 : own + EACH] = NEARLY_FULL, np.log(SHADED_STARTS[0]), sound[own + 3]
    filled = shares.copy()
    filled[:, count - 1] = rest
    brighter = all_shaded(top, filled)
    brighter[:, 1] *= sound[4] / x[:, 4]
    brighter[:, 2:5] = sound[2] / 2, sound[3], sound[4]
    filled[:, count - 1] *= 0.9
    top[:, COMMON::EACH] = taken_of(filled)

    split = x.copy()
    split[:, own : own + EACH] = x[:, COMMON:].reshape(len(x), -1, EACH)[rows, largest]
    split[:, own + 1] += 1 - NEARLY_FULL
    shares[rows, largest] /= 2
    shares[:, count - 1] = shares[rows, largest]
    split[:, COMMON::EACH] = taken_of(shares)
    return np.stack([brighter, top, split], axis=1)
