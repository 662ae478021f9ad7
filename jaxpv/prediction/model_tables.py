"""Tables of models, from `calibrate`, `datasheet` or `fit`."""

import os
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from pyarrow import fs

from ..circuits.models import MODELS, SUBSTRINGS
from ..circuits.weather import LAWS, RECOMBINATION
from ..data.location import resolve
from ..errors import InputError
from ..readers.coefficients import settle_coefficients
from ..readers.file_errors import naming
from ..readers.formats.pan import pan_files
from ..readers.parsing.table_names import COEFFICIENTS, heading_of
from ..readers.side_tables import Kind
from ..readers.user_tables import UserTable, read_user_table, sound
from ..store.tables import Store
from .pan_models import pan_models

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_NUMBERS = (
    *(name for law in LAWS.values() for name in law.names),
    *(p.name for model in MODELS.values() for p in model.parameters),
    *RECOMBINATION,
)
_MODELS = Kind(
    ("module_id", "irradiance"),
    ("model", "curve_id", "product", *dict.fromkeys(_NUMBERS)),
    ("temp_cell", "ideality", "i_sc", "v_oc", "i_mp", "v_mp", "status", "message"),
)


def place_of(source: Source, otherwise: str) -> str:
    """What to call a table in a message."""
    return otherwise if isinstance(source, pd.DataFrame) else os.fspath(source)


def files_of(models: pd.DataFrame) -> str:
    """Words that name the files of some models in a message, if they are known."""
    files = models["source_file"].dropna().unique() if "source_file" in models else []
    return f" (from {' and '.join(map(str, files))})" if len(files) else ""


def parameter_names(model: str) -> tuple[str, ...]:
    """The columns that define a weather law or a circuit."""
    return LAWS[model].names if model in LAWS else tuple(p.name for p in MODELS[model].parameters)


def read_models(source: Source) -> pd.DataFrame:
    """Models with `name`, which is a law's `module_id` or a fit's `curve_id`, and `usable`.

    `recombines` marks the laws with thin-film recombination. A store stands for its fits, and a
    PAN file for a `pvsyst` model.
    """
    place = place_of(source, "the models")
    return checked_models(in_our_terms(written_models(source, place), place), place)


def _recombines(models: pd.DataFrame, place: str) -> pd.Series:
    """Which laws lose current to recombination. As in pvlib, an infinite NsVbi means none."""
    given = models.reindex(columns=list(RECOMBINATION))
    loss, built_in = (pd.to_numeric(given[name], errors="coerce").astype(float) for name in given)
    blank = given["d2mutau"].astype("string").fillna("").str.strip() == ""
    recombines = models["model"].isin(LAWS) & ~blank & (loss != 0) & (built_in != np.inf)
    if (bad := recombines & ~((loss > 0) & (built_in > loss))).any():
        raise InputError(
            f"{place}: row {bad.argmax() + 1} needs a positive d2mutau and a larger NsVbi, both in "
            "V. NsVbi is about 0.9 V for each junction in series. A d2mutau of 0 means none."
        )
    if recombines.any():
        models["d2mutau"], models["NsVbi"] = loss, built_in
    return recombines


def checked_models(models: pd.DataFrame, place: str) -> pd.DataFrame:
    """`read_models` for a table that `in_our_terms` gave."""
    if "model" not in models or models.empty:
        raise InputError(f"{place}: it has no models. Make some with jaxpv calibrate or datasheet.")
    usable = pd.Series(True, models.index)
    for model, rows in models.groupby("model", dropna=False):
        if model == SUBSTRINGS.name:
            raise InputError(
                f"{place}: a substrings fit describes one shadow, not a module. Fit unshaded curves "
                "with --model single_diode, or draw this one with jaxpv.i_from_v."
            )
        if model not in LAWS and model not in MODELS:
            raise InputError(
                f"{place}: there is no model {model!r}. Make models with jaxpv calibrate or datasheet."
            )
        names = list(parameter_names(model))
        if missing := [name for name in names if name not in models]:
            raise InputError(f"{place}: a {model} model needs the column {', '.join(missing)}.")
        models[names] = models[names].apply(pd.to_numeric, errors="coerce").astype(float)
        usable[rows.index] = models.loc[rows.index, names].notna().all(axis=1)
    ids = models.reindex(columns=["module_id", "curve_id"]).astype(object)
    name = (
        ids["curve_id"].where(~models["model"].isin(LAWS)).fillna(ids["module_id"]).fillna("module")
    )
    recombines = _recombines(models, place)
    return models.assign(name=name.astype(str), usable=usable, recombines=recombines)


def _is_ours(table: pd.DataFrame) -> bool:
    """Whether jaxpv wrote a table, and nobody has added a coefficient under another name."""
    headings = ((label, heading_of(str(label), _MODELS.columns)) for label in table)
    exact = all(found.name in table for _, found in headings if found and found.name in _NUMBERS)
    return {"model", "status"} <= set(table.columns) and exact


def written_models(source: Source, place: str) -> UserTable:
    """A table of models under our names. Our own typed tables are taken as they are."""
    if isinstance(source, pd.DataFrame):
        table = source.reset_index(drop="module_id" not in source.index.names)
    elif files := pan_files(source):
        return UserTable(pan_models(files), [], _MODELS)
    else:
        system, path = resolve(place)
        folder = system.get_file_info(path).type == fs.FileType.Directory
        if folder and Store(place).files("fits"):
            return UserTable(Store(place).table("fits").to_pandas(), [], _MODELS)
        with naming(place):
            typed = path.lower().endswith(".parquet")
            table = pq.read_table(path, filesystem=system).to_pandas() if typed else None
    if table is not None and (table.empty or _is_ours(table)):
        return UserTable(table, [], _MODELS)
    read = read_user_table(source if table is None else table, _MODELS)
    if "model" in read.frame:
        spelt = read.frame["model"].str.lower().str.replace(r"[\s_-]", "", regex=True)
        ours = {name.replace("_", ""): name for name in (*LAWS, *MODELS, SUBSTRINGS.name)}
        read.frame["model"] = spelt.map(ours).fillna(read.frame["model"])
    return read


def in_our_terms(read: UserTable, place: str) -> pd.DataFrame:
    """Models with their temperature coefficients in A/K and V/K. Fitted ones are not doubted."""
    table = read.named(place) if "model" in read.frame else read.frame
    units = table.filter([f"{name}_unit" for name in COEFFICIENTS])
    if units.empty or ("status" in table and not (units == "1/K").any(axis=None)):
        return table.drop(columns=units.columns)
    sizes = table.reindex(columns=["I_L_ref", "i_sc_ref", "v_oc_ref"]).astype(float)
    points = {"i_sc": sizes["I_L_ref"].fillna(sizes["i_sc_ref"]), "v_oc": sizes["v_oc_ref"]}
    return sound(settle_coefficients(table, pd.DataFrame(points)), place)


def matched(models: pd.DataFrame, rows: pd.DataFrame, place: str) -> pd.DataFrame:
    """The model for each of some rows, by `module_id`. A lone model serves rows without one."""
    wanted = rows["module_id"] if "module_id" in rows else pd.Series(None, rows.index, object)
    if len(models) == 1:
        own = models.reindex(columns=["module_id"]).iloc[0, 0]
        wanted = wanted.where(
            wanted.notna() & (wanted != own) & pd.notna(own), models["name"].iloc[0]
        )
    twice = models["name"][models["name"].duplicated() & models["name"].isin(wanted)]
    if len(twice):
        files = files_of(models[models["name"] == twice.iloc[0]])
        raise InputError(f"There are two models for {twice.iloc[0]!r}{files}. Keep one.")
    known = models.drop_duplicates("name").set_index("name", drop=False)
    unknown = ~wanted.isin(known.index)
    if unknown.any():
        row = int(unknown.to_numpy().argmax())
        raise InputError(
            f"{place}: row {row + 1} has the module_id {wanted.iloc[row]!r}, for which there is no "
            f"model. There are models for {', '.join(known.index[:5])}{', ...' * (len(known) > 5)}."
        )
    return known.loc[wanted].set_axis(rows.index)
