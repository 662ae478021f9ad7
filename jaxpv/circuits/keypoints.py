"""A circuit's short-circuit, open-circuit and maximum-power points."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..tracing import repeat
from .models import Circuit
from .parameters import Values
from .solver import current_and_slope, current_at, voltage_at

KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor")
FIRST_GUESS = 0.9
"""The share of Voc at which the search starts: near the knee of a usual curve."""
SEARCH_STEPS = 12
"""A fixed number, so that every curve of a batch does the same work."""


def _maximum_power_vd(circuit: Circuit, p: Values, v_oc: Array) -> Array:
    """The diode voltage at which the power P = I·(Vd − I·Rs) is greatest. It is the root of

        dP/dVd = I + dI/dVd·(Vd − 2·I·Rs)

    between 0 and Voc. A Newton step that would leave the bracket gives way to bisection.
    """

    def newton(vd: Array, q: Values) -> tuple[Array, Array]:
        """dP/dVd, and the Newton step toward its root."""

        def rise(x: Array) -> Array:
            current, slope = current_and_slope(circuit, x, q)
            return current + slope * (x - 2 * current * q["resistance_series"])

        value, curvature = jax.jvp(rise, (vd,), (jnp.ones_like(vd),))
        return value, -value / jnp.where(curvature < 0, curvature, -1.0)

    held, top = jax.lax.stop_gradient((dict(p), v_oc))

    def narrow(_: Any, bracket: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        vd, low, high = bracket
        value, step = newton(vd, held)
        low, high = jnp.where(value > 0, vd, low), jnp.where(value > 0, high, vd)
        inside = (vd + step >= low) & (vd + step <= high)
        return jnp.where(inside, vd + step, (low + high) / 2), low, high

    first = (FIRST_GUESS * top, jnp.zeros_like(top), top)
    vd = repeat(SEARCH_STEPS, narrow, first)[0]
    return vd + newton(vd, p)[1]  # Moves nothing, but carries the implicit derivative.


def key_points(circuit: Circuit, p: Values) -> dict[str, Array]:
    """`KEY_POINTS` in the units of `p`, elementwise and differentiable.

    The fill factor is Pmp/(Isc·Voc). In the dark it is NaN, and all the others are zero.
    """
    zero = jnp.zeros_like(p["photocurrent"])
    i_sc, v_oc = current_at(circuit, zero, p), voltage_at(circuit, zero, p)
    vd = _maximum_power_vd(circuit, p, v_oc)
    i_mp = circuit.current(vd, p)
    v_mp = vd - i_mp * p["resistance_series"]
    lit = p["photocurrent"] > 0
    points = [jnp.where(lit, x, 0.0) for x in (i_sc, v_oc, i_mp, v_mp, i_mp * v_mp)]
    fill_factor = jnp.where(lit, points[4] / jnp.where(lit, i_sc * v_oc, 1.0), jnp.nan)
    return dict(zip(KEY_POINTS, (*points, fill_factor), strict=True))
