"""The few fits that show each fault, picked from a store one file at a time.

Each search is a row of `wishes`: a `unit`, a time to `aim` at, the times `after` and `before` which
the curve should lie, and what it should be like. The fit that costs least is taken, where a cost is
counted in days from the aim.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..data.plausible_times import plausible
from ..fitting.fits_table import distrusted
from ..store.tables import Store
from .redrawing import drawable, drawing_columns
from .units import UNIT, places

DOUBLED_LIGHT = {"latest": 3.0, "before": 15.0}
"""A curve in twice the light is worth going this many days further for."""
UNTYPICAL = 30.0
"""And this many, one that screening trusts and that has steps only if the fault is a mismatch."""
WRONG_SIDE = 1e5
"""A curve on the wrong side of the onset is taken only if there is no other."""
MARGIN = 7.0
"""An onset is an estimate, so the curve from before it is sought this many days earlier."""
CANDIDATES, SECOND_CHOICE = 3, 0.25
"""So many neighbours are tried, since one may be shaded or miss a day. Each costs this much more."""
DIP = 0.15
"""Weather seldom takes this share of Voc. A substring in deep shade does, and may leave no step."""
_WISH = ["alert", "role", "choice"]
_EPOCH = pd.Timestamp(0, tz="UTC")


def days(times: pd.Series) -> pd.Series:
    """Times as days since 1970. A placeholder has none."""
    return (plausible(times) - _EPOCH) / pd.Timedelta(days=1)


def _cast(units: pd.DataFrame, alerts: pd.DataFrame) -> np.ndarray:
    """For each alert, its unit and then `CANDIDATES` sound neighbours: positions in `units`, or -1.

    A neighbour is at the same site and, in this order if there is a choice: traced as lately, never
    alerted, on the same inverter, of the same product, and nearest in power. A site's alert
    borrows a unit.
    """
    site, inverter, product = (pd.factorize(units[n])[0] for n in ("site", "inverter", "product"))
    last, power = days(units["last"]).fillna(0).to_numpy(), units["p_mp_start"].to_numpy(float)
    traced, sound = units["n_curves"].to_numpy() > 0, units["n_alerts"].to_numpy() == 0
    spotless = units["spotless"].to_numpy()
    named = dict(zip(units["site"].astype("string").fillna(""), site, strict=True))
    cast = np.full((len(alerts), 1 + CANDIDATES), -1)
    sites = alerts["site"].astype("string").fillna("")
    for row, unit, name in zip(cast, alerts["unit"], sites, strict=True):
        here = np.flatnonzero((site == named[name]) & traced)
        if unit < 0:
            stale = last[here] < last[here].max(initial=0) - MARGIN
            chosen = here[np.lexsort((~sound[here], stale))][:1]
        else:
            here = here[sound[here]]
            stale = last[here] < last[unit] - MARGIN
            unlike = (product[here] != product[unit], inverter[here] != inverter[unit])
            order = np.lexsort((np.abs(power[here] - power[unit]), *unlike, ~spotless[here], stale))
            chosen = np.r_[unit, here[order][:CANDIDATES]]
        row[: len(chosen)] = chosen
    return cast


def _dips(fits: pd.DataFrame, units: np.ndarray) -> pd.Series:
    """Which fits have a Voc far below that of their unit's five curves around them."""
    ordered = fits.assign(unit=units).sort_values("day").groupby("unit")["v_oc"]
    usual = ordered.rolling(5, min_periods=1, center=True).median().droplevel(0)
    return fits["v_oc"] < (1 - DIP) * usual.reindex(fits.index)


def _fits(store: Store, units: pd.DataFrame, columns: list[str]) -> Iterator[pd.DataFrame]:
    """The `drawable` fits of some units, a file at a time, each with its `unit` and its `light`."""
    names = pa.array(units["module_id"].unique(), pa.string())
    for file in store.files("fits"):
        spelt = {name.lower(): name for name in reversed(store.schema(file).names)}
        labels = {name: spelt[name] for name in (*UNIT, "timestamp") if name in spelt}
        part = store.read(file, [*columns, *labels.values(), "curve_key"])
        part = part.filter(pc.is_in(part["module_id"].cast(pa.string()), names))
        if len(part) == 0:
            continue
        given = {name: part[label] for name, label in labels.items()}
        who = pa.table({n: given.get(n, pa.nulls(len(part))).cast(pa.string()) for n in UNIT})
        flags = part["quality_flags"].cast(pa.list_(pa.string()))
        screened = pa.table({"status": part["status"], "quality_flags": flags})
        raw = part.to_pandas(ignore_metadata=True)
        fits = drawable(raw).join(raw.filter(["curve_key"])).join(who.to_pandas())
        fits["timestamp"] = plausible(raw.reindex(columns=["timestamp"])["timestamp"])
        fits["day"], place = days(fits["timestamp"]).fillna(0), places(units, fits)
        # Without a sensor, the best current of that hour tells how bright it was.
        hours = [fits["site"].fillna(""), (24 * fits["day"]).round()]
        light = fits["irradiance"].fillna(fits["i_sc"].groupby(hours).transform("max"))
        yield fits.assign(
            unit=units.index[place],
            light=light.fillna(0).clip(lower=1e-6),
            doubted=distrusted(screened, besides=("stepped", "poor_fit", "incomplete"))
            | _dips(fits, place),
        )[place >= 0]


def _granted(
    store: Store, units: pd.DataFrame, columns: list[str], wishes: pd.DataFrame
) -> pd.DataFrame:
    """The cheapest fit for each wish that can have one."""
    best, wishes = pd.DataFrame(), wishes[wishes["unit"] >= 0]
    for fits in _fits(store, units, columns) if len(wishes) else ():
        facts = fits[["unit", "day", "light", "stepped", "doubted"]]
        pairs = wishes.merge(facts.assign(live=fits["status"] != "rejected", row=fits.index))
        pairs = pairs[pairs["live"] | pairs["dead"]]
        odd = (pairs["doubted"] | (pairs["stepped"] != pairs["steps"])) & ~pairs["dead"]
        pairs["wrong"] = (pairs["day"] < pairs["after"]) | (pairs["day"] >= pairs["before"])
        pairs["cost"] = (
            (pairs["day"] - pairs["aim"]).abs()
            - pairs["role"].map(DOUBLED_LIGHT).fillna(0) * np.log2(pairs["light"])
            + UNTYPICAL * odd
            + WRONG_SIDE * pairs["wrong"]
            + SECOND_CHOICE * pairs["choice"]
        )
        pairs = pairs.sort_values("cost", kind="stable").drop_duplicates(_WISH)
        found = pairs[[*_WISH, "cost", "wrong", "row"]].join(fits, on="row")
        best = pd.concat([best, found]) if len(best) else found
        best = best.sort_values("cost", kind="stable").drop_duplicates(_WISH)
    return best.reset_index(drop=True)


def witnesses(
    store: Store, units: pd.DataFrame, alerts: pd.DataFrame, cleaned: pd.Series
) -> pd.DataFrame:
    """The `drawable` fits for some alerts, each with the position of its `alert` and a `role`.

    The roles are the unit's `latest` and its curve from `before` the onset, and one neighbour's
    curves `now` and `then`, which are the nearest in time to those. Any of them may be missing.
    Where an alert has a time in `cleaned`, its earlier curve is from just after that.
    """
    cast, columns = _cast(units, alerts), drawing_columns(store)
    onset, silent = days(alerts["timestamp"]), (alerts["cause"] == "no_data").to_numpy()
    end = days(pd.Series([pd.Timestamp.max])).iloc[0]
    plain = {"after": np.nan, "before": np.nan, "steps": False, "dead": False, "choice": 0}
    own = pd.DataFrame({**plain, "alert": alerts.index, "unit": cast[:, 0]})
    latest = own.assign(
        role="latest",
        aim=end,
        after=onset.mask(silent),
        steps=alerts["cause"] == "mismatch",
        dead=alerts["cause"] == "open_circuit",
    )
    clean = days(cleaned)
    before = own.assign(role="before", aim=clean.fillna(onset - MARGIN), after=clean, before=onset)
    before = before[~silent & onset.notna()]
    units = units.loc[np.setdiff1d(cast, [-1]), [*UNIT, "spotless"]]
    found = _granted(store, units, columns, pd.concat([latest, before]))
    if found.empty:
        return found

    # A neighbour is wanted at the same moments; that of a silent unit, as late as can be.
    moments = found[["alert"]].assign(
        **plain,
        role=found["role"].map({"latest": "now", "before": "then"}),
        aim=found["day"].mask(silent[found["alert"]], end),
    )
    wishes = (moments.assign(choice=k, unit=cast[found["alert"], 1 + k]) for k in range(CANDIDATES))
    beside = _granted(store, units, columns, pd.concat(wishes))
    if beside.empty:
        return found
    costs = (
        beside.groupby(["alert", "choice"], as_index=False)["cost"]
        .sum()
        .sort_values("cost", kind="stable")
    )
    beside = beside.merge(costs.drop_duplicates("alert")[["alert", "choice"]])
    # A neighbour that has been repaired is sound now, but may not have been then.
    sound = beside["unit"].map(units["spotless"]) | (beside["role"] == "now")
    return pd.concat([found, beside[sound & ~beside["doubted"]]], ignore_index=True)
