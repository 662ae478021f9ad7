"""The single diode near a fit, at one `exp` a point instead of a Newton solve.

There the measured current is almost the model's own, so one corrected step from it gives the solved
current. Coordinates are (Iph, ln I0 + shear/a, Rs, 1/Rsh, 1/a). With a shear of 1 the second is the
diode's current at Voc, which hardly trades off against a. Float32 needs that to solve for both.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..circuits.numerics import capped_exp, positive, rough_omega_step
from ..optimize.linear import gram, inner_products
from ..optimize.loop import Quadratic
from ..optimize.written_out import Matrix, Vector
from .curve import Curve

EXPONENT_SHARE = 0.12
"""Of the way to overflow. A diode current beyond it is far from any fit, and its products finite."""


def _newton(x: Vector, shear: Any, voltage: Array, current: Array) -> tuple[Array, ...]:
    """Vd = V + I·Rs, the diode's current, gain = 1/(1 + Rs·dI_loss/dVd), and Newton's step in I."""
    photocurrent, log_diode, series, shunt, steepness = x
    vd = voltage + current * series
    diode = capped_exp(log_diode + steepness * (vd - shear), EXPONENT_SHARE)
    saturation = jnp.exp(log_diode - steepness * shear)
    gain = 1 / (1 + series * (shunt + steepness * diode))
    return vd, diode, gain, gain * (photocurrent + saturation - diode - shunt * vd - current)


def _slopes(
    x: Vector, shear: Any, vd: Array, current: Array, diode: Array, gain: Array
) -> list[Array]:
    """The solved current's derivatives by `x`, from the values at the solution."""
    _, log_diode, _, shunt, steepness = x
    saturation = jnp.exp(log_diode - steepness * shear)
    return [
        gain,
        gain * (saturation - diode),
        gain * -(shunt + steepness * diode) * current,
        gain * -vd,
        gain * (diode * (shear - vd) - saturation * shear),
    ]


def error_and_slopes(curve: Curve, x: Vector, shear: Any = 0) -> tuple[Array, list[Array]]:
    """The solved current's error, to third order in itself, and its derivatives by `x`."""
    series, steepness = x[2], x[4]
    vd, diode, gain, newton = _newton(x, shear, curve.voltage, curve.current)
    # The error moves the diode's exponent by d, where d + s·(d²/2 + d³/6 + …) = t.
    s = gain * series * steepness * diode
    t = jnp.clip(series * steepness * newton, -0.5, 0.5)
    share = 1 + s * t * (t * (s / 2 - 1 / 6) - 1 / 2)
    d, error = t * share, newton * share
    growth = d * (1 + d * (1 / 2 + d / 6))
    diode, vd = diode * (1 + growth), vd + series * error
    gain *= 1 - s * growth * (1 - s * growth)
    return error, _slopes(x, shear, vd, curve.current + error, diode, gain)


def near_model(curve: Curve, x: Vector, shear: Any = 0) -> tuple[Array, Vector, Matrix]:
    """The cost, gradient and Hessian of the Gauss-Newton model of the squared error."""
    error, slopes = error_and_slopes(curve, x, shear)
    *rows, last = inner_products([curve.weight * column for column in (*slopes, error)])[0]
    return last[-1], last[:-1], [row[:-1] for row in rows]


def solved_error(curve: Curve, x: Vector) -> tuple[Array, Array]:
    """The error after a further Newton step, and that step, which is how far `near_model` is off."""
    error = jax.lax.optimization_barrier(error_and_slopes(curve, x)[0])
    step = _newton(x, 0, curve.voltage, curve.current + error)[-1]
    return error + step, step


def solved_anywhere(voltage: Array, x: Vector) -> tuple[Array, list[Array]]:
    """The solved current and its derivatives at any distance from a fit, by Wright's omega function.

    With u = Vd/a and g = 1/(a·(1 + Rs/Rsh)), the equation is u + g·Rs·I0·exp(u) = g·(V + Rs·(Iph + I0)).
    I0 stays a logarithm, as a stepped curve's best fit can have one too small for float32.
    """
    photocurrent, log_saturation, series, shunt, steepness = x
    source, g = photocurrent + jnp.exp(log_saturation), steepness / (1 + series * shunt)
    drive = g * (voltage + series * source)
    u = rough_omega_step(drive, log_saturation + jnp.log(positive(g * series)))
    u = jax.lax.optimization_barrier(u)  # Two short loops run faster than one long one.
    diode = capped_exp(log_saturation + u, EXPONENT_SHARE)
    # That root is good to five digits, and a step with Chebyshev's term cubes its error.
    term = g * series * diode
    share = 1 / (1 + term)
    newton = jnp.clip(share * (drive - u - term), -0.5, 0.5)
    d = newton * (1 - newton * share * term / 2)
    growth = d * (1 + d / 2)
    vd, diode = (u + d) * (1 / steepness), diode * (1 + growth)
    current = source - diode - shunt * vd
    gain = g / steepness * share * (1 - share * term * growth)
    return current, _slopes(x, 0, vd, current, diode, gain)


def exact_model(curve: Curve, x: Array) -> Quadratic:
    """The Gauss-Newton model of the squared error, by `solved_anywhere`."""
    current, slopes = solved_anywhere(curve.voltage, list(x))
    sums = gram([curve.weight * column for column in (*slopes, current - curve.current)])
    return Quadratic(sums[-1, -1], sums[-1, :-1], sums[:-1, :-1])
