"""Rows within a table that are no part of it: totals, averages and rules of dashes."""

import numpy as np
import pyarrow.compute as pc

from ..parsing.cell_kinds import is_many
from ..parsing.cells import matches
from .rows import Rows

_SUMS = r"(sub|grand |zwischen)?(totals?|totales|sum|summe|suma)( general)?|gesamt\pL*"
_TOTAL = rf"(?i)^(({_SUMS})\W*|.+ total)$"
_STATISTIC = (
    rf"(?i)^({_SUMS}|mean|average|avg|median|min(imum)?|max(imum)?|std|st\.? ?dev|count"
    r"|mittelwert|media|promedio)\W*$"
)
_RULE = r"^[-=_*–—]*$"
_LABEL_WITHIN = 3
"""The first cells of a row, in which the word for a total stands, unless the row is the last."""
_FEWEST_POINTS = 3
"""This many rows running under one such word are a curve of that name."""
_LONGEST_FOOT = 10
"""More rows of statistics than this are curves with such names, interleaved."""


def without_totals(rows: Rows, notes: list[str]) -> Rows:
    """Some rows of a table, less its rules, its totals and the statistics at its foot.

    A curve may be called Total or Mean, but then it has a list of points, or several rows.
    """
    dropped = _rules(rows)
    last = np.flatnonzero(matches(rows.cells[-1:].flatten(), _STATISTIC))
    for k in sorted({*range(_LABEL_WITHIN), *last[:1].tolist()}):
        cells = rows.column(k).fill_null("")
        words = pc.unique(cells.filter(pc.utf8_is_alpha(pc.utf8_slice_codeunits(cells, 0, 1))))
        if not matches(words, f"{_TOTAL}|{_STATISTIC}").any():
            continue
        repeats = np.asarray(pc.equal(cells[1:], cells[:-1]))
        runs = np.cumsum(np.r_[False, ~repeats])
        lone = np.bincount(runs)[runs] < _FEWEST_POINTS
        at_foot = np.logical_and.accumulate((matches(cells, _STATISTIC) | dropped)[::-1])[::-1]
        at_foot &= at_foot.sum() <= _LONGEST_FOOT and not at_foot.all()
        for row in np.flatnonzero(lone & ~dropped & (matches(cells, _TOTAL) | at_foot)):
            if not any(map(is_many, rows.cells[row].as_py())):
                dropped[row] = True
                notes.append(f"a row of figures headed {cells[row].as_py()!r} is skipped")
    return Rows(rows.cells.filter(~dropped), rows.lines[~dropped]) if dropped.any() else rows


def _rules(rows: Rows) -> np.ndarray:
    """Which rows hold nothing but dashes or the like."""
    found = np.array(matches(rows.column(0).fill_null(""), _RULE))
    if found.any():
        joined = pc.binary_join(rows.cells.filter(found), pc.cast("", rows.cells.type.value_type))
        found[found] = matches(joined, _RULE)
    return found
