"""The tables `trends` and `rates`."""

import numpy as np
import pandas as pd

from ...circuits.models import BOLTZMANN
from ...circuits.weather import KELVIN_REF
from .. import groupwise
from ..faults.diagnosis import rated
from ..faults.unit_states import States
from ..peers.channels import (
    CHANNELS,
    IDEALITY,
    LEAST_SHUNT,
    LENGTH,
    LIGHT,
    QUANTITIES,
    SHUNT,
    VOLTAGE,
    at_stc,
)
from ..peers.record import Record
from ..settings import WINDOWS
from ..trends.common_mode import WHOLE_YEARS
from ..trends.history import History

MARGIN = 2.0
"""Standard errors on each side of a 95% interval, with a little for those errors' own."""
_NEEDS = {
    "irradiance": ("photocurrent", "i_sc", "i_mp"),
    "temp_cell": ("saturation_current", "v_oc", "v_mp"),
}


def combined(slopes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The standard errors of quantities with derivatives (rows, quantities, 6) by the channels."""
    return np.sqrt(((slopes * errors[:, None]) ** 2).sum(axis=2))


def _reading_states(record: Record, history: History, states: States) -> np.ndarray:
    """Each reading's state, of shape (6, readings); NaN in a channel that it does not show."""
    unit, cohort, years = (record.readings[n].to_numpy() for n in ("unit", "cohort", "years"))
    found, parts = states.first[unit].T.copy(), groupwise.slices(unit, len(record.units))
    for k, followed in enumerate(history.channels[:IDEALITY]):
        found[k] = (followed.values + followed.common.slope[cohort] * years) / CHANNELS[k].worth
    level = history.channels[LIGHT].own.sizes[unit, 0]
    found[LIGHT] -= np.where(record.of_reading("has_irradiance"), 0, level)
    found[VOLTAGE] -= found[LENGTH]
    for fault in [*history.channels[VOLTAGE].faults, *history.channels[IDEALITY].faults]:
        change, part = -fault.loss / CHANNELS[fault.channel].worth, parts[fault.row]
        if fault.channel == IDEALITY:
            found[IDEALITY, part] += change
        elif fault.cause != "recombination":
            found[VOLTAGE, part] -= change
            found[LENGTH, part] += change * (fault.cause == "bypass_diode")
    return found


def trends_table(
    record: Record, history: History, states: States, soiling: np.ndarray, window: str
) -> pd.DataFrame:
    """Each unit's weighted mean state in each window. `soiling` is that of each reading."""
    curves, units = record.curves, record.units
    time, start = (
        curves["timestamp"].dt.tz_localize(None),
        pd.Series(pd.NaT, curves.index, "M8[us]"),
    )
    span = units["years"].groupby(units["site"].fillna("")).transform("median").to_numpy()
    auto = np.select([(span > 0.5) | (span == 0), span > 0.08], ["month", "week"], "day")
    windows = auto if window == "auto" else np.full(len(units), window)
    for name in np.unique(windows):
        chosen = (windows == name)[curves["unit"]]
        codes, days = pd.factorize(time[chosen].dt.floor("D"), use_na_sentinel=False)
        start[chosen] = (
            pd.DatetimeIndex(days).to_period(WINDOWS[name]).start_time.as_unit("us")[codes]
        )
    groups = curves["trusted"].groupby([curves["unit"], start.rename("start")], dropna=False)
    table = groups.agg(n_curves="sum", n_excluded="size").reset_index()
    trusted = curves["trusted"].to_numpy()
    place, reading = groups.ngroup().to_numpy()[trusted], curves["reading"].to_numpy()[trusted]
    unit, part = table["unit"].to_numpy(), 1 / np.bincount(reading)[reading]
    means, errors = states.first[unit], states.level_error[unit]
    for k, values in enumerate(_reading_states(record, history, states)):
        weights = part * (history.channels[k].weights[reading] if k < IDEALITY else 1)
        found = groupwise.mean(values[reading], place, len(table), weights)
        means[:, k] = np.where(np.isnan(found), means[:, k], found)
        if k < IDEALITY:
            total = np.bincount(place, weights, len(table)) * CHANNELS[k].worth ** 2
            errors[:, k] = np.sqrt(errors[:, k] ** 2 + 1 / np.where(total > 0, total, np.inf))
    dirt = groupwise.mean(soiling[reading], place, len(table))
    kept = table["n_curves"].to_numpy() > 0
    table, about = table[kept].reset_index(drop=True), units.iloc[unit[kept]].reset_index(drop=True)
    values, slopes = at_stc(means[kept], states.scales[unit[kept]])
    thermal = about["cells_in_series"] * BOLTZMANN * KELVIN_REF
    errors = combined(slopes, errors[kept])
    return pd.DataFrame(
        {
            "module_id": about["module_id"],
            "timestamp": table["start"].dt.tz_localize("UTC").dt.as_unit("us"),
            "n_curves": table["n_curves"],
            "n_excluded": table["n_excluded"] - table["n_curves"],
            **dict(zip(QUANTITIES, values.T, strict=True)),
            "ideality": values[:, QUANTITIES.index("nNsVth")] / thermal,
            **{f"{name}_stderr": column for name, column in zip(QUANTITIES, errors.T, strict=True)},
            "soiling_loss": 100 * dirt[kept],
            **about[["site", "inverter"]].to_dict("series"),
        }
    )


def seasons_repeat(record: Record) -> np.ndarray:
    """The units with two years of record, and most readings in a month that another year has too."""
    unit, years = (record.readings[name].to_numpy() for name in ("unit", "years"))
    months = np.round(12 * np.nan_to_num(years)).astype(int)
    first = (np.diff(months, prepend=-1) != 0) | (np.diff(unit, prepend=-1) != 0)
    season, size = 12 * unit + months % 12, len(record.units)
    repeated = np.bincount(season[first], minlength=12 * size)[season] > 1
    most = 2 * groupwise.count(repeated, unit, size) > np.bincount(unit, minlength=size)
    return most & (record.units["years"] >= WHOLE_YEARS).to_numpy()


def rates_table(record: Record, states: States) -> pd.DataFrame:
    """The mean yearly change over each record, less its steps, with 95% intervals.

    The index is the unit's number.
    """
    units, errors = record.units, states.gradual_error
    years, later = np.fmax(units["years"].to_numpy(), 1e-9), states.first + states.gradual
    (before, after), slopes = at_stc(np.stack([states.first, later]), states.scales)
    margin = MARGIN * combined(slopes[1], errors)
    low, high = after - margin, after + margin
    # These two are far from linear in their channels.
    k = QUANTITIES.index("saturation_current")
    factor = np.exp(np.minimum(margin[:, k] / after[:, k], 99))
    low[:, k], high[:, k] = after[:, k] / factor, after[:, k] * factor
    k, ends = QUANTITIES.index("resistance_shunt"), np.outer([1, -1], MARGIN * errors[:, SHUNT])
    ohms = after[:, k] * np.maximum(later[:, SHUNT], LEAST_SHUNT)
    low[:, k], high[:, k] = ohms / np.maximum(later[:, SHUNT] + ends, LEAST_SHUNT)

    known = np.tile(rated(units)[:, None], len(QUANTITIES)) & (before > 0)
    for sensor, names in _NEEDS.items():
        known[:, [QUANTITIES.index(name) for name in names]] &= units[[f"has_{sensor}"]].to_numpy()
    scale = np.where(known, 100 / np.where(known, before, 1) / years[:, None], np.nan)
    method = np.where(seasons_repeat(record), "seasonal_regression", "regression")
    about = units.loc[units.index.repeat(len(QUANTITIES))]
    rates = {"rate": after, "rate_low": low, "rate_high": high}
    table = about[["module_id"]].assign(
        parameter=np.tile(QUANTITIES, len(units)),
        **{name: ((x - before) * scale).ravel() for name, x in rates.items()},
        method=np.where(known, method[:, None], "none").ravel(),
        start_value=before.ravel(),
        **{name: about[name].to_numpy() for name in ("site", "inverter")},
    )
    return table[about["n_curves"].to_numpy() > 0]
