"""A user's bounds and fixed values, checked and laid out per curve."""

import math
from collections.abc import Mapping

import numpy as np

from ..circuits.models import BOLTZMANN, SINGLE_DIODE, ZERO_CELSIUS, Model
from ..circuits.parameters import Parameter
from ..errors import UsageError
from .settings import FitSettings

COLD, LEAST_COLD_CURRENT = -50.0, 1e-120
"""Below this temperature in °C, the saturation current may be as small as this, in A."""


def ideality_name(name: str) -> str | None:
    """The ideality that goes with an nNsVth parameter; None for any other."""
    return name.replace("nNsVth", "ideality") if name.startswith("nNsVth") else None


def limitable(model: Model) -> dict[str, Parameter]:
    """The names that can be bounded or fixed, and the parameter that each stands for."""
    aliases = {alias: p for p in model.parameters if (alias := ideality_name(p.name))}
    return {p.name: p for p in model.parameters} | aliases


def checked_limits(model: Model, settings: FitSettings) -> dict[str, tuple[float, float]]:
    """A fit's bounds and fixed values as one range for each name, or a `UsageError`."""
    return checked_ranges(model.name, limitable(model), settings.bounds, settings.fix)


def _check_range(name: str, parameter: Parameter, low: float, high: float) -> None:
    """Raise a `UsageError` unless the range holds a value that the parameter can take."""
    least, most = parameter.domain
    if not low <= high:
        raise UsageError(f"The bounds of {name}, {low:g}:{high:g}, must be LOW:HIGH in order.")
    if low == high:
        internal = low
        if parameter.reciprocal:
            internal = 1 / low if low else math.inf
        empty = internal == 0 and not parameter.removable
        if not least <= low <= most or math.isinf(internal) or empty:
            raise UsageError(f"{name} cannot be {low:g}. Give it a physical value.")
    elif high <= least or low >= most:
        raise UsageError(f"The bounds of {name} must reach between {least:g} and {most:g}.")


def checked_ranges(
    model: str,
    known: Mapping[str, Parameter],
    bounds: Mapping[str, tuple[float, float]],
    fix: Mapping[str, float],
) -> dict[str, tuple[float, float]]:
    """The same for any model, given the parameter that each name stands for."""
    ranges = [*bounds.items(), *((name, (value, value)) for name, value in fix.items())]
    taken: set[str] = set()
    for name, (low, high) in ranges:
        if name not in known:
            raise UsageError(
                f"{model} has no parameter {name!r}. Bound or fix one of: {', '.join(known)}."
            )
        parameter = known[name]
        if parameter.name in taken:
            raise UsageError(f"{name} is limited twice. Give it one bound or one fixed value.")
        taken.add(parameter.name)
        _check_range(name, parameter, low, high)
    for parameter in known.values():
        if parameter.given and parameter.name not in fix:
            raise UsageError(
                f"{model} cannot fit {parameter.name}. "
                f"Give it, in {parameter.unit}, with --fix {parameter.name}=VALUE."
            )
    return {
        name: (max(known[name].domain[0], low), min(known[name].domain[1], high))
        for name, (low, high) in ranges
    }


def limits_per_curve(
    model: Model, limits: dict[str, tuple[float, float]], thermal_voltage: np.ndarray
) -> np.ndarray:
    """Limits of shape (curves, parameters, 2) in A, V and Ω, NaN where there is none.

    `thermal_voltage` is each curve's Ns·k·T/q, which turns an ideality into nNsVth.
    """
    parameters = (*model.circuit.parameters, *model.groups)
    table = np.full((len(thermal_voltage), len(parameters), 2), np.nan)
    for k, parameter in enumerate(parameters):
        if parameter.name in model.without:
            table[:, k] = math.inf if parameter.reciprocal else 0.0
        elif parameter.name in limits:
            table[:, k] = limits[parameter.name]
        elif (alias := ideality_name(parameter.name)) in limits:
            table[:, k] = np.outer(thermal_voltage, limits[alias])
    # Zero is the open end of a negative parameter, and must not flip its sign on a log scale.
    negative = np.array([p.domain[1] <= 0 for p in parameters])
    return np.where(negative[:, None], -np.abs(table), table)


def check_for_groups(settings: FitSettings) -> None:
    """Refuse what makes no sense for the model `substrings`."""
    if settings.objective == "residual":
        raise UsageError(
            "substrings has no explicit residual. Use the objective current, power or huber."
        )
    for name in (*settings.bounds, *settings.fix):
        if name[-1].isdigit():
            raise UsageError(
                f"substrings finds its groups itself, so {name} cannot be limited. Limit one of the "
                "five parameters, bypass_voltage or breakdown_voltage."
            )


def room_for_the_cold(limits: np.ndarray, temp_cell: np.ndarray) -> np.ndarray:
    """A single diode's `limits`, with lower bounds on I0 and nNsVth that a cold cell can need.

    The defaults allow a Voc of 70 times nNsVth, and silicon at 77 K has twice that.
    """
    least = {
        "saturation_current": LEAST_COLD_CURRENT,
        "nNsVth": BOLTZMANN * (temp_cell + ZERO_CELSIUS) / 2,
    }
    for name, bound in least.items():
        own = limits[:, SINGLE_DIODE.names.index(name), 0]
        np.copyto(
            own, bound, where=(temp_cell < COLD) & (temp_cell > -ZERO_CELSIUS) & np.isnan(own)
        )
    return limits
