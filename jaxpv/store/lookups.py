"""What a file's curves took from the weather and module tables, as hashes that the ledger keeps.

A *lookup* is a module's id or a stretch of time, with a hash of the rows that a table has for it.
When a table changes, a file need be read again only if one of its lookups gives another hash.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..data.identity import hash_text, mix
from .claims import bits, both, hash_values
from .key_sets import NO_KEYS, among, ranks

LOOKUP = np.dtype([("key", "<u8"), ("rows", "<u8")])
NO_LOOKUPS = np.zeros(0, LOOKUP)
_OPTIONS_KEY = np.zeros(1, np.uint64)
"""Every file looks this up. Its hash is that of the reading options."""


def _hash_rows(table: pa.Table) -> np.ndarray:
    """A hash of each row, in which 7 and 7.0 are alike, and of which columns have any value."""
    hashes = np.zeros(len(table), np.uint64)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if column.null_count < len(column):
            if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
                values = bits(column.cast(pa.float64(), safe=False))
            else:
                values = bits(column) if pa.types.is_timestamp(column.type) else hash_values(column)
            hashes += both(values + np.asarray(column.is_valid()), hash_text(pa.array([name])))
    return hashes


class JoinedTables:
    """The hashes of a job's weather and module tables, either of which may be missing.

    Args:
        tolerance: How far from a curve its weather may have been read, in seconds.
        options: Text that changes with the reading options, but not with the tables.
    """

    def __init__(
        self, weather: pa.Table | None, modules: pa.Table | None, tolerance: float, options: str
    ) -> None:
        self.by_time, self.by_module = weather is not None, modules is not None
        self.stretch_microseconds = int(1e6 * (tolerance + 1))
        keys, rows = [_OPTIONS_KEY], [hash_text(pa.array([options]))]
        if weather is not None:
            # Among readings at one time, the order decides which a curve gets.
            readings = both(_hash_rows(weather), ranks(bits(weather["timestamp"])))
            for step in (-1, 0, 1):
                keys.append(self._time_keys(weather, step))
                rows.append(readings)
        if modules is not None:
            keys.append(hash_values(modules["module_id"]) | np.uint64(1))
            rows.append(_hash_rows(modules))
        self.keys, groups = np.unique(np.concatenate(keys), return_inverse=True)
        self.rows = np.zeros(len(self.keys), np.uint64)
        np.add.at(self.rows, groups, np.concatenate(rows))

    def _time_keys(self, table: pa.Table, step: int = 0) -> np.ndarray:
        """A key for the stretch of time in which each timed row lies, or for one `step`s later."""
        times = pc.drop_null(table["timestamp"])
        if len(times) == 0:
            return NO_KEYS
        times = times.cast(pa.timestamp("us", times.type.tz), safe=False).cast(pa.int64())
        stretches = np.asarray(times) // self.stretch_microseconds + step
        return mix(stretches.view(np.uint64)) | np.uint64(1)

    def _rows_of(self, keys: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return self.rows[places] * among(keys, self.keys)

    def lookups(self, curves: pa.Table) -> np.ndarray:
        """The lookups of some curves."""
        times = self._time_keys(curves) if self.by_time else NO_KEYS
        modules = hash_values(curves["module_id"]) | np.uint64(1) if self.by_module else NO_KEYS
        keys = np.unique(np.concatenate([_OPTIONS_KEY, times, modules]))
        return np.column_stack([keys, self._rows_of(keys)]).view(LOOKUP).ravel()

    def still_give(self, lookups: np.ndarray) -> bool:
        """Whether a file that made these lookups would be read now just as it was then."""
        return len(lookups) > 0 and bool((self._rows_of(lookups["key"]) == lookups["rows"]).all())
