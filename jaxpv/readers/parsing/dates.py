"""Dates and times in their usual forms, as UTC timestamps."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ...data.plausible_times import implausible
from ...errors import UsageError
from ..options import ReadOptions
from .cells import NUMBER, BadCell, blank, first_bad, is_legible, is_text, matches, numbers

Whole = Callable[[], Iterable[pa.Array]]
"""Yields a whole file's column again, a batch at a time."""
STAMP = pa.timestamp("us", "UTC")
_MONTHS = (
    "jan|ene|jän", "feb", "mar|mär|mrz", "apr|abr", "may|mai", "jun", "jul", "aug|ago", "sep|set",
    "oct|okt", "nov", "dec|dic|dez",
)  # fmt: skip
# Only abbreviations that mean one thing the world over.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pdt": -7, "jst": 9}
_ZONES |= {"pst": -8, "aest": 10, "aedt": 11, "hst": -10}
_WEEKDAY = r"(?:[a-zä]{2,10}\.?,? +)??"
_DATE = (
    r"(?P<a>\d{1,4}|[a-zä]{3,10})(?:st|nd|rd|th)?[-./_ ]+(?:de )?"
    r"(?P<b>\d{1,2}|[a-zä]{3,10})(?:st|nd|rd|th)?[-./_, ]+(?:de )?(?P<c>\d{1,4})"
)
_TIME = (
    r"(?:[t_, ]+| - | at )(?P<hour>\d{1,2})[:.h_-](?P<minute>\d\d)"
    r"(?:[:._-](?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)?"
    r" ?(?P<zone>[a-z]{0,4} ?(?:[-+]\d\d?(?::?\d\d)?)?)"
)
_FORM = f"^{_WEEKDAY}{_DATE}(?:{_TIME})?$"
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t_ -]?(\d\d):?(\d\d):?(\d\d)?)?(z?)$"
_REWRITES = (  # Other forms, put into that one.
    (r"[\s\x{a0}\x{202f}]+", " "),
    ("−", "-"),
    (r"(\d\d:?\d\d) \([a-z ]+ time\)$", r"\1"),  # GMT-0700 (Pacific Daylight Time)
    (r" ?[(\[]([a-z]{0,4} ?(?:[-+][\d:]+)?)[)\]]$", r" \1"),  # 12:00 (GMT-7)
    (_COMPACT, r"\1-\2-\3 \4:\5:\6\7"),
    (r" ::z?$|:(z?)$", r"\1"),
    (r"^(\d\d?:\d\d[\d:.]*(?: ?[ap]m)?)(?:,| -)? (.*\d)$", r"\2 \1"),  # 12:00 14.03.2024
    (r"^(.* \d\d?) (\d\d?:[\d:]+(?: [a-z]{3,4})?) (\d{4})$", r"\1 \3 \2"),  # Mar 14 12:00 2024
)  # fmt: skip
_ISO = r"^(19|20)\d\d-\d\d-\d\d([T ]\d\d:\d\d|$)"
_PLACE = r"[ \[]+(?P<place>[A-Z][a-z]+/[A-Za-z_/-]+)\]?$"
_COUNT = r"^([3-6]\d{4}([.,]\d+)?|1\d{9}(\d{3}){0,3}(\.\d+)?|1\.\d+e\+\d+)$"
"""Spreadsheet days or Unix time, in the years that a measurement can be from."""
_CURE = "is not a date in a known form; give the form with --date-format, like '%d/%m/%Y %H:%M'"
_TOO_FAR_OFFSET = 15
"""Hours. No zone is more than 14 from UTC."""
_TOP_ROWS, _MOSTLY_DATES = 50, 0.5
"""Over this share of a column's first values must be dates, so one bad cell does not hide it."""
_CENTURY_PIVOT = 70
"""A year of two digits is from 1970 to 2069."""
_AFTER_DAY, _BEFORE_DAY = 2e4, 8e4
"""Counts between these are spreadsheet days, from 1954 to 2119."""
_UNIX_EPOCH_DAY, _DAY_SECONDS = 25569, 86400
"""The spreadsheet day of 1 January 1970, and the seconds in a day."""
_AFTER_SECOND, _BEFORE_SECOND = 1e8, 5e9
"""Unix times from 1973 to 2128. They are less than 1000 times apart, so size tells the unit."""
_BEFORE_NANOSECOND = 5e18
"""`_BEFORE_SECOND` in ns, the finest unit that is read."""


def utc_offset(text: str) -> float | None:
    """Hours east of Greenwich in a text like CEST, UTC+1 or -05:30."""
    found = re.fullmatch(r"([a-z]*) ?(?:([-+])(\d\d?):?(\d\d)?)?", text.strip().lower())
    if not found or (found[1] not in _ZONES and (found[1] or not found[2])):
        return None
    hours = int(found[3] or 0) + int(found[4] or 0) / 60
    if hours >= _TOO_FAR_OFFSET:
        return None
    return _ZONES.get(found[1], 0) + (-hours if found[2] == "-" else hours)


def zone_named(text: str) -> tzinfo | None:
    """The zone that an offset or a name such as Europe/Madrid stands for."""
    bracketed = re.match(r"\((.*?)\)", text)  # Windows writes (UTC+01:00) Amsterdam, Berlin.
    if (hours := utc_offset(bracketed[1] if bracketed else text)) is not None:
        return timezone(timedelta(hours=hours))
    try:
        return ZoneInfo(text) if "/" in text else None
    except (KeyError, ValueError, OSError):
        return None


def _parts(text: pa.Array) -> pd.DataFrame:
    """The groups of `_FORM` in each text."""
    text = pc.utf8_lower(pc.replace_substring_regex(text, _PLACE, ""))
    for pattern, replacement in _REWRITES:
        text = pc.replace_substring_regex(text, pattern, replacement)
    found = pc.extract_regex(text, _FORM)
    return pd.DataFrame({f.name: pc.struct_field(found, f.name).to_pandas() for f in found.type})


def looks_like_dates(cells: pa.Array, counts: bool = True) -> bool:
    """Whether a column's first values are dates. With `counts`, days or seconds will do."""
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return True
    if not is_legible(cells):
        return False
    text = pc.utf8_trim_whitespace(cells.drop_null()[:_TOP_ROWS].cast(pa.string()))
    text = text.filter(pc.invert(blank(text)))
    dated = matches(text, _ISO) | (matches(text, _COUNT) & counts)
    if not len(text):
        return False
    return bool(dated.all() or (dated | _parts(text)["a"].notna()).mean() > _MOSTLY_DATES)


def _figures(parts: pd.DataFrame, name: str) -> np.ndarray:
    text = parts[name].fillna("")
    values = np.array(pd.to_numeric(text.str.replace(",", "."), errors="coerce"), float)
    if name in "ab" and np.isnan(values).any():
        for month, spellings in enumerate(_MONTHS, 1):
            values[text.str.match(f"(?:{spellings})").to_numpy(bool)] = month
    return values


def _undecided(parts: pd.DataFrame) -> np.ndarray:
    """Dates that start with two small numbers, either of which could be the day."""
    pair = parts["a"].fillna("") + "/" + parts["b"].fillna("")
    return pair.str.fullmatch(r"\d\d?/\d\d?").to_numpy(bool)


def _proven_order(text: pa.Array) -> str | None:
    parts = _parts(text)
    a, b = (_figures(parts, name)[_undecided(parts)] for name in "ab")
    if (a > 12).any() or matches(text, r"^\d\d?\.\d\d?\.\d").any():  # No one writes month.day.year.
        return "day-first"
    return "month-first" if (b > 12).any() else None


class DateReader:
    """Reads one file's dates, and remembers whether its days or its months come first."""

    def __init__(self, options: ReadOptions) -> None:
        self.format = options.date_format if "%" in (options.date_format or "") else None
        self.order = None if self.format else options.date_format
        self.zone: tzinfo | None = None
        if options.timezone and options.timezone[0] in "+-":
            if (hours := utc_offset(options.timezone)) is None:
                raise UsageError(f"{options.timezone!r} is no offset from UTC. Write it as +01:00.")
            self.zone = timezone(timedelta(hours=hours))
        elif options.timezone:
            self.zone = ZoneInfo(options.timezone)

    def __call__(
        self, cells: pa.Array, zones: Iterable[str] = (), whole: Whole = tuple
    ) -> pa.Array:
        """Timestamps. `zones` are texts that may name their zone."""
        zone = next(filter(None, map(zone_named, zones)), self.zone or UTC)
        if pa.types.is_null(cells.type) or cells.null_count == len(cells):
            return pa.nulls(len(cells), STAMP)
        if pa.types.is_timestamp(cells.type) and cells.type.tz:
            return cells.cast(STAMP, safe=False)
        if pa.types.is_temporal(cells.type) and looks_like_dates(cells):
            return _localised(cells.cast(pa.timestamp("us"), safe=False).to_pandas(), zone)
        if not is_text(cells):
            cells = numbers(cells).cast(pa.string())
        cells = pc.utf8_trim_whitespace(cells)
        coded = pc.if_else(blank(cells), None, cells).dictionary_encode()
        try:
            return self._from_text(coded.dictionary, zone, whole).take(coded.indices)
        except BadCell as bad:
            raise BadCell(pc.index(coded.indices, bad.row).as_py(), bad.problem) from None

    def _from_text(self, text: pa.Array, zone: tzinfo, whole: Whole) -> pa.Array:
        if self.format:
            return _by_format(text, self.format, zone)
        with suppress(pa.ArrowInvalid):  # ISO 8601 is the quickest to read: with offsets,
            return text.cast(STAMP)
        if matches(text, _ISO).all():
            with suppress(pa.ArrowInvalid):  # or without.
                return _localised(text.cast(pa.timestamp("us")).to_pandas(), zone)
        parts = _parts(text)
        if parts["a"].isna().all() and matches(text, NUMBER).all():
            return _from_count(text, zone)
        first_bad(parts["a"].isna().to_numpy(), text, _CURE)
        local = self._days(text, parts, whole) + _time_of_day(text, parts)
        return _in_own_zones(text, local, parts["zone"].str.strip(), zone)

    def _days(self, text: pa.Array, parts: pd.DataFrame, whole: Whole) -> pd.Series:
        a, b, c = (_figures(parts, name) for name in "abc")
        either = _undecided(parts)
        if self.order is None:
            cure = "may have the year first or last; give --date-format, like '%y-%m-%d %H:%M'"
            first_bad(matches(text, r"^\d\d-\d\d-\d\d\b") & (a <= 31) & (c <= 31), text, cure)
        if self.order is None and (either & (a != b)).any():
            later = (_proven_order(cells.cast(pa.string())) for cells in whole())
            self.order = _proven_order(text) or next(filter(None, later), None)
            cure = "may have the day or the month first; add --date-format day-first or month-first"
            first_bad(either & (a != b) & (self.order is None), text, cure)
        year_first = (a > 31) | _has_figures(parts["a"], 4)
        month_first = np.where(either, self.order == "month-first", parts["a"].str.isalpha())
        year = np.where(year_first, a, c)
        written = parts["a"].where(year_first, parts["c"])
        in_full = _has_figures(written, 4)
        year = np.where(in_full, year, year + np.where(year < _CENTURY_PIVOT, 2000, 1900))
        month = np.where(month_first, a, b)
        day = np.where(year_first, c, np.where(month_first, b, a))
        days = _calendar_days(year, month, day)
        first_bad(np.isnat(days) | ~(in_full | _has_figures(written, 1, 2)), text, _CURE)
        return pd.Series(days)


def _has_figures(text: pd.Series, fewest: int, most: int | None = None) -> np.ndarray:
    return text.str.fullmatch(rf"\d{{{fewest},{most or fewest}}}").to_numpy(bool)


def _calendar_days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Midnights, missing where there is no such day. pandas 2 could give only 1677 to 2262."""
    months = np.nan_to_num(12 * (year - 1970) + month - 1).astype(int).astype("datetime64[M]")
    days = months + np.nan_to_num(day - 1).astype(int).astype("timedelta64[D]")
    real = (month >= 1) & (month <= 12) & (day >= 1) & (days.astype(months.dtype) == months)
    return np.where(real, days, np.datetime64("NaT", "D")).astype("datetime64[us]")


def _by_format(text: pa.Array, form: str, zone: tzinfo) -> pa.Array:
    zoned = "%z" in form.lower()
    try:
        found = pd.to_datetime(text.to_pandas(), format=form, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise UsageError(f"--date-format {form!r} is not valid: {error}") from error
    found = found.dt.as_unit("us")
    for row in np.flatnonzero(found.isna()):  # pandas 2 reads only the years 1677 to 2262.
        try:
            found.iloc[row] = datetime.strptime(text[row].as_py(), form)
        except (ValueError, OverflowError):
            break
    first_bad(found.isna().to_numpy(), text, f"does not match --date-format {form!r}")
    return pa.array(found).cast(STAMP, safe=False) if zoned else _localised(found, zone)


def _time_of_day(text: pa.Array, parts: pd.DataFrame) -> pd.TimedeltaIndex:
    hour, minute, second = np.nan_to_num([_figures(parts, n) for n in ("hour", "minute", "second")])
    first_bad((hour > 24) | (minute >= 60) | (second >= 61), text, _CURE)
    hour = np.where(parts["half"] == "", hour, hour % 12 + 12 * (parts["half"] == "p"))
    return pd.to_timedelta(np.round(1e6 * (3600 * hour + 60 * minute + second)), "us").as_unit("us")


def _in_own_zones(text: pa.Array, local: pd.Series, offsets: pd.Series, usual: tzinfo) -> pa.Array:
    """Clock times as UTC, each by its own offset or place if it has one."""
    places = pc.struct_field(pc.extract_regex(text, _PLACE), "place").fill_null("").to_pandas()
    names = offsets.where(offsets != "", places)
    found = pa.nulls(len(text), STAMP)
    for name in names.unique():
        here, zone = (names == name).to_numpy(), zone_named(name) if name else usual
        cure = "has an unknown time zone; put it in --date-format and give --timezone"
        first_bad(here & (zone is None), text, cure)
        found = pc.if_else(here, _localised(local, zone or usual), found)
    return found


def _localised(local: pd.Series, zone: tzinfo) -> pa.Array:
    """Clock times as UTC. The hour that autumn repeats is taken as its first passing.

    A placeholder is in no zone, and stays as it was written.
    """
    summer, odd = np.ones(len(local), bool), implausible(local)
    aware = local.mask(odd).dt.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
    shifted = pa.array(aware.dt.tz_convert("UTC")).cast(STAMP, safe=False)
    return pc.if_else(odd, pa.array(local).cast(STAMP, safe=False), shifted)


def _from_count(text: pa.Array, zone: tzinfo) -> pa.Array:
    """Spreadsheet days since 1899, or seconds, ms, µs or ns since 1970."""
    values = numbers(text).to_numpy(zero_copy_only=False)
    if ((values > _AFTER_DAY) & (values < _BEFORE_DAY)).all():
        # Spreadsheets save a handful of decimals, which blur the fraction of a second.
        seconds = np.round((values - _UNIX_EPOCH_DAY) * _DAY_SECONDS)
        return _localised(pd.Series(pd.to_datetime(seconds, unit="s")), zone)
    # Every three decades above the earliest time mean the next finer unit: s, ms, µs, ns.
    decades = np.log10(np.maximum(values, _AFTER_SECOND) / _AFTER_SECOND)
    seconds = values / 1000.0 ** np.floor(decades / 3)
    plausible = (seconds > _AFTER_SECOND) & (seconds < _BEFORE_SECOND)
    first_bad(~(plausible & (values < _BEFORE_NANOSECOND)), text, _CURE)
    return pa.array(np.round(seconds * 1e6).astype(np.int64)).cast(STAMP)
