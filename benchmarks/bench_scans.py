"""Monitoring on real inverter scans: the alerts that later scans confirm, and planted faults."""

import sys

import pandas as pd
from common import DATA, ROOT, show

import jaxpv

sys.path.insert(0, str(ROOT))
from tests.monitoring import real_scans

SEEDS = range(100, 106)


def shares(table, by, column):
    found = table.groupby(by)[column].agg(["sum", "size"])
    found.loc["all"] = found.sum()
    return found.assign(share=found["sum"] / found["size"]).reset_index()


if __name__ == "__main__":
    if not (DATA / "scans").is_dir():
        print(f"There are no scans in {DATA}, so they are left out. Set JAXPV_TEST_DATA.")
        sys.exit()
    curves = real_scans.read(DATA)
    fits = jaxpv.fit(curves)
    judged = real_scans.confirmed(fits)
    show(
        "Open alerts on strings that the hidden scans confirm", shares(judged, "cause", "confirmed")
    )
    planted = pd.concat(real_scans.planted(curves, fits, seed) for seed in SEEDS)
    show(
        "Steady strings that are alerted, by what was planted",
        shares(planted, "story", "alerted")[:-1],
    )
    found = jaxpv.trends(fits)
    show(
        "Open alerts on all the scans",
        found.open_alerts.value_counts(["cause", "severity"]).reset_index(),
    )
    show("Strings to scan again", found.rescans.value_counts("reason").reset_index())
