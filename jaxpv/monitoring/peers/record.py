"""Screened curves, arranged for following each unit among its neighbours.

A *unit* is a module or a string. Its *cohort* is the units of its site and product that have the
same sensors; without an irradiance, only those of its inverter. A *round* is one day of a cohort's
curves or, without an irradiance, one scan. A *reading* is one unit's curves in one round.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...calibration.first_estimates import ALPHA
from ...circuits.weather import CELSIUS_REF, IRRADIANCE_REF, KELVIN_REF
from ...data.plausible_times import implausible
from .. import groupwise
from ..validity import instruments
from .channels import voltage_law
from .record_kinds import kinds_of

IDENTITY = ["site", "inverter", "module_id"]
SENSORS = {"irradiance": "irradiance", "temp_cell": "temperature"}
DAYS_A_YEAR = 365.25
DAY = 86400e6
"""In microseconds."""
USUAL_RISE, USUAL_SUNS = 20.0, 0.8
"""Without a sensor, a unit is taken to run this many K above 25 °C in this light."""
SUN_HEAT = 25.0
"""K by which one sun warms a module on an open rack."""
USUAL_KNEE = 0.04
"""Silicon's nNsVth over its Voc."""
DIMMEST = 0.15
"""In suns. In less light, shunts and a sensor's offset rule a curve."""
SENSOR_SHARE = 0.2
"""A unit goes without a sensor, or a clock, if fewer of its curves have one."""
UNCONNECTED = 0.08
"""An input with under this share of its neighbours' current has only what leaks into it."""
COVERED = 0.25
"""A fall in the logarithm of the current from which snow may have changed the curve's shape."""
LEAST_COVER = 0.02
"""A smaller fall is the sensor's noise, which would seem to show that a cover changes nothing."""
FROST = 4.0
"""°C. In colder air, snow may lie on a module."""
AMONG = 3
"""Curves on either side."""
FEW = 20
"""Curves, or rounds. With fewer, a unit's own statistics say less than its cohort's."""


class Record(NamedTuple):
    """Tables whose rows are numbered from 0, and which refer to each other by those numbers.

    Attributes:
        curves: By unit and time.
        readings: By unit and time, with `years` since their cohort's first, and the season's `sine`
            and `cosine`.
        rounds: By cohort and time.
    """

    curves: pd.DataFrame
    readings: pd.DataFrame
    rounds: pd.DataFrame
    units: pd.DataFrame
    cohorts: pd.DataFrame

    def of_reading(self, name: str) -> np.ndarray:
        """A column of `units`, for each reading."""
        return self.units[name].to_numpy()[self.readings["unit"].to_numpy()]

    def of_curve(self, name: str) -> np.ndarray:
        """A column of `units`, for each curve."""
        return self.units[name].to_numpy()[self.curves["unit"].to_numpy()]

    def by_reading(self, values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """The mean of each reading's curves."""
        if len(self.curves) == len(self.readings):
            return np.where(np.isfinite(values) & (np.asarray(weights) > 0), values, np.nan)
        reading = self.curves["reading"].to_numpy()
        return groupwise.mean(values, reading, len(self.readings), weights)


def seasons(years: np.ndarray, harmonics: int) -> np.ndarray:
    """Yearly waves, of shape (points, 2·harmonics)."""
    angles = [2 * np.pi * k * years for k in range(1, harmonics + 1)]
    return np.column_stack([wave(angle) for angle in angles for wave in (np.sin, np.cos)])


def _numbered(table: pd.DataFrame) -> np.ndarray:
    return table.groupby(list(table), dropna=False, observed=True).ngroup().to_numpy()


def _latest(values: pd.Series, order: np.ndarray, unit: np.ndarray, size: int) -> pd.Series:
    """Each unit's last known value. `unit` is that of the rows in their `order`."""
    known, last = values.notna().to_numpy()[order], np.full(size, -1)
    last[unit[known]] = order[known]
    return values.iloc[last].where(last >= 0).reset_index(drop=True)


def _units(screened: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The curves in order, without the readings of sensors that their unit hardly has; and the units."""
    firsts = screened.drop_duplicates("unit").set_index("unit")[["module_id", "site", "inverter"]]
    unit = pd.Series(_numbered(firsts), firsts.index)[screened["unit"]].to_numpy()
    micros = screened["timestamp"].to_numpy("datetime64[us]").astype(np.int64)
    order = np.lexsort([micros, unit])
    if ((np.diff(micros[order]) == 0) & (np.diff(unit[order]) == 0)).any():
        order = np.lexsort([screened["i_sc"].to_numpy(), micros, unit])
    about, unit, size = [*IDENTITY, "product", "cells_in_series", "named"], unit[order], len(firsts)
    curves = screened.drop(columns=about).take(order).reset_index(drop=True).assign(unit=unit)
    units = pd.DataFrame({name: _latest(screened[name], order, unit, size) for name in about})
    units = units.astype(dict.fromkeys([*IDENTITY, "product"], object))
    placeholder = implausible(curves["timestamp"])
    days = np.where(curves["timestamp"].isna() | placeholder, np.nan, micros[order] / DAY)
    wrong = placeholder | instruments.misdated(days, _numbered(units[["site"]])[unit])
    units["misdated"] = groupwise.count(wrong, unit, size) > 0
    curves["timestamp"] = curves["timestamp"].mask(wrong)
    for name in SENSORS:
        curves[name] = curves[name].mask(instruments.stuck(curves[name].to_numpy(), unit, days))
    whole = (curves[["i_sc", "v_oc", "i_mp", "v_mp"]] > 0).all(axis=1)
    trusted = (curves["trusted"] & whole).to_numpy()
    telling = trusted | (groupwise.count(trusted, unit, size) == 0)[unit]
    complete = whole.to_numpy()
    for name in (*SENSORS, "timestamp"):
        known = curves[name].notna().to_numpy()
        has = groupwise.mean(known.astype(float), unit, size, telling) >= SENSOR_SHARE
        units[f"has_{name}"], curves[name] = has, curves[name].where(has[unit])
        complete = complete & (known | ~has[unit])
    # Scans are too few to spare one whose ends are sound. A cloud hardly moves the voltage.
    ends = curves["state"].isin(["cloud", "no knee"]) & ~units["has_irradiance"].to_numpy()[unit]
    curves["live"] = complete & (((curves["state"] == "live") | ends).to_numpy() | trusted)
    curves["trusted"] = trusted & complete
    units["n_all"] = np.bincount(unit)
    scanned = units["inverter"].where(~units["has_irradiance"])
    units["cohort"] = _numbered(
        units[["site", "product"]].join(units.filter(like="has_")).join(scanned)
    )
    dated = curves["timestamp"].notna() | ~units["has_timestamp"].to_numpy()[unit]
    return curves if dated.all() else curves[dated].reset_index(drop=True), units


def _add_light(curves: pd.DataFrame, units: pd.DataFrame) -> None:
    """`amp`, a unit's Isc at STC; `suns`, by the sensor; and `effective_suns`, the suns by its own current."""
    unit, size, cohort = curves["unit"].to_numpy(), len(units), units["cohort"].to_numpy()
    suns = curves["irradiance"].to_numpy() / IRRADIANCE_REF
    rise = curves["temp_cell"].to_numpy() - CELSIUS_REF
    current = np.where(curves["live"], curves["i_sc"] / (1 + ALPHA * np.nan_to_num(rise)), np.nan)
    sensed = units["has_irradiance"].to_numpy()
    amp = groupwise.quantile(current / np.where(suns > 0, suns, np.nan), unit, size, 0.75)
    if not sensed.all():
        # A string that was seen only in dim scans would have kept up with its neighbours in bright ones.
        scan = curves["group"].to_numpy()
        usual = groupwise.median(current, scan, scan.max() + 1)[scan]
        brightest = groupwise.quantile(usual, cohort[unit], cohort.max() + 1, 0.95)[cohort]
        amp = np.where(sensed, amp, brightest * groupwise.median(current / usual, unit, size))
    units["unconnected"] = (
        amp < UNCONNECTED * groupwise.quantile(amp, cohort, cohort.max() + 1, 0.9)[cohort]
    )
    units["unconnected"] &= units["inverter"].notna()
    units["amp"] = np.where(units["unconnected"], np.nan, amp)
    effective_suns = current / units["amp"].to_numpy()[unit]
    curves["live"] &= effective_suns > 0
    curves["effective_suns"], curves["suns"] = (
        effective_suns,
        np.where(sensed[unit], suns, effective_suns),
    )
    curves["rise"] = np.where(
        np.isnan(rise), USUAL_RISE + SUN_HEAT * np.nan_to_num(suns - USUAL_SUNS), rise
    )
    curves["trusted"] &= curves["live"] & (curves["suns"] >= DIMMEST)


def _among_steps(curves: pd.DataFrame) -> np.ndarray:
    """Which curves lie among stepped ones, so that any smoothness is only a step that was missed."""
    if not curves["stepped"].any():
        return np.zeros(len(curves), bool)
    stepped = curves["stepped"][curves["live"]].groupby(curves["unit"])
    around = [stepped.shift(k, fill_value=False) for k in range(-AMONG, AMONG + 1) if k]
    return pd.concat(around, axis=1).all(axis=1).reindex(curves.index, fill_value=False).to_numpy()


def _add_shape(curves: pd.DataFrame, units: pd.DataFrame) -> None:
    """Which curves are `smooth` enough for a circuit; and each unit's `volt` and `knee` at STC."""
    unit, size, cohort = curves["unit"].to_numpy(), len(units), units["cohort"].to_numpy()
    # One poor fit is a bad sweep. A run of them is how the unit is, and must not hide it.
    poor = (curves["live"] & curves["poor_fit"] & ~curves["stepped"] & ~curves["noisy"]).to_numpy()
    lasting = groupwise.running_median(poor.astype(float), unit, 4) if poor.any() else poor
    poor = poor & ((lasting > 0) | (units["n_all"].to_numpy()[unit] < FEW))
    curves["smooth"] = smooth = (curves["trusted"].to_numpy() | poor) & ~_among_steps(curves)
    units["n_curves"] = groupwise.count(curves["trusted"].to_numpy(), unit, size)
    chosen = smooth | (groupwise.count(smooth, unit, size) == 0)[unit]
    effective_suns, rise = (
        np.where(chosen, curves["effective_suns"], np.nan),
        curves["rise"].to_numpy(),
    )
    v_oc, a = curves["v_oc"].to_numpy(), curves["nNsVth"].to_numpy() / (1 + rise / KELVIN_REF)
    knee = np.full(size, USUAL_KNEE)
    for _ in range(2):
        volts = v_oc / voltage_law(effective_suns, rise, knee[unit])
        own = groupwise.median(np.where(curves["trusted"], a / volts, np.nan), unit, size)
        usual = groupwise.median(own, cohort, cohort.max() + 1)[cohort]
        knee = np.where(units["n_curves"] >= FEW, own, np.nan_to_num(usual, nan=USUAL_KNEE))
    units["knee"], units["volt"] = knee, groupwise.median(volts, unit, size)


def _add_rounds(curves: pd.DataFrame, units: pd.DataFrame) -> None:
    """Each curve's `round`, and its `hour` from its cohort's noon, whatever the time zone."""
    unit = curves["unit"].to_numpy()
    cohort = units["cohort"].to_numpy()[unit]
    days = curves["timestamp"].to_numpy("datetime64[us]").astype(np.int64) / DAY
    days = np.where(curves["timestamp"].isna(), 0, days)
    angle = 2 * np.pi * (days % 1)
    noon = np.arctan2(np.bincount(cohort, np.sin(angle)), np.bincount(cohort, np.cos(angle)))
    day, part = np.divmod(days - noon[cohort] / (2 * np.pi) + 0.5, 1)
    start = pd.Series(days).groupby([cohort, curves["group"].to_numpy()]).transform("min")
    when = np.where(units["has_irradiance"].to_numpy()[unit], day, start)
    curves["round"] = _numbered(pd.DataFrame({"cohort": cohort, "when": when}))
    curves["hour"], curves["days"] = 24 * part - 12, days


def _add_transmittance(record: Record) -> None:
    """`log_transmittance`, the logarithm of the share of the light that gets through, for rounds and readings.

    A reading's is less its round's. It is `covered` if it has far less than the readings around it.
    """
    readings, unit = record.readings, record.readings["unit"].to_numpy()
    through = readings["effective_suns"] / readings["suns"].where(readings["suns"] > 0)
    own, daily = np.log(through).fillna(0).to_numpy(), ~record.units["by_visits"].to_numpy()
    readings["covered"] = own < groupwise.running_median(own, unit, 10 * daily) - COVERED
    own, turn = np.where(readings["covered"], np.nan, own.clip(-1)), readings["round"].to_numpy()
    shared = np.nan_to_num(groupwise.median(own, turn, len(record.rounds)))
    readings["log_transmittance"] = np.nan_to_num(own - shared[turn])
    record.rounds["log_transmittance"] = np.minimum(shared + LEAST_COVER, 0)


def arrange(screened: pd.DataFrame) -> Record:
    """The record of some whole sites."""
    curves, units = _units(screened)
    _add_light(curves, units)
    _add_shape(curves, units)
    _add_rounds(curves, units)
    starts = (curves["unit"].diff() != 0) | (curves["round"].diff() != 0)
    curves["reading"] = starts.cumsum() - 1
    readings = curves.loc[starts, ["unit", "round", "timestamp", "days"]].reset_index(drop=True)
    readings["cohort"] = units["cohort"].to_numpy()[readings["unit"]]
    began = readings.groupby("cohort")["days"].transform("min")
    readings["years"] = (readings["days"] - began) / DAYS_A_YEAR
    readings[["sine", "cosine"]] = seasons(readings["years"].to_numpy(), 1)
    rounds = readings.groupby("round")[["cohort", "years", "timestamp"]].min()

    seen = readings[groupwise.count(curves["live"], curves["reading"], len(readings)) > 0]
    groups = seen.groupby("unit")["years"]
    units["start"], units["end"], units["readings"] = groups.min(), groups.max(), groups.size()
    units["years"] = units["end"] - units["start"]
    units["days"] = np.floor(seen["days"]).groupby(seen["unit"]).nunique()
    tried = readings.groupby("unit")["days"]
    gap = ((tried.max() - tried.min()) / np.maximum(tried.size() - 1, 1)).reindex(units.index)
    units = units.join(kinds_of(units["has_irradiance"], units["readings"], gap))
    times = curves["timestamp"].where(curves["trusted"]).groupby(curves["unit"])
    units["first"], units["last"] = times.min(), times.max()
    groups = units.groupby("cohort")
    cohorts = groups[["site", "has_irradiance", "has_temp_cell"]].first()
    cohorts["units"] = groups["amp"].count()
    cohorts["confirmations"] = (
        units["confirmations"].where(units["amp"] > 0).groupby(units["cohort"]).median()
    )
    cohorts["confirmations"] = cohorts["confirmations"].fillna(1).astype(int)
    cohorts["by_visits"] = cohorts["confirmations"] == 1
    record = Record(curves, readings, rounds.reset_index(drop=True), units, cohorts)
    for name in ("suns", "effective_suns", "rise"):
        readings[name] = record.by_reading(curves[name].to_numpy())
    air = curves["temp_cell"] - SUN_HEAT * curves["effective_suns"].fillna(0)
    readings["frosty"] = record.by_reading(air.to_numpy()) < FROST
    _add_transmittance(record)
    return record
