"""The few curves that show each fault, picked from those that monitoring has screened.

Monitoring says which sweeps are live or dead, which are neighbours, and which share their weather.
Of a unit's curves, the one that answers a `Query` at least cost is taken. Costs are counted in days.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from ..data.plausible_times import plausible
from ..monitoring.faults.causes import CAUSES
from ..store.tables import Store
from .comparing import OTHER_LENGTH
from .redrawing import screened, with_parameters
from .units import UNIT, places

LATEST_LIGHT, EARLIER_LIGHT = 3.0, 15.0
"""A curve in twice the light is worth going this many days further for."""
UNTYPICAL = 30.0
"""And this many, one that screening trusts and that has steps only if the fault has."""
WRONG_SIDE = 1e5
"""A curve on the wrong side of the onset is taken only if there is no other."""
MARGIN = 7.0
"""An onset is an estimate, so the curve from before it is sought this many days earlier."""
DIP = 0.15
"""Weather seldom takes this share of Voc. A substring in deep shade does, and may leave no step."""
_EPOCH = pd.Timestamp(0, tz="UTC")
_FACTS = ["unit", "visit", "group", "day", "light", "live", "dead", "trusted", "stepped"]


class Query(NamedTuple):
    """A curve near the day `aim`, between `after` and `before`, with `sweeps` as in a `Cause`."""

    aim: float
    light_worth: float
    after: float = np.nan
    before: float = np.nan
    sweeps: str = "smooth"


def days(times: pd.Series) -> pd.Series:
    """Times as days since 1970. A placeholder has none."""
    return (plausible(times) - _EPOCH) / pd.Timedelta(days=1)


class _Curves:
    """Some whole sites' live and dead sweeps in order of time, by `unit`: a position in `units`."""

    def __init__(self, curves: pd.DataFrame, units: pd.DataFrame) -> None:
        each = curves.drop_duplicates("unit")
        place = pd.Series(places(units, each), each["unit"])
        # Without a sensor, the best current of a visit tells how bright it was.
        best = curves["i_sc"].where(curves["live"]).groupby(curves["visit"]).transform("max")
        curves = curves.assign(
            unit=curves["unit"].map(place),
            day=days(curves["timestamp"]).fillna(0),
            light=curves["irradiance"].fillna(best).fillna(0).clip(lower=1e-6),
        )
        curves = curves[(curves["live"] | curves["dead"]) & (curves["unit"] >= 0)]
        self.table = curves.sort_values("day", kind="stable")
        self.facts = self.table[[*_FACTS, "v_oc", "p_mp"]].to_records(index_dtypes=int)
        self._rows = {name: self.table.groupby(name).indices for name in ("unit", "visit")}
        self.sound, self.spotless = units["n_alerts"].to_numpy() == 0, units["spotless"].to_numpy()

    def of(self, name: str, number: int, state: str = "live") -> np.ndarray:
        """The `live` or `dead` sweeps of one `unit` or `visit`."""
        some = self.facts[self._rows[name].get(number, slice(0))]
        return some[some[state]]

    def answer(self, unit: int, query: Query) -> tuple[Any, bool]:
        """A unit's cheapest curve or None, and whether it lies outside the query's days."""
        own = self.of("unit", unit, "dead" if query.sweeps == "dead" else "live")
        if not len(own):
            return None, False
        wrong = (own["day"] < query.after) | (own["day"] >= query.before)
        odd = (~own["trusted"] & ~own["stepped"]) | (own["stepped"] != (query.sweeps == "stepped"))
        odd |= own["v_oc"] < (1 - DIP) * median_filter(own["v_oc"], 5, mode="mirror")
        cost = abs(own["day"] - query.aim) - query.light_worth * np.log2(own["light"])
        best = np.argmin(cost + UNTYPICAL * (odd & own["live"]) + WRONG_SIDE * wrong)
        return own[best], bool(wrong[best])

    def neighbour(self, latest: Any, before: Any) -> dict[str, Any]:
        """One sound neighbour's curves: `now` beside the latest, and `then` beside the earlier one.

        It is of the same visit and, in this order if there is a choice: in the group that
        monitoring compares the unit with, never alerted, traced both times, as long a string, and
        nearest the median power.
        """
        now = self.of("visit", latest["visit"])
        now = now[now["trusted"] & self.sound[now["unit"]] & (now["unit"] != latest["unit"])]
        if not len(now):
            return {}
        then, unlike = now[:0], np.zeros(len(now), bool)
        if before is not None:
            # A neighbour that has been repaired is sound now, but may not have been then.
            then = self.of("visit", before["visit"])
            then = then[then["trusted"] & self.spotless[then["unit"]]]
            alike = abs(then["v_oc"] / before["v_oc"] - 1) <= OTHER_LENGTH
            unlike = ~np.isin(now["unit"], then["unit"][alike])
        apart = now["group"] != latest["group"]
        usual = np.median(now["p_mp"][~apart | apart.all()])
        once, alerted = ~np.isin(now["unit"], then["unit"]), ~self.spotless[now["unit"]]
        chosen = now[np.lexsort((abs(now["p_mp"] - usual), unlike, once, alerted, apart))[0]]
        then = then[then["unit"] == chosen["unit"]]
        if not len(then):
            return {"now": chosen}
        return {"now": chosen, "then": then[abs(then["day"] - before["day"]).argmin()]}


def _subjects(units: pd.DataFrame, alerts: pd.DataFrame) -> np.ndarray:
    """Each alert's unit. A site or an inverter lends one that was traced lately, sound if it can."""
    subjects, last = alerts["unit"].to_numpy(int, copy=True), days(units["last"]).fillna(0)
    own, named = (table[UNIT].astype("string").fillna("") for table in (units, alerts))
    for k in np.flatnonzero(subjects < 0):
        site, inverter, _ = named.iloc[k]
        here = (own["site"] == site) & ((own["inverter"] == inverter) | (not inverter))
        if len(some := np.flatnonzero(here & (units["n_curves"] > 0))):
            stale = last.iloc[some] < last.iloc[some].max() - MARGIN
            subjects[k] = some[np.lexsort((units["n_alerts"].iloc[some] > 0, stale))[0]]
    return subjects


def _of_alert(curves: _Curves, alert: Any) -> Iterator[tuple[str, int, bool]]:
    """The role and the row of each of an alert's curves, and whether it is on the wrong side."""
    sweeps, newest = CAUSES[alert.cause].sweeps, Query(curves.facts["day"][-1], LATEST_LIGHT)
    silent = sweeps == "absent"
    query = newest if silent else newest._replace(after=alert.onset, sweeps=sweeps)
    latest, before = curves.answer(alert.subject, query)[0], None
    if latest is None:
        return
    yield "latest", latest["index"], False
    if not silent and np.isfinite(alert.onset):
        aim = alert.onset - MARGIN if np.isnan(alert.cleaned) else alert.cleaned
        query = Query(aim, EARLIER_LIGHT, alert.cleaned, alert.onset)
        before, wrong = curves.answer(alert.subject, query)
        if before is not None:
            yield "before", before["index"], wrong
            # A curve that already has the fault says nothing of the string's length.
            before = None if wrong and alert.kind != "drift" else before
    if alert.unit >= 0 or pd.notna(alert.inverter):
        for role, curve in curves.neighbour(latest, before).items():
            yield (
                role,
                (curves.answer(curve["unit"], newest)[0] if silent else curve)["index"],
                False,
            )


def evidence_curves(
    store: Store, units: pd.DataFrame, alerts: pd.DataFrame, cleaned: pd.Series
) -> pd.DataFrame:
    """The curves for some alerts, each with the position of its `alert` and a `role`.

    The roles are the unit's `latest` and its curve from `before` the onset, and one neighbour's
    curves `now` and `then`, of the same visits. Any of them may be missing. Beside a silent unit,
    `now` is the neighbour's newest. Where an alert has a time in `cleaned`, its earlier curve is
    from just after that.
    """
    alerts = alerts.assign(
        subject=_subjects(units, alerts), onset=days(alerts["timestamp"]), cleaned=days(cleaned)
    )
    parts = []
    for bundle in screened(store):
        curves = _Curves(bundle, units)
        here = alerts[alerts["subject"].isin(curves.table["unit"])].itertuples()
        if found := [(alert.Index, *one) for alert in here for one in _of_alert(curves, alert)]:
            picked = pd.DataFrame(found, columns=["alert", "role", "row", "wrong"])
            parts.append(picked.join(curves.table, on="row"))
    return with_parameters(store, pd.concat(parts, ignore_index=True)) if parts else pd.DataFrame()
