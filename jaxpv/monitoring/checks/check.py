"""`jaxpv.check`."""

import os
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...calibration.nameplates import read_nameplates
from ...circuits.models import SINGLE_DIODE
from ...data.native_form import concatenate
from ...errors import InputError
from ...fitting.fitter import Fitter
from ...fitting.settings import FitSettings
from ...prediction.model_tables import Source
from ...readers.reader import no_curves
from ...store.kept_points import read_points
from ...store.ownership import refuse_clashes
from ...store.tables import Store
from . import dead, verdicts
from .expectation import expected
from .losses import standings
from .screened import LEAST_MISMATCH, READ, column, screen

_READ = [name.lower() for name in READ]
_KEYS = ("i_sc", "v_oc", "v_mp", "p_mp")


def _add_mismatch(curves: pd.DataFrame, fits: pa.Table, store: Store) -> None:
    """Fit groups to the curves whose points the store has kept, and take their loss and power."""
    keys = pd.Index(fits["curve_key"].to_numpy())
    fitter = Fitter(FitSettings(model="substrings"))
    for points in read_points(store, keys.to_numpy()):
        found = fitter(concatenate([no_curves(), points.drop_columns("curve_key")])).to_pandas()
        found.index = pd.Index(keys.get_indexer(points["curve_key"].to_numpy()))
        curves.loc[found.index, "mismatch_loss"] = found["mismatch_loss"]
        grouped = found[found["n_groups"] > 0]
        curves.loc[grouped.index, list(_KEYS)] = grouped[list(_KEYS)]


def _sentences(found: pd.DataFrame, curves: pd.DataFrame) -> pd.Series:
    """What each live curve was compared with."""
    count = found["neighbours"].astype(str) + np.where(
        found["neighbours"] == 1, " neighbour", " neighbours"
    )
    company, rated = found["neighbours"] > 0, found["performance_factor"].notna()
    lacking = np.where(found["rated"], "no weather to use the nameplate with", "no nameplate")
    references = np.select(
        [company & rated, company, rated],
        [
            "Compared with the nameplate and " + count + ".",
            "Compared with " + count + "; there is " + lacking + ".",
            "Compared with the nameplate; it has no neighbours.",
        ],
        "Judged by its shape alone: it has no neighbours, and there is "
        + pd.Series(lacking, found.index)
        + ".",
    )
    rough = curves["stepped"] & curves["mismatch_loss"].isna()
    return pd.Series(references, found.index) + np.where(
        rough, " The mismatch is from its measured key points, not from a fit of its steps.", ""
    )


def _judged(curves: pd.DataFrame, due: pd.DataFrame) -> pd.DataFrame:
    """The columns of `checks` for live curves."""
    found = standings(curves, due).assign(rated=due["rated"])
    losses = verdicts.own_losses(found, curves)
    own, shared = verdicts.own_causes(losses, found, curves), verdicts.shared_causes(found, curves)
    verdict = verdicts.verdicts(losses, own, shared, found, curves)
    said = verdicts.explained(losses, own, shared, found).reindex(found.index)
    plain = np.where(
        verdict == "pass", "It is sound.", "Its shape is sound, but its size cannot be judged."
    )
    message = said["message"].astype(object).fillna(pd.Series(plain, found.index))
    weather = curves["sensed"] & curves["temp_cell"].notna()
    modules, strings = (found[name].where(due["rated"]) for name in ("modules", "strings"))
    sizes = {"photocurrent": strings, "saturation_current": strings, "nNsVth": modules}
    return found[
        ["performance_factor", "i_sc_ratio", "v_oc_ratio", "p_mp_ratio", "neighbours"]
    ].assign(
        **{
            f"stc_{name}": (curves[name] * due[f"stc_{name}"] / due[name]).where(weather)
            for name in ("i_sc", "v_oc", "p_mp")
        },
        verdict=verdict,
        causes=said["causes"],
        message=message + " " + _sentences(found, curves).astype(object),
        loss=losses.where(own).sum(axis=1),
        mismatch_loss=losses["mismatch"].fillna(0),
        modules=modules,
        **{
            f"expected_{name}": (due[name] * sizes.get(name, modules / strings)).where(weather)
            for name in SINGLE_DIODE.names
        },
    )


COLUMNS = (
    *("curve_id", "module_id", "timestamp", "site", "inverter", "verdict", "causes", "message"),
    *("stc_i_sc", "stc_v_oc", "stc_p_mp", "performance_factor"),
    *(
        "i_sc_ratio",
        "v_oc_ratio",
        "p_mp_ratio",
        "loss",
        "mismatch_loss",
        "modules",
        "neighbours",
        "group",
    ),
    *(f"expected_{name}" for name in SINGLE_DIODE.names),
)


def _checks(fits: pa.Table, plates: pd.DataFrame | None, store: Store | None) -> pd.DataFrame:
    if missing := [
        n for n in ("status", "quality_flags", "timestamp", "p_mp") if n not in fits.column_names
    ]:
        raise InputError(f"The fits have no column {missing[0]}. Give the table from jaxpv.fit.")
    if len(fits) == 0:
        raise InputError("There are no fits to check. Fit some curves first.")
    curves = screen(fits, plates).assign(curve_id=column(fits, "curve_id", pa.string()).to_pandas())
    if store and curves["mismatch_loss"].isna().all():
        _add_mismatch(curves, fits, store)
        curves["stepped"] |= curves["mismatch_loss"] > LEAST_MISMATCH
    due = expected(curves, plates)
    state = curves["state"].astype(str)
    live = state == "live"
    table = curves[[*COLUMNS[:5], "group"]]
    if live.any():
        table = table.join(_judged(curves[live], due[live]))
    table = table.reindex(columns=list(COLUMNS))
    gone, open_ = state == "dead", state.isin(dead.VERDICTS)
    causes = table["causes"].astype(object).where(table["causes"].notna(), None)
    zeros = ["i_sc_ratio", "p_mp_ratio", "stc_i_sc", "stc_p_mp"]
    table[zeros] = table[zeros].mask(gone, 0.0)
    table = table.assign(
        verdict=table["verdict"]
        .astype(object)
        .where(live, state.map(dead.VERDICTS).fillna("unknown")),
        causes=[
            one or ["open_circuit"] * cut for one, cut in zip(causes, open_.tolist(), strict=True)
        ],
        message=table["message"].astype(object).where(live, state.map(dead.SENTENCES)),
        performance_factor=table["performance_factor"].mask(gone & due["rated"], 0.0),
        loss=table["loss"].mask(gone, 100.0),
        neighbours=table["neighbours"].fillna(0).astype("int64"),
    )
    text = pd.StringDtype(na_value=np.nan)
    table = table.astype(
        dict.fromkeys(["curve_id", "module_id", "site", "inverter", "verdict", "message"], text)
    )
    return table.assign(curve_key=fits["curve_key"].to_numpy()) if store else table


def _as_record(plates: pd.DataFrame) -> dict[str, list[Any]]:
    columns = plates.select_dtypes("number").join(plates[["module_id", "model"]])
    return dict(columns.astype(object).where(columns.notna(), None).to_dict("list"))


def check(
    fits: pd.DataFrame | str | os.PathLike[str], nameplate: Source | None = None
) -> pd.DataFrame:
    """Give each curve a verdict, its causes and a sentence to act on.

    Args:
        fits: A store, into which `checks` is then written; or a table from `jaxpv.fit`.
        nameplate: Models, datasheets or a PAN file. A row is matched to a curve's `module_id`, else
            to its `product`; a single row serves all.

    Returns:
        The `checks` table of docs/checks.md: a row for each fit, in order.
    """
    plates = None if nameplate is None else read_nameplates(nameplate)
    if isinstance(fits, pd.DataFrame):
        kept = fits[[name for name in fits if str(name).lower() in _READ]]
        return _checks(pa.Table.from_pandas(kept, preserve_index=False), plates, None)
    store = Store(fits)
    refuse_clashes(store, ["checks"])
    recorded: dict[str, Any] = {"fits": store.fingerprint("fits"), "nameplate": None}
    if plates is not None:  # Kept whole, so that a report can check again without the file.
        recorded["nameplate"] = _as_record(plates)
    names = [
        n
        for file in store.files("fits")[:1]
        for n in store.schema(file).names
        if n.lower() in _READ
    ]
    table = _checks(concatenate(list(store.parts("fits", names))), plates, store)
    stored = pa.Table.from_pandas(table, preserve_index=False)
    causes = stored["causes"].cast(pa.list_(pa.string()))
    stored = stored.set_column(stored.column_names.index("causes"), "causes", causes)
    store.write("checks/checks.parquet", stored, recorded)
    return table


def current_checks(store: Store, nameplate: Source | None = None) -> pd.DataFrame:
    """The stored checks; made again, with their nameplate or a new one, if the fits have changed."""
    recorded = store.settings("checks")
    if nameplate is None and recorded.get("fits") == store.fingerprint("fits"):
        return store.table("checks").to_pandas()
    if nameplate is None and recorded.get("nameplate"):
        nameplate = pd.DataFrame(recorded["nameplate"])
    return check(store.location, nameplate)
