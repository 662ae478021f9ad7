"""The time of a sweep, among the dates and times that a header gives."""

import re
from typing import NamedTuple

import pyarrow as pa

from ...errors import InputError
from ..layout.captions import Fact
from ..parsing import cells
from ..parsing.dates import DateReader, looks_like_dates
from ..parsing.labels import parse_label
from .columns import Columns
from .header_facts import facts_of
from .occasions import FILED, TIME_ROLES, UNRELATED, UNSAID, occasion, words_of

MIDNIGHT = r"[T ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?[aA][mM])"
"""The time that a program puts after a bare date."""
CLOCK = r"^\d\d?[:.h]\d\d([:.]\d\d|$| ?[aApP])|^\d\d?:\d\d"
ZONE_KEYS = ("timezone", "tz", "utcoffset", "gmtoffset", "zeitzone", "zonahoraria")


class _Said(NamedTuple):
    """A date or a time in a header. It is `sure` if its key can mean nothing else."""

    occasion: int
    sure: bool
    text: str


def _days_and_clocks(facts: list[Fact], columns: Columns) -> tuple[list[_Said], list[_Said]]:
    """A header's dates, with or without a time, and its bare times, each with the best first."""
    days, clocks = [], []
    for key, value in facts:
        if (whose := occasion(key)) is None or whose == UNRELATED:
            continue
        role = parse_label(key).role
        said = _Said(whose, role in TIME_ROLES, " ".join(value.split()))
        own_form = "%" in (columns.options.date_format or "") and said.sure
        if looks_like_dates(pa.array([said.text]), counts=said.sure):
            days.append(said)
        elif re.match(CLOCK, said.text) and role not in ("date", "timestamp"):
            clocks += [said] if said.sure or ":" in said.text else []
        elif role == "time" and re.fullmatch(r"\d\d[-_]?\d\d[-_]?\d\d", said.text):
            clocks.append(said)
        elif own_form:
            (clocks if role == "time" else days).append(said)
    # A plain 'Time' comes first, since a 'Sweep time' beside it is how long the sweep took.
    clocks.sort(key=lambda said: (said.occasion != UNSAID, said.occasion))
    return sorted(days, key=lambda said: said.occasion), clocks


def header_day(columns: Columns) -> str | None:
    """The date that a header gives to a column of bare times."""
    days, _ = _days_and_clocks(facts_of(columns.sheet), columns)
    return next((day.text for day in days if ":" not in day.text), None)


def header_zone(columns: Columns) -> str:
    """The time zone that the header block states, if any."""
    return next((v for key, v in columns.sheet.facts if "".join(words_of(key)) in ZONE_KEYS), "")


def _with_time(day: _Said, days: list[_Said], clocks: list[_Said]) -> str:
    """A date with its time of day. The time of a report never joins the date of a sweep."""
    bare = re.sub(MIDNIGHT + "$", "", day.text)
    if ":" in bare:
        return bare
    if day.occasion == FILED:
        clocks = sorted(clocks, key=lambda clock: clock.occasion != FILED)
    joined = [f"{bare} {c.text}" for c in clocks if c.occasion != FILED or day.occasion == FILED]
    joined += [d.text for d in days if d.occasion != FILED and d.text.startswith(bare) and d != day]
    return joined[0] if joined else day.text


def header_time(facts: list[Fact], columns: Columns, dates: DateReader) -> pa.Array | None:
    """The time of the sweep, if the header gives one."""
    days, clocks = _days_and_clocks(facts, columns)
    if not days:
        return None
    day = days[0]
    text = _with_time(day, days, clocks)
    if not (dates.format or looks_like_dates(pa.array([text]))):
        columns.notes.append(f"warning: the time in {text!r} is not read; give --date-format")
        text = day.text
    every = pa.array([said.text for said in days])  # Any may show whether days come first.
    try:
        return dates(pa.array([text]), [header_zone(columns)], lambda: [every])
    except cells.BadCell as bad:
        if day.sure:
            raise InputError(f"the header's date: {bad.problem}.") from None
        columns.notes.append(f"warning: no time is read, since {bad.problem}")
        return None
