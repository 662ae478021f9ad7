"""`jaxpv.fit_curve`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ..data.identity import id_of_points
from ..data.ragged import Pieces, Ragged
from ..errors import InputError, UsageError
from ..readers.assembly.signs import reversed_signs
from ..readers.options import MOST_POINTS
from .fits_table import Conditions
from .fitter import Fitter
from .settings import FitSettings

_SETTINGS = tuple(field.name for field in fields(FitSettings))
_KEPT_FITTERS = 32
"""So many sets of settings stay checked and ready, as a caller in a loop repeats them."""


class CurveFit(Mapping[str, Any]):
    """One curve's row of the `fits` table, read-only: `fit.p_mp` or `fit["p_mp"]`."""

    __slots__ = ("_values",)

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"The fit has no {name!r}. list(fit) names what it has.")
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._values]

    def __repr__(self) -> str:
        return f"CurveFit({self._values!r})"


def _points(name: str, values: ArrayLike) -> np.ndarray:
    """A caller's array as float64, with NaN for what is missing or masked."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "fiuO":
            raise TypeError(f"it has values of type {array.dtype}")
        array = np.ma.filled(array.astype(np.float64, copy=False), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a flat array of real numbers: {error}.") from None
    if array.ndim != 1:
        raise InputError(
            f"{name} must have one dimension, and has the shape {array.shape}. "
            "Give one curve's points, or a table of many curves to jaxpv.fit."
        )
    if len(array) > MOST_POINTS:
        raise InputError(
            f"{name} has {len(array):,} points, and a curve may have {MOST_POINTS:,}. "
            "Give one sweep, or thin it out."
        )
    return array


def _curve(voltage: ArrayLike, current: ArrayLike) -> Ragged:
    """Checked points, turned as the readers turn them."""
    v, i = _points("voltage", voltage), _points("current", current)
    if len(v) != len(i):
        raise InputError(
            f"voltage has {len(v):,} points and current has {len(i):,}. "
            "Give one current for each voltage."
        )
    curve = Ragged.single(v, i)
    (v_reversed,), (i_reversed,) = reversed_signs(curve).tolist()
    return curve._replace(voltage=-v if v_reversed else v, current=-i if i_reversed else i)


def _condition(name: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise UsageError(f"{name} must be one number, not {value!r}.") from None


def _frozen(setting: Any) -> Any:
    """A setting that can be hashed. A mapping becomes a set of its items."""
    if isinstance(setting, Mapping):
        return frozenset((name, _frozen(value)) for name, value in setting.items())
    return tuple(np.ravel(setting).tolist()) if isinstance(setting, list | np.ndarray) else setting


@lru_cache(_KEPT_FITTERS)
def _fitter(**frozen: Any) -> Fitter:
    if unknown := [name for name in frozen if name not in _SETTINGS]:
        raise UsageError(
            f"fit_curve has no setting {unknown[0]!r}. Choose from: {', '.join(_SETTINGS)}."
        )
    settings: dict[str, Any] = {
        name: dict(value) if isinstance(value, frozenset) else value
        for name, value in frozen.items()
        if value is not None
    }
    return Fitter(FitSettings(**settings), hurried=True)


def fit_curve(
    voltage: ArrayLike,
    current: ArrayLike,
    model: str = "single_diode",
    method: str = "auto",
    *,
    cells_in_series: int | None = None,
    temp_cell: float | None = None,
    irradiance: float | None = None,
    area: float | None = None,
    **settings: Any,
) -> CurveFit:
    """Fit one curve from arrays, several times sooner than `jaxpv.fit` does a table of one row.

    Args:
        voltage, current: The points in V and A, in any order. Those with a NaN are left out.
        model, method: As for `jaxpv.fit`.
        cells_in_series, temp_cell, irradiance: What is known of the curve, in °C and W/m².
        area: In cm², for `j_sc` and `efficiency`. The current is in A all the same.
        **settings: Any other option of `jaxpv.fit`, such as `fix` or `bounds`.

    Returns:
        The curve's row of the `fits` table of docs/outputs.md, as a read-only mapping whose keys
        are also attributes: `fit.p_mp` or `fit["p_mp"]`. A missing number is NaN. A curve that
        cannot be fitted has the `status` `rejected` and a `message`, and raises nothing.

    Raises:
        InputError: The arrays are not flat, differ in length, or hold something other than numbers.
    """
    curve = _curve(voltage, current)
    light, heat = _condition("irradiance", irradiance), _condition("temp_cell", temp_cell)
    cells = _condition("cells_in_series", cells_in_series)
    if not (math.isnan(cells) or cells.is_integer()):
        raise UsageError(f"cells_in_series must be a whole number, not {cells:g}.")
    size = _condition("area", area)
    if size <= 0 or math.isinf(size):
        raise UsageError("area must be positive, in cm².")
    fitter = _fitter(model=model, method=method, **{k: _frozen(v) for k, v in settings.items()})
    known = Conditions(np.array([light]), np.array([heat]), np.array([cells]), np.zeros(1, bool))
    curve_id = id_of_points(curve.voltage, curve.current)
    inputs = {
        "curve_id": curve_id,
        "module_id": None,
        "timestamp": None,
        "irradiance": light,
        "temp_cell": heat,
        "cells_in_series": cells if math.isnan(cells) else int(cells),
    }
    results = fitter.results(Pieces([curve]), known, lambda: pa.array([curve_id]))
    return CurveFit(inputs | results.row(0, size))
