"""What only an inverter's scans can show of each other: sweeps that it skipped, and passing clouds.

An inverter sweeps its trackers (MPPTs) one after another. It leaves a sweep blank, in voltage too,
when it skips a tracker, as it often does in bright light. The light may change between two trackers.
"""

import numpy as np
import pandas as pd

from .neighbours import codes, distinct, quantile

UNFINISHED = 0.5
"""A scan in which more than this share of the known strings are blank was not finished."""
MODERATE_LIGHT = 0.7
"""Under this share of its highest current, an inverter hardly ever skips a tracker."""
DAYS_TO_BELIEVE = 2
"""A whole tracker is dead once it has been blank in such light on this many days running."""
CLOUD = 0.08
"""A string's current that differs by this share from what its other scans show was in other light."""
BEYOND_ROOFS = 0.2
"""Roofs that face different ways can move many strings at once, but seldom by more than this."""
FULLER = 0.04
"""If such a low current comes with this much more fill factor, the light rose during the sweep."""
CLOUDY_SHARE, CLOUDY_TRACKERS, FEWEST_INPUTS = 0.3, 2, 4
"""Clouds move this share of a scan's strings that far, on this many trackers; or else they move all the
strings of one tracker. A fault takes one string, and lasts. Fewer inputs cannot tell the two apart."""


def trackers(curves: pd.DataFrame) -> pd.Series:
    """A number for each tracker: by `mppt`, or else for inputs 1 and 2, 3 and 4, and so on."""
    names, spelt = pd.factorize(curves["module_id"], use_na_sentinel=False)
    parts = pd.Series(spelt, dtype=object).str.extract(r"^(.*?)(\d{1,6})$")
    pair = parts[0] + ((parts[1].astype(float) + 1) // 2).astype(str)
    assumed = pd.Series(codes(pair.fillna(pd.Series(spelt))).to_numpy()[names], curves.index)
    stated = curves["mppt"]
    return codes(curves["site"], curves["inverter"], stated, assumed.where(stated.isna(), -1))


def skipped(curves: pd.DataFrame, known: pd.Series, current: pd.Series) -> pd.Series:
    """Which blank sweeps the inverter left out. A string that is blank beside a live one on its
    tracker, or that has a tracker to itself, is dead instead.

    Args:
        known: Whether each sweep's input has had a string.
        current: The Isc of each live sweep.
    """
    blank, scan = curves["blank"] & known & curves["inverter"].notna(), curves["group"]
    if not blank.any():
        return blank
    inverter, tracker = codes(curves["site"], curves["inverter"]), trackers(curves)
    sweep = codes(scan, tracker)
    strings, blanks = distinct(curves["unit"], sweep, known), distinct(curves["unit"], sweep, blank)
    whole = blank & (blanks == strings) & (strings > 1)
    own_scan = codes(scan, inverter)
    share = blank.groupby(own_scan).transform("sum") / known.groupby(own_scan).transform("sum")

    light = quantile(current, own_scan, 0.9)
    telling = whole & (light < MODERATE_LIGHT * light.groupby(inverter).transform("max"))
    time = curves["timestamp"]
    last_live = time.where(current.notna()).groupby(tracker).transform("max")
    since = whole & (time > last_live)
    dead = since & (
        distinct(codes(time.dt.floor("D")), tracker, since & telling) >= DAYS_TO_BELIEVE
    )
    return (whole & ~dead) | (
        blank & (share > UNFINISHED) & (known.groupby(own_scan).transform("sum") > 1)
    )


def in_other_light(curves: pd.DataFrame, current: pd.Series) -> pd.Series:
    """Which sweeps of scans without an irradiance a cloud has moved against their neighbours.

    A string's peer residual is ln Isc less its scan's median and its own median (Tukey's median
    polish). It is in other light if that is far from zero and from the scans before and after.
    """
    found = pd.Series(False, curves.index)
    some = curves[current.notna() & ~curves["sensed"] & curves["inverter"].notna()]
    if some.empty:
        return found
    some = some.sort_values(["unit", "timestamp"])
    unit, scan = some["unit"], some["group"]

    def peer_residual(values: pd.Series) -> pd.Series:
        residual = np.log(values.where(values > 0))
        for by in (scan, unit, scan):
            residual = residual - residual.groupby(by).transform("median")
        return residual

    amps = peer_residual(current[some.index])
    fill = peer_residual(some["p_mp"] / (some["i_sc"] * some["v_oc"]))
    beside = (amps.groupby(unit).diff(k).abs() for k in (1, -1))
    change = pd.Series(np.fmin.reduce([amps.abs(), *beside]), some.index)
    moved, far = change > CLOUD, change > BEYOND_ROOFS
    scans = far.groupby(scan)
    cloudy = (scans.transform("mean") >= CLOUDY_SHARE) & (scans.transform("size") >= FEWEST_INPUTS)
    tracker = trackers(some)
    cloudy &= distinct(tracker, scan, far) >= CLOUDY_TRACKERS
    sweeps = moved.groupby([scan, tracker])
    whole = sweeps.transform("all") & (sweeps.transform("size") > 1)
    found[some.index] = (far & cloudy) | (moved & (whole | ((amps < 0) & (fill > FULLER))))
    return found
