"""Senturk's estimate of the single diode from key points, which Kata et al. 2018 start from."""

import jax.numpy as jnp
from jax import Array

from ..circuits.models import SINGLE_DIODE
from ..circuits.parameters import Values
from .coordinates import Box, encode
from .curve import Curve

SENTURK_IDEALITY = 1.2
"""The ideality factor that Senturk's start assumes (Kata et al. 2018)."""
USUAL_A = 0.05
"""nNsVth/Voc without a count of cells: about that ideality at 0.6 V a cell."""


def senturk(i_mp: Array, v_mp: Array, a: Array) -> Values:
    """The start of Senturk and Eke, as Kata et al. 2018 give it, with Isc and Voc as units.

    With a = nNsVth and G = 1/Rsh, the chords from the maximum power point to the two ends give
    G₀ = (1 − Imp)/Vmp and Rs₀ = (1 − Vmp)/(2·Imp). Then:

        Iph = 1 + Rs₀·G₀                              short circuit
        I0  = (Iph − G₀)/(exp(1/a) − 1)               open circuit
        Rs  = Rs₀ − a/(I0·exp(1/a))                   less the diode's own resistance there
        G   = (Iph − Imp − I0·(exp(Vd/a) − 1))/Vd     at Vd = Vmp + Imp·Rs
    """
    shunt, series = (1 - i_mp) / v_mp, (1 - v_mp) / (2 * i_mp)
    light = 1 + series * shunt
    dark = (light - shunt) / jnp.expm1(1 / a)
    series -= a / (dark * jnp.exp(1 / a))
    vd = v_mp + i_mp * series
    shunt = (light - i_mp - dark * jnp.expm1(vd / a)) / vd
    five = (light, dark, series, shunt, a)
    return dict(zip(SINGLE_DIODE.names, five, strict=True))


def _intercept(x: Array, y: Array, counts: Array) -> Array:
    """y at x = 0, between the two points on either side; or at the nearest, if there is one side."""
    x = jnp.where(counts, x, jnp.inf)
    order = jnp.argsort(x)
    return jnp.interp(0.0, x[order], y[order])


def senturk_start(_: None, curve: Curve, box: Box, thermal: Array) -> Array:
    """The start from a curve's own key points. `thermal` is Ns·k·T/q in its units, or NaN."""
    v, i, counts = curve.voltage, curve.current, curve.weight > 0
    i_sc, v_oc = _intercept(v, i, counts), _intercept(i, v, counts)
    peak = jnp.argmax(jnp.where(counts, v * i, 0))
    a = jnp.nan_to_num(SENTURK_IDEALITY * thermal / v_oc, nan=USUAL_A)
    found = senturk(i[peak] / i_sc, v[peak] / v_oc, a)
    values = {
        p.name: found[p.name] * p.internal(p.size(v_oc, i_sc)) for p in SINGLE_DIODE.parameters
    }
    return jnp.clip(jnp.nan_to_num(encode(SINGLE_DIODE, values)), box.lower, box.upper)
