"""An array's layout, as a circuit for each of its rows."""

import warnings

import numpy as np
import pandas as pd

from ..circuits.models import MODELS
from ..circuits.weather import CELSIUS_REF, IRRADIANCE_REF, LAWS, THIN_FILM
from ..data.sensors import doubted_light
from ..errors import InputError
from ..readers.parsing.table_names import BREAKDOWN
from ..readers.user_tables import LAYOUTS, read_user_table
from .model_tables import Source, matched, place_of, read_models
from .predict import predict

_PARAMETERS = {p.name: p for model in MODELS.values() for p in model.parameters}
_BREAKDOWN = list(BREAKDOWN)
_WEATHER = ["irradiance", "temp_cell", "temp_air", "wind_speed"]
_YES = ("yes", "y", "true", "ja", "si", "sí")
_NO = ("no", "n", "false", "nein", "none", "-", "")


def _refuse(bad: pd.Series, place: str, problem: str) -> None:
    if bad.any():
        raise InputError(f"{place}: row {bad.to_numpy().argmax() + 1} {problem}.")


def _in_weather(
    known: pd.DataFrame, chosen: pd.DataFrame, numbers: pd.DataFrame, device: str
) -> pd.DataFrame:
    """Each row's whole module, as a circuit at the row's irradiance and temperature."""
    own = chosen.reindex(columns=[*_PARAMETERS, "irradiance"]).astype(float)
    elements = own[list(_PARAMETERS)].assign(model=chosen["model"])
    # A single curve's fit knows no weather but its own, so only its photocurrent follows the light.
    elements["photocurrent"] *= numbers["irradiance"] / own["irradiance"].fillna(IRRADIANCE_REF)
    if (lawful := chosen["model"].isin(LAWS)).any():
        unstated = numbers["temp_cell"].isna() & numbers["temp_air"].isna()
        weather = numbers[_WEATHER].assign(
            temp_cell=numbers["temp_cell"].mask(unstated, CELSIUS_REF), module_id=chosen["name"]
        )
        laws = (
            known[known["model"].isin(LAWS)]
            .assign(module_id=known["name"], status="ok")
            .drop(columns=["name", "usable"])
        )
        five = [p.name for p in MODELS["single_diode"].parameters]
        elements.loc[lawful, five] = predict(laws, weather[lawful], device=device)[five].to_numpy()
        elements.loc[lawful, "model"] = "single_diode"
        elements.loc[chosen["recombines"], "model"] = THIN_FILM.name
    return elements


def _scale_to_cells(
    elements: pd.DataFrame, numbers: pd.DataFrame, whole: pd.Series, place: str
) -> None:
    """Cut each module of `whole` cells down to its row's: volts and ohms scale, and amps do not."""
    _refuse(
        numbers["cells"].notna() & whole.isna(),
        place,
        "counts cells, but its model has no cells_in_series",
    )
    share = (numbers["cells"] / whole).fillna(1)
    for name, parameter in _PARAMETERS.items():
        elements[name] *= share**parameter.volts


def _add_breakdown(
    elements: pd.DataFrame, numbers: pd.DataFrame, whole: pd.Series, place: str
) -> None:
    """Make rows with Bishop's parameters his model. Cells in series add their breakdown voltages."""
    if (breaks := numbers[_BREAKDOWN].notna().any(axis=1)).any():
        _refuse(
            breaks & (elements["model"] == THIN_FILM.name),
            place,
            "has breakdown, and its model has recombination. No circuit has both, so leave one out",
        )
        unfit = numbers[_BREAKDOWN].isna().any(axis=1) | ~(numbers["breakdown_voltage"] < 0)
        unfit |= ~elements["model"].isin(["single_diode", "bishop"])
        _refuse(
            breaks & unfit,
            place,
            f"needs a single-diode model and all of {', '.join(_BREAKDOWN)}, the voltage negative",
        )
        numbers["breakdown_voltage"] *= numbers["cells"].fillna(whole).fillna(1)
        elements.loc[breaks, _BREAKDOWN] = numbers[_BREAKDOWN]
        elements.loc[breaks, "model"] = "bishop"


def _warn_of_gaps(given: pd.DataFrame, place: str) -> None:
    """An empty cell among filled ones, as merged cells leave, is seldom meant as it is taken."""
    meanings = {
        ("temp_cell", "temp_air"): f"no temperature, so it is at {CELSIUS_REF:g} °C",
        ("string",): "no string, so it joins a further string of all such rows",
    }
    for names, meaning in meanings.items():
        empty = given.filter(names).isna().all(axis=1)
        if empty.any() and not empty.all():
            warnings.warn(f"{place}: row {empty.argmax() + 1} has {meaning}.", stacklevel=4)


def _names(column: pd.Series) -> pd.Series:
    """The names of strings or diodes, in which letter case does not matter."""
    return column.astype("string").fillna("").str.strip().str.lower()


def _bypass_groups(given: pd.DataFrame) -> np.ndarray:
    """Each row's diode, or −1. A column of yes and no says which rows have one of their own."""
    own = np.arange(len(given))
    if "bypass" not in given:
        return own
    words = _names(given["bypass"])
    groups = own if words.isin([*_YES, *_NO]).all() else pd.factorize(words)[0]
    return np.where(words.isin(_NO), -1, groups)


def elements_of(
    models: Source, layout: Source, device: str = "auto"
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The layout as read; and each row's `model`, parameters, `cells`, `string` and `bypass`."""
    place, known = place_of(layout, "the layout"), read_models(models)
    given = read_user_table(layout, LAYOUTS, ("irradiance",)).named(place)
    if "cells_in_series" in given and "cells" not in given:  # The readers take the two as one.
        given = given.rename(columns={"cells_in_series": "cells"})
    _warn_of_gaps(given, place)
    chosen = matched(known, given, place)
    numbers = given.reindex(columns=[*_WEATHER, "cells", *_BREAKDOWN])
    numbers = numbers.apply(pd.to_numeric, errors="coerce").astype(float)
    _refuse(~chosen["usable"], place, "has a model without parameters")
    _refuse(~(numbers["irradiance"] >= 0), place, "needs an irradiance of 0 or more")
    _refuse(numbers["cells"] <= 0, place, "needs at least one cell")
    for remark in doubted_light(numbers["irradiance"].to_numpy(), place):
        warnings.warn(f"{remark}.", stacklevel=3)

    elements = _in_weather(known, chosen, numbers, device)
    _refuse(elements["photocurrent"].isna(), place, "has an impossible irradiance or temperature")
    whole = chosen.reindex(columns=["cells_in_series"]).astype(float)["cells_in_series"]
    _scale_to_cells(elements, numbers, whole, place)
    _add_breakdown(elements, numbers, whole, place)
    if not elements["photocurrent"].max() > 0:
        raise InputError(f"{place}: the whole array is dark. Give some row an irradiance.")
    strings = pd.factorize(_names(given["string"]))[0] if "string" in given else 0
    cells = numbers["cells"].fillna(whole).fillna(1)
    return given, elements.assign(cells=cells, string=strings, bypass=_bypass_groups(given))
