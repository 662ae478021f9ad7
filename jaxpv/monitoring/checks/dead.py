"""Curves without power: a dead string, an input that never had one, or the night."""

import numpy as np
import pandas as pd

from .neighbours import codes, distinct, quantile

DAYLIGHT = 50.0
"""W/m². Below this, a sweep tells nothing of its string."""
DIM = 150.0
"""W/m². Below this, a live curve is not judged: shunts and a sensor's offset rule it."""
KNEE = 0.5
"""A curve with this fill factor has a knee, and so a closed circuit, however little current."""
SHAPELESS = 0.15
"""Of Isc. A fit that misses its points by more has found no curve in them."""
DEAD = 0.03
"""A curve is dead under this share of the current that its neighbours or its nameplate give; and a
shapeless one, of their power."""
DUSK = 0.08
"""Without a sensor, it is night while the neighbours give under this share of their usual best."""
BROAD_DAY = 0.4
"""While one inverter gives this share of its usual best, no other on its site is in the dark."""
MOSTLY_UNUSED = 0.25
"""Where more than this share of an inverter's inputs read nothing, they are likelier spare than dead."""

SENTENCES = {
    "dead": "It gives no current: look for an open fuse, switch or connector.",
    "spare or dead": "It gives no current. If a string is connected here, look for an open fuse, switch or connector.",
    "spare": "This input has never given current, so it is taken to have no string.",
    "night": "There was too little light to judge it.",
    "dim": "It gives current, but there was too little light to judge more.",
    "unreadable": "Its sweep could not be fitted. Trace it again.",
    "cloud": "The light changed during its sweep. Trace it again.",
    "no knee": "Its sweep has no points near the knee, so its power is a guess. Trace it again.",
}
VERDICTS = {"dead": "fail", "spare or dead": "doubt"}


def states(curves: pd.DataFrame, rated: pd.Series) -> pd.Series:
    """`live` for a curve that can be judged, and otherwise a key of `SENTENCES`.

    Args:
        curves: With `rejected`, and `unreadable` for those rejections that say nothing of current.
        rated: The current that the nameplate gives in each curve's light, or 0.
    """
    group, unit = curves["group"], curves["unit"]
    rejected, unreadable = curves["rejected"], curves["unreadable"]
    current = curves["i_sc"].where(~rejected & (curves["p_mp"] > 0), 0).fillna(0)
    best = quantile(current, group, 0.9)
    night = curves["irradiance"] < DAYLIGHT
    if not curves["sensed"].all():
        usual = best.groupby(codes(curves["site"], curves["inverter"])).transform("quantile", 0.9)
        light = (best / usual).where(usual > 0).groupby(curves["visit"]).transform("max")
        # Another inverter of the site can show that it is day, and what this one should give.
        day = (light > BROAD_DAY) & curves["site"].notna() & ~curves["sensed"]
        off = day & (best <= DEAD * light * usual)
        night |= ~curves["sensed"] & (best <= DUSK * usual) & ~off
        best = best.mask(off, light * usual)
    # The noise of an open input may be fitted with any Isc and any fill factor, but not closely.
    shapeless = curves["noisy"] | (curves["rmse"] > SHAPELESS * curves["i_sc"])
    power = curves["p_mp"].where(current > 0, 0)
    powerless = (power <= DEAD * quantile(power, group, 0.9)) & curves["poor_fit"] & shapeless
    knee = (curves["p_mp"] > KNEE * curves["i_sc"] * curves["v_oc"]) & ~shapeless
    dead = ~unreadable & ~night & (powerless | (current <= DEAD * np.maximum(best, rated))) & ~knee
    live = ~(dead | night | rejected)

    first_live = curves["timestamp"].where(live).groupby(unit).transform("min")
    has_lived = live.groupby(unit).transform("any")
    worked = has_lived & ~(curves["timestamp"] < first_live)
    scans = distinct(group, unit, dead)
    sparse = dead.groupby(group).transform("mean") > MOSTLY_UNUSED
    scanned = curves["inverter"].notna()
    # Nobody traces a spare input by hand, or lists it among the nameplates.
    expected = curves["named"] | (
        (scans == 1) & (curves["sensed"] | ~scanned) & ~(sparse & scanned)
    )
    choices = {
        "night": night,
        "dead": dead & (worked | expected),
        "spare": dead & ((scans > 1) | has_lived | sparse),
        "spare or dead": dead,
        "dim": curves["irradiance"] < DIM,
        "unreadable": rejected,
        "cloud": curves["light_changed"],
        "no knee": curves["gap_at_knee"],
    }
    chosen = np.select(list(choices.values()), range(len(choices)), len(choices))
    return pd.Series(pd.Categorical.from_codes(chosen, pd.Index([*choices, "live"])), curves.index)
