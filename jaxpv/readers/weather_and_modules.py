"""Joining weather to curves by the nearest time, and a module table by `module_id`."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..data.native_form import concatenate, put
from ..data.sensors import count_impossible, without_impossible
from ..errors import InputError
from .options import ReadOptions
from .side_tables import read_table, side_options
from .unmatched import why_unmatched
from .user_tables import read_modules

_ZONES = pd.Timedelta(hours=26)
"""No two time zones differ by more."""


def _filled(curves: pa.Table, other: pa.Table, rows: pa.Array, keys: list[str]) -> pa.Table:
    """Curves with the other table's columns. What a curve says of itself stands."""
    for name in other.drop_columns(keys).column_names:
        found = other[name].take(rows)
        if name in curves.column_names:
            both = concatenate([curves.select([name]), pa.table({name: found})])[name]
            found = pc.coalesce(both[: len(curves)], both[len(curves) :])
        curves = put(curves, name, found) if name not in ("voltage", "current") else curves
    return curves


def _has(table: pa.Table, name: str) -> bool:
    return name in table.column_names and table[name].null_count < len(table)


def _share(rows: pa.Array) -> str:
    return "some curves have" if rows.null_count < len(rows) else "its curves have"


class Joins:
    """The tables that the options name, read once for any number of files."""

    def __init__(self, options: ReadOptions) -> None:
        self.options, self.weather, self.modules = options, None, None
        self.doubts: list[str] = []
        self.carried: list[str] = []
        if options.weather:
            own, notes = side_options(options, "weather."), list[str]()
            weather = read_table(options.weather, ["timestamp"], own, notes)
            self.doubts = [f"{n} in {options.weather}" for n in notes if n.startswith("warning")]
            weather, impossible = without_impossible(weather)
            self.doubts += [
                f"warning: {n}" for n in count_impossible(impossible, f"{options.weather}")
            ]
            self.weather = weather.filter(pc.is_valid(weather["timestamp"])).sort_by("timestamp")
        if options.modules:
            own = side_options(options, "modules.")
            self.modules = read_modules(options.modules, own, self.carried)
            ids = self.modules["module_id"].to_pandas().dropna()
            if ids.duplicated().any():
                twice = ids[ids.duplicated()].iloc[0]
                raise InputError(f"{options.modules}: module {twice!r} has two rows. Keep one.")

    def __call__(self, curves: pa.Table, notes: list[str]) -> pa.Table:
        """The curves, with the module table's columns and then the weather's."""
        if self.modules is not None:
            notes += self.carried
            known = self.modules["module_id"].combine_chunks()
            rows = pc.index_in(curves["module_id"], known, skip_nulls=True)
            curves = _filled(curves, self.modules, rows, ["module_id"])
            if rows.null_count:
                lost = curves["module_id"].filter(rows.is_null()).unique().to_pylist()
                why = why_unmatched("module_id", lost, known.to_pylist())
                notes.append(f"warning: {_share(rows)} no row in {self.options.modules}: {why}")
        if self.weather is not None:
            notes += self.doubts
            by = [n for n in ("module_id", "site") if _has(self.weather, n) and _has(curves, n)]
            rows = self._nearest(curves, self.weather, by)
            if rows.null_count:
                why = self._why_no_weather(curves.filter(rows.is_null()), self.weather, by)
                notes.append(f"warning: {_share(rows)} no reading in {self.options.weather}{why}")
            curves = _filled(curves, self.weather, rows, ["timestamp", *by])
        return curves

    def _why_no_weather(self, lost: pa.Table, weather: pa.Table, by: list[str]) -> str:
        """The end of a sentence, with the likely cause for some curves that were not joined."""
        if not _has(lost, "timestamp"):
            return ", as they have no time. Name its column with --column timestamp=NAME"
        for name in by:
            ours, theirs = (t[name].cast(pa.string()).unique().to_pylist() for t in (lost, weather))
            if strangers := sorted(set(ours) - set(theirs), key=str):
                return f": {why_unmatched(name, strangers, theirs)}"
        times, logged = (t["timestamp"].to_pandas().dropna() for t in (lost, weather))
        if len(logged) and max(times.min() - logged.max(), logged.min() - times.max()) > _ZONES:
            return (
                f", which runs from {logged.min().date()} to {logged.max().date()}. "
                "Give the weather of their days, or check --date-format"
            )
        return (
            f" within {self.options.weather_tolerance:g} s; "
            "check --timezone and --weather-tolerance"
        )

    def _nearest(self, curves: pa.Table, weather: pa.Table, by: list[str]) -> pa.Array:
        left, right = (
            pd.DataFrame(
                {
                    "time": t["timestamp"].to_pandas(),
                    **{n: t[n].cast(pa.string()).fill_null("").to_pandas() for n in by},
                }
            )
            for t in (curves, weather)
        )
        left = left.dropna().sort_values("time")
        tolerance = pd.Timedelta(seconds=self.options.weather_tolerance)
        found = pd.merge_asof(
            left,
            right.assign(row=right.index),
            "time",
            by=by or None,
            tolerance=tolerance,
            direction="nearest",
        )
        rows = np.full(len(curves), np.nan)
        rows[left.index] = found["row"]
        return pa.array(rows, from_pandas=True).cast(pa.int64())
