"""Whether each sweep measured its unit, found it dead, measured nothing, or had no string."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...circuits.weather import IRRADIANCE_REF
from . import scans
from .neighbours import codes, distinct, quantile

DAYLIGHT = 50.0
"""W/m². Below this, a sweep tells nothing of its string."""
DIM = 150.0
"""W/m². Below this, a live curve is not judged: shunts and a sensor's offset rule it. A unit may also
lie in a shadow that the sensor does not, so only live neighbours can show that it is dead."""
KNEE, KNEE_VOLTAGE = 0.5, 0.3
"""A curve with this fill factor, at this share of its unit's usual Voc, has a knee. So it has a closed
circuit, however little current."""
SHAPELESS = 0.15
"""Of Isc. A fit that misses its points by more has found no curve in them."""
DEAD = 0.03
"""A curve is dead under this share of the current that its neighbours, its nameplate or its own past
give; and a shapeless one, of their power."""
DUSK = 0.08
"""Without a sensor, it is night while the neighbours give under this share of their usual best."""
BROAD_DAY = 0.4
"""While one inverter gives this share of its usual best, no other on its site is in the dark."""
MIDDAY = 2.5
"""Within this many hours of the middle of a site's bright sweeps, it is day in any season."""
MOSTLY_UNUSED = 0.25
"""Where more than this share of an inverter's inputs read nothing, they are likelier spare than dead."""


class State(NamedTuple):
    """What is said of a sweep that cannot be judged by its curve."""

    sentence: str
    cause: str | None = None
    verdict: str = "unknown"


def _not_measured(why: str) -> State:
    return State(why, "not_measured")


STATES = {
    "night": State("There was too little light to judge it."),
    "inverter out": State(
        "No input of its inverter gave current, though it was day.", "inverter", "doubt"
    ),
    "skipped": _not_measured("The inverter skipped its sweep. Scan it again in moderate light."),
    "dead": State(
        "It gives no current: look for an open fuse, switch or connector.", "open_circuit", "fail"
    ),
    "spare": State("This input has never given current, so it is taken to have no string."),
    "spare or dead": State(
        "It gives no current. If a string is connected here, look for an open fuse, switch or connector.",
        "open_circuit",
        "doubt",
    ),
    "dim": State("It gives current, but there was too little light to judge more."),
    "unreadable": _not_measured("Its sweep could not be fitted. Trace it again."),
    "clipped": _not_measured(
        "The inverter's limit clipped its sweep. Scan it again in less light."
    ),
    "cloud": _not_measured("The light changed during its sweep or its scan. Trace it again."),
    "no knee": _not_measured(
        "Its sweep has no points near the knee, so its power is a guess. Trace it again."
    ),
}
"""Every state but `live`. A sweep has the first that fits it."""
NOT_MEASURED = [name for name, state in STATES.items() if state.cause == "not_measured"]


def _around_midday(curves: pd.DataFrame, bright: pd.Series) -> pd.Series:
    """Which sweeps were made near the mean time of day of their site's `bright` ones."""
    time = curves["timestamp"]
    angle = np.exp(2j * np.pi * ((time - time.dt.floor("D")) / pd.Timedelta("1D")).to_numpy(float))
    site, weight = codes(curves["site"]).to_numpy(), np.nan_to_num(angle * bright.to_numpy())
    middle = (np.bincount(site, weight.real) + 1j * np.bincount(site, weight.imag))[site]
    hours = np.abs(np.angle(angle * middle.conj())) * 12 / np.pi
    return pd.Series((hours < MIDDAY) & (middle != 0), curves.index)


def _daylight(curves: pd.DataFrame, best: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Which sweeps were made by night; and the current that a sound neighbour would have given.

    Args:
        best: The current that the better of each sweep's neighbours did give, or 0.
    """
    sensed, light = curves["sensed"], curves["irradiance"]
    night = (light < DAYLIGHT) | ((light < DIM) & (best <= 0))
    if sensed.all():
        return night, best
    place = codes(curves["site"], curves["inverter"])
    usual = best.where(best > 0).groupby(place).transform("quantile", 0.9)
    share = (best / usual).groupby(curves["visit"]).transform("max")
    # Another inverter of the site can show that it is day, and so can the hour.
    day = (share > BROAD_DAY) & curves["site"].notna()
    day |= _around_midday(curves, ~sensed & (best > BROAD_DAY * usual))
    off = ~sensed & day & (best <= 0)
    night |= ~sensed & ~(best > DUSK * usual) & ~off
    return night, best.mask(off, (BROAD_DAY * usual).fillna(0))


def states(curves: pd.DataFrame, rated: pd.Series) -> pd.Series:
    """`live` for a curve that can be judged, and otherwise a key of `STATES`.

    Args:
        curves: With `rejected`; `unreadable` for those rejections that say nothing of current; and
            `blank` for those whose voltage never left zero.
        rated: The current that the nameplate gives in each curve's light, or 0.
    """
    group, unit, scanned = curves["group"], curves["unit"], curves["inverter"].notna()
    rejected, unreadable = curves["rejected"], curves["unreadable"]
    current = curves["i_sc"].where(~rejected & (curves["p_mp"] > 0), 0).fillna(0)
    # The noise of an open input may be fitted with any Isc and any fill factor, but not closely.
    shapeless = curves["noisy"] | (curves["rmse"] > SHAPELESS * curves["i_sc"])
    shaped = (current > 0) & ~shapeless
    usual_voltage = quantile(curves["v_oc"].where(shaped), unit, 0.9)
    knee = curves["p_mp"] > KNEE * curves["i_sc"] * curves["v_oc"]
    # At dawn, frost or a long shadow may take the knee from a curve that is otherwise whole.
    knee = shaped & (knee | (curves["irradiance"] < DIM))
    knee &= curves["v_oc"] > KNEE_VOLTAGE * usual_voltage

    suns = curves["irradiance"] / IRRADIANCE_REF
    own = quantile((current / suns).where(knee & (curves["irradiance"] >= DIM)), unit, 0.75) * suns
    past = quantile(current.where(knee), unit, 0.9)
    noise = ~knee & (current <= DEAD * own.fillna(BROAD_DAY * past))
    noise |= curves["rmse"] > SHAPELESS * curves["i_sc"] * np.where(curves["noisy"], 1, np.inf)
    night, best = _daylight(curves, quantile(current.mask(noise, 0), group, 0.9))
    power = curves["p_mp"].where(current > 0, 0)
    powerless = (power <= DEAD * quantile(power, group, 0.9)) & curves["poor_fit"] & shapeless
    faint = current <= DEAD * np.maximum(best, rated)
    dead = ~unreadable & ~night & (noise | powerless | faint) & ~knee
    live = ~(dead | night | rejected)

    first_live = curves["timestamp"].where(live).groupby(unit).transform("min")
    has_lived = live.groupby(unit).transform("any")
    worked = has_lived & ~(curves["timestamp"] < first_live)
    tries = distinct(group, unit, dead)
    sparse = dead.groupby(group).transform("mean") > MOSTLY_UNUSED
    # Nobody traces a spare input by hand, or lists it among the nameplates.
    expected = curves["named"] | (
        (tries == 1) & (curves["sensed"] | ~scanned) & ~(sparse & scanned)
    )
    scan = codes(group, curves["inverter"])
    known, inverter = has_lived | curves["named"], codes(curves["site"], curves["inverter"])
    out = dead & scanned & known & ~(live | unreadable).groupby(scan).transform("any")
    if out.any():
        strings = distinct(unit, scan, out)
        out &= (strings > 1) & (strings > distinct(unit, inverter, known) / 2)
    measured = current.where(live & ~curves["clipped"])
    choices = {
        "night": night,
        "inverter out": out,
        "skipped": dead & scans.skipped(curves, has_lived, measured),
        "dead": dead & (worked | expected),
        "spare": dead & ((tries > 1) | has_lived | sparse),
        "spare or dead": dead,
        "dim": curves["irradiance"] < DIM,
        "unreadable": rejected,
        "clipped": curves["clipped"],
        "cloud": curves["light_changed"] | scans.in_other_light(curves, measured),
        "no knee": curves["gap_at_knee"],
    }
    chosen = np.select([choices[name] for name in STATES], range(len(STATES)), len(STATES))
    return pd.Series(pd.Categorical.from_codes(chosen, pd.Index([*STATES, "live"])), curves.index)
