"""What is wrong with a whole inverter: it is out, it seldom finishes a scan, or it is overdue.

Each is one fault, however many strings it has. The rows have `COLUMNS`.
"""

import numpy as np
import pandas as pd

from ..peers.life import OUT
from ..peers.record import Record
from ..validity.scans import UNFINISHED

OUT_FOR = 2
"""Scans, or days with curves, in a row. One may be a restart or a curtailment."""
FEWEST_SCANS, REMEMBERED, SELDOM = 3, 12, 0.5
"""Of at least so many scans, and at most the latest so many, finishing under this share is seldom."""
OVERDUE, OVERDUE_GAPS, MISSED_DAYS = pd.Timedelta(days=30), 2, 2
"""An inverter is overdue after so long, and so many times its longest pause, in which others of
its site were scanned on so many days."""
COLUMNS = ["site", "inverter", "timestamp", "before", "closed", "kind", "trouble", "size", "loss"]


def _scans(record: Record, life: np.ndarray, snowy: np.ndarray) -> pd.DataFrame:
    """A row for each round of each inverter: whether it was `out`, and whether `unfinished`."""
    states = record.curves["state"]
    rows = record.readings[["round", "timestamp"]].assign(
        **{name: record.of_reading(name) for name in ("site", "inverter")},
        out=(life == OUT) & ~snowy,
        skipped=record.by_reading((states == "skipped").to_numpy(float)),
    )
    telling = record.by_reading((states != "night").to_numpy(float)) > 0
    rows = rows[telling & ~((life == OUT) & snowy) & (record.of_reading("amp") > 0)]
    groups = rows.dropna(subset=["inverter", "timestamp"]).groupby(
        ["site", "inverter", "round"], dropna=False
    )
    found = groups.agg(
        timestamp=("timestamp", "min"), out=("out", "all"), skipped=("skipped", "mean")
    )
    found["unfinished"] = found["out"] | (found["skipped"] > UNFINISHED)
    return found.reset_index().sort_values("timestamp")


def _troubles(scans: pd.DataFrame, others: pd.Series) -> list[tuple]:
    """One inverter's, as `COLUMNS` from `timestamp` on. `others` are the times of its site's scans."""
    times, out = scans["timestamp"].tolist(), scans["out"].to_numpy()
    unfinished = scans["unfinished"].to_numpy()[-REMEMBERED:]
    # An inverter that has always been this way is not out now; it only fails to scan.
    habit = unfinished[: len(unfinished) - np.argmin(np.r_[out[::-1], False][: len(unfinished)])]
    if len(habit) >= FEWEST_SCANS and habit.mean() > 1 - SELDOM:
        since = times[np.argmax(unfinished) - len(unfinished)]
        return [(since, since, pd.NaT, "silence", "unfinished", 100 * unfinished.mean(), np.nan)]
    edges = np.flatnonzero(np.diff(out, prepend=False, append=False)).reshape(-1, 2)
    found = [
        (times[first], times[max(first - 1, 0)], [*times, pd.NaT][end], "step", "out", 100.0, 1.0)
        for first, end in edges.tolist()
        if end - first >= OUT_FOR
    ]
    pause = scans["timestamp"].diff().max()
    later = others[others > times[-1]].dt.floor("D")
    left_behind = not out[-1] and later.nunique() >= MISSED_DAYS and pause >= pd.Timedelta(days=1)
    if left_behind and later.max() - times[-1] > max(OVERDUE, OVERDUE_GAPS * pause):
        found.append((times[-1], times[-1], pd.NaT, "silence", "overdue", 100.0, np.nan))
    return found


def inverter_faults(record: Record, life: np.ndarray, snowy: np.ndarray) -> pd.DataFrame:
    """The faults of whole inverters. `life` and `snowy` are each reading's."""
    rows = []
    if record.units["inverter"].notna().any():
        for site, here in _scans(record, life, snowy).groupby("site", dropna=False):
            # Without a site, the other inverters may be anywhere, and on any schedule.
            others = here["timestamp"][: len(here) * pd.notna(site)]
            for name, scans in here.groupby("inverter"):
                rows += [(site, name, *trouble) for trouble in _troubles(scans, others)]
    return pd.DataFrame(rows, columns=COLUMNS).assign(cause="inverter")
