"""The circuit models. Every method fits whatever `MODELS` lists."""

from dataclasses import dataclass
from functools import cached_property

from jax import Array

from ..errors import UsageError
from .branches import PHOTOCURRENT, SERIES, Branch, Shunt, diode
from .parameters import Parameter, Values

BOLTZMANN = 1.380649e-23 / 1.602176634e-19
"""k/q, in V/K."""
ZERO_CELSIUS = 273.15


@dataclass(frozen=True, eq=False)
class Circuit:
    """A photocurrent source, branches in parallel with it, and a series resistance.

    Attributes:
        branches: The first diode, the shunt, then any others.
        iterations: The Newton steps that reach float64 accuracy from the branches' start.
    """

    branches: tuple[Branch, ...]
    iterations: int

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """All parameters, with pvlib's five first and in pvlib's order."""
        first, shunt, *others = (branch.parameters for branch in self.branches)
        return (PHOTOCURRENT, first[0], SERIES, shunt[0], first[1], *sum(others, ()))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of `parameters`."""
        return tuple(parameter.name for parameter in self.parameters)

    def current(self, vd: Array, p: Values) -> Array:
        """The terminal current at diode voltage `vd`."""
        return p["photocurrent"] - sum(b.amplitude(p) * b.shape(vd, p) for b in self.branches)


@dataclass(frozen=True)
class Model:
    """A circuit, less any parameters that are held absent.

    Attributes:
        name: As given to `--model`.
        circuit: Models on one circuit share their compiled kernels.
        without: The parameters left out.
        nested: Simpler models whose fits are starts for this one, so that it never fits worse.
    """

    name: str
    circuit: Circuit
    without: tuple[str, ...] = ()
    nested: tuple[str, ...] = ()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that users give and get."""
        return tuple(p for p in self.circuit.parameters if p.name not in self.without)


SINGLE_DIODE = Circuit((diode(), Shunt()), iterations=3)

MODELS = {model.name: model for model in (Model("single_diode", SINGLE_DIODE),)}


def model_named(name: str) -> Model:
    """Look a model up, or say which there are."""
    if name not in MODELS:
        raise UsageError(f"There is no model {name!r}. Choose one of: {', '.join(MODELS)}.")
    return MODELS[name]
