"""Starting points from linear regression. Voltages are in units of Voc, and currents of Isc."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..circuits.branches import PHOTOCURRENT
from ..circuits.models import Circuit
from ..circuits.numerics import positive, rough_log
from ..optimize.linear import bounded_step, gram, inner_products, times
from ..optimize.reductions import in_one_kernel
from ..optimize.written_out import Vector, dot, step_in_box
from .coordinates import Box, decode, encode
from .curve import Curve
from .objectives import Objective, make_problem

RIDGE = 100
"""In rounding errors. It keeps a regression solvable when its columns are nearly alike."""
FLAT_BELOW = 0.5
"""Below this voltage the diode of a usual curve draws next to nothing."""
SPARE_ABOVE, SPARE_WEIGHT = 0.8, 1e-4
"""Other points above this current get this weight, which counts only without a flat part."""
KNEE_ABOVE = 0.4
"""Below this voltage, what the curve falls short of the line is taken for noise."""
LEVELS, TILTS = (0.5, 2.0), (0.0, 1.0)
"""Bounds on the line: it starts within a factor of two of Isc, and loses at most Isc by Voc."""
LARGEST_TERM = 30.0
"""A loose bound on the knee's offset and coupling, for curves whose knee does not settle them."""
LEAST_SHARE = 0.5
"""A floor under 1 − Rs·tilt, which is divided by, and which poor estimates could make negative."""


def _regress(columns: list[Array], target: Array, weight: Array, low: Array, high: Array) -> Array:
    """Weighted least-squares coefficients between bounds."""
    low, high = low.astype(target.dtype), high.astype(target.dtype)
    sums = gram([column * weight for column in (*columns, target)])
    hessian, origin = sums[:-1, :-1], jnp.clip(0.0, low, high)
    gradient = times(hessian, origin) - sums[-1, :-1]
    ridge = RIDGE * jnp.finfo(sums.dtype).eps
    return origin + bounded_step(hessian, gradient, low - origin, high - origin, ridge)


def _regress_few(
    columns: Vector, target: Array, weight: Array, low: Vector, high: Vector
) -> Vector:
    """`_regress` with no loop, for two or three columns of which seldom two meet their bounds."""
    *rows, moments = inner_products([column * weight for column in (*columns, target)])[0]
    hessian = [row[:-1] for row in rows]
    origin = [jnp.clip(jnp.zeros((), target.dtype), a, b) for a, b in zip(low, high, strict=True)]
    gradient = [dot(row, origin) - moment for row, moment in zip(hessian, moments, strict=False)]
    down, up = ([end - at for end, at in zip(side, origin, strict=True)] for side in (low, high))
    step, _ = step_in_box(hessian, gradient, down, up, RIDGE * float(jnp.finfo(target.dtype).eps))
    return in_one_kernel([at + d for at, d in zip(origin, step, strict=True)])


def _flat_line(curve: Curve, one: Array) -> Vector:
    """The level and tilt of the line I = level − tilt·V through the flat part."""
    v, i = curve.voltage, curve.current
    weight = curve.weight * jnp.where(v < FLAT_BELOW, 1.0, SPARE_WEIGHT * (i > SPARE_ABOVE))
    low, high = zip(LEVELS, TILTS, strict=True)
    return _regress_few([one, -v], i, weight, low, high)


def analytic_start(_: None, curve: Curve, box: Box) -> Array:
    """The single diode's coordinates (Iph, ln I0, Rs, 1/Rsh, 1/a) from two regressions.

    With gain = 1 + Rs/Rsh, and I0 negligible beside Iph, the circuit's equation is

        I = level − tilt·V − drawn,        level = Iph/gain,        tilt = 1/(Rsh·gain).

    The flat part of the curve gives that line. What the curve falls short of it is the diode's
    current, drawn = I0/gain·exp((V + I·Rs)/a), whose logarithm is linear in voltage and current:

        ln drawn = offset + steepness·(V − 1) + coupling·I,

    with steepness = 1/a, coupling = Rs/a and offset = ln(I0/gain) + 1/a.
    """
    v, i, one = curve.voltage, curve.current, jnp.ones_like(curve.voltage)
    low, high = box.lower, box.upper
    level, tilt = _flat_line(curve, one)
    drawn = level - tilt * v - i
    # The noise of ln(drawn) is the current's over `drawn`, so `drawn` is the weight.
    knee = curve.weight * jnp.where((v > KNEE_ABOVE) & (drawn > 0), drawn, 0.0)
    offset, steepness, coupling = _regress_few(
        [one, v - 1, i],
        rough_log(drawn),
        knee,
        [-LARGEST_TERM, low[4], 0.0],
        [LARGEST_TERM, high[4], LARGEST_TERM],
    )
    series = jnp.clip(coupling / steepness, low[2], high[2])
    gain = 1 / jnp.maximum(1 - series * tilt, LEAST_SHARE)
    photocurrent = level * gain
    log_saturation = offset - steepness + jnp.log(gain)
    x = jnp.stack([photocurrent, log_saturation, series, tilt * gain, steepness])
    return jnp.clip(jnp.nan_to_num(x), low, high)


def _spread(count: int, dimensions: int) -> np.ndarray:
    """Evenly spread points in the unit cube, in steps of a generalised golden ratio.

    In d dimensions, coordinate j of point n is (1/2 + n/φ^j) mod 1, where φ^(d + 1) = φ + 1.
    """
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    strides = ratio ** -np.arange(1.0, dimensions + 1)
    return (0.5 + np.outer(np.arange(count), strides)) % 1


def _with_strengths(circuit: Circuit, curve: Curve, box: Box, x: Array) -> Array:
    """`x` with the photocurrent and every branch's strength regressed on the curve.

    With the measured current in Vd = V + I·Rs, I = Iph − Σ amplitude·shape(Vd) is linear in them.
    """
    p = dict(decode(circuit, x))
    lowest, highest = decode(circuit, box.lower), decode(circuit, box.upper)
    vd = curve.voltage + curve.current * p["resistance_series"]
    columns = [jnp.ones_like(vd), *(-branch.shape(vd, p) for branch in circuit.branches)]
    low, high = (
        jnp.stack([side["photocurrent"], *(branch.amplitude(side) for branch in circuit.branches)])
        for side in (lowest, highest)
    )
    found = _regress(columns, curve.current, curve.weight, low, high)
    p["photocurrent"] = found[0]
    for branch, amplitude in zip(circuit.branches, found[1:], strict=True):
        multiplier = positive(jnp.asarray(branch.multiplier(p), x.dtype))
        p[branch.parameters[0].name] = jnp.maximum(amplitude / multiplier, 0)
    return jnp.clip(jnp.nan_to_num(encode(circuit, p)), box.lower, box.upper)


def scattered_starts(
    circuit: Circuit, objective: Objective, tried: int, kept: int, _: None, curve: Curve, box: Box
) -> Array:
    """`best_scattered` by an objective's cost."""
    cost = make_problem(circuit, objective, curve, box).cost
    return best_scattered(circuit, cost, tried, kept, curve, box)


def best_scattered(
    circuit: Circuit, cost: Callable[[Array], Array], tried: int, kept: int, curve: Curve, box: Box
) -> Array:
    """The best of each of `kept` groups of starts, `tried` in all, best first.

    Only the parameters that bend the curve are scattered; regression finds the rest.
    """
    linear = {PHOTOCURRENT, *(branch.parameters[0] for branch in circuit.branches)}
    bending = [k for k, p in enumerate(circuit.parameters) if p not in linear]
    shares = np.zeros((tried, len(circuit.parameters)))
    shares[:, bending] = _spread(tried, len(bending))
    shares[:, circuit.names.index("resistance_series")] **= 3  # Most are small.
    # Grouping by one coordinate keeps the survivors from all lying in the same valley.
    groups = shares[np.argsort(shares[:, bending[-1]])].reshape(kept, tried // kept, -1)

    def best_of(group: Array) -> tuple[Array, Array]:
        points = box.typical_lower + group * (box.typical_upper - box.typical_lower)
        points = jax.vmap(lambda x: _with_strengths(circuit, curve, box, x))(points)
        costs = jax.vmap(cost)(points)
        return points[jnp.argmin(costs)], costs.min()

    points, costs = jax.lax.map(best_of, jnp.asarray(groups, box.lower.dtype))
    return points[jnp.argsort(costs)]
