"""Columns whose labels say too little, tried as the voltage and the current."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

_FEWEST = 4
"""Fewer points show no bend."""
_BINS = 12
"""The stretches of voltage over which slopes are taken, which averages out noise."""
_SWEPT = 0.1
"""A swept quantity changes by over this share of its peak."""
_ONE_WAY = 0.85
"""The net change of an I-V curve's current is over this share of its path."""
_STRAIGHT = 0.9
"""Two columns whose gentle slope is over this share of their mean slope are a line."""
_LEVEL = 0.06
"""Slopes below this share of the mean are equally level."""
_JUMP, _STEP = 0.4, 0.15
"""Shares of their range: both columns jump by more between sweeps, and step by less along one."""
_EVEN_STEPS = 0.1
"""Steps that were set differ from their median by less than this share of it."""
_ROUNDING = 0.01
"""A product may be off by this share, as the numbers are rounded."""
_IN_ORDER, _EVEN, _KNEE = 1.5, 4, 6
"""How much it counts that the voltage comes first, was set in even steps, and ends at the knee."""


class Trial(NamedTuple):
    """Two columns that bend as an I-V curve does. The lower its `doubt`, the likelier it is."""

    doubt: float
    steepens: bool
    even: bool
    voltage: int
    current: int


def _first_sweep(v: np.ndarray, i: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    steps = np.minimum(*(np.abs(np.diff(x)) / np.ptp(x) for x in (v, i)))
    jumps = np.flatnonzero(steps[_FEWEST:] > _JUMP) + _FEWEST + 1
    end = jumps[0] if len(jumps) and np.median(steps) < _STEP else len(v)
    return (v[:end], i[:end]) if len(v) - end >= _FEWEST else (v, i)


def _slopes(v: np.ndarray, i: np.ndarray) -> np.ndarray:
    """The change of current over equal stretches of voltage, from the end nearer to 0 V."""
    v = v if v.max() >= -v.min() else -v
    bins = ((v - v.min()) / np.ptp(v) * _BINS).round()
    middles = [(np.median(v[bins == b]), np.median(i[bins == b])) for b in np.unique(bins)]
    x, y = np.array(middles).T
    return np.diff(np.interp(np.linspace(x[0], x[-1], _BINS + 1), x, y))


@np.errstate(all="ignore")
def _trial(values: dict[int, np.ndarray], voltage: int, current: int) -> Trial | None:
    """A diode's current moves one way, and is level for longer than its voltage is."""
    kept = np.isfinite(values[voltage] + values[current])
    v, i = values[voltage][kept], values[current][kept]
    if len(v) < _FEWEST:
        return None
    v, i = _first_sweep(v, i)
    if not all(_SWEPT * np.abs(x).max() < np.ptp(x) < np.inf for x in (v, i)):
        return None
    changes = _slopes(v, i)
    slopes = np.abs(changes) / np.abs(changes).mean()
    gentle = np.quantile(slopes, 0.25)
    if not (abs(changes.sum()) > _ONE_WAY * np.abs(changes).sum() and gentle < _STRAIGHT):
        return None
    steepens = bool(slopes[_BINS // 2 :].sum() > slopes[: _BINS // 2].sum())
    steps = np.abs(np.diff(v))
    even = bool(2 * steps[np.abs(steps / np.median(steps) - 1) < _EVEN_STEPS].sum() > steps.sum())
    weight = _IN_ORDER ** (voltage < current) * _EVEN**even * _KNEE**steepens
    return Trial(float(gentle + _LEVEL) / weight, steepens, even, voltage, current)


@np.errstate(all="ignore")
def _is_derived(values: dict[int, np.ndarray], k: int) -> bool:
    """Whether a column only counts the rows, or is the product of two before it."""
    own = np.abs(np.nan_to_num(values[k]))
    before = [np.abs(np.nan_to_num(x)) for other, x in values.items() if other < k]
    counts = len(values) > 2 and own[0] <= 1 and (np.diff(own) == 1).all()
    near = _ROUNDING * own.max()
    return counts or any(np.allclose(a * b, own, atol=near) for a, b in combinations(before, 2))


def likely_pairs(
    values: dict[int, np.ndarray], volts: list[int], amps: list[int]
) -> list[tuple[int, int]]:
    """The pairs of a voltage and a current that look like an I-V curve, each the likelier way round.

    `values` has the numbers of each column in `volts` and `amps`, which may overlap.
    """
    derived = {k for k in values if k in volts and k in amps and _is_derived(values, k)}
    pairs = [(v, i) for v in volts for i in amps if v != i and not derived & {v, i}]
    best: dict[frozenset[int], Trial] = {}
    found = sorted(filter(None, (_trial(values, *pair) for pair in pairs)))
    for trial in found:
        best.setdefault(frozenset((trial.voltage, trial.current)), trial)
    trials = [trial for trial in best.values() if trial.steepens] or list(best.values())
    # A current in even steps is more often a clock. A voltage in even steps may be one too.
    clocks = {trial.voltage for trial in found if trial.even}
    trials = [trial for trial in trials if trial.current not in clocks] or trials
    return [(trial.voltage, trial.current) for trial in trials]
