"""Faults that a curve shows by itself, with no need of its parameters: no current, and steps.

Each finder gives a row for each spell: its `unit`, the readings `first` and `end` (−1 while it
lasts), its `cause`, and the share of the power that it takes as `loss`.
"""

import numpy as np
import pandas as pd

from .. import groupwise
from ..peers.life import ALIVE, DEAD
from ..peers.record import Record

PASSING, RECURRING, FIXED = 0.05, 0.3, 0.95
"""The shares of curves that are stepped by passing shade, by shade at some hours, and by a fault."""
LEAST_STEP, LEAST_STEP_IN_SCANS = 0.01, 0.08
"""Of the power. Scans are made at any hour, and have no sensor to show a low sun."""
ODDS, ODDS_AT_A_VISIT = 50.0, 60.0
"""By how much steps must be likelier from a fault than by chance: for each reading, and in all."""
MENDED_ODDS = 300.0
"""The same for their absence, for each reading of the spell."""
PRIOR_PASSED, PRIOR_SEEN = 0.3, 10
"""Before a cohort has shown otherwise, it counts as having had this many passing steps in so many."""
SMOOTH_REACH = 15
"""Smooth curves on either side, whose median gives a unit's fill factor without steps."""
USUAL_FILL = 0.75
"""The fill factor to expect of a cohort that has no smooth curve."""
COLUMNS = ["unit", "first", "end", "cause", "loss", "share"]


def snowy(record: Record, soiling: pd.DataFrame) -> np.ndarray:
    """Which readings may be of a module under snow: those in frost while the site has, or just had, some."""
    lingering = soiling["lingering"].groupby(record.rounds["cohort"]).ffill().to_numpy() > 0
    return lingering[record.readings["round"]] & (
        record.readings["frosty"].to_numpy() | ~record.of_reading("has_temp_cell")
    )


def dead(record: Record, alive: np.ndarray, snowy: np.ndarray) -> pd.DataFrame:
    """Runs of readings without current, in units that have had some or that are known to exist."""
    visit, units = record.of_reading("by_visits"), record.units
    told = (alive == ALIVE) | ((alive == DEAD) & (visit | ~snowy))
    unit = record.readings["unit"].to_numpy()
    told &= (groupwise.count(alive == DEAD, unit, len(units)) > 0)[unit]
    rows = record.readings.loc[told, ["unit"]].assign(dead=alive[told] == DEAD).reset_index()
    following = rows.groupby("unit")["index"].shift(-1, fill_value=-1)
    run = ((rows["unit"].diff() != 0) | (rows["dead"] != rows["dead"].shift())).cumsum()
    worked = (~rows["dead"]).groupby(rows["unit"]).cummax()
    # Nobody traces a spare input by hand, or lists it among the nameplates.
    exists = (units["named"] | (units["has_irradiance"] & units["inverter"].isna())).to_numpy()
    rows = rows.assign(end=following)[rows["dead"] & (worked | exists[rows["unit"]])]
    found = rows.groupby(run).agg(
        unit=("unit", "first"), first=("index", "first"), end=("end", "last"), n=("end", "size")
    )
    found = found[found["n"] >= units["dead_after"].to_numpy()[found["unit"]]]
    return found.assign(cause="open_circuit", loss=1.0, share=1.0)[COLUMNS]


def _step_losses(record: Record, fill: np.ndarray) -> np.ndarray:
    """What each stepped curve lacks of the fill factor of its unit's last smooth ones, or its cohort's."""
    curves, cohort = record.curves, record.of_curve("cohort")
    smooth = np.where(curves["smooth"], fill, np.nan)
    usual = groupwise.median(smooth, cohort, len(record.cohorts))[cohort]
    usual = np.nan_to_num(usual, nan=np.log(USUAL_FILL))
    at = np.flatnonzero(np.isfinite(smooth))
    smooth[at] = groupwise.running_median(smooth[at], curves["unit"].to_numpy()[at], SMOOTH_REACH)
    own = pd.Series(smooth).groupby(curves["unit"]).ffill().to_numpy()
    loss = -np.expm1(fill - np.where(np.isnan(own), usual, own))
    loss = np.where(curves["mismatch_loss"].notna(), curves["mismatch_loss"] / 100, loss)
    return np.where(curves["stepped"], np.maximum(loss, 0), 0)


def _chance(
    record: Record, stepped: np.ndarray, told: np.ndarray, curves: np.ndarray
) -> np.ndarray:
    """How likely each reading is to be stepped with nothing wrong.

    At visits and in scans, that is how often steps were seen that had gone by the next time.
    """
    unit, cohort = (record.readings[name].to_numpy()[told] for name in ("unit", "cohort"))
    kind, size = 2 * cohort + (curves[told] > 1), 2 * len(record.cohorts)
    followed = np.r_[unit[1:] == unit[:-1], False] & (np.roll(stepped[told], -1) == 0)
    passed = np.bincount(kind, followed * (stepped[told] == 1), size)[kind]
    chance = (passed + PRIOR_PASSED) / (np.bincount(kind, followed, size)[kind] + PRIOR_SEEN)
    # A passing shadow seldom spoils both of a visit's curves, though more often than by chance.
    chance = np.where(curves[told] > 1, np.minimum(chance, passed + PASSING**1.5), chance)
    earlier = pd.Series(stepped[told]).groupby(unit).cumsum().to_numpy() - stepped[told]
    own = np.maximum((earlier + 1) / (groupwise.places(unit) + 2), chance)
    chance = np.where(~record.of_reading("by_visits")[told], np.maximum(chance, PASSING), chance)
    return np.where(record.of_reading("has_irradiance")[told], chance, own).clip(1e-3, 0.9)


def _stepped_spells(
    stepped: np.ndarray, evidence: np.ndarray, needed: float, by_visits: bool
) -> list[tuple[int, int, int]]:
    """Page's cumulative sum opens a spell; a run too long without a step for that spell closes it.

    Returns:
        Each spell's first and last stepped reading, and the next if it has ended, else −1.
    """
    found, total, best, first, last, lasting = [], 0.0, 0.0, 0, 0, False
    for k, gain in enumerate(evidence.tolist()):
        first = k if total <= 0 else first
        total = max(total + gain, 0)
        if total >= best:
            best, last = total, k
        lasting = lasting or bool(total > needed)
        if lasting and not stepped[k]:
            usual = min(stepped[first : last + 1].mean(), FIXED)
            after = stepped[last + 1 : k + 1]
            against = (1 - after).sum() * np.log((1 - PASSING) / (1 - usual))
            against += after.sum() * np.log(PASSING / usual)
            if by_visits or total <= 0 or against > np.log(MENDED_ODDS * (k - first)):
                found.append((first, last, last + 1))
                total, lasting = 0.0, False
        best = best if total > 0 else 0.0
    return found + [(first, len(stepped) - 1, -1)] * lasting


def stepped(record: Record, fill: np.ndarray, snowy: np.ndarray) -> pd.DataFrame:
    """Spells of stepped curves that passing shade cannot explain. `share` is that of their curves."""
    curves, units, turn = record.curves, record.units, record.readings["round"].to_numpy()
    losses = np.where(np.isfinite(fill), _step_losses(record, fill), np.nan)
    least = np.where(record.of_curve("has_irradiance"), LEAST_STEP, LEAST_STEP_IN_SCANS)
    steps = np.where(np.isfinite(fill), curves["stepped"] & ~(losses < least), np.nan)
    shares, loss, visit = (
        record.by_reading(steps),
        record.by_reading(losses),
        record.of_reading("by_visits"),
    )
    counts = groupwise.count(np.isfinite(steps), curves["reading"].to_numpy(), len(shares))
    # A low sun or a cloud steps the curves of a whole scan.
    everyone = groupwise.mean(shares, turn, len(record.rounds))[turn] > 0.5
    told = np.isfinite(shares) & (visit | ~snowy)
    told &= record.of_reading("has_irradiance") | ~everyone
    shares = np.where(visit, np.floor(shares), shares)
    chance, at = _chance(record, shares, told, counts), np.flatnonzero(told)
    faulty = np.maximum(np.where(record.of_reading("frequent")[at], RECURRING, FIXED), chance)
    shares, unit = shares[at], record.readings["unit"].to_numpy()[at]
    evidence = shares * np.log(faulty / chance) + (1 - shares) * np.log((1 - faulty) / (1 - chance))
    sums = pd.Series(evidence).groupby(unit).cumsum()
    peak = (sums - sums.groupby(unit).cummin().clip(upper=0)).groupby(unit).max()
    confirmations, by_visits = units["confirmations"].to_numpy(), units["by_visits"].to_numpy()
    needed = np.log(
        np.where(by_visits, ODDS_AT_A_VISIT, ODDS * units["readings"].fillna(1) * confirmations)
    )
    parts, rows = groupwise.slices(unit, len(units)), []
    for k in peak.index[peak > needed[peak.index]]:
        part, own = parts[k], at[parts[k]]
        for first, last, end in _stepped_spells(
            shares[part], evidence[part], needed[k], by_visits[k]
        ):
            lately = own[first : last + 1][-(1 if by_visits[k] else 30) :]
            size, share = pd.Series(loss[lately]).mean(), shares[part][first : last + 1].mean()
            rows.append((k, own[first], own[end] if end >= 0 else -1, "mismatch", size, share))
    return pd.DataFrame(rows, columns=COLUMNS)
