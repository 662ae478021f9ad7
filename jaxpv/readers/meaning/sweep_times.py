"""Which of a table's columns of dates and times are those of its sweeps."""

from collections.abc import Callable

from ..parsing import cells
from ..parsing.dates import looks_like_dates
from ..parsing.vocabulary import LOOSE
from .columns import SAMPLE_ROWS, Columns
from .occasions import FILED, TIME_ROLES, UNSAID, occasion


def _name_unnamed(columns: Columns, own: list[int], dated: list[int]) -> None:
    """Let a column such as 'Started at' give the date, or the time, that no other gives."""
    labels = columns.labels
    roles = {labels[k].role for k in own}
    for k in (k for k in own if labels[k].role is None):
        sample = columns.sample(k)[:SAMPLE_ROWS]
        clock = cells.is_text(sample) and cells.matches(sample, r"^\d\d?:\d\d").any()
        if k in dated and all(labels[other].role is None for other in dated):
            labels[k] = labels[k]._replace(role="timestamp", rank=LOOSE)
            return
        if (k in dated or clock) and not roles & {"time", "timestamp"}:
            labels[k] = labels[k]._replace(role="time", rank=LOOSE)
            return


def times_of_the_sweep(columns: Columns, usable: Callable[[int], bool]) -> Callable[[int], bool]:
    """Which columns may tell the time: not those of a report, if the sweep has its own."""
    labels = columns.labels
    if columns.told.intersection(TIME_ROLES) or "timestamp" in columns.sheet.labels:
        return usable
    whose = {k: o for k, label in enumerate(labels) if (o := occasion(label.text)) is not None}
    own = sorted((k for k in whose if whose[k] < FILED and usable(k)), key=whose.__getitem__)
    dated = [k for k in own if looks_like_dates(columns.sample(k), labels[k].role is not None)]
    if not columns.native:
        _name_unnamed(columns, own, dated)
    if not (dated := [k for k in dated if labels[k].role]):
        return usable
    best = dated[0]
    rivals = {k for k in dated if whose[k] > whose[best] and labels[k].role == labels[best].role}
    rivals -= {k for k in rivals if whose[k] == UNSAID and labels[k].role != "date"}
    return lambda k: usable(k) and k not in rivals and whose.get(k, UNSAID) < FILED
