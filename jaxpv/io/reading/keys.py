"""Telling which rows of points belong to one curve."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..schema import concatenate, floats, put

RESTARTS = "\0restarts"
"""A key column that counts how often the sweep has started again."""
_RUN = 4


def _time_marks_points(sample: pd.DataFrame) -> bool:
    """Whether the clock ticks along a sweep, rather than naming the sweep."""
    step = sample["timestamp"].diff().dt.total_seconds()
    ticks = step.notna() & (step != 0)
    for name in ("curve_id", "module_id"):
        if name in sample:
            ticks &= (
                sample[name].eq(sample[name].shift()).fillna(False).astype(bool)
                | sample[name].isna()
            )
    if not ticks.any():
        return False
    jump = sample["voltage"].diff().abs()[ticks].median() / (
        np.ptp(sample["voltage"].dropna()) or 1
    )
    turns = np.sign(sample["voltage"].diff()).replace(0, np.nan).ffill()
    onward = (turns == turns.shift(-2))[ticks].mean() >= 0.5 and (turns == turns.shift(2))[
        ticks
    ].mean() >= 0.5
    return bool(
        (step[ticks] > 0).mean() > 0.98 and step[ticks].median() <= 30 and jump < 0.2 and onward
    )


def _labels_sweeps(sample: pd.DataFrame, name: str) -> bool:
    """Whether each value of a text column has most of the voltage range to itself."""
    groups = sample.groupby(name)["voltage"]
    spans = (groups.max() - groups.min())[groups.size() > _RUN]
    rows = groups.size().sum()
    return (
        rows == len(sample)
        and len(spans) > 1
        and spans.median() > 0.6 * np.ptp(sample["voltage"].dropna())
    )


def choose_keys(first: pa.Table, notes: list[str]) -> list[str]:
    """The columns whose values, together, name a curve."""
    keys = [
        name
        for name in ("curve_id", "module_id", "timestamp", "sweep")
        if name in first.column_names
    ]
    texts = [f.name for f in first.schema if pa.types.is_string(f.type) and f.name not in keys]
    sample = first.select([*keys, *texts, "voltage"]).slice(0, 200_000).to_pandas()
    if not np.isfinite(sample["voltage"]).any():
        return keys
    sample["voltage"] = sample["voltage"].where(np.isfinite(sample["voltage"]))
    if "timestamp" in keys and _time_marks_points(sample):
        keys.remove("timestamp")
        notes.append("the time changes from point to point; a curve has that of its first")
    if not {"curve_id", "timestamp"}.intersection(keys):
        keys += [name for name in texts if _labels_sweeps(sample, name)]
        steps = np.sign(sample["voltage"].diff().dropna())
        keys += [RESTARTS] if abs(steps.sum()) > 0.6 * steps.abs().sum() else []
    named = [repr(name) if name != RESTARTS else "each restart of the sweep" for name in keys]
    notes += [f"curves are told apart by {', '.join(named)}"] if keys else []
    return keys


def filled_down(batches: Iterable[pa.Table], keys: list[str]) -> Iterator[pa.Table]:
    """Rows without any key take those of the row above: people write an id once for a curve."""
    last = None
    for batch in filter(len, batches):
        names = [name for name in keys if name not in (RESTARTS, "sweep")]
        if names and all(batch[name].null_count for name in names):
            table = (
                batch.select(names)
                if last is None
                else pa.concat_tables([last, batch.select(names)])
            )
            keyed = np.any([np.asarray(pc.is_valid(column)) for column in table.columns], axis=0)
            table = table.take(np.maximum.accumulate(np.arange(len(table)) * keyed)[-len(batch) :])
            for name in names:
                batch = put(batch, name, table[name])
        last = batch.select(names)[-1:]
        yield batch


def with_restarts(batches: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Count the jumps from the end of an ordered sweep back to the start of another."""
    count, direction = 0, 0.0
    before, held = np.zeros(0), None
    for batch in chain(batches, [None]):
        last = batch is None
        table = held if last else batch if held is None else concatenate([held, batch])
        if table is None:
            return
        v = pd.Series(np.r_[before, floats(table["voltage"])]).ffill().bfill().to_numpy()
        direction = direction or np.sign(np.sign(np.diff(v)).sum()) or 1.0
        w = pd.Series(np.nan_to_num(v * direction))
        # All of the last few points lie well above all of the next few.
        low_before, high_after = (
            w.rolling(_RUN).min().shift(1),
            w.rolling(_RUN).max().shift(1 - _RUN),
        )
        reach = w.abs().rolling(2 * _RUN).max().shift(1 - _RUN)
        restart = (
            (low_before > high_after) & (-w.diff() > 0.5 * reach) & (reach > 0.05 * w.abs().max())
        ).to_numpy()
        ready = len(table) if last else max(len(table) - _RUN, 0)
        counts = count + np.cumsum(restart[len(before) :][:ready])
        count = counts[-1] if ready else count
        before, held = v[: len(before) + ready][-_RUN:], table[ready:]
        yield table[:ready].append_column(RESTARTS, pa.array(counts, pa.int64()))
