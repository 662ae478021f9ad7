"""Scores on real inverter scans, which have no field truth: later scans judge, and faults are planted."""

import numpy as np
import pandas as pd

import jaxpv

INVERTER = ["site", "inverter"]
UNIT = [*INVERTER, "module_id"]
LOWER = 0.97
"""A loss is confirmed at this share of the unit's earlier power over its neighbours' median."""
FAULTS = ("dead", "module", "current", "collapsed", "weak")


def read(folder):
    """The curves, each with its measured `power`, and its `ratio` to its live neighbours' median."""
    curves = jaxpv.read_curves(folder / "scans" / "curves.parquet")
    power = pd.Series([np.max(v * i) for v, i in curves[["voltage", "current"]].to_numpy()])
    curves["power"] = power.where(power > 0)
    scans = curves.groupby([*INVERTER, "timestamp"])["power"]
    curves["live_inputs"] = scans.transform("count")
    curves["ratio"] = power / scans.transform("median")
    order = curves.groupby(INVERTER)["timestamp"]
    curves["to_go"] = order.rank(method="dense", ascending=False)
    return curves


def confirmed(fits):
    """Each alert on a string that is open without the last scan or two, and whether they show it."""
    rows, units = [], dict(list(fits[fits["live_inputs"] >= 2].groupby(UNIT)))
    for hidden in (1, 2):
        for alert in jaxpv.trends(fits[fits["to_go"] > hidden]).open_alerts.itertuples():
            own = units.get((alert.site, alert.inverter, alert.module_id))
            if own is None or (later := own[own["to_go"] <= hidden]).empty:
                continue
            before = own["ratio"][(own["timestamp"] < alert.timestamp) & own["power"].notna()]
            shown = later["ratio"].median() < LOWER * (before.median() if len(before) else 1)
            shown = later["power"].isna().all() if alert.cause == "open_circuit" else shown
            rows.append({**alert._asdict(), "hidden": hidden, "confirmed": shown})
    return pd.DataFrame(rows)


def steady_strings(curves):
    """The units that were live in each of four scans or more, and kept their standing within 5%."""
    groups = curves[curves["live_inputs"] >= 4].groupby(UNIT)["ratio"]
    found = groups.agg(["size", "min", "median", "max"])
    every = curves.groupby(UNIT).size().reindex(found.index)
    level = (found["min"] > 0.95 * found["median"]) & (found["max"] < 1.05 * found["median"])
    return found.index[
        (found["size"] >= 4) & (found["size"] == every) & level & (found["median"] > 0.9)
    ]


def _spoilt(fault, voltage, current):
    if fault == "collapsed":
        return 0.35 * voltage, 0.3 * current * (1 - 0.45 * voltage / voltage.max())
    volts, amps = {"dead": (0, 0), "module": (17 / 18, 1), "current": (1, 0.85), "weak": (1, 0.75)}[
        fault
    ]
    return volts * voltage, amps * current


def planted(curves, fits, seed):
    """Plant a fault in one steady string of each inverter. Gives each steady string's `story`, and
    whether it was `alerted`."""
    rng = np.random.default_rng(seed)
    units = steady_strings(curves).to_frame(index=False).sample(frac=1, random_state=seed)
    first = ~units.duplicated(INVERTER)
    units["story"] = np.where(first, rng.choice(FAULTS, len(units)), "steady")
    story = curves.merge(units, how="left", on=UNIT)["story"]
    during = story.isin(FAULTS[3:]) | (story.isin(FAULTS[:3]) & (curves["to_go"] <= 2))
    changed = curves[during].copy()
    points = list(map(_spoilt, story[during], changed["voltage"], changed["current"]))
    changed["voltage"], changed["current"] = zip(*points, strict=True)
    alerts = jaxpv.trends(
        pd.concat([fits[~during], jaxpv.fit(changed)], ignore_index=True)
    ).open_alerts
    alerted = pd.MultiIndex.from_frame(units[UNIT]).isin(pd.MultiIndex.from_frame(alerts[UNIT]))
    return units.assign(alerted=alerted)
