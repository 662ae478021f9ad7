"""Every stage, on a simulated fleet."""

import pandas as pd


def test_the_demo_finds_what_it_planted(cli):
    assert "report.html" in cli("demo").stdout
    truth = pd.read_parquet("demo-store/simulated/curves.truth.parquet")
    planted = [
        (row["module_id"], row[cause], row["state"])
        for _, row in truth.iterrows()
        for cause in ("cause", "second_cause")
        if pd.notna(row[cause])
    ]
    alerts = pd.read_parquet("demo-store/alerts")
    found = alerts.dropna(subset="module_id")[["module_id", "cause", "state"]]
    assert sorted(map(tuple, found.to_numpy())) == sorted(planted)
    assert set(alerts["cause"][alerts["module_id"].isna()]) == {"soiling"}
