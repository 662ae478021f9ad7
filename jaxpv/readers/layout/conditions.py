"""What one worksheet says of the curves that lie in labelled rows on another."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from ..parsing.cell_kinds import BLANK, LONG_CELL, Row, is_many, is_number
from ..parsing.labels import names_a_key_point, parse_label
from ..parsing.units import parse_unit
from ..parsing.vocabulary import POINT_ROLES
from .captions import Fact, facts_in
from .sheet import Sheet

Record = list[Fact]

_MOST_FIGURES = 8
"""A row with more numbers than this may be a curve."""
_FEWEST_POINTS = 5
"""This many rows of unlabelled numbers, one after another, may be a curve."""


def _is_labelled(row: Row) -> bool:
    """Whether a row is text, or says itself what its numbers are."""
    words = [cell for cell in row if len(cell) > 2 and cell[0].isalpha() and not parse_unit(cell)]
    named = (names_a_key_point(word) or word.endswith(("]", ")", ":")) for word in words)
    return sum(map(is_number, row)) < 2 or any(named)


def lists_values(rows: Sequence[Row]) -> bool:
    """Whether a worksheet holds labels and their values, and nothing as long as a curve."""
    for row in rows:
        packed = any(is_many(cell) for cell in row if len(cell) > LONG_CELL)
        if packed or sum(map(is_number, row)) > _MOST_FIGURES:
            return False
    runs = [len(list(run)) for labelled, run in groupby(rows, _is_labelled) if not labelled]
    return max(runs, default=0) < _FEWEST_POINTS and 2 * sum(runs) < len(rows)


def _known(cells: Row) -> int:
    return sum(parse_label(cell).role is not None and not parse_unit(cell) for cell in cells)


def _row_per_curve(rows: Sequence[Row]) -> list[Record]:
    """The rows under a header, which has no figures and known names side by side."""
    for k, header in enumerate(rows):
        if any(cell[:1].isdigit() for cell in header):
            continue
        if any(_known(header[c : c + 2]) > 1 for c in range(len(header))) and _known(header[2:]):
            below = [row for row in rows[k + 1 :] if any(map(is_number, row))]
            if not any(_known(row[1:]) > 1 or row[0] == header[0] != "" for row in below):
                return [list(zip(header, row, strict=False)) for row in below]
    return []


def _facts(row: Row) -> Record:
    """A row's keys and values, which may take turns whether the keys are known or not."""
    cells = [cell for cell in row if cell]
    keys = cells[::2]
    if len(cells) % 2 or any(key[0].isdigit() or is_number(key) or parse_unit(key) for key in keys):
        return facts_in([row])
    return [(key.rstrip(": "), value) for key, value in zip(keys, cells[1::2], strict=True)]


def _block_per_curve(rows: Sequence[Row]) -> list[Record]:
    """Keys and values, with a new record at each return of the first key that comes again."""
    facts = [fact for row in rows for fact in _facts(row)]
    counts = Counter(key for key, _ in facts)
    opener = next((key for key, count in counts.items() if count > 1), None)
    starts = [k for k, (key, _) in enumerate(facts) if key == opener] or [0]
    ends = [*starts[1:], len(facts)]
    return [facts[start:end] + facts[: starts[0]] for start, end in zip(starts, ends, strict=True)]


def _column_per_curve(rows: Sequence[Row], curves: int) -> list[Record]:
    """Keys down the first column, if each known one has a value for every curve."""
    filled = [cells for row in rows if (cells := [c for c in row if c and not parse_unit(c)])]
    full = [cells for cells in filled if len(cells) == curves + 1 and not _known(cells[1:])]
    if curves == 1 or not any(_known(cells[:1]) and is_number(cells[-1]) for cells in full):
        return []
    return [[(cells[0], cells[k + 1]) for cells in full] for k in range(curves)]


def _by_label(records: list[Record], names: list[str]) -> list[Record] | None:
    """Each curve's record, if under some key the records have the curves' names."""
    for key in dict(records[0]):
        named = {dict(record).get(key): record for record in records}
        naming = parse_label(key).role in (None, "curve_id", "module_id")
        if naming and all(names) and len(named) == len(records) and named.keys() & set(names):
            return [named.get(name, []) for name in names]
    return None


def join_conditions(curves: list[Sheet], rows: Sequence[Row], title: str) -> str | None:
    """Add a worksheet's facts to the curves, by label or else in order, and say how in a note."""
    records = _row_per_curve(rows) or _column_per_curve(rows, len(curves)) or _block_per_curve(rows)
    roles = {parse_label(key).role for record in records for key, _ in record if _known([key])}
    if not roles:
        return None
    names = [dict(curve.facts)["curve_id"] for curve in curves]
    if matched := _by_label(records, names):
        how = "by their labels"
    elif len(records) == len(curves):
        matched, how = records, "in their order"
    elif len(records) == 1:
        matched, how = records * len(curves), "all alike"
    elif roles <= {*POINT_ROLES, "power"}:  # A summary, which nothing needs.
        return None
    else:
        return (
            f"warning: sheet {title!r} describes {len(records)} curves, but there are "
            f"{len(curves)}, so it is not used. Give each curve the same label on both sheets"
        )
    for curve, record in zip(curves, matched, strict=True):
        curve.facts += [fact for fact in record if fact[1].strip("-| ").lower() not in BLANK]
    return f"sheet {title!r} gives the conditions of the curves, {how}"
