"""Curves that lie on their side: a labelled row of voltages and one of currents, among others."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from ...errors import InputError
from ..parsing.cell_kinds import Row, is_number
from ..parsing.labels import parse_label
from ..parsing.units import parse_unit
from ..parsing.vocabulary import POINT_ROLES
from .captions import Fact, facts_in
from .sheet import Sheet, positional, with_lasting

_LEAST_POINTS = 6
"""Fewer numbers after a label may be settings, such as a sweep's start, stop and step."""
_LABEL_WITHIN = 6
"""The cells in which a row's label must stand; those before it name the curve."""
_HEAD_ROWS = 200
"""The rows in which voltages and currents must be seen to take turns."""
_CAPTION_ROWS = 100
"""The earlier rows kept with each new line of caption, which bounds memory."""
_SYMBOL = re.compile(r"(?i)([vui])(?![ _]?m?(?:oc|sc|mp|pp|ax))[ _]?([a-z]{2,5})\b(.*)")
"""A symbol with a subscript of the maker's own, such as VOpc, but not a key point, such as Voc."""
_COMPUTED = re.compile(r"(?i)stc|[ck]orr(?!iente)|transl|nom|norm|fit")
"""Marks a row that was worked out from the measured one."""


class _Run(NamedTuple):
    """A row of voltages or currents.

    Attributes:
        label: Its label, in words that `parse_label` knows.
        subscript: What follows the symbol, if only that gives its role. A partner must share it.
        name: The cells before the label.
    """

    role: str
    label: str
    subscript: str
    name: str
    computed: bool
    numbers: Row


def _run(row: Row) -> _Run | None:
    """A row as a label before a run of numbers, if the label names a voltage or a current."""
    start = [unicodedata.normalize("NFKC", cell) for cell in row[: _LABEL_WITHIN + _LEAST_POINTS]]
    for k, cell in enumerate(start[:_LABEL_WITHIN]):
        numbers = start[k + 1 : k + 1 + _LEAST_POINTS]
        if len(numbers) < _LEAST_POINTS or is_number(cell) or not all(map(is_number, numbers)):
            continue
        label, before, subscript = cell, row[:k], ""
        if k and parse_unit(cell) and (parse_label(row[k - 1]).role or _SYMBOL.match(row[k - 1])):
            label, before = f"{row[k - 1]} [{cell.strip('()[]')}]", row[: k - 1]
        name = " ".join(filter(None, before))
        computed = bool(_COMPUTED.search(label))
        if parse_label(label).role is None and (symbol := _SYMBOL.fullmatch(label)):
            label, subscript = symbol[1] + symbol[3], symbol[2].lower()
        if (role := parse_label(label).role) in POINT_ROLES:
            return _Run(role, label, subscript, name, computed, row[k + 1 :])
    return None


def _wanted(head: Sequence[Row]) -> tuple[list[_Run], set[str]]:
    """The rows of points at the top, measured ones if there are any, and their subscripts."""
    runs = [run for row in head[:_HEAD_ROWS] if (run := _run(row))]
    volts, amps = ({run.subscript for run in runs if run.role == role} for role in POINT_ROLES)
    subscripts = (volts & amps) | {""}
    runs = [run for run in runs if run.subscript in subscripts]
    return [run for run in runs if not run.computed] or runs, subscripts


def lies_sideways(head: Sequence[Row]) -> bool:
    """Whether rows of voltage and of current take turns."""
    roles = [run.role for run in _wanted(head)[0]]
    pairs = len(roles) // 2
    return set(roles[:2]) == set(POINT_ROLES) and roles[: 2 * pairs] == roles[:2] * pairs


def _sheet(runs: dict[str, _Run], line: int, facts: list[Fact]) -> Sheet:
    both = [runs[role] for role in POINT_ROLES]
    size = max(len(run.numbers) for run in both)
    padded = ([*run.numbers, *[""] * (size - len(run.numbers))] for run in both)
    points = positional([pa.array(cells, pa.string()) for cells in padded], pa.repeat(line, size))
    name = ("curve_id", both[1].name or both[0].name)
    return Sheet([run.label for run in both], iter([points]), facts=[*facts, name])


def _pairs(
    rows: Iterable[tuple[int, Row]], head: Sequence[Row], notes: list[str]
) -> Iterator[tuple[list[Fact], dict[str, _Run], int]]:
    """Each pair of rows, with the captions since the last and its line; then the last captions."""
    top, subscripts = _wanted(head)
    runs: dict[str, _Run] = {}
    above: list[Row] = []
    waiting = 0  # The line of a row whose partner is yet to come.
    for line, row in rows:
        run = _run(row)
        if run is None or run.subscript not in subscripts:
            above = [*above[-_CAPTION_ROWS:], row]
        elif run.computed and not top[0].computed:
            notes.append("rows of corrected or translated points are skipped")
        elif waiting and run.role in runs:
            break
        else:
            runs[run.role], waiting = run, line
            if len(runs) == len(POINT_ROLES):
                yield facts_in(above), runs, line
                # Further rows of currents share the voltages above them.
                runs = {"voltage": runs["voltage"]} if run.role == "current" else {}
                above, waiting = [], 0
    if waiting:
        raise InputError(
            f"line {waiting} has no row of voltages or currents to go with it. "
            "Label that row, or remove this one."
        )
    yield facts_in(above), {}, 0


def sideways_sheets(
    rows: Iterable[tuple[int, Row]], head: Sequence[Row], notes: list[str]
) -> Iterator[Sheet]:
    """A sheet for each pair of rows, with its captions.

    A caption belongs to the pair below it if the first pair has one like it above, or else to the
    pair above it.
    """
    pairs = _pairs(rows, head, notes)
    opening, runs, line = next(pairs)
    leading, facts = {key for key, _ in opening}, opening
    for between, next_runs, next_line in pairs:
        below = [fact for fact in between if fact[0] not in leading]
        yield _sheet(runs, line, facts + below)
        own = [fact for fact in between if fact[0] in leading]
        facts, runs, line = with_lasting(own, opening), next_runs, next_line
