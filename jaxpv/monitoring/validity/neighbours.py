"""Which curves can be compared: those of like units, measured at one site at about one time."""

import numpy as np
import pandas as pd

from ..ranks import MAD, ranked

PAUSE, LONGEST = pd.Timedelta("2h"), pd.Timedelta("4h")
"""With each curve's own irradiance, a visit ends at a pause this long, and is cut into parts no
longer than that, over which spectrum and angle change little."""
SAME_LIGHT = pd.Timedelta("5min")
"""Without irradiance, only sweeps this close in time are taken to be in the same light."""
OWN_INVERTER = 6
"""With a sensor, an inverter needs this many units to be compared only among themselves. A smaller
one's median is too easily that of its faults. Without a sensor, it needs two."""


def codes(*columns: pd.Series) -> pd.Series:
    """A number for each combination of values, counted from 0 as they first appear."""
    found = np.zeros(len(columns[0]), np.int64)
    for values in columns:
        if values.isna().all():
            continue
        number, kinds = pd.factorize(values)
        if len(kinds) > 1 or values.hasnans:
            found = pd.factorize(found * (len(kinds) + 1) + number + 1)[0]
    return pd.Series(found, columns[0].index)


def distinct(values: pd.Series, group: pd.Series, among: pd.Series | None = None) -> pd.Series:
    """How many different numbers each group has, in all its rows or `among` some."""
    own, kinds = group.to_numpy(), values.to_numpy().max(initial=0) + 1
    pairs = own * kinds + values.to_numpy()
    owners = pd.unique(pairs if among is None else pairs[among]) // kinds
    return pd.Series(np.bincount(owners, minlength=own.max(initial=0) + 1)[own], group.index)


def quantile(values: pd.Series, group: pd.Series, share: float) -> pd.Series:
    """Each group's least value with that share of the others at or below it. Gaps are left out.

    This is pandas' quantile with `interpolation="higher"`, which is slow on many small groups.
    """
    own = group.to_numpy()
    return pd.Series(ranked(values.to_numpy(float), own).quantile(share)[own], group.index)


def _visits(place: pd.Series, time: pd.Series, sensed: pd.Series) -> pd.Series:
    """A number for each stretch of time at each place. Curves without a time are one visit."""
    order = pd.DataFrame({"place": place, "time": time}).sort_values(["place", "time"]).index
    place, time, sensed = place[order], time[order], sensed[order]
    pause = np.where(sensed, PAUSE.to_numpy(), SAME_LIGHT.to_numpy())
    ends = (place != place.shift()) | (time.diff() > pause) | (time.isna() != time.shift().isna())
    stretch = ends.cumsum()
    since = time - time.groupby(stretch).transform("min")
    length = since.groupby(stretch).transform("max") + pd.Timedelta("1s")
    # An inverter takes a while over its inputs, so a scan is cut only if it runs on and on.
    parts = np.ceil(length / np.where(sensed, LONGEST.to_numpy(), 6 * SAME_LIGHT.to_numpy()))
    return codes(stretch, (since / length * parts).fillna(0).astype(int)).sort_index()


def find_groups(curves: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Two numbers for each curve: one for its visit, and one that it shares with its neighbours.

    Args:
        curves: With `site`, `inverter`, `product`, `timestamp`, `unit`, and `sensed`, which says
            whether the curve has an irradiance.
    """
    place = codes(curves["site"], curves["product"], curves["sensed"])
    visit = _visits(place, curves["timestamp"], curves["sensed"])
    if curves["inverter"].isna().all():
        return visit, visit
    inverter = codes(visit, curves["inverter"])
    units = distinct(curves["unit"], inverter)
    alone = curves["inverter"].notna() & (units >= np.where(curves["sensed"], OWN_INVERTER, 2))
    # A few strings left over from the inverters that stand alone are compared with all the others.
    leftover = (~alone).groupby(visit).transform("sum").between(1, 2) & curves["sensed"]
    return visit, codes(visit, inverter.where(alone & ~leftover, -1))


def typical(values: pd.Series, group: pd.Series, lower_is_worse: bool = True) -> pd.Series:
    """Each group's median. Of an even count it is the better of the middle two, so that of two
    units the sound one is the measure."""
    return quantile(values, group, 0.5) if lower_is_worse else -quantile(-values, group, 0.5)


def scatter(deviations: pd.Series, group: pd.Series) -> pd.Series:
    """Each group's standard deviation, from the units on the good side of it, which no fault moves."""
    good = (deviations < 0).to_numpy()
    own = group.to_numpy()
    middle = ranked(-deviations.to_numpy()[good], own[good], own.max(initial=0) + 1).median()
    return pd.Series(MAD * np.nan_to_num(middle)[own], group.index)
