"""What a laboratory expects: densities, efficiencies, hysteresis, arrays and cold cells."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from pvlib.pvsystem import i_from_v, singlediode
from pytest import approx

import jaxpv
from jaxpv.cli import main
from jaxpv.fitting.pairing import PARTNER, with_partners
from jaxpv.fitting.settings import FitSettings
from jaxpv.fleet.job import Job
from jaxpv.fleet.plan import Piece, Unit, sources
from jaxpv.fleet.spec import parse_spec
from jaxpv.fleet.worker import Orders, Worker
from jaxpv.readers.options import ReadOptions
from jaxpv.readers.reader import from_frame
from jaxpv.store.key_sets import NO_KEYS

START = pd.Timestamp("2024-05-01 12:00", tz="UTC")
V = np.linspace(0, 0.66, 60)


def cell(series=0.5):
    return 0.035, 1e-12, series, 2000.0, 0.027


def power(series=0.5):
    return singlediode(*cell(series))["p_mp"]


def sweep(way, series=0.5, **columns):
    return {"voltage": V[::way], "current": i_from_v(V, *cell(series))[::way], **columns}


def test_density_and_efficiency_need_an_area_and_light():
    v, i = sweep(1).values()
    one = jaxpv.fit_curve(v, i, area=0.9, irradiance=800)
    (_, row), *_ = jaxpv.fit(v, i, area=0.9, irradiance=800).iterrows()
    for fit in (one, row):
        assert fit["j_sc"] == approx(35 / 0.9, rel=1e-3)
        assert fit["efficiency"] == approx(100 * power() / (0.08 * 0.9), rel=1e-4)
    assert np.isnan([jaxpv.fit_curve(v, i).j_sc, jaxpv.fit_curve(v, i, area=1).efficiency]).all()
    with pytest.raises(jaxpv.UsageError, match="area"):
        jaxpv.fit_curve(v, i, area=0)


def test_arrays_are_one_curve_or_a_row_for_each():
    v, i = sweep(1).values()
    for fits in (jaxpv.fit((v, i)), jaxpv.fit([list(v), list(i)]), jaxpv.fit(np.array([v, i]))):
        assert fits["p_mp"].tolist() == approx([power()], rel=1e-4)
    assert jaxpv.fit(v, [i, 2 * i])["p_mp"].tolist() == approx([power(), 2 * power()], rel=1e-4)
    with pytest.raises(jaxpv.InputError, match="one current for each"):
        jaxpv.fit(v, i[1:])


@pytest.mark.parametrize(("series", "flagged"), [(0.6, False), (3.0, True)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_sweep_there_and_back_has_an_index_on_both_ways(series, flagged, order):
    ways = [sweep(1, series), sweep(-1)][::order]
    fits = jaxpv.fit(*(np.concatenate([way[name] for way in ways]) for name in ways[0]))
    assert fits["hysteresis_index"].tolist() == approx([1 - power(series) / power()] * 2, abs=4e-3)
    assert ["hysteresis" in flags for flags in fits["quality_flags"]] == [flagged] * 2
    row = {name: np.concatenate([way[name] for way in ways]) for name in ways[0]}
    with pytest.warns(UserWarning, match="there and back"):
        kept = jaxpv.fit(pd.DataFrame([sweep(1), row, {"voltage": [], "current": []}]))
    expected = [np.nan, fits["hysteresis_index"][0], np.nan]
    assert kept["hysteresis_index"].tolist() == approx(expected, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "first", "second", "paired"),
    [
        ("module_id", "A", "A", True),
        ("module_id", "A", "B", False),
        ("module_id", "up", "down", False),
        ("timestamp", START, START + pd.Timedelta("20s"), True),
        ("timestamp", START, START + pd.Timedelta("2h"), False),
        ("irradiance", 1000.0, 900.0, False),
        ("source_file", "a.csv", "b.csv", False),
        ("pixel", 1, 2, False),
        ("sweep", "b_for", "b_rev", True),
        ("sweep", "b_for", "c_rev", False),
        ("curve_id", "a/3", "b/1", False),
    ],
)
def test_a_pair_is_one_device_at_one_time(name, first, second, paired):
    rows = [sweep(1, 3.0, **{name: first}), sweep(-1, **{name: second})]
    assert jaxpv.fit(pd.DataFrame(rows))["hysteresis_index"].notna().tolist() == [paired] * 2


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([1, -1]), min_size=2, max_size=9), st.data())
def test_pairs_are_the_same_wherever_a_file_is_cut(ways, data):
    curves = from_frame(pd.DataFrame([sweep(way, 1 + k / 9) for k, way in enumerate(ways)]))
    expected, k = [None] * len(ways), 0
    while k + 1 < len(ways):
        if paired := ways[k] != ways[k + 1]:
            expected[k : k + 2] = curves["current"].to_pylist()[k : k + 2][::-1]
        k += 1 + paired
    cuts = [0, *sorted(data.draw(st.sets(st.integers(1, len(ways) - 1)))), len(ways)]
    parts = [curves[a:b] for a, b in pairwise(cuts)]
    pieces = [
        next(with_partners([part], parts[:k][::-1], parts[k + 1 :])) for k, part in enumerate(parts)
    ]
    for batches in (with_partners(parts), pieces):
        partners = [row.get(PARTNER) for batch in batches for row in batch.to_pylist()]
        assert [partner and partner["current"] for partner in partners] == expected


def test_workers_that_each_have_half_a_pair_agree_with_one_that_has_all(tmp_path):
    rows = pd.DataFrame([sweep((-1) ** k, 3 - k / 2) for k in range(5)])
    rows.to_parquet(file := str(tmp_path / "curves.parquet"), row_group_size=1)
    (source,), _ = sources([file], ReadOptions(), None)
    worker = Worker(Orders(ReadOptions(), FitSettings(), None, NO_KEYS))
    units = [Unit((Piece(source, (k,), file_groups=5),)) for k in range(5)]
    found = [row for unit in units for done in worker.run([unit]) for row in done.summary.rows]
    whole = jaxpv.fit(rows)["hysteresis_index"]
    assert whole.notna().tolist() == [True] * 4 + [False]
    assert [row["hysteresis_index"] for row in found] == approx(whole.tolist(), nan_ok=True)


def test_a_store_keeps_the_index_and_a_rerun_adds_nothing(tmp_path):
    pd.DataFrame([sweep(1, 3.0), sweep(-1)]).to_parquet(file := str(tmp_path / "curves.parquet"))
    job = ([file], str(tmp_path / "store"), FitSettings(), ReadOptions(area=2))
    assert [Job(*job).run().curves for _ in range(2)] == [2, 0]
    fits = pd.read_parquet(tmp_path / "store/fits")
    assert fits["hysteresis_index"].tolist() == approx([1 - power(3.0) / power()] * 2, abs=4e-3)
    assert fits["j_sc"].tolist() == approx([17.5] * 2, rel=2e-3)
    assert len(jaxpv.plot_fits(file, tmp_path / "store").axes) == 4


def test_six_sweeps_side_by_side_print_as_three_pairs(shared):
    summary = Job([str(shared / "exports/keithley-six-sweeps.txt")], None, FitSettings()).run()
    rows = [line.split() for line in str(summary).splitlines()]
    rows = [row for row in rows if row[1:2] and row[1].endswith(("_rev", "_for"))]
    reverse, forward = np.array([[21.3217, 21.0297, 21.4264], [20.6981, 20.5183, 21.0235]])
    assert [float(row[2]) for row in rows[:2]] == approx([21.99, 21.94], rel=0.01)
    assert [float(row[6]) for row in rows[::2]] == approx(reverse, rel=0.011)
    assert [float(row[7]) for row in rows] == approx((1 - forward / reverse).repeat(2), abs=0.004)


def test_a_curve_that_the_model_cannot_follow_prints_its_measured_power(tmp_path):
    v, i = sweep(1).values()
    i = np.minimum(i, np.where(v < 0.3, 1, 0.02))
    pd.DataFrame({"voltage": v, "current": i}).to_csv(file := tmp_path / "a.csv", index=False)
    last = next(
        x for x in str(Job([str(file)], None, FitSettings()).run()).split("\n") if ", as " in x
    )
    assert float(last.split("p_mp ")[1].split()[0]) == approx((v * i).max(), rel=0.03)


def test_the_command_takes_a_voltage_range_and_names_a_short(shared):
    file = str(shared / "failing/shorted-cell.csv")
    assert "shorted: a resistance of 18" in CliRunner().invoke(main, ["fit", file]).output
    for text, status in ((":voc", 0), ("-0.1:", 0), ("1", 2), ("1:0", 2)):
        assert CliRunner().invoke(main, ["fit", file, "--voltage-range", text]).exit_code == status
    spec = {"inputs": file, "store": "store", "fit": {"voltage_range": [0, "voc"]}}
    assert parse_spec(spec, shared, "job").fit.voltage_range == (0, "voc")


def test_plots_take_what_fit_takes():
    v, i = sweep(1).values()
    points = pd.DataFrame({"Voltage (V)": v, "Current (mA)": -1e3 * i})
    for curves in ((v, i), points, pa.table({"voltage": [v], "current": [i]})):
        for fits in (jaxpv.fit(curves), jaxpv.fit_curve(v, i)):
            assert jaxpv.plot_fits(curves, fits).axes[0].lines[0].get_ydata() == approx(i)


def test_energy_takes_tables_and_files(tmp_path):
    times = pd.date_range(START, periods=3, freq="h")
    rows = pd.DataFrame({"timestamp": times, "irradiance": 500.0, "p_mp": 100.0, "p_mp_stc": 250.0})
    rows.to_parquet(tmp_path / "a.parquet")
    rows.to_csv(tmp_path / "a.csv", index=False)
    for table in (rows.to_dict("list"), pa.table(rows), *tmp_path.iterdir()):
        found = jaxpv.energy(table)[["energy", "performance_ratio"]]
        assert found.to_numpy().tolist() == [approx([0.3, 0.8])]


def test_liquid_nitrogen_is_real_and_a_code_is_not(tmp_path):
    heats = [-196.15, -100, -99, -127, -999]
    fits = jaxpv.fit(pd.DataFrame([sweep(1, temp_cell=heat) for heat in heats]))
    odd = ["implausible_temperature" in flags for flags in fits["quality_flags"]]
    assert odd == [False, False, True, True, True]
    points = "".join(f"{v},{i}\n" for v, i in zip(*sweep(1).values(), strict=True))
    (file := tmp_path / "cold.csv").write_text(f"Temperature: 77 K\nV (V),I (A)\n{points}")
    assert jaxpv.read_curves(file)["temp_cell"].tolist() == approx([-196.15])


def test_a_voltage_range_leaves_out_the_other_points():
    v, i = sweep(1).values()
    fits = jaxpv.fit(v, i, voltage_range=(0.1, "voc"))
    assert fits["n_points"].item() == approx(((v >= 0.1) & (i >= 0)).sum(), abs=1)
