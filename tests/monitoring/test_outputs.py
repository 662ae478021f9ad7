import json
from pathlib import Path

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from jaxpv.monitoring import summaries
from jaxpv.monitoring.analysis import Findings
from tests.monitoring.stores import HOSTILE, hostile_store


@pytest.fixture
def store(cli):
    return hostile_store("store")


def test_pipelines_get_json_metrics_and_an_exit_status(cli, store):
    result = cli("trends", store, "--json", "--fail-on-alert", "--prometheus", "m.prom", status=3)
    alerts = json.loads(result.stdout)["alerts"]
    assert {alert["module_id"] for alert in alerts} == set(HOSTILE[1:])
    assert [a["alert_id"] for a in alerts] == pd.read_parquet("store/alerts")["alert_id"].tolist()
    metrics = {
        m.name: m.samples for m in text_string_to_metric_families(Path("m.prom").read_text())
    }
    assert {s.labels["module_id"] for s in metrics["jaxpv_power_watts"]} == set(HOSTILE)
    assert metrics["jaxpv_alerts"][0].value == 3
    cli("trends", store, "--fail-on-alert", "--step-size", 50)
    assert pd.read_parquet("store/alerts").empty


def test_an_empty_store_says_what_to_run(cli):
    assert "jaxpv fit" in cli("trends", "nothing", status=1).stderr


@pytest.fixture
def found():
    """Five alike at one site, two strings of one name at another, and a closed alert."""
    units = pd.DataFrame(
        {
            "site": [*"aaaaabbb"],
            "inverter": [None] * 5 + ["i1", "i2", "i2"],
            "module_id": [*"pqrstuuv"],
        }
    )
    alerts = units.assign(
        alert_id=[*"01234567"],
        kind="step",
        cause="shunt",
        severity="warning",
        message="Look.",
        state=["open"] * 7 + ["closed"],
        power_at_stake=[10, 11, 14, 12, 13, 20, 90, 500],
    )
    modules = units.assign(p_mp=300.0, rate=-0.5, n_curves=9, n_excluded=0, message="")
    modules = modules.assign(**{f"loss_{cause}": 0.0 for cause in summaries.LOSSES})
    soiling = pd.DataFrame({"site": [*"aab"], "timestamp": [2, 1, 1], "soiling_loss": [4, 3, 0]})
    return Findings(pd.DataFrame(), pd.DataFrame(), alerts, modules, soiling=soiling)


def test_the_terminal_lists_open_alerts_by_power_and_folds_those_alike(found):
    assert [" ".join(line.split()) for line in summaries.describe(found).splitlines()[2:]] == [
        "7 alerts open, 1 closed",
        "warning 90 W b i2 u: Look.",
        "warning 60 W 5 alike at a, such as a r: Look.",
        "warning 20 W b i1 u: Look.",
    ]
    summary = summaries.as_dict(found)
    assert (summary["open_alerts"], len(summary["alerts"])) == (7, 8)


def test_gauges_count_open_alerts_and_keep_units_apart(found):
    families = text_string_to_metric_families(summaries.prometheus(found))
    metrics = {family.name: family.samples for family in families}
    assert metrics["jaxpv_alerts"][0].value == len(metrics["jaxpv_alert"]) == 7
    assert len(metrics["jaxpv_power_watts"]) == 8
    soiling = {s.labels["site"]: s.value for s in metrics["jaxpv_soiling_loss_percent"]}
    assert soiling == {"a": 4, "b": 0}
