"""How likely it is that a string's scans show a lasting loss, and not a cloud, shade or its roof.

A string's peer residual among its neighbours is its level, less any loss, plus three kinds of noise:
its own, as from a roof that no neighbour shares; the scan's, as from clouds that pass while the
inverter goes through its inputs; and now and then a shadow. Its earlier scans tell the first, and
its neighbours the second. Each takes one of a few sizes, and the odds are summed over all of them.

Sizes are shares of the power, as they are for current. Other channels have `SCALES`.
"""

from typing import NamedTuple

import numpy as np

from .. import groupwise
from ..ranks import MAD
from .channels import LIGHT, VOLTAGE
from .record import Record
from .twins import FIRST

OWN = np.array([0.007, 0.018, 0.045, 0.12, 0.28, 0.6])
OWN_CHANCE = np.array([0.6, 0.18, 0.1, 0.06, 0.04, 0.02])
SKY, SKY_CHANCE = np.array([0, 0.02, 0.05, 0.13, 0.3]), np.array([0.7, 0.1, 0.1, 0.07, 0.03])
"""The standard deviations that a string's own noise and a scan's may have, and how often."""
SHADOW, SHADOW_MEAN, SHADOW_CHANCE = 0.2, -0.06, 0.03
"""The standard deviation and the mean of what a shadow or a freak reading does, and how often."""
ASTRAY_CHANCE = 0.2
"""That a neighbour has a shadow or a fault of its own, and so says nothing of the sky."""
SAME_LOSS = 0.25
"""A neighbour that is low twice running, and alike within this share, shows a fault and not the sky."""
SAME_SUN = 2.0
"""In hours. Within so long, roofs that face different ways keep their peer residual."""
INDEPENDENT = 0.7
"""What each neighbour's word on the sky counts for, as they are measured against each other."""
LEVELS = np.linspace(-0.1, 0.1, 21)
"""The levels that are tried, around the median of the earlier scans."""
RUNG = 1.15
"""Losses are tried in steps of this factor. A real one varies from scan to scan by half a step."""
SCALES = {LIGHT: 1.0, VOLTAGE: 0.5}
"""Light and heat disturb the voltage less than the current. The curve's shape counts as current."""
LEAST_ODDS = 30.0
"""One scan can only just reach this, if the sky was calm and the string has always been steady."""
LATEST, REMEMBERED = 6, 24
"""The most scans that are weighed after a change, and before it."""
_FLOOR = 1e-3
"""Of a density. No reading is impossible, however far off."""


class Noise(NamedTuple):
    """A channel's readings in scans.

    Attributes:
        sky: For each reading, the chance of each of `SKY`, by the other strings of its scan.
    """

    values: np.ndarray
    sky: np.ndarray
    scale: float

    def doubt(self) -> np.ndarray:
        """The likeliest standard deviation that the sky gave each reading."""
        return self.scale * SKY[self.sky.argmax(axis=1)]

    def odds(self, before: np.ndarray, after: np.ndarray, least: float) -> float:
        """For a loss of at least `least` between two runs of readings, against none."""
        before, after = (at[np.isfinite(self.values[at])] for at in (before, after))
        before, after = before[-REMEMBERED:], after[-LATEST:]
        # One scan cannot show whether the string moves with its neighbours.
        if not len(after) or len(before) < 2:
            return 0.0
        at, rungs = np.r_[before, after], np.log(1 / least) / np.log(RUNG)
        losses = np.r_[0, least * RUNG ** np.arange(rungs + 1)] / self.scale
        lost = np.outer(np.arange(len(at)) >= len(before), losses)
        values = (self.values[at] - np.median(self.values[before])) / self.scale
        # The axes are: readings, losses, levels, own noises, skies.
        left = (values[:, None] + lost)[:, :, None] - LEVELS
        spread = np.hypot((RUNG - 1) / 2 * lost[:, :, None, None, None], np.hypot.outer(OWN, SKY))
        plain = np.einsum("rdlok,rk->rdlo", _normal(left[..., None, None], spread), self.sky[at])
        shaded = _normal(left - SHADOW_MEAN, SHADOW)[..., None]
        fit = np.log((1 - SHADOW_CHANCE) * plain + SHADOW_CHANCE * shaded + _FLOOR).sum(axis=0)
        likelihood = (np.exp(fit - fit.max()) @ OWN_CHANCE).sum(axis=1)
        # Small losses are the commoner.
        return np.average(likelihood[1:], weights=1 / losses[1:]) / (likelihood[0] + _FLOOR**2)


def _normal(values: np.ndarray, spread: np.ndarray | float) -> np.ndarray:
    return np.exp(-0.5 * (values / spread) ** 2) / spread


def _another_roof(record: Record, at: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Which of some readings are `low` with others of their scan, at an hour that is new to them."""
    unit, turn = (record.readings[name].to_numpy()[at] for name in ("unit", "round"))
    hour, size = record.by_reading(record.curves["hour"].to_numpy())[at], len(record.units)
    sound = np.where(low, np.nan, hour)
    earliest, latest = (groupwise.quantile(sound, unit, size, end)[unit] for end in (0, 1))
    new = low & ((hour < earliest - SAME_SUN) | (hour > latest + SAME_SUN))
    return new & (groupwise.count(new, turn, len(record.rounds))[turn] > 1)


def noise_of(record: Record, channel: int, values: np.ndarray) -> Noise:
    """Weigh the sky of each scan. `values` are each reading's peer residual among its neighbours."""
    scale, sky = SCALES.get(channel, 1.0), np.zeros((len(values), len(SKY)))
    at = np.flatnonzero(np.isfinite(values) & ~record.of_reading("has_irradiance"))
    unit, turn = (record.readings[name].to_numpy()[at] for name in ("unit", "round"))
    size, earlier = len(record.units), groupwise.places(unit) < np.bincount(unit)[unit] - 2
    first = earlier & (groupwise.places(unit) < FIRST)
    off = values[at] - groupwise.median(values[at][first], unit[first], size)[unit]
    off = np.nan_to_num(off / scale)
    own = np.fmax(MAD * groupwise.median(np.abs(off[earlier]), unit[earlier], size), OWN[0])
    plain = _normal(off[:, None], np.hypot.outer(own[unit], SKY))
    astray = _normal(off, SHADOW)[:, None]
    fit = np.log((1 - ASTRAY_CHANCE) * plain + ASTRAY_CHANCE * astray + _FLOOR)
    alike = (np.abs(np.diff(off)) < -SAME_LOSS * off[1:]) & (np.diff(unit) == 0)
    alike = np.r_[alike, False][: len(at)] | np.r_[False, alike][: len(at)]
    fit[alike] = 0
    others = np.column_stack([np.bincount(turn, one)[turn] for one in fit.T]) - fit
    # Of two strings, each only mirrors the other.
    others *= INDEPENDENT * (np.bincount(turn)[turn, None] > 2)
    chance = SKY_CHANCE * np.exp(others - others.max(axis=1, keepdims=True))
    sky[at] = chance / chance.sum(axis=1, keepdims=True)
    sky[at[_another_roof(record, at, alike & (off < -SKY[2]))]] = SKY.max() == SKY
    return Noise(values, sky, scale)


def latest_steps(record: Record, noise: Noise, least: float) -> np.ndarray:
    """For each unit, the reading at which a loss began in its `LATEST` scans, or −1.

    Such a loss has too few scans after it to be found as the steps of other records are.
    """
    units, unit = record.units, record.readings["unit"].to_numpy()
    found = np.full(len(units), -1)
    to_go = np.bincount(unit)[unit] - groupwise.places(unit)
    usual = groupwise.median(np.where(to_go > 2, noise.values, np.nan), unit, len(units))
    early = groupwise.median(np.where(to_go > LATEST, noise.values, np.nan), unit, len(units))
    low = (to_go <= 2) & (noise.values < np.fmax(usual, early)[unit] - least)
    suspects = (groupwise.count(low, unit, len(units)) > 0) & ~units["has_irradiance"]
    parts = groupwise.slices(unit, len(units))
    for k in np.flatnonzero(suspects & (units["record_kind"] == "scans")):
        at = np.arange(parts[k].start, parts[k].stop)
        odds = {n: noise.odds(at[:-n], at[-n:], least) for n in range(2, min(LATEST + 1, len(at)))}
        best = max(odds, key=odds.__getitem__, default=0)
        if best and odds[best] > LEAST_ODDS:
            found[k] = at[-best]
    return found
