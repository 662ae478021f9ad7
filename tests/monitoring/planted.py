"""Tables of fits for large fleets, straight from pvlib without any curves."""

import numpy as np
import pandas as pd
import pvlib

from tests.support import DESOTO, FIVE

START = pd.Timestamp("2021-01-01 12:00", tz="UTC")


def planted_fits(modules, days, seed=0, rate=-0.3, memory=0.0, change=None):
    """Fits on some days, with a loss of current of `rate` % a year.

    `memory` is the size of a soiling-like error that lasts about ten days. `change` may alter the
    table of true parameters in place.
    """
    rng = np.random.default_rng(seed)
    module, day = np.repeat(np.arange(modules), len(days)), np.tile(days, modules)
    n, summer = len(day), -np.cos(2 * np.pi * day / 365.25)
    light = rng.uniform(300, 950, n) + 100 * summer
    heat = 12 + 11 * summer + light / 35 + rng.normal(0, 4, n)
    table = pd.DataFrame(
        dict(zip(FIVE, pvlib.pvsystem.calcparams_desoto(light, heat, **DESOTO), strict=True))
    )
    slow = (
        pd.DataFrame(rng.normal(0, memory * 4.4, (len(days) + 50, modules)))
        .ewm(alpha=0.1)
        .mean()[50:]
    )
    table["photocurrent"] *= rng.normal(1, 0.01, modules)[module] * (1 + rate / 100 * day / 365.25)
    table["photocurrent"] *= 1 + slow.to_numpy().T.ravel()
    table = table.assign(
        module=module, day=day, irradiance=light, temp_cell=heat, stepped=rng.uniform(size=n) < 0.03
    )
    if change:
        change(table)
    points = pvlib.pvsystem.singlediode(*table[FIVE].T.to_numpy(), method="newton")
    return table.assign(
        **{
            name: points[name] * rng.normal(1, 5e-4, n) for name in ("i_sc", "v_oc", "i_mp", "v_mp")
        },
        nNsVth=table["nNsVth"] * rng.normal(1, 0.02, n),
        resistance_shunt=1 / (1 / table["resistance_shunt"] + rng.normal(0, 2e-4, n)).clip(1e-9),
        irradiance=table["irradiance"] * rng.normal(1, 0.01, n),
        temp_cell=table["temp_cell"] + rng.normal(0, 1, n),
        module_id=pd.Series([f"m{k:04}" for k in range(modules)])[module].to_numpy(),
        timestamp=START + pd.to_timedelta(day, "D"),
        status="ok",
        quality_flags=[["stepped"] if flag else [] for flag in table["stepped"]],
    )
