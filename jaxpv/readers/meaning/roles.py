"""Which column is the irradiance, the module and so on, and their values in our units."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...data.native_form import PER_CURVE
from ...errors import InputError
from ..parsing import cells, lists
from ..parsing.dates import DateReader, looks_like_dates
from ..parsing.labels import Label, parse_label
from ..parsing.units import Unit, in_our_units, plain
from ..parsing.vocabulary import NATIVE, PLAIN, QUANTITIES
from .columns import KELVIN_BELOW, SAMPLE_ROWS, Columns
from .conditions import PERCENT_BELOW, is_set_point
from .occasions import TIME_ROLES, occasion
from .string_labels import joined
from .sweep_times import times_of_the_sweep
from .time_columns import Clock, find_clock, timestamps

CURVE_ROLES = ("curve_id", "module_id", "irradiance", "temp_cell", "cells_in_series", "area")
_CONDITIONS = ("irradiance", "temp_cell", "cells_in_series")
_LEADING = 10
"""The first values of a column, by which a time is told from other things."""
_LONGEST_ELAPSED = 1e4
"""Smaller numbers are no dates: spreadsheet days passed this in 1927, and Unix time is larger."""
_FEWEST_TO_RISE = 3
"""Two values rise by chance half of the time."""
_TIMER_START = 1.5
"""A timer or a counter starts at 0 or 1."""
_MOST_CELLS = 1e9
"""Far more cells than any string has, and well within what an integer holds."""


def needs_unit(label: Label) -> bool:
    """Whether a label's quantity is written in so many units that none can be assumed."""
    return label.role == "area" or any(word in plain(label.text) for word in ("intens", "illum"))


class Roles:
    """The columns of a sheet that have a meaning for a whole curve or row.

    Attributes:
        places: The column of each role. That of `timestamp` is the first of `clock`.
        optional: The roles whose columns give a warning, not an error, if they cannot be read.
    """

    def __init__(
        self,
        columns: Columns,
        dates: DateReader,
        again: Callable[[], Iterable[pa.Table]],
    ) -> None:
        """`again` yields the sheet's batches afresh, in case the first cannot settle its dates."""
        self.columns, self.dates, self.again = columns, dates, again
        self.places: dict[str, int] = {}
        self.units: dict[str, Unit | None] = {}
        self.clock: Clock | None = None
        self.of_curves = False
        self.optional: set[str] = set()

    def assign(self, roles: Iterable[str], usable: Callable[[int], bool]) -> None:
        """Give each role its surest column, and find the timestamp."""
        roles, columns = (*roles, "timestamp"), self.columns
        self.of_curves = "curve_id" in roles
        if self.of_curves:  # Curves can be fitted without their conditions.
            self.optional = set(_CONDITIONS) - columns.told - set(columns.sheet.labels)
        for role in roles:
            try:
                self._assign(role, usable)
            except InputError as error:
                stated = role in self.columns.told or role in self.columns.sheet.labels
                if stated or not (columns.native or role in self.optional):
                    raise
                # The other columns of a native table are its owner's business.
                self.places.pop(role, None)
                self.columns.notes.append(f"warning: no {role} is read, since {error}")

    def _assign(self, role: str, usable: Callable[[int], bool]) -> None:
        columns = self.columns
        if role == "timestamp":
            timely = times_of_the_sweep(columns, usable) if self.of_curves else usable
            named = {r: k for r in TIME_ROLES if (k := self._surest(r, timely)) is not None}
            spare = [0] if not columns.labels[0].text.strip("#") and usable(0) else []
            self.clock = find_clock(columns, named, spare)
            place = self.clock.columns[0] if self.clock else None
            if place is not None and not columns.told.intersection(TIME_ROLES):
                text = columns.labels[place].text
                guessed = occasion(text) is not None and parse_label(text).role is None
                self.optional |= {role} if guessed and self.of_curves else set()
        else:
            place = self._surest(role, usable)
        if place is not None:
            self.places[role] = place
            self.units[role] = columns.unit_of(role, place) if role in QUANTITIES else None
            if columns.native and columns.labels[place].text != role:
                self._read(role, columns.first)

    def _measured(self, found: list[int]) -> list[int]:
        """Of several columns for one condition, those that surely give it as it was measured."""
        columns, labels = self.columns, self.columns.labels
        if len(found) == 1 or columns.native:
            return found
        found = [k for k in found if labels[k].unit or not labels[k].aside] or found
        found = [k for k in found if not is_set_point(labels[k])] or found
        if labels[found[0]].role != "irradiance" or not any(labels[k].unit for k in found):
            return found
        bare = (
            k for k in found if not labels[k].unit and "irradiance" not in columns.options.units
        )
        small = {k for k in bare if (columns.leading_numbers(k, SAMPLE_ROWS) < PERCENT_BELOW).all()}
        return [k for k in found if k not in small]

    def _surest(self, role: str, usable: Callable[[int], bool]) -> int | None:
        labels = self.columns.labels
        has_own = self.columns.native and "timestamp" in self.columns.sheet.labels
        if role in ("date", "time") and has_own and role not in self.columns.told:
            return None
        found = [k for k, label in enumerate(labels) if label.role == role and usable(k)]
        found = [k for k in found if role in self.columns.told or self.credible(k)]
        if not found:
            return None
        found = self._measured(found) if role in QUANTITIES else found
        best = min(labels[k].rank for k in found)
        found = [k for k in found if labels[k].rank == best]
        found = [k for k in found if labels[k].text == role] or found
        if role.endswith("_id"):
            if len(found) > 1 and best >= PLAIN:
                return None
            for word in ("id", "seri"):  # An id or a serial number is surer than a name.
                found = [k for k in found if word in plain(labels[k].text)] or found
        if role in TIME_ROLES:  # Local time beside UTC says the same.
            found = [k for k in found if labels[k].aside.lower() in ("utc", "gmt")] or found
        if len(found) > 1 and not all(self._same(found[0], k) for k in found[1:]):
            raise self.columns.refuse_choice(role, found)
        return found[0]

    def _same(self, k: int, other: int) -> bool:
        return bool(self.columns.sample(k).equals(self.columns.sample(other)))

    def credible(self, k: int) -> bool:
        """Whether a column's values suit the role that an everyday word suggests for it."""
        columns = self.columns
        label, sample = columns.labels[k], columns.sample(k)
        has_unit = label.unit or label.role in columns.options.units or cells.written_unit(sample)
        if needs_unit(label) and not has_unit:
            return label.text == "area" and columns.sheet.typed and cells.is_numeric(sample)
        if label.role == "timestamp" and not columns.sheet.columnar and self._is_elapsed(k):
            return False
        if label.rank == NATIVE and label.role not in ("date", "time"):
            return True
        if label.role in ("timestamp", "date"):
            return looks_like_dates(sample) or bool(self.dates.format and label.rank <= PLAIN)
        if label.role not in (*QUANTITIES, "cells_in_series"):
            return True
        if label.text.lower() == "t" and not has_unit and self._counts_up(k):
            return False
        if cells.is_text(sample):
            return bool(cells.matches(sample[:SAMPLE_ROWS], r"^\W{0,2}\d|^$").any())
        return cells.is_numeric(sample) or cells.is_list(sample)

    def _is_elapsed(self, k: int) -> bool:
        """Whether a column of times holds only the seconds since a sweep began."""
        values = self.columns.leading_numbers(k, _LEADING)
        return len(values) > 0 and bool((values < _LONGEST_ELAPSED).all())

    def _counts_up(self, k: int) -> bool:
        """Whether a column rises from about zero, or is as large as a time is."""
        values = self.columns.leading_numbers(k, _LEADING)
        if len(values) < _FEWEST_TO_RISE:
            return looks_like_dates(self.columns.sample(k))
        from_zero = (np.diff(values) > 0).all() and abs(values[0]) < _TIMER_START
        too_hot = values[0] > KELVIN_BELOW  # For a temperature in any unit.
        return bool(from_zero or too_hot)

    def used(self) -> set[int]:
        """The columns that need not be carried. A typed table keeps its owner's names too."""
        columns = self.columns
        if columns.sheet.typed:
            return {k for role, k in self.places.items() if columns.labels[k].text == role}
        return {
            *self.places.values(),
            *columns.listing,
            *(self.clock.columns if self.clock else ()),
        }

    def values(self, batch: pa.Table) -> dict[str, pa.Array]:
        """The columns that have a role, converted."""
        found = {role: self._read_or_warn(role, batch) for role in self.places}
        for role, parts in self.columns.composed.items():
            found[role] = joined([self._names(batch, k) for k in parts])
        return found

    def _names(self, batch: pa.Table, k: int) -> pa.Array:
        with self.columns.reading(batch, k) as column:
            return cells.names(column)

    def _read_or_warn(self, role: str, batch: pa.Table) -> pa.Array:
        """A role's values. In a column that is not needed, a bad cell is a missing value."""
        try:
            return self._read(role, batch)
        except InputError as error:
            if role not in self.optional:
                raise
            self.columns.notes.append(f"warning: some {role} is not read, since {error}")
        k = self.places[role]
        if role != "timestamp" and cells.is_text(column := batch.column(k).chunk(0)):
            sound = pc.if_else(cells.matches(column, cells.NUMBER), column, None)
            with suppress(InputError):
                return self._read(role, batch.set_column(k, str(k), sound))
        return pa.nulls(len(batch), PER_CURVE.field(role).type)

    def _read(self, role: str, batch: pa.Table) -> pa.Array:
        if role == "timestamp" and self.clock:
            return timestamps(self.columns, self.clock, self.dates, batch, self.again)
        if role.endswith("_id"):
            return self._names(batch, self.places[role])
        with self.columns.reading(batch, self.places[role]) as column:
            at_every_point = cells.is_list(column) or (
                cells.is_text(column) and lists.holds_lists(column)
            )
            read = lists.means if at_every_point else cells.numbers
            values = in_our_units(read(column, self.columns.mark), self.units[role])
            if role != "cells_in_series":
                return values
            counts = (values.fill_null(1) if values.null_count else values).to_numpy()
            bad = (counts % 1 != 0) | (np.abs(counts) > _MOST_CELLS)
            cells.first_bad(bad, column, "is not a number of cells")
            return values.cast(pa.int64())

    def sources(self) -> dict[str, list[int]]:
        """All the columns that each role is made of."""
        found = {role: [k] for role, k in self.places.items()} | self.columns.composed
        return found | (
            {"timestamp": self.clock.columns} if "timestamp" in found and self.clock else {}
        )

    def describe(self) -> list[str]:
        """Notes on which column became what."""
        return [
            f"{role} from column{'s' * (len(ks) > 1)} {self.columns.listed(ks)}"
            for role, ks in self.sources().items()
        ]
