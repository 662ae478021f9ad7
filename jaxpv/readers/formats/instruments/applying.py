"""Recognising an instrument's file, and reading it as its profile says."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from ....errors import InputError
from ...layout.captions import Fact
from ...layout.heading import Watcher
from ...layout.sheet import Sheet
from ...options import ReadOptions
from ...parsing.cell_kinds import Row
from ..delimited import text_sheets
from .catalogue import PROFILES
from .profile import Profile

_POINTS = {"voltage", "current"}
_NO_VALUE = "=NA()"
"""The spreadsheet formula that stands for a sensor that was not connected."""
_LINE_START = re.compile(r"^(.{400}).+", re.MULTILINE)
"""Marks are looked for in this much of each line, which bounds the work of their patterns."""


def recognise(start: str) -> Profile | None:
    """The profile of a text that starts so, if it has one."""
    start = _LINE_START.sub(r"\1", start)
    for profile in PROFILES:
        if all(re.search(mark, start, re.MULTILINE) for mark in profile.marks):
            return profile
    return None


def _without_clutter(profile: Profile, text: str) -> str:
    """A text less what the profile leaves out. Its lines keep their numbers, for messages."""
    if profile.clutter is None:
        return text
    return re.sub(profile.clutter, lambda found: "\n" * found[0].count("\n"), text, flags=re.M)


def _name(label: str) -> str:
    """A label without the unit that it took from the row below."""
    return label.partition(" [")[0]


def _columns(profile: Profile, labels: Row | str) -> dict[str, str]:
    """The label of each role, as far as a header, or a whole text, has them."""
    return {
        role: label
        for role, known in profile.columns.items()
        if (label := next((label for label in known if label in labels), None))
    }


def _watch(profile: Profile, row: Row, below: Sequence[Row]) -> list[int]:
    """The columns of points, if a row is the header that the profile knows."""
    known = _columns(profile, row)
    return sorted(row.index(known[role]) for role in _POINTS) if set(known) >= _POINTS else []


def _options(profile: Profile, labels: Row, given: ReadOptions) -> ReadOptions:
    """The user's options, with the profile's wherever the user says nothing."""
    usual = _columns(profile, list(map(_name, labels)))
    columns = {role: label for role, label in usual.items() if label not in given.columns.values()}
    columns |= given.columns
    # A unit belongs to the profile's column, not to another that the user chose for its role.
    units = {r: unit for r, unit in profile.units.items() if columns.get(r, "") == usual.get(r)}
    return replace(
        given,
        columns=columns,
        units={**units, **given.units},
        date_format=given.date_format or profile.date_format,
    )


def _facts(header: Mapping[str, Sequence[str]], facts: list[Fact]) -> list[Fact]:
    """A header's facts under our keys. Cells after the first hold predictions or remarks."""
    stated = {key.strip(): value.partition("\t")[0] for key, value in reversed(facts)}
    found = []
    for ours, theirs in header.items():
        values = [stated[key] for key in theirs if stated.get(key, _NO_VALUE) != _NO_VALUE]
        found += [(ours, value) for value in values[:1]]
    return found


def instrument_sheets(
    profile: Profile, blocks: Iterator[str], options: ReadOptions, watch: Watcher, notes: list[str]
) -> Iterator[Sheet]:
    """The tables in an instrument's text. `watch` finds a header that the profile does not know."""
    if profile.refusal and not set(options.columns) >= _POINTS:
        raise InputError(f"it looks like {profile.name}: {profile.refusal}")
    notes.append(f"profile: {profile.name}")
    if profile.date_format and not options.date_format:
        notes.append(f"its dates are {profile.date_format}")
    first = _without_clutter(profile, next(blocks))
    # A block of settings can pass for a table, so a known header is the only one looked for.
    if set(_columns(profile, first)) >= _POINTS:
        watch = partial(_watch, profile)
    named = {_name(str(label)).casefold() for label in options.columns.values()}
    unused = [label for label in profile.unused if label.casefold() not in named]
    for sheet in text_sheets(chain([first], blocks), options, watch, True, notes):
        sheet.labels = ["" if _name(label) in unused else label for label in sheet.labels]
        sheet.options = _options(profile, sheet.labels, options)
        if profile.header is not None:
            sheet.facts = _facts(profile.header, sheet.facts)
        yield sheet
