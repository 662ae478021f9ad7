"""Verdicts on visits that pvlib has built."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxpv
from jaxpv.fitting.fitter import Fitter
from tests.monitoring.visit import nameplate, visit
from tests.support import make_curves

NOON = pd.Timestamp("2025-06-03 12:00")


@pytest.fixture(scope="module")
def fits():
    return jaxpv.fit(visit(0)[0])


def assert_mostly_right(curves, checks):
    sound = curves["fault"].isna()
    assert (checks["verdict"][sound] == "pass").mean() >= 0.9
    faults = zip(
        curves["fault"][~sound], checks["causes"][~sound], checks["verdict"][~sound], strict=True
    )
    right = [f in causes and len(causes) <= 2 and v in ("doubt", "fail") for f, causes, v in faults]
    assert np.mean(right) >= 0.85


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("cells", [None, 1200])
def test_a_visit_s_sound_strings_pass_and_its_faults_get_their_causes(seed, cells):
    curves, plate = visit(seed)
    checks = jaxpv.check(jaxpv.fit(curves, cells_in_series=cells), plate)
    assert_mostly_right(curves, checks)
    assert checks["performance_factor"][curves["fault"].isna()].median() == pytest.approx(
        100, abs=5
    )


def test_the_neighbours_suffice_and_the_message_says_what_there_was(fits):
    checks = jaxpv.check(fits)
    assert_mostly_right(fits, checks)
    live = checks[fits["fault"] != "open_circuit"]
    assert (
        live["performance_factor"].isna().all()
        and live["message"].str.contains("no nameplate").all()
    )
    assert checks["p_mp_ratio"][live.index].to_numpy() == pytest.approx(
        1 - fits["cost"][live.index] / 100, abs=0.04
    )


def test_the_performance_factor_follows_the_nameplate_and_stc_values_do_not(fits):
    right, larger = (
        jaxpv.check(fits, nameplate(s))[fits["fault"].isna()].median(numeric_only=True)
        for s in (1, 1.2)
    )
    assert larger["performance_factor"] == pytest.approx(
        right["performance_factor"] / 1.2, rel=1e-3
    )
    sheet = nameplate().iloc[0]
    for found in (right, larger):
        assert found["stc_p_mp"] == pytest.approx(20 * sheet["v_mp"] * sheet["i_mp"], rel=0.04)
        assert found["stc_v_oc"] == pytest.approx(20 * sheet["v_oc"], rel=0.015)


def test_a_lone_curve_is_judged_by_its_nameplate_or_else_not_passed(fits):
    sound, lost = (
        fits[fits["fault"].fillna("") == fault].nlargest(1, "cost")
        for fault in ("", "bypass_diode")
    )
    assert [jaxpv.check(sound, plate)["verdict"][0] for plate in (nameplate(), None)] == [
        "pass",
        "unknown",
    ]
    found = jaxpv.check(lost.assign(cells_in_series=1200), nameplate()).iloc[0]
    assert (found["verdict"], found["causes"]) == ("fail", ["bypass_diode"])


def test_the_substrings_that_are_gone_are_counted(fits):
    lost = fits["fault"] == "bypass_diode"
    checks = jaxpv.check(fits.assign(cells_in_series=1200), nameplate())[lost]
    for gone, message in zip(
        (0.6 * fits["cost"][lost]).round().astype(int), checks["message"], strict=True
    ):
        assert (f"{gone} substrings gone" if gone % 3 else f"{gone // 3} module") in message


@pytest.mark.parametrize(
    ("site", "cause"), [({"soiling": 0.14}, "soiling"), ({"sensor": (0.0, 18.0)}, "sensor")]
)
def test_what_a_whole_site_shares_condemns_no_string(site, cause):
    curves, plate = visit(4, 20, 0, **site)
    checks = jaxpv.check(jaxpv.fit(curves, cells_in_series=1200), plate)
    assert (checks["verdict"] == "doubt").all() and (checks["causes"].str[-1] == cause).all()


def test_inverter_scans_tell_dead_strings_from_spare_inputs_and_the_night():
    v, i = make_curves(points=200, noise=0.001).iloc[0]
    lengths, light = [18, 18, 18, 16, 16, 16, 18], [1, 0.6, 0, 0.8]
    rows = [
        {
            "inverter": "A",
            "module_id": f"in{k}",
            "timestamp": NOON + pd.Timedelta(hours=12 * scan),
            "voltage": v * modules,
            "current": i * light[scan] * (k != 6 and (k, scan) != (0, 3)) * (2 if k == 5 else 1),
        }
        for scan in range(4)
        for k, modules in enumerate(lengths)
    ]
    checks = jaxpv.check(jaxpv.fit(pd.DataFrame(rows)))
    day = ["pass"] * 6 + ["unknown"]
    assert checks["verdict"].tolist() == day * 2 + ["unknown"] * 7 + ["fail", *day[1:]]
    assert checks["causes"][21] == ["open_circuit"]


def test_a_store_keeps_the_points_that_size_a_mismatch(cli, monkeypatch):
    curves, plate = visit(5)
    curves.to_parquet("visit.parquet")
    plate.to_csv("plate.csv", index=False)
    cli("fit", "visit.parquet", "--out", "store")
    os.remove("visit.parquet")
    summary = json.loads(cli("check", "store", "--nameplate", "plate.csv", "--json").stdout)
    checks = (
        pd.read_parquet("store/checks")
        .set_index("module_id")
        .loc[curves["module_id"]]
        .reset_index()
    )
    assert_mostly_right(curves, checks)
    shaded = curves["fault"] == "mismatch"
    np.testing.assert_allclose(checks["mismatch_loss"][shaded], curves["cost"][shaded], atol=1.5)
    assert len(pd.read_parquet(next(Path("store/_points").iterdir()))) == shaded.sum()
    assert summary["fail"] == (checks["verdict"] == "fail").sum() > 10
    assert not checks["message"].str.contains("key points").any()
    first = pd.read_parquet("store/checks")
    monkeypatch.setattr(Fitter, "__call__", lambda *_: pytest.fail("The steps were fitted again."))
    cli("check", "store")
    cli("check", "store", "--nameplate", "plate.csv")
    pd.testing.assert_frame_equal(pd.read_parquet("store/checks"), first)
    cli("report", "store")
    page = Path("store/report.html").read_text("utf-8")
    assert "Steps in its curve" in page and all(name in page for name in curves["module_id"])


def test_without_points_the_mismatch_comes_from_the_key_points_and_says_so(fits):
    shaded = jaxpv.check(fits, nameplate())[fits["fault"] == "mismatch"]
    np.testing.assert_allclose(shaded["mismatch_loss"], fits["cost"][shaded.index], atol=2)
    assert shaded["message"].str.contains("key points").all()


def test_dim_light_and_snow_are_no_open_circuit_and_no_shunt():
    curves = visit(6, 8, 0)[0]
    curves.at[0, "current"], curves.at[1, "current"] = (
        curves["current"][0] / 50,
        curves["current"][1] / 10,
    )
    curves.at[1, "irradiance"] /= 10
    checks = jaxpv.check(jaxpv.fit(curves))
    assert (
        checks["verdict"][:2].tolist() == ["fail", "unknown"]
        and checks["causes"][0][0] == "photocurrent"
    )
