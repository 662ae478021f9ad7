"""From a trend's steps and bends to faults, each with a beginning and perhaps an end."""

from dataclasses import dataclass, field

import numpy as np

from ..peers.channels import CHANNELS, LENGTH, VOLTAGE
from ..peers.record import DAYS_A_YEAR
from .change_points import BEND, NONE, STEP, event_terms
from .piecewise import PiecewiseTrend

TOGETHER = 45 / DAYS_A_YEAR
"""In years. Changes in one channel this close in time are one fault."""
MINOR = 0.35
"""A change under this share of a fault is that fault's own wandering."""
MENDED, LEFT_OVER = 0.5, 0.03
"""A fault has ended when it is under this share of its worst and this share of the power. A
replacement is never quite like the module that it replaces."""
ABRUPT = 0.6
"""The share of a fault that must have come in steps for it to be a step."""


@dataclass
class Fault:
    """A lasting change in one channel of one unit, or of a cohort. A gain is a negative loss.

    Attributes:
        years: Of the readings.
        first: The reading at which it began.
        loss, abrupt: The share of the power lost at each reading, and the part that came in steps.
        growth: Of the loss a year, after the last reading.
        effects: Changes in other channels that are part of this one.
    """

    row: int
    channel: int
    years: np.ndarray
    first: int
    loss: np.ndarray
    abrupt: np.ndarray
    growth: float = 0.0
    cause: str = ""
    effects: list["Fault"] = field(default_factory=list)

    @property
    def total(self) -> np.ndarray:
        """The loss with its effects."""
        return sum((effect.loss for effect in self.effects), self.loss)

    @property
    def worst(self) -> int:
        """The reading at which it was greatest."""
        return int(np.abs(self.total).argmax())

    @property
    def size(self) -> float:
        """The loss at its greatest."""
        return float(self.total[self.worst])

    @property
    def stepwise(self) -> bool:
        """Whether most of it came at once."""
        return bool(self.abrupt[self.worst] / (self.loss[self.worst] or 1) >= ABRUPT)

    @property
    def end(self) -> int | None:
        """The reading at which it was first seen mended, if it has stayed so."""
        size = self.size
        last = np.flatnonzero(self.total * np.sign(size) >= min(MENDED * abs(size), LEFT_OVER))[-1]
        end = max(int(last), self.first) + 1
        return end if end < len(self.loss) else None

    def change(self, at: int) -> np.ndarray:
        """What it and its effects add to the unit's state at a reading."""
        found = np.zeros(LENGTH + 1)
        for one in (self, *self.effects):
            shorter = one.channel == VOLTAGE and one.cause == "bypass_diode"
            found[LENGTH if shorter else one.channel] -= one.loss[at] / CHANNELS[one.channel].worth
        return found

    def add(self, kind: int, size: float, terms: np.ndarray) -> None:
        """Take in a step or a bend."""
        self.loss = self.loss + size * terms
        if kind == STEP:
            self.abrupt = self.abrupt + size * terms
        else:
            self.growth += size


def _undo(faults: list[Fault], at: int, size: float, terms: np.ndarray) -> float:
    """Set a step against the faults that it mends, and return what is left of it."""
    against = [one for one in faults if one.loss[at] * size < 0 and _present(one, at)]
    alone = min(against, key=lambda one: abs(one.loss[at] + size), default=None)
    if alone is None:
        return size
    together = sum(one.loss[at] for one in against)
    mended = against if abs(together + size) < abs(alone.loss[at] + size) else [alone]
    level = sum(one.loss[at] for one in mended)
    used = size if abs(size) < (1 + MINOR) * abs(level) else -level
    for one in mended:
        one.add(STEP, used * one.loss[at] / level, terms)
    return size - used


def _present(fault: Fault, at: int) -> bool:
    worst = np.abs(fault.loss[: at + 1]).max()
    return bool(abs(fault.loss[at]) >= min(MENDED * worst, LEFT_OVER))


def _owner(faults: list[Fault], kind: int, at: int, whole: float) -> Fault | None:
    """The fault that an event carries on, if any. `whole` is what it comes to in the end."""
    for one in reversed(faults):
        now, present = one.loss[at], _present(one, at)
        latest = max([one.first, *(np.flatnonzero(np.diff(one.abrupt[: at + 1]) * now > 0) + 1)])
        # A ramp may have been cut into a flight of steps, or be seen only at each visit.
        recent = one.years[at] - one.years[latest] < TOGETHER or at - latest <= 1
        if present and (
            abs(whole) < MINOR * abs(now)
            or (kind == BEND and (recent or now * whole < 0))
            or (kind == STEP and (one.growth or recent) and abs(whole) < abs(now) / MINOR)
        ):
            return one
    return None


def faults_of(trend: PiecewiseTrend, row: int, channel: int, years: np.ndarray) -> list[Fault]:
    """Group a row's events. Two steps far apart are two faults, and a step back mends one."""
    faults: list[Fault] = []
    for slot in np.lexsort([trend.kind[row], trend.onset[row]]):
        kind, size = trend.kind[row, slot], -trend.sizes[row, 2 + slot]
        if kind == NONE:
            continue
        since = trend.since(row, years)[:, slot]
        at, terms = min(int(np.searchsorted(since, 0)), len(years) - 1), event_terms(kind, since)
        size = _undo(faults, at, size, terms) if kind == STEP else size
        if size * terms[-1]:
            owner = _owner(faults, kind, at, size * terms[-1])
            if owner is None:
                owner = Fault(row, channel, years, at, 0 * years, 0 * years)
                owner.cause = CHANNELS[channel].cause
                faults.append(owner)
            owner.add(kind, size, terms)
    return faults
