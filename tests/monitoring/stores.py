"""Stores of planted fits, with names that would break a careless page or metrics file."""

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxpv.store.tables import Store
from tests.monitoring.planted import planted_fits

HOSTILE = [
    "</script><script>window.broken=1</script>",
    '<img src=x onerror="window.broken=1">',
    'a"b\\c\n{{ 7*7 }}<!--',
    "__proto__",
]


def stored(fits, place):
    Store(place).write("fits/all.parquet", pa.Table.from_pandas(fits), {})
    return place


def hostile_store(place):
    """Four modules, of which the last three step up in series resistance, each by more."""

    def change(t):
        t["resistance_series"] += 0.1 * t["module"] * (t["day"] > 400)

    fits = planted_fits(4, np.arange(0, 900, 4), change=change)
    return stored(fits.assign(module_id=np.array(HOSTILE)[fits["module"]], site=HOSTILE[1]), place)


def four_sites():
    """Shuffled fits of four modules at each of the sites a, b, c and none. One in each has a step."""

    def change(t):
        t["resistance_series"] += 0.25 * (t["module"] % 4 == 3) * (t["day"] > 200)

    fits = planted_fits(16, np.arange(0, 360, 4), change=change).sample(frac=1, random_state=0)
    return fits.assign(
        site=np.array(["a", "b", "c", None])[fits["module"] // 4],
        p_mp=fits["i_mp"] * fits["v_mp"],
        curve_id=fits.index.astype(str),
    )


def assert_same_findings(found, expected):
    for name in ("trends", "rates", "alerts", "modules", "soiling"):
        keys = [k for k in ("site", "module_id", "parameter", "timestamp") if k in found[name]]
        ours, theirs = (f[name].sort_values(keys, ignore_index=True) for f in (found, expected))
        assert len(ours)
        pd.testing.assert_frame_equal(ours, theirs)
