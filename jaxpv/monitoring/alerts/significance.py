"""Which faults are large and sure enough for an alert."""

from collections import defaultdict
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from .. import groupwise
from ..faults.diagnosis import LEAST_DRIFT, SAME_READINGS
from ..faults.unit_states import States
from ..peers import scan_odds
from ..peers.channels import LIGHT, SERIES, SHUNT, VOLTAGE
from ..peers.record import Record
from ..peers.record_kinds import AT_VISITS, IN_SCANS, WITH_SENSORS
from ..peers.residuals import against_the_sound, share
from ..peers.twins import against_twins
from ..settings import TrendSettings
from ..trends.changes import LEFT_OVER, Fault
from ..trends.history import History

SURE_OF_THE_PAST = 7.0
"""Standard errors for a fault that has ended. Noise has many more ways to feign one with two ends."""
ALLOWANCE = 0.7
"""A step is measured with an error, so it is an alert from this share of `step_size`."""
HOLD = 0.7
"""An open alert stays so down to this share of the loss that opens one, or it would flicker."""
MANY_SCANS = 30
"""A loss that lasts this many scans is no accident, and a smaller one in the curve's shape counts."""
LATEST_SCANS = 2
_IN_SHAPE = ("p_mp", "fill_factor")
SHOWN = (("p_mp",), ("v_oc",), _IN_SHAPE, _IN_SHAPE, _IN_SHAPE)
"""For each channel, the measured values in which one of those scans must show the least loss."""
LONE_VOLTAGE = 0.25
"""With no thermometer and no neighbour, the seasons change the voltage by up to this."""
UNEVEN_DIRT = 0.16
"""A loss of current under this share of the site's dirt may be only more dirt."""


def _least(fault: Fault, unit: Any, lone: bool) -> float:
    """The least that a fault must cost to be no accident of its kind of record."""
    lasted = (fault.end or len(fault.loss)) - fault.first
    if fault.channel == VOLTAGE and lone and not unit.has_temp_cell:
        return LONE_VOLTAGE
    if fault.channel == VOLTAGE and not unit.has_temp_cell:
        return (IN_SCANS if lasted < MANY_SCANS else AT_VISITS).voltage
    if unit.has_irradiance:
        return (AT_VISITS if unit.by_visits else WITH_SENSORS)[fault.channel]
    shape = fault.channel in (SERIES, SHUNT) and lasted >= MANY_SCANS
    return (AT_VISITS if shape else IN_SCANS)[fault.channel]


def _beyond_doubt(
    fault: Fault, noise: scan_odds.Noise, part: slice, least: float, held: bool
) -> bool:
    """Whether a string's scans show a loss that clouds, shade and its roof would not."""
    at = np.arange(part.start, part.stop)[: fault.end]
    if not np.isfinite(noise.values[at[: fault.first]]).any():
        return not fault.stepwise
    onsets = {fault.first, *(np.flatnonzero(np.diff(fault.abrupt) > 0) + 1)}
    odds = max(noise.odds(at[:onset], at[onset:], least) for onset in onsets)
    # Shade has many more ways to feign a fault with two ends.
    return odds > scan_odds.LEAST_ODDS ** (2 if fault.end else 0 if held else 1)


def _measured_residuals(record: Record, name: str) -> np.ndarray:
    """The logarithm of a key point over that of the neighbours which move with it, in each reading.

    A cloud leaves only the voltage worth having.
    """
    curves = record.curves
    usable = curves["live"] & ((curves["state"] != "cloud") | (name == "v_oc"))
    measured = (
        curves["p_mp"] / (curves["i_sc"] * curves["v_oc"])
        if name == "fill_factor"
        else curves[name]
    )
    values = record.by_reading(np.log(measured.where(usable)).to_numpy())
    residuals = against_twins(record, values, values - share(record, values).of_others)
    return against_the_sound(record, values, residuals) if name == "v_oc" else residuals


def _plainly_shown(fault: Fault, residuals: np.ndarray, least: float) -> bool:
    """Whether a string's latest scans include one that shows a loss in what was measured, with no model between.

    Light that changes during a sweep, and shade, move current and fill factor against each other.
    """
    parts = np.split(residuals[: fault.end], [max(fault.first, 1)])
    before, after = (one[np.isfinite(one)] for one in parts)
    if not (len(before) and len(after)):
        return False
    losses = np.median(before) - after[-LATEST_SCANS:]
    return bool(losses.max() > least)


def _came_with_a_repair(fault: Fault, repairs: list[int]) -> bool:
    """Whether a small step is only how a replacement differs from the module that it replaced."""
    small = fault.stepwise and fault.size < LEFT_OVER and fault.channel in (LIGHT, VOLTAGE)
    return small and any(abs(fault.first - at) <= SAME_READINGS for at in repairs)


def alerting(
    record: Record,
    history: History,
    states: States,
    faults: list[Fault],
    settings: TrendSettings,
    raised: set[tuple[int, str]],
) -> pd.DataFrame:
    """The faults that are worth an alert, as rows like those of `spells`, with `kind` and `size`.

    Args:
        raised: The unit and the cause of each alert that was open at the last run.
    """
    units, readings = list(record.units.itertuples()), record.readings
    parts, lone = groupwise.slices(readings["unit"], len(units)), record.cohorts["units"] == 1
    dirt = history.soiling["dirt"].where(history.soiling["cover"] == 0).fillna(0).to_numpy()
    dirt, rows, changes = dirt[readings["round"]], [], []
    noise = cache(lambda k: scan_odds.noise_of(record, k, history.channels[k].values))
    measured = cache(partial(_measured_residuals, record))
    mended = defaultdict(list)
    for fault in faults:
        if fault.end and fault.size > LEFT_OVER:
            mended[fault.row].append(fault.end)
    for fault in faults:
        unit, part, end, step = units[fault.row], parts[fault.row], fault.end, fault.stepwise
        at = fault.worst if end else -1
        size = abs(fault.size) if fault.cause == "sensor" else fault.size
        followed = history.channels[fault.channel]
        if not step:
            # A season that first seemed a gain, and then takes it back, has lost nothing.
            slope = followed.own.sizes[fault.row, 1] + followed.common.slope[unit.cohort]
            size -= max(slope, 0) * (fault.years[fault.worst] - fault.years[0])
        held = not end and (fault.row, fault.cause) in raised
        size /= HOLD if held else 1
        least = _least(fault, unit, lone[unit.cohort])
        if fault.channel == LIGHT:
            # A unit's own dirt comes and goes, so a dip that has gone must have been a deep one.
            least *= 2 if end else 1
            during = dirt[part][fault.first : end]
            least += UNEVEN_DIRT * during.mean() / (2 if step else 1)
        years = max(fault.years[fault.worst] - fault.years[fault.first], 1 / 52)
        if step or fault.cause == "sensor":
            least = max(least, ALLOWANCE * settings.step_size / 100)
        elif size < LEAST_DRIFT or size / years < ALLOWANCE * settings.drift_rate / 100:
            continue
        weight = followed.weights[part][fault.first : end].sum()
        if end and size * np.sqrt(weight) < SURE_OF_THE_PAST:
            continue
        if size < least or _came_with_a_repair(fault, mended[fault.row]):
            continue
        if not (
            unit.has_irradiance or _beyond_doubt(fault, noise(fault.channel), part, least, held)
        ):
            continue
        few = unit.record_kind == "scans" and (end or len(fault.loss)) - fault.first < MANY_SCANS
        if few and not step and fault.channel not in (LIGHT, VOLTAGE):
            continue  # A few scans' fitted resistances wander too far to show a drift.
        shown = SHOWN[fault.channel] if few and not lone[unit.cohort] else ()
        if not all(_plainly_shown(fault, measured(name)[part], least) for name in shown):
            continue
        where = fault.row, part.start + fault.first, part.start + end if end else -1
        rows.append((*where, fault.cause, "step" if step else "drift", 1 if step else years))
        changes.append(fault.change(at))
    found = pd.DataFrame(rows, columns=["unit", "first", "end", "cause", "kind", "years"])
    which = found["unit"].to_numpy(int)
    first = states.first[which]
    before, after = states.power(np.stack([first, first + np.reshape(changes, (-1, 6))]), which)
    loss = 1 - after / before
    size = 100 * loss / found.pop("years").to_numpy(float)
    return found.assign(size=size, loss=np.where(found["cause"] == "sensor", 0, loss))
