"""A record as a user has it, with the truth behind it as of any night."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.monitoring.field import circuit
from tests.monitoring.field.fits import imitate

START, YEAR = pd.Timestamp("2021-01-01", tz="UTC"), 365.25
UNIT = ["site", "inverter", "module_id"]
SEEN = [*UNIT, "timestamp", "irradiance", "temp_cell", "cells_in_series"]
FAULT = [*UNIT, "name", "cause", "onset", "due", "end"]


def unit_keys(table):
    """Each row's unit as "site/inverter/module_id", with nothing for a null."""
    parts = table.reindex(columns=UNIT).astype(object).fillna("").astype(str)
    return parts["site"] + "/" + parts["inverter"] + "/" + parts["module_id"]


class Record(NamedTuple):
    """Days count from the start of the record, with their fractions.

    Attributes:
        table: Fits for `jaxpv.trends`, or curves for `jaxpv.fit`.
        life: For each row of `table`, the `unit`, its `group`, the `day`, the % of light lost to
            `dirt` and to `snow`, and the unit's own state, without passing shade.
        faults: A row for each. It begins at `onset`, must be alerted from `due`, and is put right
            at `end`.
        night: The day at which the record stops.
    """

    table: pd.DataFrame
    life: pd.DataFrame
    faults: pd.DataFrame
    night: float

    def until(self, night):
        """The record as a job saw it after so many days."""
        seen = (self.life["day"] < night).to_numpy()
        table, life = (rows[seen].reset_index(drop=True) for rows in (self.table, self.life))
        return Record(table, life, self.faults[self.faults["onset"] < night], night)

    def fitted(self, fit):
        """A record of curves, after `fit` has made fits of them."""
        return self._replace(table=fit(self.table))

    def truth(self):
        """Each unit at its last curve: `loss` in % since its first, and `rate` in % a year."""
        first, last = (
            self.life.drop_duplicates("unit", keep=end).set_index("unit").sort_index()
            for end in ("first", "last")
        )
        with np.errstate(all="ignore"):
            loss = 100 * (1 - circuit.stc_power(last) / circuit.stc_power(first))
        years = (last["day"] - first["day"]) / YEAR
        soiling = 100 - (100 - last["dirt"]) * (1 - last["snow"] / 100)
        return last[["site", "group", "snow"]].assign(
            loss=loss, years=years, rate=-loss / years, soiling_loss=soiling
        )


def record(life, faults, rng, curves, first_day=0):
    """Traces a life. Its `shade` and `shade_light` are substrings that are dim for one sweep."""
    life = circuit.complete(life).sort_values("day", kind="stable").reset_index(drop=True)
    life["unit"] = unit_keys(life)
    life["timestamp"] = START + pd.to_timedelta(((life["day"] + first_day) * 86400).round(), "s")
    passing = life["shade"] > life["dim"]
    working = circuit.SUBSTRINGS * life["modules"] - life["shorted"] - life["opened"]
    state = life.assign(
        light=(life["light"] * (1 - life["dirt"] / 100) * (1 - life["snow"] / 100)).clip(lower=1),
        dim=np.minimum(life["shade"].where(passing, life["dim"]), working - 1),
        dim_light=life["shade_light"].where(passing, life["dim_light"]),
    )
    table = life[[name for name in SEEN if name in life]]
    table = table.assign(curve_id=[f"c{k:07}" for k in range(len(life))])
    if curves:
        voltage, current = circuit.trace(state, rng)
        table = table.assign(voltage=list(voltage), current=list(current))
    else:
        table = table.join(imitate(state, rng))
    faults = pd.DataFrame(faults, columns=FAULT)
    faults = faults.assign(unit=unit_keys(faults), end=faults["end"].astype(float).fillna(np.inf))
    return Record(table, life, faults, np.floor(life["day"].max()) + 1)
