"""The branches of an equivalent circuit. Each draws a current set by the diode voltage Vd."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from .numerics import capped_expm1, positive, rough_omega_step
from .parameters import INVERSE, LINEAR, LOG, Parameter, Values

PHOTOCURRENT = Parameter("photocurrent", "A", 0, 1, LINEAR, (0.0, 2.0), removable=True)
SERIES = Parameter("resistance_series", "Ω", 1, -1, LINEAR, (0.0, 2.0), (0.0, 0.5), removable=True)
# A shunt too weak to see stays finite, and small enough for pvlib to find Voc to seven digits.
SHUNT = Parameter(
    "resistance_shunt", "Ω", 1, -1, LINEAR, (1e-9, 2.0), removable=True, reciprocal=True
)


class Branch:
    """A current `strength · multiplier · shape(Vd)`, which rises with Vd.

    The strength is the first parameter. As the current is linear in it, starts find it by
    regression and need to search only the others.
    """

    parameters: tuple[Parameter, ...]

    def shape(self, vd: Array, p: Values) -> Array:
        """The current at unit strength and multiplier."""
        raise NotImplementedError

    def multiplier(self, p: Values) -> Any:
        """The strength of an earlier branch that this one is proportional to, or 1."""
        return 1.0

    def amplitude(self, p: Values) -> Array:
        """What `shape` is multiplied by."""
        return p[self.parameters[0].name] * self.multiplier(p)

    def start(self, vd: Array, slope: Array, gain: Array, target: Array, p: Values) -> Array:
        """Move a start to the root of slope·Vd + gain·current = target, if that is nearer zero."""
        return vd

    def limit(self, vd: Array, proposed: Array, p: Values) -> Array:
        """Shorten a Newton step from `vd` that would come too near a pole."""
        return proposed


class Shunt(Branch):
    """Vd/Rsh."""

    parameters = (SHUNT,)

    def shape(self, vd: Array, p: Values) -> Array:
        return vd


@dataclass(frozen=True)
class Diode(Branch):
    """I0·(exp(Vd/a) − 1), with a = n·Ns·k·T/q."""

    parameters: tuple[Parameter, Parameter]

    def shape(self, vd: Array, p: Values) -> Array:
        return capped_expm1(vd * (1 / p[self.parameters[1].name]))

    def start(self, vd: Array, slope: Array, gain: Array, target: Array, p: Values) -> Array:
        a = p[self.parameters[1].name]
        c = gain * self.amplitude(p)
        per_volt = 1 / (slope * a)
        log_k = jnp.log(jnp.maximum(c * per_volt, jnp.finfo(vd.dtype).tiny))
        root = a * rough_omega_step((target + c) * per_volt, log_k)
        # In reverse bias a diode draws at most I0, and pulls the root up instead of down.
        nearer = jnp.where(target > 0, jnp.minimum(vd, root), jnp.maximum(vd, root))
        return jnp.where(positive(c) == c, nearer, vd)


def diode(suffix: str = "") -> Diode:
    """A diode whose parameters' names end in `suffix`."""
    return Diode(
        (
            Parameter(f"saturation_current{suffix}", "A", 0, 1, LOG, (1e-33, 1.0), removable=True),
            Parameter(f"nNsVth{suffix}", "V", 1, 0, INVERSE, (1 / 70, 1 / 2), (1 / 50, 1 / 3)),
        )
    )
