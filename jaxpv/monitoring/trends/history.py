"""Each unit's trend in every channel, among its neighbours.

The voltage comes first. Its faults say how many substrings still count, and what it then leaves
unexplained is the thermometer's error. The other channels are measured with both put right.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...calibration.first_estimates import ALPHA, BETA
from ...circuits.weather import KELVIN_REF
from .. import groupwise
from ..peers.channels import (
    CHANNELS,
    IDEALITY,
    LIGHT,
    MOST_LEAK,
    SERIES,
    SHUNT,
    VOLTAGE,
    series_and_light,
    voltage_law,
)
from ..peers.life import DEAD, life_of
from ..peers.record import DIMMEST, Record
from ..peers.residuals import against_the_sound, share
from ..peers.twins import against_twins
from ..peers.weather import without_weather
from ..threads import side_by_side
from . import voltage_causes
from .common_mode import common, common_current
from .dry_spells import DEEP
from .unit_trends import BY_SUN, Followed, of_readings, unit_trends

DIRT_DOUBT, SNOW_DOUBT = 0.04, 0.5
"""A reading's standard deviation for each share of the current that dirt or snow takes."""
SNOW_ON_ONE = 0.08
"""In frost, a unit this far below its neighbours' current may have kept its snow. After a fall of snow,
one as far above has shed it."""
BURIED = -4.0
"""The logarithm of the current of a site that is dead under snow."""
WORST_THERMOMETER = 40.0
"""In K."""
SURE_KNEE = 0.008
"""Of the power, which is 5% of the ideality. A smaller change is left to the series resistance."""


class History(NamedTuple):
    """Every channel; each round's soiling; and each reading's fill factor and `life_of`."""

    channels: list[Followed]
    soiling: pd.DataFrame
    fill: np.ndarray
    life: np.ndarray


def _channel(record: Record, channel: int, values: np.ndarray) -> Followed:
    """Any channel but the current, from each curve's value."""
    values, shape = of_readings(record, channel, values)
    values[record.readings["covered"]] = np.nan
    shared = share(record, values)
    found = common(record, channel, shared, shape)
    own = values - found.common_mode[record.readings["round"]]
    # Without its sensor, the neighbours are the only measure of a channel. The light changes the
    # fitted resistances of all an inverter's strings alike, far more than a law can take out.
    sensed = record.cohorts["has_temp_cell" if channel == VOLTAGE else "has_irradiance"].to_numpy()
    alone, cohort = record.cohorts["units"].to_numpy() == 1, record.readings["cohort"].to_numpy()
    blind = ~sensed & (~alone | (channel == VOLTAGE))
    if blind.any():
        found.slope[blind], found.variance[blind] = 0, 0
        residuals = values - np.where(alone[cohort], 0, shared.of_others)
        residuals = against_twins(record, values, residuals)
        if channel == VOLTAGE:
            residuals = against_the_sound(record, values, residuals)
        own = np.where(blind[cohort], residuals, own)
    return unit_trends(
        record,
        channel,
        own,
        shape * shared.unrest,
        found,
        record.readings["log_transmittance"].to_numpy(),
    )


def _current(
    record: Record, values: np.ndarray, life: np.ndarray, events: pd.DataFrame
) -> tuple[Followed, pd.DataFrame]:
    values, shape = of_readings(record, LIGHT, values)
    turn, frost = (record.readings[name].to_numpy() for name in ("round", "frosty"))
    shared = share(record, values, washable=True)
    # Snow can leave a whole site without a curve to fit.
    buried = groupwise.mean((life >= DEAD) * frost * 1.0, turn, len(record.rounds)) > 0.5
    shared.value[buried] = BURIED
    found, soiling = common_current(record, shared, shape, events)
    sensed = record.of_reading("has_irradiance")
    low = values - shared.of_others
    own = np.where(sensed, values - found.common_mode[turn], against_twins(record, values, low))
    dirt, cover, lingering = soiling[["dirt", "cover", "lingering"]].fillna(0).to_numpy()[turn].T
    dirt = np.maximum(dirt - cover, 0) * (cover < DEEP)
    # A unit with g times its site's dirt D has ln(1 − g·D), of which this is the slope in g.
    dirt = np.minimum(dirt, 0.6) / (1 - np.minimum(dirt, 0.6))
    unit = record.readings["unit"].to_numpy()
    low = low - groupwise.median(low, unit, len(record.units))[unit]
    snowed = np.where(lingering > 0, np.abs(low), -low * frost) > SNOW_ON_ONE
    snowed &= ~record.of_reading("by_visits")
    own[buried[turn] | (snowed & sensed)] = np.nan
    doubt = np.hypot(DIRT_DOUBT * dirt, SNOW_DOUBT * cover)
    return unit_trends(record, LIGHT, own, shape * shared.unrest, found, -dirt, doubt), soiling


def _voltage(record: Record, values: np.ndarray) -> tuple[Followed, np.ndarray, np.ndarray]:
    """The channel; and at each reading, its true trend and the part that is the unit's length."""
    found, units = _channel(record, VOLTAGE, values), record.units
    unit, warmth = record.readings["unit"].to_numpy(), voltage_causes.warmth(record)
    true, length = found.path(record), np.nan_to_num(found.own.sizes[unit, 0])
    parts, by_sun = groupwise.slices(unit, len(units)), found.own.effects[:, BY_SUN]
    volt, warm = (units[name].to_numpy() for name in ("volt", "has_temp_cell"))
    seldom = (units["by_visits"] | ~units["has_irradiance"]).to_numpy()
    for fault in found.faults:
        k, part = fault.row, parts[fault.row]
        sun = by_sun[k], found.own.effect_errors[k, BY_SUN]
        fault.cause = voltage_causes.voltage_cause(
            fault, volt[k], warmth[part] if warm[k] else None, sun, seldom[k]
        )
        true[part] += fault.loss * (fault.cause == "sensor")
        length[part] -= fault.loss * (fault.cause == "bypass_diode")
    worth = CHANNELS[VOLTAGE].worth
    return found, true / worth, length / worth


def follow_units(record: Record, events: pd.DataFrame) -> History:
    """Every unit's trend."""
    curves, reading = record.curves, record.curves["reading"].to_numpy()
    c = {name: curves[name].to_numpy() for name in curves.select_dtypes(float)}
    volt, amp, knee, sensed = map(record.of_curve, ("volt", "amp", "knee", "has_irradiance"))
    warm = record.of_curve("has_temp_cell")
    effective_suns = np.where(curves["live"], c["effective_suns"], np.nan)
    smooth = np.where(curves["smooth"] & (effective_suns >= DIMMEST), 1, np.nan)
    # Scans are few, and even a stepped or noisy one shows its Isc and Voc.
    ends = np.where(curves["live"] & ~sensed, 1, np.nan)

    leak = np.where(curves["smooth"], np.nan_to_num(c["v_oc"] / c["resistance_shunt"] / amp), 0)
    law = voltage_law(np.maximum(effective_suns - leak, 0.1 * effective_suns), c["rise"], knee)
    seen = np.log(c["v_oc"] * np.where(law > 0, 1, np.nan) / volt / law)
    chosen = np.where(leak < MOST_LEAK * effective_suns, np.fmax(smooth, ends), np.nan)
    seen_at_stc = without_weather(record, seen * chosen, effective_suns, c["rise"], warm)
    voltage, true, length = _voltage(record, seen_at_stc)
    error = np.nan_to_num((seen_at_stc - true[reading]) * law / BETA)
    rise = c["rise"] + np.clip(error, -WORST_THERMOMETER, WORST_THERMOMETER)
    volt = volt * np.exp(length[reading])

    def channel(which: int, values: np.ndarray) -> Followed:
        return _channel(
            record, which, without_weather(record, values, effective_suns, rise, smooth == 1)
        )

    a = knee * (1 + rise / KELVIN_REF)
    softer = np.where(record.of_curve("frequent"), c["nNsVth"] / volt / a, np.nan)
    conductance = smooth * np.nan_to_num(volt / amp / c["resistance_shunt"])
    ideality, shunt = side_by_side(
        len(curves),
        lambda: channel(IDEALITY, np.log(np.where(softer > 0, softer, np.nan) * smooth)),
        lambda: channel(SHUNT, conductance),
    )
    ideality.faults[:] = [one for one in ideality.faults if abs(one.size) > SURE_KNEE]
    held = np.zeros(len(record.readings))
    parts = groupwise.slices(record.readings["unit"], len(record.units))
    for fault in ideality.faults:
        held[parts[fault.row]] -= fault.loss / CHANNELS[IDEALITY].worth
    scaled = {name: smooth * c[name] / volt for name in ("v_oc", "v_mp")}
    scaled |= {name: smooth * c[name] / amp for name in ("i_sc", "i_mp")}
    scaled["shunt"] = conductance
    resistance, light = series_and_light(scaled, a * np.exp(held[reading]))
    resistance = voltage_causes.without_diode_drop(
        record, voltage.faults, resistance, effective_suns
    )

    suns = np.where(curves["live"] & (c["suns"] > 0), c["suns"], np.nan)
    light = np.where(np.isnan(light), c["i_sc"] / amp, light)
    light = np.where(
        sensed, light * np.where(curves["smooth"], 1, np.nan) / suns, ends * effective_suns
    )
    light = np.log(light) - ALPHA * rise * sensed
    life = life_of(record)
    light = without_weather(record, light, suns, rise, sensed, by_hour=True)
    (current, soiling), series = side_by_side(
        len(curves),
        lambda: _current(record, light, life, events),
        lambda: channel(SERIES, resistance),
    )
    fill = np.log(np.where(effective_suns >= DIMMEST, c["p_mp"] / (c["i_sc"] * c["v_oc"]), np.nan))
    plain = without_weather(record, fill, effective_suns, rise, smooth == 1)
    return History([current, voltage, series, shunt, ideality], soiling, plain, life)
