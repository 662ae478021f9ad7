"""A unit's own first curves in like light, as the reference for one that has no neighbours."""

from functools import reduce

import numpy as np
import pandas as pd

from ..ranks import MAD
from ..validity.neighbours import codes, distinct, quantile

BANDS = (250, 400, 600, 800)
"""W/m². Curves are in like light between two of these, so a sensor's nonlinearity cancels."""
BASELINE, BASELINE_CURVES = pd.Timedelta(days=30), 10
"""A baseline is the curves of the first so many days, or the first so many if those are more."""
FEWEST_DAYS = 3
"""A baseline of fewer days would only compare a visit with itself."""
NEXT_CURVES, SOON = 6, pd.Timedelta(days=3)
"""So many of the following curves in like light, within this time, show whether a loss lasts."""


def own_past(curves: pd.DataFrame, relative: pd.DataFrame) -> pd.DataFrame:
    """For each column of `relative`: its median in the curve's baseline, and as `_scatter` its
    standard deviation there in %. As `_later`, its highest in the curves that soon follow.

    Args:
        curves: Live ones, with an irradiance and a time.
    """
    curves = curves.sort_values("timestamp", kind="stable")
    relative, time, smooth = relative.loc[curves.index], curves["timestamp"], ~curves["stepped"]
    series = codes(curves["unit"], pd.Series(np.digitize(curves["irradiance"], BANDS), time.index))
    early = time - time.groupby(series).transform("min") < BASELINE
    baseline = smooth & (early | (smooth.groupby(series).cumsum() <= BASELINE_CURVES))
    baseline &= distinct(codes(time.dt.floor("D")), series, baseline) >= FEWEST_DAYS
    found = pd.DataFrame(index=curves.index)
    for name, values in relative.items():
        found[name] = usual = quantile(values.where(baseline), series, 0.5)
        apart = (100 * (values / usual - 1)).abs().where(baseline)
        found[f"{name}_scatter"] = MAD * quantile(apart, series, 0.5)
    following = relative.assign(time=time).groupby(series)
    later = (following.shift(-k) for k in range(1, NEXT_CURVES + 1))
    soon = [one[relative.columns].where(one["time"] - time < SOON, axis=0) for one in later]
    return found.join(reduce(np.fmax, soon).add_suffix("_later"))
