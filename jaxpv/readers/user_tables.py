"""The kinds of table that people write, and what is said about how one was understood."""

import os
import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..data.native_form import put
from ..errors import InputError
from .coefficients import Settled, settle_coefficients
from .options import ReadOptions
from .parsing.table_names import BREAKDOWN, COEFFICIENTS, GROUPS, PLACES, POINTS
from .side_tables import Kind, read_table

_WEATHER = ("module_id", "irradiance", "temp_cell", "temp_air", "wind_speed")
_CEC = ("Bifacial", "STC", "PTC", "A_c", "Length", "Width", "Adjust", "BIPV", "Version")
_MODEL = ("a_ref", "I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "R_sh_0", "R_sh_exp", "EgRef", "dEgdT")
_PVLIB = ("gamma_ref", "mu_gamma", "i_x", "i_xx")
_RATINGS = (*POINTS, *COEFFICIENTS, "d2mutau", "NsVbi")

DATASHEETS = Kind(
    ("module_id", "cells_in_series", "area"),
    (*_RATINGS, "product", "model", "name"),
    (*_CEC, *_MODEL, *_PVLIB),
)
MATRICES = Kind(columns=(*_RATINGS, *PLACES))
MODULES = Kind(columns=(*_RATINGS, *PLACES, "string"))
EVENTS = Kind(("module_id",), ("site", "inverter", "event"))
CONDITIONS = Kind()
LAYOUTS = Kind(
    (*_WEATHER, "cells_in_series"),
    (*GROUPS, *BREAKDOWN),
    ("cells", "voltage", "current", "dissipation", "dissipation_max", "dissipation_per_cell"),
)
_CURES = {
    r"(Name its code page with|Try) --encoding.*": "Save it as UTF-8.",
    r"add --date-format.*": "write dates like 2024-05-31.",
    r"settle it with --decimal.*": "write it with a decimal point and no thousands mark.",
    r"Choose one with --column.*": "Keep one.",
    r"State its unit with --unit.*": "Correct the unit in its heading.",
}
"""What to advise in place of an option, for a table that takes none."""
_OURS = ("usable", "recombines", "beta_voc_error", "key_point_error")
"""Columns that jaxpv adds to a table of models, which may be read again."""
_NAMED = 8
"""The most columns that a warning lists."""


class UserTable(NamedTuple):
    """A table under our names, and the labels of its columns that were not understood."""

    frame: pd.DataFrame
    unknown: list[str]
    kind: Kind

    def named(self, place: str) -> pd.DataFrame:
        """The table, after a warning that names those columns."""
        name_unknown(self.unknown, self.frame.columns, self.kind, place)
        return self.frame


def name_unknown(unknown: list[str], columns: Iterable[str], kind: Kind, place: str) -> None:
    """Warn of a table's labels that were not understood, unless it is one of our own results."""
    if (labels := [x for x in dict.fromkeys(unknown) if x not in _OURS]) and not {
        "status",
        "message",
    } <= set(columns):
        listed = ", ".join(map(repr, labels[:_NAMED]))
        more = f" and {len(labels) - _NAMED} more" * (len(labels) > _NAMED)
        subject = f"columns {listed}{more} are" if labels[1:] else f"column {listed} is"
        warnings.warn(
            f"{place}: the {subject} not understood, and so without effect. "
            f"The known columns are {', '.join((*kind.roles, *kind.columns))}.",
            stacklevel=4,
        )


def read_user_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    kind: Kind,
    needs: tuple[str, ...] = (),
    options: ReadOptions | None = None,
) -> UserTable:
    """A table of some kind, from a file or a DataFrame."""
    unknown: list[str] = []
    try:
        frame = read_table(source, needs, options, kind=kind, unknown=unknown).to_pandas()
    except InputError as error:
        message = str(error)
        for advice, cure in _CURES.items() if options is None else ():
            message = re.sub(advice, cure, message)
        raise InputError(message) from None
    return UserTable(frame, unknown, kind)


def read_modules(source: str, options: ReadOptions, notes: list[str]) -> pa.Table:
    """A module table. Its other columns are meant to be carried, and no coefficient is needed."""
    unknown: list[str] = []
    table = read_table(source, ["module_id"], options, kind=MODULES, unknown=unknown)
    if unknown:
        listed = ", ".join(map(repr, dict.fromkeys(unknown)))
        notes.append(f"{listed} from {source} carried along, but not understood")
    names = [name for name in COEFFICIENTS if name in table.column_names]
    units = [f"{name}_unit" for name in names]
    given = table.select([n for n in (*names, *units, *POINTS) if n in table.column_names])
    settled, remarks, faults = settle_coefficients(given.to_pandas())
    notes += [f"warning: in {source}, {said}" for said in dict.fromkeys(remarks) if said]
    notes += [f"warning: in {source}, {f}, so it is left out" for f in dict.fromkeys(faults) if f]
    for name in names:
        table = put(table, name, pa.array(settled[name], from_pandas=True))
    return table.drop_columns(units)


def sound(settled: Settled, place: str) -> pd.DataFrame:
    """A table whose rows cannot be rejected one by one: a fault is an error, a remark a warning."""
    if len(rows := np.flatnonzero(settled.faults != "")):
        raise InputError(f"{place}: in row {rows[0] + 1}, {settled.faults[rows[0]]}.")
    for remark in dict.fromkeys(filter(None, settled.remarks)):
        rows = np.flatnonzero(settled.remarks == remark)
        more = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
        warnings.warn(f"{place}: in row {rows[0] + 1}{more}, {remark}.", stacklevel=3)
    return settled.table
