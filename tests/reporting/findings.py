"""Findings that are stated rather than found, so that the report is tested apart from the analysis."""

import numpy as np
import pandas as pd

from jaxpv.monitoring.faults.causes import LOSSES
from jaxpv.reporting.units import CHARTS, UNIT
from tests.monitoring.planted import START


class Stated(dict):
    __getattr__ = dict.__getitem__


def on(day):
    return START.floor("D") + pd.to_timedelta(day, "D")


def stated(fits, alerts):
    """Tables for planted fits and some alerts, which need only a unit, a cause and an onset `day`.

    Every site gathers 0.1% of dirt a day, and is cleaned every 50 days.
    """
    fits = fits.reindex(columns=fits.columns.union([*UNIT, "product"]))
    each = fits.groupby(UNIT, dropna=False)
    alerts = pd.DataFrame(alerts)
    usual = dict.fromkeys(UNIT) | {"kind": "step", "state": "open", "severity": "warning"}
    usual |= {"loss": 5.0, "power_at_stake": 15.0, "closed": np.nan, "message": "It's wrong."}
    for name, value in usual.items():
        given = alerts.get(name, pd.Series(value, alerts.index))
        alerts[name] = given.where(given.notna(), value)
    alerts = alerts.assign(timestamp=on(alerts["day"]), closed=on(alerts["closed"]))
    modules = each["timestamp"].agg(first="min", last="max", n_curves="size").reset_index()
    alerted = alerts.loc[alerts["state"] == "open", UNIT].astype("string").fillna("")
    names = pd.MultiIndex.from_frame(modules[UNIT].astype("string").fillna(""))
    modules = modules.assign(
        n_alerts=names.isin(pd.MultiIndex.from_frame(alerted)).astype(int),
        product=None,
        n_excluded=0,
        p_mp_start=300.0,
        p_mp=294.0,
        message="",
        loss=2.0,
        loss_low=1.5,
        loss_high=2.5,
        rate=-0.3,
        soiling_loss=1.0,
        **{f"loss_{cause}": 2.0 * (cause == "photocurrent") for cause in LOSSES},
        crossing=pd.NaT,
    )
    trends = fits[[*UNIT, "timestamp"]].assign(
        **{name: fits.get(name, 1.0) for name in CHARTS}, **{f"{n}_stderr": 0.01 for n in CHARTS}
    )
    rates = modules[[*UNIT, "rate"]].assign(parameter="p_mp", rate_low=-0.4, rate_high=-0.2)
    soiling = fits[["site"]].drop_duplicates()
    soiling = soiling.merge(pd.DataFrame({"day": range(fits["day"].max() + 1)}), how="cross")
    dirt = soiling["day"] % 50 / 10
    soiling = soiling.assign(
        timestamp=on(soiling["day"]),
        soiling_loss=dirt,
        measured=dirt + np.random.default_rng(0).normal(0, 0.5, len(dirt)),
        cleaned=(dirt == 0) & (soiling["day"] > 0),
    )
    tables = {"trends": trends, "rates": rates, "alerts": alerts, "modules": modules}
    return Stated(**tables, soiling=soiling, rescans=pd.DataFrame())
