"""EPAM by the two pattern searches of Silva et al. 2017."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..circuits.models import BOLTZMANN, ZERO_CELSIUS
from ..circuits.weather import CELSIUS_REF, IRRADIANCE_REF, KELVIN_REF, LAWS
from ..optimize import published
from ..optimize.loop import Best, Problem, minimise
from ..optimize.pattern import PatternSearch
from .joint_fit import Sweeps, decode, mean_error, summed

EPAM = LAWS["epam"]
STEPS, TOLERANCE = 1000, 1e-5
"""The most steps of each search, and its last step as a share of the box."""
PAPER_TOLERANCE = 2.22e-16
"""The paper's last step. With at most ten trials a step, `STEPS` is also its 10,000 evaluations."""
PAPER_SERIES, PAPER_SHUNT = 0.001, 1000.0
"""In Ω. The paper's first search starts from these, and from an ideality of 1."""
FIRST_START = (0.001, 0.01, 25.0)
"""Rs, 1/Rsh and 1/nNsVth of a nearly lossless silicon module, in units of its Voc and Isc."""
LEAST_FACTOR = 0.01
"""The floor on a resistance's temperature factor 1 + k·ΔT, which is divided by."""
_SHAPE = ("k_Rs", "gamma_Rs", "k_Rp", "gamma_Rp")
_FIRST = tuple(EPAM.names.index(name) for name in ("R_s_ref2", "R_sh_ref", "a_ref"))
_RS1 = EPAM.names.index("R_s_ref1")
_SECOND = (_RS1, *map(EPAM.names.index, _SHAPE))


def paper_start(units: np.ndarray, cells: np.ndarray, temp_cell: np.ndarray) -> np.ndarray:
    """Rs, Rsh and nNsVth, in the `units` of each module's Voc and Isc, as the paper starts them.

    Without a count of cells an ideality means nothing, so nNsVth is then that of `FIRST_START`.
    """
    volt, amp = units.T
    a = np.nan_to_num(cells * BOLTZMANN * (temp_cell + ZERO_CELSIUS) / volt, nan=1 / FIRST_START[2])
    return np.stack([PAPER_SERIES * amp / volt, PAPER_SHUNT * amp / volt, a], axis=1)


def _search(
    as_published: bool, cost: Callable[[Array], Array], lower: Array, upper: Array, start: Array
) -> Best:
    def finite(x: Array) -> Array:
        return jnp.nan_to_num(cost(x), nan=jnp.inf)

    problem = Problem(finite, lower, upper, lambda points: jax.lax.map(finite, points))
    usual = PatternSearch(tolerance=TOLERANCE)
    optimiser = published.PatternSearch(tolerance=PAPER_TOLERANCE) if as_published else usual
    return minimise(optimiser, problem, start, STEPS)[0]


def _encode(c: dict[str, Array]) -> Array:
    return jnp.stack([p.scale.encode(jnp.asarray(c[p.name], float)) for p in EPAM.coefficients])


def _fit_reference(curve: Sweeps, box: Array, ends: Array, papers: Array | None) -> Best:
    """Rs, 1/Rsh and 1/nNsVth of one curve, whose Isc and Voc are `ends`."""
    # At the reference weather the law is a plain single diode.
    alone = curve._replace(irradiance=jnp.array(IRRADIANCE_REF), temp_cell=jnp.array(CELSIUS_REF))

    def cost(z: Array) -> Array:
        c = dict.fromkeys(EPAM.names, jnp.zeros(())) | {"i_sc_ref": ends[0], "v_oc_ref": ends[1]}
        c |= {"R_s_ref2": z[0], "R_sh_ref": 1 / z[1], "a_ref": 1 / z[2]}
        return mean_error(EPAM, _encode(c), alone)

    # Rs is the sum of the law's two parts, and so are its bounds.
    first = jnp.array(_FIRST)
    low = box[0, first].at[0].add(box[0, _RS1])
    high = box[1, first].at[0].add(box[1, _RS1])
    if papers is None:
        return _search(False, cost, low, high, jnp.array(FIRST_START))

    def inverted(z: Array) -> Array:
        """Rsh and nNsVth for their reciprocals, or back."""
        return z.at[1:].set(1 / z[1:])

    lower, upper = jnp.sort(jnp.stack([inverted(low), inverted(high)]), axis=0)
    found = _search(True, lambda values: cost(inverted(values)), lower, upper, papers)
    return found._replace(x=inverted(found.x))


def search(
    _: None,
    sweeps: Sweeps,
    length: Array,
    box: Array,
    start: Array,
    reference: Array,
    ends: Array,
    papers: Array | None = None,
) -> Best:
    """Rs, Rsh and n on the curve `reference`, whose Isc and Voc are `ends`; then the rest on all.

    In the second search, the laws keep the first search's values at that curve's weather, s suns
    and ΔT kelvins above 25 °C. So these are solved for Rs1, Rs2, Rsh_ref and a_ref:

        Rs  = Rs1·s^γRs + Rs2·(1 + kRs·ΔT)
        Rsh = Rsh_ref·(1 + kRp·ΔT)·s^γRp
        a   = a_ref·(1 + ΔT/T_ref)

    With `papers`, which is the module's `paper_start`, both searches are as published.
    """
    curve = jax.tree.map(lambda a: a[reference], sweeps)
    suns, rise = curve.irradiance / IRRADIANCE_REF, curve.temp_cell - CELSIUS_REF
    found = _fit_reference(curve, box, ends, papers)
    series, shunt, steepness = found.x

    def warmth(k: Array) -> Array:
        return jnp.maximum(1 + k * rise, LEAST_FACTOR)

    def whole(z: Array) -> Array:
        """The place of R_s_ref1 holds its share of the series resistance."""
        c = dict(decode(EPAM, z))
        c["R_s_ref1"] = z[_RS1] * series / suns ** c["gamma_Rs"]
        c["R_s_ref2"] = (1 - z[_RS1]) * series / warmth(c["k_Rs"])
        c["R_sh_ref"] = 1 / (shunt * warmth(c["k_Rp"]) * suns ** c["gamma_Rp"])
        c["a_ref"] = 1 / (steepness * (1 + rise / KELVIN_REF))
        return jnp.clip(_encode(c), box[0], box[1])

    # `whole` overwrites the first search's three places, so any fixed value will do for them.
    pinned = box.at[:, jnp.array(_FIRST)].set(1.0)
    lower, upper = pinned.at[:, _RS1].set(jnp.array([0.0, 1.0]))
    # The paper takes Isc, Voc and their coefficients as known, so those start at their estimates.
    middle = jnp.array([name in ("R_s_ref1", *_SHAPE) for name in EPAM.names])
    begin = jnp.where(middle, (lower + upper) / 2, start)

    def cost(z: Array) -> Array:
        return summed(lambda one: mean_error(EPAM, whole(z), one), sweeps, length)

    if papers is None:
        best = _search(False, cost, lower, upper, begin)
    else:  # They also stay there.
        free = jnp.array(_SECOND)
        place = begin.at[free].set
        best = _search(True, lambda z: cost(place(z)), lower[free], upper[free], begin[free])
        best = best._replace(x=place(best.x))
    return best._replace(x=whole(best.x), evaluations=best.evaluations + found.evaluations)
