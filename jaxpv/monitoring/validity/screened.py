"""The first stage of checks and trends: each fit's unit, its neighbours, and whether it is alive."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...calibration.nameplates import match_nameplates
from ...circuits.weather import IRRADIANCE_REF
from ...data.flags import flagged
from ...data.sensors import IN_A_LABORATORY, POSSIBLE, is_code
from ...fitting.curve import (
    CONSTANT_CURRENT,
    CONSTANT_VOLTAGE,
    EMPTY,
    NO_CURRENT,
    NO_FORWARD,
    REJECTIONS,
    TOO_FEW,
)
from ...fitting.fits_table import distrusted
from . import states
from .neighbours import codes, find_groups

LABELS = ("module_id", "site", "inverter", "product")
KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")
_NUMBERS = (
    *("irradiance", "temp_cell", "cells_in_series", *KEY_POINTS),
    *("nNsVth", "resistance_shunt", "mismatch_loss", "rmse"),
)
_FLAGS = ("stepped", "poor_fit", "noisy", "light_changed", "gap_at_knee", "clipped")
READ = (
    *(*LABELS, *_NUMBERS, *(f"measured_{name}" for name in KEY_POINTS)),
    "mppt",
    *("curve_id", "curve_key", "timestamp", "status", "message", "quality_flags", "n_points"),
)
"""The columns of the fits that are used. All but `status` and `quality_flags` may be absent."""
LEAST_MISMATCH = 1.0
"""The % of power from which a curve's groups make it one with steps."""
_NO_POWER = (EMPTY, CONSTANT_VOLTAGE, CONSTANT_CURRENT, NO_FORWARD, NO_CURRENT)
WHOLE_SWEEP = 20
"""Points. If so many have too few voltages between them for a fit, the voltage never rose."""


def spelling(names: list[str]) -> dict[str, str]:
    """How a table spells those of `READ` that it has. A user's own column may be `Site`."""
    spelt = {name.lower(): name for name in reversed(names)}
    return {n: n if n in names else spelt[n.lower()] for n in READ if n.lower() in spelt}


def column(fits: pa.Table, name: str, kind: pa.DataType) -> pa.ChunkedArray:
    """One of `READ` as some type, and all null if the fits lack it."""
    spelt = spelling(fits.column_names).get(name)
    return fits[spelt].cast(kind) if spelt else pa.chunked_array([pa.nulls(len(fits), kind)])


def _times(fits: pa.Table) -> pd.Series:
    given = fits["timestamp"] if "timestamp" in fits.column_names else pa.nulls(len(fits))
    if pa.types.is_timestamp(given.type) or pa.types.is_null(given.type):
        return given.cast(pa.timestamp("us", "UTC"), safe=False).to_pandas()
    return pd.to_datetime(given.to_pandas(), utc=True).dt.as_unit("us")


def _readings(values: pd.Series, name: str) -> pd.Series:
    """A sensor's values, without those that are impossible or a logger's code for a gap."""
    odd = values[values.notna() & ~values.between(*POSSIBLE[name][:2])]
    wrong = ~odd.between(*IN_A_LABORATORY[name][:2]) | is_code(odd.to_numpy(), name)
    return values.mask(values.index.isin(odd.index[wrong])) if wrong.any() else values


def completed(labels: pd.Series, *owner: pd.Series) -> pd.Series:
    """Labels with their gaps filled, for each module that has just one on its other rows.

    Args:
        owner: The columns that name a module, with `module_id` first.
    """
    if labels.isna().all() or labels.notna().all():
        return labels
    number, names = pd.factorize(labels)
    each = pd.Series(number, labels.index).where(number >= 0).groupby(codes(*owner))
    least = each.transform("min")
    only = least.where((least == each.transform("max")) & owner[0].notna(), -1)
    return labels.fillna(
        pd.Series(names.array.take(only.to_numpy(int), allow_fill=True), only.index)
    )


def _units(curves: pd.DataFrame, fits: pa.Table) -> pd.Series:
    """A curve without a `module_id` is a unit of its own, with any others of its `curve_id`."""
    name = curves["module_id"]
    if name.hasnans:
        name = name.fillna(column(fits, "curve_id", pa.string()).to_pandas())
    nameless = curves.index.to_series().where(name.isna(), -1)
    return codes(curves["site"], curves["inverter"], name, nameless)


def _rated(curves: pd.DataFrame, plates: pd.DataFrame | None) -> tuple[pd.Series, np.ndarray]:
    """Roughly the nameplate's current in each curve's light, or 0; and who has a row of its own."""
    if plates is None:
        return pd.Series(0.0, curves.index), np.zeros(len(curves), bool)
    row = curves["plate"].to_numpy()
    at_stc = plates.reindex(columns=["I_L_ref", "i_sc_ref"]).astype(float).max(axis=1)
    current = at_stc.to_numpy()[row] * curves["irradiance"] / IRRADIANCE_REF
    own = pd.Index(plates["module_id"]).get_indexer(pd.Index(curves["module_id"])) >= 0
    return current.where(row >= 0).fillna(0), own


def _rejections(fits: pa.Table) -> dict[str, np.ndarray]:
    """Which fits were `rejected`; which of those are `blank`, with no voltage; and which are
    `unreadable`, as a short or malformed sweep is, and so say nothing of the power."""
    rejected = pc.equal(column(fits, "status", pa.string()), "rejected").fill_null(False).to_numpy()
    reason = column(fits, "message", pa.string()).filter(rejected).to_pandas()
    points = column(fits, "n_points", pa.float64()).filter(rejected).to_pandas()
    stuck = (reason == REJECTIONS[TOO_FEW]) & (points >= WHOLE_SWEEP)
    blank, unreadable = np.zeros((2, len(fits)), bool)
    blank[rejected] = reason == REJECTIONS[CONSTANT_VOLTAGE]
    unreadable[rejected] = ~stuck & ~reason.isin([REJECTIONS[one] for one in _NO_POWER])
    return {"rejected": rejected, "blank": blank, "unreadable": unreadable}


def screen(fits: pa.Table, plates: pd.DataFrame | None) -> pd.DataFrame:
    """What checks and trends need of each fit, in order.

    Where a curve has steps or its fit is poor, the measured key points stand. `trusted` says that
    the fit describes its module, `sensed` that there is an irradiance, and `named` that the unit has
    its own row among the nameplates. Curves share `unit` with those of the same site, inverter and
    module, `visit` with those of the same place and time, and `group` with their neighbours.
    `state` is from `states.states`. With nameplates, `plate` is the row of the curve's, or −1.
    """
    curves = pd.DataFrame(
        {
            **{name: column(fits, name, pa.string()).to_pandas() for name in (*LABELS, "mppt")},
            "timestamp": _times(fits),
            **{name: column(fits, name, pa.float64()).to_pandas() for name in _NUMBERS},
            **{flag: flagged(fits, [flag]) for flag in _FLAGS},
            "trusted": ~distrusted(fits, besides=("incomplete",)),
        },
        copy=False,
    )
    for name in ("irradiance", "temp_cell"):
        curves[name] = _readings(curves[name], name)
    curves["p_mp"] = curves["p_mp"].fillna(curves["i_mp"] * curves["v_mp"])
    misfit = curves["stepped"] | curves["poor_fit"]
    for name in KEY_POINTS:
        measured = column(fits, f"measured_{name}", pa.float64()).to_numpy()
        curves[name] = curves[name].mask(misfit & (measured > 0), measured)
    curves["stepped"] |= curves["mismatch_loss"] > LEAST_MISMATCH
    curves["sensed"] = curves["irradiance"].notna()
    curves["site"] = completed(curves["site"], curves["module_id"])
    curves["inverter"] = completed(curves["inverter"], curves["module_id"], curves["site"])
    if plates is not None:
        curves["plate"] = match_nameplates(plates, curves["module_id"], curves["product"])
    rated, curves["named"] = _rated(curves, plates)
    curves["unit"] = _units(curves, fits)
    curves["visit"], curves["group"] = find_groups(curves)
    curves["state"] = states.states(curves.assign(**_rejections(fits)), rated)
    curves["trusted"] &= curves["state"].isin(["live", "dim", "night"])
    return curves.drop(columns="mppt")
