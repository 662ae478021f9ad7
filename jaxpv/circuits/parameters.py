"""What a model says about each of its parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

Values = Mapping[str, Array]
"""Parameter values by name, in any consistent units of voltage and current."""

Range = tuple[ArrayLike, ArrayLike]


@dataclass(frozen=True)
class Scale:
    """The coordinate in which a value is searched, and the way back."""

    encode: Callable[[Array], Array]
    decode: Callable[[Array], Array]


LINEAR = Scale(lambda value: value, lambda x: x)
INVERSE = Scale(jnp.reciprocal, jnp.reciprocal)
LOG = Scale(jnp.log, jnp.exp)
NEGATIVE_LOG = Scale(lambda value: jnp.log(-value), lambda x: -jnp.exp(x))


@dataclass(frozen=True, eq=False)
class Parameter:
    """A circuit parameter.

    Attributes:
        name: Its column and keyword, pvlib's where pvlib has one.
        unit: For people.
        volts, amps: The powers of voltage and current in its unit.
        scale: The coordinate it is searched in.
        bounds: Default bounds, with the curve's Voc and Isc as units. A function receives the
            depth of the sweep into reverse bias, in the same units.
        typical: The part of the bounds from which starts are drawn, if not all of it.
        domain: The values that have a physical meaning.
        removable: It may be zero, which takes it out of the circuit.
        reciprocal: The equations hold 1/value, which stays finite where the value does not.
            `scale`, `bounds`, `typical` and `removable` then describe that reciprocal.
        given: It cannot be fitted, so the user must fix it.
    """

    name: str
    unit: str
    volts: int
    amps: int
    scale: Scale
    bounds: Range | Callable[[Array], Range]
    typical: Range | Callable[[Array], Range] | None = None
    domain: tuple[float, float] = (0.0, float("inf"))
    removable: bool = False
    reciprocal: bool = False
    given: bool = False

    def internal(self, value: Array) -> Array:
        """Turn a user's value into the one the equations hold, or back."""
        return 1 / value if self.reciprocal else value

    def size(self, voltage: Array, current: Array) -> Array:
        """One unit of this parameter, given the units of voltage and current."""
        return voltage**self.volts * current**self.amps
