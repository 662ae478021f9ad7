"""Keys and values in the text around a table."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile

from ..parsing.cell_kinds import DATE, Row, is_number
from ..parsing.labels import parse_label
from ..parsing.units import parse_unit
from ..parsing.vocabulary import PLAIN

Fact = tuple[str, str]
"""A key, and the cells of its value joined by tabs."""

_WIDEST_FACT = 4
"""More words than this in a row are not a key with its value."""
_KEYED = re.compile(r"([^:=\d][^:=]*?)\s*(?:=|(?<!\d):|:(?!\d\d))\s*(.*)")
"""A key and a value, parted by anything but the colon of a time of day."""
_NEXT_KEY = re.compile(r"(?:[,;|]\s*|\s{2,})(?=[^\W\d][^:=,;|]{0,40}[:=])")
_WORDS_THEN_NUMBER = re.compile(r"(\D+?)\s+([-+]?\d.*)")
_VALUE_THEN_KEY = re.compile(r"([-+]?\d[\d.,:/ +eE-]*)\s+([^\W\d][^:=\t]*)")
_CLOCK = r"\d\d?:\d\d[\d:.]*(?: ?[AaPp][Mm]|Z|[-+]\d\d:?\d\d)?"
_BARE_TIME = re.compile(rf"{DATE}(?: *{_CLOCK})?")
"""A date, with any time, alone on a line. It gets a key that yields to any that the file spells out."""
_LONGEST_CELL, _MOST_CELLS = 300, 200
"""The characters and cells of a caption that are read, which bounds the work of the patterns."""


def is_key(cell: str) -> bool:
    """Whether a cell names something that we know, and is not a value such as 'Module 3'."""
    return not is_number(cell) and parse_label(cell).role is not None and parse_unit(cell) is None


def _facts_on_line(cells: list[str]) -> list[Fact]:
    if _BARE_TIME.fullmatch(line := " ".join(cells)):
        return [("Recorded", line)]
    if re.fullmatch(_CLOCK, line):
        return [("Time", line)]
    if (turned := _VALUE_THEN_KEY.fullmatch("\t".join(cells))) and not parse_unit(turned[2]):
        return [(turned[2], turned[1].strip())]
    found: list[list[str]] = []
    for cell in cells:
        for part in _NEXT_KEY.split(cell) if _KEYED.match(cell) else [cell]:
            if keyed := _KEYED.match(part):
                found.append([keyed[1], *filter(None, [keyed[2]])])
            elif not found or (len(found[-1]) > 1 and is_key(part)):
                found.append([part])
            else:
                found[-1].append(part)
    if len(found) == len(found[0]) == 1 and (pair := _WORDS_THEN_NUMBER.match(found[0][0])):
        return [(pair[1], pair[2])]
    return [(key, "\t".join(value)) for key, *value in found if value]


def _alike(rows: Sequence[Row]) -> list[Row]:
    """The first row, and those after it with several numbers in the same cells: one for each sweep."""
    kinds = list(map(is_number, rows[0]))
    more = takewhile(lambda row: list(map(is_number, row)) == kinds and sum(kinds) > 1, rows[1:])
    return [rows[0], *more]


def _is_key_and_value(cells: list[str], below: Row) -> bool:
    """Whether two words are one of a list of settings, as 'Device, Sample' is, and no header."""
    if len(cells) != 2:
        return False
    next_key = is_key(below[0]) and parse_label(below[0]).rank <= PLAIN
    return next_key or all(parse_label(cell).role == "module_id" for cell in cells)


def facts_in(rows: Sequence[Row], spaced: bool = False) -> list[Fact]:
    """'key: value', keys and values in cells, or a row of keys over rows of values.

    With `spaced`, the cells are only the words of a line.
    """
    facts: list[Fact] = []
    for k, (row, below) in enumerate(pairwise([*rows, []])):
        uncommented = (cell[:_LONGEST_CELL].lstrip("#%/;* ") for cell in row)
        cells = [text for text in uncommented if text][:_MOST_CELLS]
        all_words = not any(re.match(r"[-+]?\d|.*[:=]", cell) for cell in cells)
        # Keys and values in turn never put two numbers side by side.
        figures = any(is_number(a) and is_number(b) for a, b in pairwise(below))
        values = figures and not spaced and len(cells) > _WIDEST_FACT
        keys = all_words and len(below) == len(row) and sum(map(is_key, cells)) + values > 1
        if keys and not _is_key_and_value(cells, below):
            for later in _alike(rows[k + 1 :]):
                facts += zip(row, later, strict=True)
        elif cells:
            facts += _facts_on_line([" ".join(cells)[:_LONGEST_CELL]] if spaced else cells)
    return facts


def doubts_of_footer(opening: list[Fact], before_last: list[Fact], footer: list[Fact]) -> list[str]:
    """Warnings of what a file states below each table, which was taken for the next one's."""
    keys = dict(footer).keys() & dict(before_last).keys() - dict(opening).keys()
    return [
        f"warning: its {key!r} seems to stand below each sweep, but is given to the next one. "
        "Move each such line above its sweep"
        for key in sorted(keys)
        if is_key(key) and parse_label(key).role not in ("voltage", "current", "power")
    ]
