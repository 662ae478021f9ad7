from pathlib import Path

import pandas as pd
import pytest

import jaxpv
from jaxpv.monitoring.events import as_record, from_record, placed, read_events
from jaxpv.store.tables import Store
from tests.monitoring.stores import four_sites, stored


def test_events_are_read_with_their_names_as_written(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(
        "timestamp;Site;module_id;Event;note\n"
        "2024-05-31 14:00+02:00;01;;Cleaned ;by hand\n2024-06-02 08:00+02:00;;007;replaced;\n"
    )
    events = read_events(path)
    assert events.drop(columns="timestamp").fillna("-").to_numpy().tolist() == [
        ["01", "-", "-", "cleaned"],
        ["-", "-", "007", "replaced"],
    ]
    assert events["timestamp"][0] == pd.Timestamp("2024-05-31 12:00Z")
    pd.testing.assert_frame_equal(from_record(as_record(events)), events)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("timestamp,site,event\n2024-05-30,a,cleaned\n2024-05-31,a,washed", "row 2 .* 'washed'"),
        ("timestamp,site,event\n2024-05-30,a,cleaned\n,a,cleaned", "row 2 has no timestamp"),
        ("timestamp,site,what\n2024-05-31,a,cleaned", "no column event"),
        ("module_id,event\na,cleaned", "no column timestamp"),
    ],
)
def test_a_bad_log_is_refused_by_name(tmp_path, text, words):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(jaxpv.InputError, match=f"log.csv: .*{words}"):
        read_events(tmp_path / "log.csv")


def test_events_find_their_sites_and_strays_are_named():
    modules = pd.DataFrame({"module_id": ["m", "m", "n"], "site": ["a", "b", "b"]})
    log = {"site": [None, "b", "x", "a"], "module_id": ["m", None, None, "n"]}
    events = read_events(pd.DataFrame(log).assign(timestamp="2024-05-31", event="repaired"))
    with pytest.warns(UserWarning, match="to site 'x', module 'n' at site 'a'"):
        found = placed(events, modules)[["site", "module_id"]].fillna("-")
    assert found.to_numpy().tolist() == [["a", "m"], ["b", "m"], ["b", "-"]]


def test_the_command_takes_events_and_warns_of_strays(cli):
    stored(four_sites().query("site == 'a'"), "store")
    Path("log.csv").write_text("date,site,event\n2021-05-31,a,cleaned\n2021-05-31,A,cleaned\n")
    assert "site 'A'" in cli("trends", "store", "--events", "log.csv").stderr
    assert Store("store").settings("modules")["events"]["site"] == ["a", "A"]
