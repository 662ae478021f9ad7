"""An id for each alert that lasts from night to night, though more curves move its onset or its cause."""

import hashlib
import re
from collections import defaultdict
from itertools import count
from typing import Any

import pandas as pd

from ...data.text_columns import TEXT
from ..peers.record import IDENTITY

SAME_ONSET = pd.Timedelta(days=45)
WITHDRAWN = " The record no longer shows it."


def _finding(message: str, site: Any) -> str:
    """A message's first sentence, which says what was seen. The others would send a crew.

    The site's name is the only text of the user's in it, and may have full stops of its own.
    """
    name = re.escape(f" modules at {site} seemed ")
    return re.sub(rf"^((?:[\d,]+{name})?.*?\.) .*", r"\1", message, flags=re.DOTALL)


def _subjects(table: pd.DataFrame) -> list[tuple[str, ...]]:
    # Plain strings, as pandas drops a NUL from some types of column and not from others.
    columns = (table[name].astype(object).fillna("") for name in IDENTITY)
    return list(zip(*columns, strict=True))


def _distance(new: Any, old: Any) -> tuple[int, float] | None:
    """How unlike an earlier alert of the same unit is; None if it cannot be the same one."""
    apart = (
        pd.Timedelta(0)
        if pd.isna(new.timestamp - old.timestamp)
        else abs(new.timestamp - old.timestamp)
    )
    if new.cause != old.cause:
        renamed = pd.notna(new.module_id) and pd.isna(old.closed) and apart < SAME_ONSET / 2
        return (2, apart.total_seconds()) if renamed else None
    if new.timestamp > old.closed or old.timestamp > new.closed:
        return None
    return int(pd.isna(new.closed) != pd.isna(old.closed)), apart.total_seconds()


def _with_units(earlier: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    """Alerts stored without an inverter belong to the only unit of their name, if there is just one."""
    if "inverter" in earlier:
        return earlier.reset_index(drop=True)
    only = units.drop_duplicates("module_id", keep=False).set_index("module_id")["inverter"]
    return earlier.assign(inverter=earlier["module_id"].map(only)).reset_index(drop=True)


def still_open(earlier: pd.DataFrame | None, units: pd.DataFrame) -> set[tuple[int, str]]:
    """The number of the unit, and the cause, of each stored alert that is open."""
    if earlier is None:
        return set()
    earlier = _with_units(earlier, units).reindex(columns=[*IDENTITY, "cause", "state", "keep"])
    earlier = earlier[(earlier["state"] == "open") & earlier["keep"].astype(bool)]
    number = {subject: k for k, subject in enumerate(_subjects(units))}
    pairs = zip(_subjects(earlier), earlier["cause"], strict=True)
    return {(number[subject], cause) for subject, cause in pairs if subject in number}


def identify(
    alerts: pd.DataFrame, earlier: pd.DataFrame | None, units: pd.DataFrame, latest: pd.Series
) -> list[pd.DataFrame]:
    """The alerts with their `alert_id`; and the earlier ones that were not found again, as closed.

    Args:
        latest: The time of each site's last curve.
    """
    if earlier is None:
        earlier = alerts[:0].assign(alert_id="", keep=False)
    earlier = _with_units(earlier, units).reindex(columns=[*alerts, "alert_id", "keep"])
    earlier["closed"] = pd.to_datetime(earlier["closed"], utc=True).dt.as_unit("us")
    olds = defaultdict(list)
    for subject, old in zip(_subjects(earlier), earlier.itertuples(), strict=True):
        olds[subject].append(old)
    subjects, news = _subjects(alerts), list(alerts.itertuples())
    pairs = [
        (distance, k, old.alert_id)
        for k, subject in enumerate(subjects)
        for old in olds[subject]
        if (distance := _distance(news[k], old))
    ]
    ids, used, taken = [""] * len(alerts), set(), set(earlier["alert_id"])
    for _, k, name in sorted(pairs):
        if not ids[k] and name not in used:
            ids[k] = name
            used.add(name)
    for k, subject in enumerate(subjects):
        texts = ("\0".join([*subject, news[k].cause, str(n)]) for n in count())
        fresh = (hashlib.sha256(text.encode()).hexdigest()[:16] for text in texts)
        ids[k] = ids[k] or next(name for name in fresh if name not in taken)
        taken.add(ids[k])
    gone = earlier[~earlier["alert_id"].isin(used) & earlier["keep"].astype(bool)]
    lasted, now = gone["state"] != "closed", latest.reindex(gone["site"].astype(object).fillna(""))
    message = gone["message"].astype(TEXT)
    seen = list(map(_finding, message.fillna(""), gone["site"]))
    gone = gone.assign(
        state="closed",
        closed=gone["closed"].fillna(now.set_axis(gone.index)),
        message=message.mask(lasted, pd.Series(seen, gone.index, TEXT) + WITHDRAWN),
    )
    return [alerts.assign(alert_id=ids), gone]
