"""Nameplates: weather models, datasheets or PAN files, and which of them serves a curve."""

import warnings

import numpy as np
import pandas as pd

from ..circuits.models import MODELS, SUBSTRINGS
from ..circuits.weather import LAWS
from ..errors import InputError
from ..prediction.model_tables import (
    Source,
    checked_models,
    files_of,
    in_our_terms,
    place_of,
    written_models,
)
from ..readers.formats.pan import pan_files
from ..readers.parsing.table_names import POINTS
from ..readers.unmatched import why_unmatched
from ..readers.user_tables import sound
from .datasheet import settled_sheets, solve_sheets

_FITS = (*MODELS, SUBSTRINGS.name)


def _models(source: Source, place: str) -> pd.DataFrame | None:
    """The table, if it is one of models. A library of datasheets may have a `model` column too."""
    try:
        read = written_models(source, place)
    except InputError:
        if pan_files(source):
            raise
        return None  # Datasheets come in more formats, and their reader says what is wrong.
    ours = "model" in read.frame and read.frame["model"].isin([*LAWS, *_FITS]).any()
    return in_our_terms(read, place) if ours else None


def _names(table: pd.DataFrame, columns: tuple[str, ...], place: str) -> pd.Series:
    """Each row's name, from the first of some columns that gives one. A lone row needs none."""
    names = pd.Series(None, table.index, "string")
    for heading in (column for column in columns if column in table):
        given = table[heading].convert_dtypes().astype("string")  # 7.0 beside a gap is "7".
        names = names.fillna(given.mask(given.str.strip() == ""))
    if len(table) > 1 and names.isna().any():
        raise InputError(
            f"{place}: row {names.isna().argmax() + 1} has no name. Give it a module_id or product."
        )
    if names.duplicated().any():
        name = names[names.duplicated()].iloc[0]
        first, second = np.flatnonzero(names == name)[:2] + 1
        files = files_of(table[names == name])
        raise InputError(
            f"{place}: rows {first} and {second}{files} are both named {name!r}. Keep one."
        )
    return names.fillna("module").astype(str)


def _from_datasheets(source: Source, place: str, device: str) -> pd.DataFrame:
    settled = settled_sheets(source, ())
    sheets = settled.table
    if missing := [name for name in POINTS if name not in sheets]:
        raise InputError(
            f"{place}: it has no column {', '.join(missing)} as datasheets do, and no column model "
            f"with one of {', '.join(LAWS)}. Give datasheets, weather models or a PAN file."
        )
    names = _names(sheets, ("module_id", "product", "model", "name"), place)
    named = settled._replace(table=sound(settled, place).assign(module_id=names))
    return solve_sheets(named, device=device)


def read_nameplates(source: Source, device: str = "auto") -> pd.DataFrame:
    """A weather model for each row, as `jaxpv.predict` takes them, named by `module_id`."""
    place = place_of(source, "the nameplate")
    table = _models(source, place)
    if table is None:
        table = _from_datasheets(source, place, device)
    elif table["model"].isin(_FITS).any():
        raise InputError(
            f"{place}: a single curve's fit holds only in its own weather. Give datasheets, a PAN "
            "file, or models from jaxpv calibrate."
        )
    table = table.assign(module_id=_names(table, ("module_id", "product"), place))
    models = checked_models(table, place)
    if not models["usable"].all():
        row = int(models["usable"].argmin())
        said = models.iloc[row].get("message")
        reason = said if isinstance(said, str) and said else "a coefficient is missing"
        raise InputError(
            f"{place}: row {row + 1}, {models['name'].iloc[row]!r}, has no usable model "
            f"({reason}). Correct the row or remove it."
        )
    return models.reset_index(drop=True)


def match_nameplates(plates: pd.DataFrame, module_id: pd.Series, product: pd.Series) -> np.ndarray:
    """Each curve's row, by its `module_id` or else its `product`, or −1. A single row serves all."""
    if len(plates) == 1:
        return np.zeros(len(module_id), int)
    names = pd.Index(plates["module_id"])
    own, shared = (
        names.get_indexer(given.convert_dtypes().astype("string")) for given in (module_id, product)
    )
    rows = np.where(own >= 0, own, shared)
    if len(rows) and (rows < 0).all():
        given = pd.concat([ids.convert_dtypes().astype("string") for ids in (module_id, product)])
        why = why_unmatched("module_id", given.dropna().unique(), names)
        warnings.warn(f"No row of the nameplate matches these curves: {why}.", stacklevel=1)
    return rows
