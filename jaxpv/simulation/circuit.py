"""The curve and the power of a unit: substrings in series, each with its bypass diode.

At a current I, V = Σ max(v(I), −`DIODE_DROP`) over the substrings, where v is a third of a module's
single-diode voltage in that substring's light. An open substring adds −`DIODE_DROP` at any current,
and one whose diode is shorted adds nothing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..circuits.keypoints import key_points
from ..circuits.models import SINGLE_DIODE
from ..circuits.solver import current_at, voltage_at
from ..circuits.weather import CELSIUS_REF, IRRADIANCE_REF, LAWS
from ..runtime.device import Device

MODULE = {"I_L_ref": 9.4, "I_o_ref": 1.1e-10, "R_s": 0.32, "R_sh_ref": 450.0, "alpha_sc": 0.0045}
MODULE |= {"EgRef": 1.121, "a_ref": 1.58, "dEgdT": -0.0002677}
CELLS, SUBSTRINGS = 60, 3
"""In a module."""
DIODE_DROP = 0.4
"""V across a Schottky bypass diode that conducts."""
AGEING = ("photocurrent", "recombination", "series_resistance", "shunt")
HALVINGS = 26
"""They place the current of a stepped curve within 0.2 µA."""
POWER_GRID = 2048
"""Currents tried for the peak of a stepped curve, which they find to one part in 10,000."""


class Condition(NamedTuple):
    """Units at some moment, a row for each.

    Attributes:
        coefficients: De Soto's, in the order of `MODULE`.
        harm: About the share of power that each cause of `AGEING` has taken.
        length: The modules in series.
        shorted, opened, dim: How many substrings are lost in each way, or are at half light.
        shade: The share of its light that shade takes from a third of the unit.
    """

    coefficients: Any
    harm: Any
    length: Any
    shorted: Any
    opened: Any
    dim: Any
    shade: Any

    def rows(self, chosen: np.ndarray) -> "Condition":
        """Some of the units."""
        return Condition(*(column[chosen] for column in self))

    @property
    def stepped(self) -> Any:
        """Whether the substrings differ in their light."""
        return (self.dim > 0) | (self.shade > 0)

    @property
    def working(self) -> Any:
        """How many substrings carry current."""
        return SUBSTRINGS * self.length - self.shorted - self.opened


def _module(unit: Condition, weather: Array) -> dict[str, Array]:
    c = dict(zip(MODULE, unit.coefficients, strict=True))
    p = dict(LAWS["desoto"].at(c, weather[0], weather[1]))
    p["photocurrent"] *= 1 - unit.harm[0]
    p["saturation_current"] *= jnp.exp(22 * unit.harm[1])
    p["resistance_series"] += 3.6 * unit.harm[2]
    p["resistance_shunt"] += 0.28 * unit.harm[3]
    return p


def _voltage(unit: Condition, p: dict[str, Array], current: Array) -> Array:
    shaded = jnp.minimum(unit.length, unit.working - unit.dim)
    counts = jnp.stack([unit.working - unit.dim - shaded, unit.dim, shaded])
    light = jnp.stack([1.0, 0.5, 1 - unit.shade])[:, None]
    module = voltage_at(SINGLE_DIODE, current, p | {"photocurrent": p["photocurrent"] * light})
    return counts @ jnp.maximum(module / SUBSTRINGS, -DIODE_DROP) - unit.opened * DIODE_DROP


def _sweep(points: int, _: None, unit: Condition, weather: Array) -> tuple[Array, Array]:
    p, modules = _module(unit, weather), unit.working / SUBSTRINGS
    drop = unit.opened * DIODE_DROP
    v_oc = modules * voltage_at(SINGLE_DIODE, jnp.zeros(()), p) - drop
    voltage = v_oc * jnp.linspace(0, 1, points)
    return voltage, current_at(SINGLE_DIODE, (voltage + drop) / modules, p)


def _stepped_sweep(points: int, _: None, unit: Condition, weather: Array) -> tuple[Array, Array]:
    p = _module(unit, weather)
    voltage = _voltage(unit, p, jnp.zeros(1)) * jnp.linspace(0, 1, points)

    def halve(step: Array, current: Array) -> Array:
        side = jnp.sign(_voltage(unit, p, current) - voltage)
        return current + side * p["photocurrent"] * 0.5 ** (step + 2)

    return voltage, jax.lax.fori_loop(0, HALVINGS, halve, jnp.full(points, p["photocurrent"] / 2))


def _power(_: None, unit: Condition) -> Array:
    p = _module(unit, jnp.array([IRRADIANCE_REF, CELSIUS_REF]))
    # With the peak of an even unit among the currents tried, that unit's power is exact.
    grid = p["photocurrent"] * jnp.linspace(0, 1, POWER_GRID - 1)
    current = jnp.append(grid, key_points(SINGLE_DIODE, p)["i_mp"])
    return jnp.max(current * _voltage(unit, p, current))


def sweep(device: Device, units: Condition, weather: np.ndarray, points: int) -> np.ndarray:
    """Voltages and currents, as (2, units, points), at rows of irradiance and cell temperature."""
    curves = np.empty((2, len(weather), points))
    if (even := ~units.stepped).any():
        rows = units.rows(even), weather[even]
        curves[:, even] = device.map(_sweep, (points,), None, *rows, work=points)
    if not even.all():
        rows = units.rows(~even), weather[~even]
        curves[:, ~even] = device.map(_stepped_sweep, (points,), None, *rows, work=8 * points)
    return curves


def power(device: Device, units: Condition) -> np.ndarray:
    """The greatest power at STC, in W."""
    return np.asarray(device.map(_power, (), None, units, work=POWER_GRID))
