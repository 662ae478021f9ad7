"""Without sensors, a string's best reference is the neighbours that have always moved with it.

Strings of one inverter may face different ways, so their median follows none of them all day.
"""

import numpy as np

from .. import groupwise
from .record import Record

MOST_UNITS, FEWEST_SCANS = 64, 4
"""Pairs are compared in cohorts of up to this many units, which have been scanned this often."""
LATEST = 2
"""These last scans are to be judged, so they have no part in choosing twins."""
FIRST = 5
"""A pair's usual difference is that of its first scans, before a fault of either."""
ALIKE, CLOSE = 1.7, 0.012
"""A twin's difference strays by at most this many times the steadiest neighbour's, plus this."""


def _middle(values: np.ndarray, axis: int, share: float = 0.5) -> np.ndarray:
    """A quantile that passes over NaN. It is the higher of two that would do."""
    place = np.ceil(share * (np.isfinite(values).sum(axis, keepdims=True) - 1)).astype(int)
    return np.take_along_axis(np.sort(values, axis), place.clip(0), axis)


def _peer_residuals(table: np.ndarray) -> np.ndarray:
    """For values of shape (units, scans): each one's change against its twins."""
    apart = table[:, None] - table
    apart[np.diag_indices(len(table))] = np.nan
    place = np.cumsum(np.isfinite(apart[:, :, :-LATEST]), axis=2)
    apart -= _middle(np.where(place <= FIRST, apart[:, :, :-LATEST], np.nan), 2)
    earlier = apart[:, :, :-LATEST]
    # A fault of long standing moves a pair apart for good, but hardly from one scan to the next.
    last = np.maximum.accumulate(np.isfinite(earlier) * np.arange(earlier.shape[2]), axis=2)
    moves = earlier[:, :, 1:] - np.take_along_axis(earlier, last[:, :, :-1], 2)
    strays = np.fmin(
        _middle(np.abs(earlier - _middle(earlier, 2)), 2, 0.6), _middle(np.abs(moves), 2, 0.6)
    )
    strays = np.where(place[:, :, -1:] >= FEWEST_SCANS - LATEST, strays, np.nan)
    # A twin that has died, or that missed a scan, leaves its place to the next best.
    strays = np.where(np.isfinite(apart), strays, np.nan)
    twin = strays <= ALIKE * np.fmin.reduce(strays, axis=1, keepdims=True) + CLOSE
    # Of two twins, the one that gives more is the measure: faults only ever lower the power.
    return -_middle(np.where(twin, -apart, np.nan), 1)[:, 0]


def against_twins(record: Record, values: np.ndarray, peer_residuals: np.ndarray) -> np.ndarray:
    """The `peer_residuals` of the readings of scans, taken against twins where those can be told."""
    unit, turn, cohort = (record.readings[n].to_numpy() for n in ("unit", "round", "cohort"))
    at = np.flatnonzero(np.isfinite(peer_residuals) & ~record.of_reading("has_irradiance"))
    at, found = at[np.argsort(cohort[at], kind="stable")], peer_residuals.copy()
    for part in groupwise.slices(cohort[at], len(record.cohorts)):
        own = at[part]
        units, row = np.unique(unit[own], return_inverse=True)
        scans, column = np.unique(turn[own], return_inverse=True)
        if 2 < len(units) <= MOST_UNITS and len(scans) >= FEWEST_SCANS:
            table, usual = np.full((2, len(units), len(scans)), np.nan)
            table[row, column], usual[row, column] = values[own], peer_residuals[own]
            change = _peer_residuals(table)
            better = (change + _middle(usual - change, 1))[row, column]
            found[own] = np.where(np.isnan(better), found[own], better)
    return found
