"""Which of a sweep's points are fitted: a range of voltage, and none at a stated limit of the meter.

A point that is left out becomes NaN, which padding passes over.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from ..data.ragged import Pieces, Ragged
from ..errors import UsageError

AT_LIMIT = 0.995
"""A meter in compliance reads its limit only to its own accuracy."""
PAST_LIMIT = 1.1
"""A limit that a sweep exceeds by this factor is not its meter's, or is in another unit."""

VoltageRange = tuple[float | None, float | None]
"""In V. An end of None is each curve's own Voc."""


def checked_range(given: Any) -> VoltageRange | None:
    """The setting `voltage_range`, with open ends as infinities. None if it leaves nothing out."""
    if given is None:
        return None
    with suppress(TypeError, ValueError):
        low, high = (
            None if str(end).lower() == "voc" else float(default if end is None else end)
            for end, default in zip(given, (-np.inf, np.inf), strict=True)
        )
        if low != high and (-np.inf if low is None else low) < (np.inf if high is None else high):
            return None if (low, high) == (-np.inf, np.inf) else (low, high)
    raise UsageError(
        f"voltage_range must be a low and a higher voltage in V, not {given!r}. "
        "Either may be left out, or be voc."
    )


def _owners(curves: Ragged) -> np.ndarray:
    return np.arange(len(curves.lengths)).repeat(curves.lengths)


def _lowest(values: np.ndarray, where: np.ndarray, curves: Ragged) -> np.ndarray:
    """At each point, the lowest of some of its curve's values; infinity if there is none."""
    found, owner = np.full(len(curves.lengths), np.inf), _owners(curves)
    np.minimum.at(found, owner[where], values[where])
    return found[owner]


def _first_past_voc(curves: Ragged) -> np.ndarray:
    """At each point, the lowest voltage beyond its curve's peak of power that has no current."""
    v, i = curves.voltage, curves.current
    power = np.where((v > 0) & (i > 0), v * i, 0)
    peak = _lowest(v, (power > 0) & (-power == _lowest(-power, power > 0, curves)), curves)
    return _lowest(v, (v > peak) & (i <= 0), curves)


def _only(curves: Ragged, kept: np.ndarray) -> Ragged:
    return curves._replace(current=np.where(kept, curves.current, np.nan))


def in_range(curves: Pieces, span: VoltageRange) -> Pieces:
    """The points in a range of voltage."""

    def chosen(part: Ragged) -> Ragged:
        v, (low, high) = part.voltage, span
        end = _first_past_voc(part) if None in span else v
        above = v >= (end if low is None else low)
        below = (v < end) | ((v == end) & (part.current >= 0)) if high is None else v <= high
        return _only(part, above & below)

    return Pieces([chosen(part) for part in curves.parts])


def giving_power(curves: Ragged) -> Ragged:
    """The points from short to open circuit, with the nearest one at or beyond each."""
    v = curves.voltage
    start = -_lowest(-v, (v <= 0) & np.isfinite(curves.current), curves)
    return _only(curves, (v >= start) & (v <= _first_past_voc(curves))).finite()


def within_limit(curves: Pieces, limit: np.ndarray) -> tuple[Pieces, np.ndarray]:
    """The points whose current is under each curve's `limit`, which may be NaN; and who lost any."""
    parts, clamped = [], []
    for part, rows in zip(curves.parts, curves.rows, strict=True):
        held = np.abs(part.current) >= AT_LIMIT * limit[rows].repeat(part.lengths)
        passed = np.abs(part.current) > PAST_LIMIT * limit[rows].repeat(part.lengths)
        owner, size = _owners(part), len(part.lengths)
        held &= np.bincount(owner, passed, size)[owner] == 0
        parts.append(_only(part, ~held))
        clamped.append(np.bincount(owner, held, size) > 0)
    return Pieces(parts), np.concatenate(clamped)
