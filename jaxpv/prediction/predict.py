"""`jaxpv.predict` and `jaxpv.energy`."""

import os
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyarrow as pa
from jax import Array

from ..circuits.keypoints import KEY_POINTS, key_points
from ..circuits.models import SINGLE_DIODE, Circuit
from ..circuits.solver import current_at
from ..circuits.weather import (
    CELSIUS_REF,
    IRRADIANCE_REF,
    LAWS,
    RECOMBINATION,
    THIN_FILM,
    Law,
)
from ..errors import InputError, UsageError
from ..readers.options import ReadOptions
from ..readers.side_tables import Kind, read_table
from ..runtime.device import find_devices
from .conditions import read_conditions
from .durations import durations
from .model_tables import Source, matched, place_of, read_models

OPEN_RACK = (-3.56, -0.075)
"""The Sandia temperature model's a and b for a glass and polymer module on an open rack."""


def _columns(law: Law, circuit: Circuit) -> list[str]:
    """A law's coefficients, then the parameters of its circuit that the weather leaves alone."""
    return [*law.names, *(name for name in RECOMBINATION if name in circuit.names)]


def _operate(
    law: Law, circuit: Circuit, points: int, _: None, coefficients: Array, weather: Array
) -> dict[str, Array]:
    """One module at one (W/m², °C). It is solved at STC in the same pass, for `p_mp_stc`."""
    c = dict(zip(_columns(law, circuit), coefficients, strict=True))
    both = law.at(c, jnp.stack([weather[0], IRRADIANCE_REF]), jnp.stack([weather[1], CELSIUS_REF]))
    both = {**both, **{name: jnp.full(2, c[name]) for name in RECOMBINATION if name in c}}
    figures = key_points(circuit, both)
    p = {name: value[0] for name, value in both.items()}
    found = {q.name: q.internal(p[q.name]) for q in circuit.parameters}
    found |= {name: value[0] for name, value in figures.items()} | {"p_mp_stc": figures["p_mp"][1]}
    if points:
        found["voltage"] = found["v_oc"] * jnp.linspace(0, 1, points)
        found["current"] = current_at(circuit, found["voltage"], p)
    return found


def operate_rows(
    chosen: pd.DataFrame, weather: np.ndarray, good: np.ndarray, points: int, device: str
) -> dict[str, np.ndarray]:
    """Each row's model in its weather, a law at a time; NaN for rows that are not `good`."""
    out = {
        name: np.full(len(chosen), np.nan)
        for name in (*SINGLE_DIODE.names, *KEY_POINTS, "p_mp_stc")
    }
    out |= {
        name: np.full((len(chosen), points), np.nan) for name in ("voltage", "current") if points
    }
    if chosen["recombines"].any():  # The other rows get pvlib's values for none.
        out |= {"d2mutau": np.where(good, 0.0, np.nan), "NsVbi": np.where(good, np.inf, np.nan)}
    runner = find_devices(device)[0]
    for (name, recombines), group in chosen[good].groupby(["model", "recombines"]):
        law, at = LAWS[name], group.index.to_numpy()
        circuit = THIN_FILM.circuit if recombines else SINGLE_DIODE
        coefficients = group[_columns(law, circuit)].to_numpy(float)
        found = runner.map(
            _operate, (law, circuit, points), None, coefficients, weather[at], work=max(points, 32)
        )
        for column, values in found.items():
            out[column][at] = values
    return out


def predict(
    models: Source,
    conditions: Source,
    *,
    points: int = 0,
    mounting: tuple[float, float] = OPEN_RACK,
    device: str = "auto",
    **reading: Any,
) -> pd.DataFrame:
    """A module's five parameters and key points at each of some conditions.

    Args:
        models: From `jaxpv.calibrate` or `jaxpv.datasheet`, a file of them, or a PAN file.
        conditions: With `module_id`, `irradiance` in W/m², and `temp_cell` in °C or else `temp_air`
            and `wind_speed` in m/s (1 if absent). Without `module_id`, each model meets every row.
        points: If given, also a curve of this many points from short to open circuit.
        mounting: The a and b in temp_cell = irradiance·exp(a + b·wind_speed) + temp_air.
        **reading: Options of `jaxpv.read_curves`, for a file of conditions.

    Returns:
        The conditions in their order, with `status`, `message`, the five parameters, the key
        points and `p_mp_stc`. Irradiance a little below zero counts as darkness. Impossible
        weather, such as −999, becomes null, and a warning counts it. If a model has
        thin-film recombination, `d2mutau` and `NsVbi` complete the five parameters.
    """
    if points < 0 or points == 1:
        raise UsageError("A curve needs at least 2 points.")
    known, place = read_models(models), place_of(conditions, "the conditions")
    if not known["model"].isin(LAWS).all():
        raise InputError(
            f"{place_of(models, 'The models')}: a single curve's fit holds only in its own weather. "
            "Make a model with jaxpv calibrate or jaxpv datasheet."
        )
    rows = read_conditions(conditions, ReadOptions(**reading), mounting, place)
    if "module_id" not in rows:
        rows = known[["name"]].set_axis(["module_id"], axis=1).merge(rows, "cross")
    chosen = matched(known, rows, place)
    weather = np.column_stack([rows["irradiance"].astype(float).clip(lower=0), rows["temp_cell"]])
    sound = np.isfinite(weather).all(axis=1)
    faults = {
        "the module has no usable model": ~chosen["usable"],
        "the weather is missing or impossible": ~sound,
    }
    message = np.select(list(faults.values()), list(faults), "")
    out = operate_rows(chosen, weather, message == "", points, device)
    columns = {name: list(values) if values.ndim > 1 else values for name, values in out.items()}
    rows = rows.rename(columns={name: f"input_{name}" for name in (*columns, "status", "message")})
    return rows.assign(status=np.where(message == "", "ok", "rejected"), message=message, **columns)


def _predictions(given: Any) -> pd.DataFrame:
    """A table of predictions from a path, or from anything that holds columns."""
    if not isinstance(given, str | os.PathLike):
        table = given.to_pandas() if isinstance(given, pa.Table) else pd.DataFrame(given)
    else:
        table = read_table(given, kind=Kind(("module_id", "irradiance"), ())).to_pandas()
    if missing := [name for name in ("irradiance", "p_mp", "p_mp_stc") if name not in table]:
        raise InputError(
            f"Energy needs the column {missing[0]}. Give it what jaxpv.predict makes of the weather."
        )
    return table if "module_id" in table else table.assign(module_id=None)


def energy(predictions: Source, period: str | None = "D", timezone: str = "UTC") -> pd.DataFrame:
    """Each module's energy and performance ratio over a weather series.

    A reading lasts until the next. Before a gap of over three usual steps, and at the end, it
    lasts one usual step: gaps are not filled in. The usual step is that of the readings nearby.

    Args:
        predictions: From `jaxpv.predict`, for conditions with a `timestamp`: a table or a file.
        period: A pandas period such as "D" or "M"; None for one row a module.
        timezone: The time zone in which the periods begin.

    Returns:
        `module_id`, `period`, `hours`, `insolation` in kWh/m², `energy` in kWh, and
        `performance_ratio`: the energy over what the module's STC efficiency would give.
        `hours_missing` is the time left out, in gaps that begin in the period and on rejected
        rows. `hours_bridged` is the part of `hours` in which a reading stood in for missing ones.
    """
    predictions = _predictions(predictions)
    if "timestamp" not in predictions or predictions["timestamp"].isna().all():
        raise InputError("Energy needs conditions with a timestamp column.")
    if untimed := predictions["timestamp"].isna().sum():
        warnings.warn(f"Energy leaves out the rows without a timestamp: {untimed:,}.", stacklevel=2)
    rows = predictions.dropna(subset="timestamp")
    rows = rows.sort_values("timestamp", kind="stable", ignore_index=True)
    time, module = pd.to_datetime(rows["timestamp"], utc=True), rows["module_id"].fillna("module")
    spans, known = durations(time, module), rows["p_mp"].notna()
    hours = spans["hours"] * known
    suns = rows["irradiance"].clip(lower=0) / IRRADIANCE_REF
    # Rates, which hours turn into h, kWh/m² (one sun is 1 kW/m²), kWh and kWh.
    parts = {
        "hours": 1,
        "insolation": suns,
        "energy": rows["p_mp"] / 1e3,
        "ideal": suns * rows["p_mp_stc"] / 1e3,
    }
    keys = [module]
    if period:
        local = time.dt.tz_convert(timezone).dt.tz_localize(None)
        keys.append(local.dt.to_period(period).astype(str).rename("period"))
    amounts = pd.DataFrame({name: hours * part for name, part in parts.items()})
    amounts["hours_missing"] = spans["gap"] + spans["hours"] * ~known
    amounts["hours_bridged"] = spans["bridged"] * known
    sums = amounts.groupby(keys).sum(min_count=1)
    ratio = sums["energy"] / sums.pop("ideal")
    sums.insert(list(sums).index("energy") + 1, "performance_ratio", ratio)
    return sums.reset_index()
