"""`jaxpv.export_pvlib` and `jaxpv.export_spice`."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..circuits.weather import RECOMBINATION
from ..errors import InputError
from .model_tables import Source, files_of, parameter_names, place_of, read_models
from .spice import library

_IN_PVLIB = ("desoto", "pvsyst", "bishop", "single_diode")


def _chosen(models: Source, ids: Sequence[str]) -> list[dict[str, Any]]:
    table, place = read_models(models), place_of(models, "the models")
    if unknown := set(ids) - set(table["name"]):
        raise InputError(f"{place}: there is no model or curve {min(unknown)!r}.")
    table = table[table["name"].isin(ids)] if ids else table
    if not table["usable"].any():
        raise InputError(f"{place}: none has parameters; see its message column.")
    if skipped := (~table["usable"]).sum():
        warnings.warn(
            f"{place}: {skipped:,} rows have no parameters, and are left out", stacklevel=3
        )
    return list(table[table["usable"]].to_dict("records"))


def export_spice(models: Source, ids: Sequence[str] = ()) -> str:
    """The text of a SPICE library, with a subcircuit for each model, or for those in `ids`.

    A weather model has the pins `plus minus irradiance tcell`; a single curve's fit has two.
    """
    return library(_chosen(models, ids))


def export_pvlib(models: Source, ids: Sequence[str] = ()) -> dict[str, dict[str, float]]:
    """Keyword arguments for pvlib, by `module_id` or `curve_id`.

    They suit `calcparams_desoto` or `calcparams_pvsyst` for those models, `singlediode` for a
    single-diode fit, and `bishop88` for a fit with breakdown or recombination. A weather model
    with recombination also has `d2mutau` and `NsVbi`: take them out, and give them to `bishop88`
    or `max_power_point` with the five parameters.
    """
    exported: dict[str, dict[str, float]] = {}
    rows = list(_chosen(models, ids))
    for row in rows:
        model, name = row["model"], row["name"]
        if not model.startswith(_IN_PVLIB):
            raise InputError(
                f"pvlib has no {model} model. Use pvsyst, desoto or single_diode instead, or "
                "hand pvlib the five parameters that jaxpv predict gives."
            )
        if name in exported:
            twins = files_of(pd.DataFrame([one for one in rows if one["name"] == name]))
            raise InputError(f"There are two models for {name!r}{twins}. Keep one.")
        absent = (
            {"resistance_series": 0.0, "resistance_shunt": math.inf} if "_diode_" in model else {}
        )
        keys = (*parameter_names(model), *(RECOMBINATION if row["recombines"] else ()))
        exported[name] = absent | {key: float(row[key]) for key in keys}
    return exported
