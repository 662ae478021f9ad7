"""What a crew has done or seen: cleanings, repairs and the like, each at a site or a module."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..data.text_columns import TEXT
from ..errors import InputError
from ..prediction.model_tables import Source, place_of
from ..readers import user_tables

EVENTS = ("cleaned", "repaired", "replaced", "recalibrated", "damaged")
_PLACES = ("site", "inverter", "module_id")
_NAMED = 5
"""The most unknown places that a warning lists."""


def _typed(events: pd.DataFrame) -> pd.DataFrame:
    time = pd.to_datetime(events["timestamp"], utc=True, format="ISO8601").dt.as_unit("us")
    text = events[[*_PLACES, "event"]].astype(TEXT)
    return pd.concat([time, text], axis=1)


def read_events(source: Source) -> pd.DataFrame:
    """`timestamp` in UTC, `site`, `inverter`, `module_id` and `event`, from a file or a table."""
    place = place_of(source, "the events")
    if isinstance(source, pd.DataFrame) and source.empty:
        return from_record({name: [] for name in ("timestamp", *_PLACES, "event")})
    read = user_tables.read_user_table(source, user_tables.EVENTS, ("timestamp",))
    if "event" not in read.frame:
        raise InputError(
            f"{place}: it has no column event. Its columns are {', '.join(read.frame.columns)}."
        )
    events = _typed(read.named(place).reindex(columns=["timestamp", *_PLACES, "event"]))
    word = events["event"].fillna("").str.strip().str.lower()
    if (odd := ~word.isin(EVENTS)).any():
        said = events["event"].fillna("")[odd].iloc[0]
        raise InputError(
            f"{place}: row {odd.argmax() + 1} has the event {said!r}. "
            f"Use one of {', '.join(EVENTS)}."
        )
    if (undated := events["timestamp"].isna()).any():
        raise InputError(
            f"{place}: row {undated.argmax() + 1} has no timestamp that can be read. "
            "Write it like 2024-05-31 or 2024-05-31 14:00."
        )
    return events.assign(event=word)


def as_record(events: pd.DataFrame) -> dict[str, list[Any]]:
    """Events as JSON holds them, so that a store can use them again without the file."""
    plain = events.assign(timestamp=events["timestamp"].map(pd.Timestamp.isoformat)).astype(object)
    return {name: plain[name].where(plain[name].notna(), None).tolist() for name in plain}


def from_record(record: dict[str, list[Any]]) -> pd.DataFrame:
    """The reverse of `as_record`."""
    return _typed(pd.DataFrame(record, dtype=object))


def concern_all(events: pd.DataFrame, inverters: set[Any]) -> np.ndarray:
    """Which of a site's events name no inverter, or were logged on one day for all these."""
    named = events["inverter"].where(events["inverter"].isin(inverters))
    days = named.groupby([events["event"], events["timestamp"].dt.floor("D")])
    return (events["inverter"].isna() | (days.transform("nunique") == len(inverters))).to_numpy()


def _name(site: Any, module: Any) -> str:
    parts = [f"{k} {v!r}" for k, v in (("module", module), ("site", site)) if pd.notna(v)]
    return " at ".join(parts) or "rows with neither a site nor a module_id"


def placed(events: pd.DataFrame, modules: pd.DataFrame) -> pd.DataFrame:
    """The events, each with its site. Those that concern no fit are left out, with a warning.

    A module that is named without a site is meant at each site that has it.

    Args:
        modules: The `module_id` and `site` of the fleet's modules.
    """
    modules = modules.dropna(subset="module_id").drop_duplicates()
    events = events.assign(row=np.arange(len(events)))
    named, sited = events["module_id"].notna(), events["site"].notna()
    found = pd.concat(
        [
            events[~named].merge(modules[["site"]].drop_duplicates()),
            events[named & sited].merge(modules),
            events[named & ~sited].drop(columns="site").merge(modules),
        ]
    )
    lost = events[~events["row"].isin(found["row"])]
    if names := list(dict.fromkeys(map(_name, lost["site"], lost["module_id"]))):
        more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
        warnings.warn(
            f"Some events are left out, as no fits belong to {', '.join(names[:_NAMED])}{more}. "
            "Give each event a site or a module_id, spelt as in the fits.",
            stacklevel=2,
        )
    return _typed(found.sort_values(["timestamp", "row", "site"], ignore_index=True))
