"""Which columns tell the time: one timestamp, a date and a clock, or a column for each part."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..parsing import cells
from ..parsing.dates import DateReader, looks_like_dates, zone_named
from ..parsing.units import plain
from .columns import Columns
from .header_times import CLOCK, MIDNIGHT, ZONE_KEYS, header_day, header_zone
from .occasions import words_of

_OFFSET = r"(?:Z|[-+]\d\d:?\d\d)"
_DAY_ZERO = r"^(1899|1900|1970)-\d\d-\d\d[T ]"
"""The date that a program puts before a bare time of day."""
_PARTS = (
    ("year", "ano", "jahr"),
    ("month", "mes", "monat"),
    ("day", "dia", "tag"),
    ("hour", "hora", "stunde"),
    ("minute", "minuto", "min"),
    ("second", "segundo", "sekunde"),
)
_TOP_ROWS = 50
"""The rows that show the form of a column of times; the first few may be empty."""
_DATE_PARTS = 3
"""Year, month and day must be there. The rest of `_PARTS` are 0 if they are not."""


class Clock(NamedTuple):
    """The columns that a timestamp is made of, and how to make it from a batch."""

    columns: list[int]
    join: Callable[[pa.Table], pa.Array]


def _text(batch: pa.Table, k: int) -> pa.Array:
    return batch.column(k).chunk(0).cast(pa.string())


def _time_of_day(batch: pa.Table, k: int) -> pa.Array:
    if pa.types.is_duration(batch.column(k).type):  # Since midnight.
        micros = batch.column(k).chunk(0).cast(pa.duration("us"), safe=False).cast(pa.int64())
        text = micros.cast(pa.timestamp("us")).cast(pa.string())
    else:
        text = _text(batch, k)
    return pc.replace_substring_regex(text, _DAY_ZERO, "")


def _day(batch: pa.Table, k: int) -> pa.Array:
    return pc.replace_substring_regex(_text(batch, k), f"{MIDNIGHT}{_OFFSET}?$", "")


def _with_zone(times: pa.Array, zones: pa.Array) -> pa.Array:
    """Times with their zones after them, but for those that have one already."""
    ends_in_clock = cells.matches(times, r"^[^:]*:\d\d(:[\d.,]+)?( ?[aApP][mM])?$")
    both = pc.binary_join_element_wise(times, zones.fill_null(""), " ")
    return pc.if_else(ends_in_clock, pc.utf8_trim_whitespace(both), times)


def _zoned(columns: Columns, clock: Clock) -> Clock:
    """A clock that heeds a column of zones or offsets, if there is one."""
    for k, label in enumerate(columns.labels):
        if "".join(words_of(label.text)) in ZONE_KEYS and cells.is_text(columns.sample(k)):
            names = cells.names(columns.sample(k)).drop_null().unique().to_pylist()
            if names and all(map(zone_named, names)):
                return clock._replace(join=partial(_join_zone, clock, k))
    return clock


def _join_zone(clock: Clock, k: int, batch: pa.Table) -> pa.Array:
    return _with_zone(clock.join(batch).cast(pa.string()), _text(batch, k))


def _from_parts(columns: Columns) -> Clock | None:
    texts = [plain(label.text) for label in columns.labels]
    found: list[int] = []
    for names in _PARTS:
        k = next((k for k, text in enumerate(texts) if text in names), None)
        if k is None or not len(columns.leading_numbers(k, _TOP_ROWS)):
            break
        found.append(k)

    def join(batch: pa.Table) -> pa.Array:
        parts = [pc.utf8_lpad(_text(batch, k), 2, "0") for k in found]
        parts += ["00"] * (len(_PARTS) - len(found))
        day = pc.binary_join_element_wise(*parts[:_DATE_PARTS], "-")
        time = pc.binary_join_element_wise(*parts[_DATE_PARTS:], ":")
        return pc.binary_join_element_wise(day, time, " ")

    return Clock(found, join) if len(found) >= _DATE_PARTS else None


def find_clock(columns: Columns, named: dict[str, int], spare: list[int]) -> Clock | None:
    """How to tell each row's time.

    Args:
        named: The columns whose labels say `timestamp`, `date` or `time`.
        spare: Columns without a label, which may hold dates all the same.
    """
    top, time = columns.first[:_TOP_ROWS], named.get("time")
    ticks = time is not None and cells.matches(_time_of_day(top, time), CLOCK).any()
    dated = [] if ticks or time is None else [time]
    days = [
        *(named[role] for role in ("timestamp",) if role in named),
        *(k for k in dated if looks_like_dates(columns.sample(k)) or "time" in columns.told),
        *(named[role] for role in ("date",) if role in named),
        *(k for k in spare if looks_like_dates(columns.sample(k), counts=False)),
    ]
    day, header = (days[0], None) if days else (None, header_day(columns))
    bare = header or (day is not None and not cells.matches(_day(top, day), ":").any())
    if time is not None and ticks and bare:

        def join(batch: pa.Table) -> pa.Array:
            date = header if day is None else _day(batch, day)
            both = pc.binary_join_element_wise(date, _time_of_day(batch, time), " ")
            both = pc.utf8_trim_whitespace(both)
            if day is None:
                return both
            offsets = pc.extract_regex(_text(batch, day), f"{MIDNIGHT}(?P<zone>[-+][\\d:]+)$")
            return _with_zone(both, pc.struct_field(offsets, "zone"))

        return _zoned(columns, Clock([*days[:1], time], join))
    if day is not None:
        return _zoned(columns, Clock([day], lambda batch: batch.column(day).chunk(0)))
    return _from_parts(columns)


def timestamps(
    columns: Columns,
    clock: Clock,
    dates: DateReader,
    batch: pa.Table,
    again: Callable[[], Iterable[pa.Table]],
) -> pa.Array:
    """A batch's times. `again` yields all batches afresh, in case this cannot settle its dates."""

    def whole() -> Iterator[pa.Array]:
        return (clock.join(other).unique() for other in again())

    zones = [*(columns.labels[k].aside for k in clock.columns), header_zone(columns)]
    with columns.reading(batch, clock.columns[0]):
        return dates(clock.join(batch), zones, whole)
