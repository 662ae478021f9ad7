"""Each unit's state at the ends of its record, and the power that it has lost to each cause."""

from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import groupwise
from ..peers.channels import CHANNELS, IDEALITY, LENGTH, LIGHT, POWER, VOLTAGE, at_stc
from ..peers.record import Record
from ..trends.change_points import BEND
from ..trends.changes import Fault
from ..trends.clean_level import USUAL_AGEING
from ..trends.history import History
from ..trends.soiling import SENSOR_DRIFT
from .causes import LOSSES

CIRCUIT_CAUSES = tuple(cause for cause in LOSSES if cause != "open_circuit")
DRIFT_DOUBT = 0.6
"""The standard error that a drifting sensor adds, as a share of the slope beyond usual ageing."""
USUAL = np.array([0, 0, 0.07, 0.01])
"""The first four channels of a typical module, for a cohort with no smooth curve."""


class States(NamedTuple):
    """Arrays of shape (units, 6), in the channels' own units.

    Attributes:
        scales: Each unit's Voc, Isc and knee, of shape (units, 3).
        by_cause: What each of `CIRCUIT_CAUSES` has added since `first`, of shape (causes, units, 6).
        gradual: The part of their sum that did not come in steps.
        slope: For a year, at the end.
    """

    scales: np.ndarray
    first: np.ndarray
    by_cause: np.ndarray
    gradual: np.ndarray
    slope: np.ndarray
    level_error: np.ndarray
    change_error: np.ndarray
    gradual_error: np.ndarray
    slope_error: np.ndarray

    @property
    def last(self) -> np.ndarray:
        """The state at the end."""
        return self.first + self.by_cause.sum(axis=0)

    def power(self, states: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The power at STC of states (..., units, 6)."""
        return at_stc(states, self.scales[rows])[0][..., POWER]


def _move_faults(states: States, faults: list[Fault]) -> None:
    """Take each fault from its channel's usual cause, and give it to the cause that it was found to have."""
    for fault in faults:
        for one in (fault, *fault.effects):
            row, channel, known = one.row, one.channel, CHANNELS[one.channel]
            change = -one.loss[-1] / known.worth
            gradual, growth = change + one.abrupt[-1] / known.worth, -one.growth / known.worth
            if channel == IDEALITY:
                states.gradual[row, channel] += gradual
                states.slope[row, channel] += growth
            else:
                states.by_cause[CIRCUIT_CAUSES.index(known.cause), row, channel] -= change
            if channel == VOLTAGE and one.cause in ("sensor", "bypass_diode"):
                states.gradual[row, channel] -= gradual
                states.slope[row, channel] -= growth
                channel = LENGTH
            if one.cause in CIRCUIT_CAUSES:
                cause = fault.cause if fault.cause in CIRCUIT_CAUSES else known.cause
                states.by_cause[CIRCUIT_CAUSES.index(cause), row, channel] += change


def unit_states(
    record: Record, history: History, faults: list[Fault], drifting: np.ndarray
) -> States:
    """Sum up the trends. A unit with no reading in a channel is taken to be like its cohort.

    Where a cohort's irradiance sensor may be `drifting`, the errors allow for that.
    """
    units, cohort = record.units, record.units["cohort"].to_numpy()
    start, end = (units[name].fillna(0).to_numpy() for name in ("start", "end"))
    scales = units[["volt", "amp", "knee"]].fillna(1).to_numpy()
    first, *rest = np.zeros((7, len(units), LENGTH + 1))
    states = States(scales, first, np.zeros((len(CIRCUIT_CAUSES), *first.shape)), *rest)
    sensed = units["has_irradiance"].to_numpy()
    for channel, (own, common, *_) in enumerate(history.channels[:IDEALITY]):
        known, slope = CHANNELS[channel], common.slope[cohort]
        drift = np.where(drifting[cohort], DRIFT_DOUBT * (slope - USUAL_AGEING), SENSOR_DRIFT)
        doubt = common.variance[cohort] + (channel == LIGHT) * sensed * drift**2
        before, bends = own.terms(start), own.kind == BEND
        level, variance = own.estimate(before)
        level = np.where(np.isnan(own.sizes[:, 0]), np.nan, (level + slope * start) / known.worth)
        usual = groupwise.median(level, cohort, len(record.cohorts))[cohort]
        level = np.where(np.isnan(level), np.nan_to_num(usual, nan=USUAL[channel]), level)
        first[:, LENGTH if channel == VOLTAGE else channel] = level * (sensed | (channel != LIGHT))
        states.level_error[:, channel] = np.sqrt(variance) / abs(known.worth)
        changed = states.by_cause[CIRCUIT_CAUSES.index(known.cause)]
        for value, error, terms in (
            (changed, states.change_error, own.terms(end) - before),
            (states.gradual, states.gradual_error, own.terms(end, False) - own.terms(start, False)),
            (states.slope, states.slope_error, np.column_stack([0 * end, end**0, bends])),
        ):
            found, variance = own.estimate(terms)
            value[:, channel] = (found + slope * terms[:, 1]) / known.worth
            error[:, channel] = np.sqrt(variance + doubt * terms[:, 1] ** 2) / abs(known.worth)
    _move_faults(states, faults)
    return states


def circuit_losses(states: States) -> pd.DataFrame:
    """The power at both ends, and the share lost to each cause.

    Each share is averaged over the orders in which the causes could have come. These are Shapley
    values (Shapley 1953, A value for n-person games), so they add up to the whole.
    """
    count = len(CIRCUIT_CAUSES)
    present = np.array(list(product([False, True], repeat=count)))
    power = states.power(states.first + np.tensordot(present, states.by_cause, 1))
    found = {"p_mp_start": power[0], "p_mp": power[-1]}
    for k, cause in enumerate(CIRCUIT_CAUSES):
        others = present[~present[:, k]].sum(axis=1)
        weight = np.array([1 / (count * comb(count - 1, n)) for n in others])
        found[cause] = weight @ (power[~present[:, k]] - power[present[:, k]]) / power[0]
    return pd.DataFrame(found)
