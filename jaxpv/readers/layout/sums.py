"""Rows of totals that have no label, found by adding up the rows above them."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

import numpy as np
import pyarrow as pa

from ..parsing import cells
from .rows import Rows

_ROUNDING = 2e-3
"""A total may differ by this share from the sum of the rounded figures above it."""
_STEADY = 0.05
"""A column that stays within this share of a cell says nothing either way."""
_FEWEST, _FEWEST_IF_FULL = 2, 5
"""The rows above a total. It takes more to rule out chance if it leaves no cell empty."""
_MOST_MISSES = 2
"""After this many groups that end in no total, only the last row of the table is tried."""
_MOST_COLUMNS = 40
"""The columns that are added up, which bounds the work for a wide table."""


def _empty(column: pa.Array) -> np.ndarray:
    return np.asarray(cells.blank(column) if cells.is_text(column) else column.is_null())


def _figures(column: pa.Array) -> np.ndarray:
    """A column's numbers, with NaN for an empty cell. If any is no number, all are infinite."""
    if cells.is_numeric(column) or cells.is_text(column):
        with suppress(cells.BadCell):
            cells.numbers(column[:1])  # A long column of words fails here, and quickly.
            return cells.numbers(column).to_numpy(zero_copy_only=False)
    return np.where(_empty(column), np.nan, np.inf)


@np.errstate(all="ignore")
def _is_total(columns: Iterable[np.ndarray], above: np.ndarray, row: int, additive: bool) -> bool:
    """Whether each number in a row is the sum or the mean of those above it, beyond chance."""
    sums = means = steady = 0
    gap = words = False
    for figures in columns:
        value, others = figures[row], figures[above]
        others = others[~np.isnan(others)]
        if not np.isfinite(value):
            was_filled = len(others) == len(above) and (additive or np.isinf(others).all())
            gap |= np.isnan(value) and was_filled
            words |= np.isinf(value)
        elif np.abs(others - value).max(initial=0) <= _STEADY * abs(value):
            steady += 1
        elif abs(others.sum() - value) <= _ROUNDING * abs(value):
            sums += 1
        elif abs(others.mean() - value) <= _ROUNDING * abs(value):
            means += 1
        else:
            return False
    if gap and len(above) >= _FEWEST:
        return sums + means > 1 or (sums == 1 and not (steady or words))
    if not additive:  # In a matrix the currents add up as the light does, but the voltages do not.
        return sums > 1 and not (steady or means) and len(above) >= _FEWEST
    return len(above) >= _FEWEST_IF_FULL and sums + (0 if words else means) > 1


def find_sums(
    column: Callable[[int], pa.Array], width: int, ends: np.ndarray, additive: bool
) -> np.ndarray:
    """Which rows are totals, of their own group or of all.

    Args:
        ends: The rows that end a group. So do the last, and one without a name among named ones.
        additive: Whether a true row may be the sum of a few others, as a curve's currents may.
    """
    found, start, misses = np.zeros(len(ends), bool), 0, 0
    if (last := len(ends) - 1) < _FEWEST:
        return found
    figures = cache(lambda k: _figures(column(k)))

    def adds_up(above: np.ndarray, row: int) -> bool:
        columns = map(figures, range(min(width, _MOST_COLUMNS)))
        return _is_total(columns, above, row, additive)

    named = ~_empty(column(0))
    ends = ends | (~named & np.r_[False, named[:-1]] & np.r_[named[1:-1], True, True])
    for row in np.flatnonzero(ends[:last]).tolist():
        found[row] = adds_up(np.arange(start, row), row)
        start, misses = row + 1, misses + (not found[row])
        if misses == _MOST_MISSES:
            break
    found[last] = adds_up(np.flatnonzero(~found[:last]), last) or adds_up(
        np.arange(start, last), last
    )
    return found


def without_sums(rows: Rows, notes: list[str]) -> Rows:
    """Some rows of curves, less their totals. A blank line may follow one."""
    ends = np.diff(rows.lines, append=0) > 1
    found = find_sums(rows.column, int(rows.widths().max(initial=0)), ends, additive=True)
    if not found.any():
        return rows
    notes.append(
        f"line {rows.lines[found][0]}, and any like it, is skipped as a total of those above"
    )
    return Rows(rows.cells.filter(~found), rows.lines[~found])
