"""Every layout of the same three curves reads the same."""

import gzip

import numpy as np
import pandas as pd
import pytest

import jaxpv
from tests.readers.layouts import (
    AMPS,
    CSV,
    POINTS,
    POINTS_ONLY,
    ROWS,
    TIMES,
    WITH_DETAILS,
    check_all,
    check_points,
    dated,
    read,
)


@pytest.mark.parametrize("kind", WITH_DETAILS)
def test_every_saving_gives_the_same_curves(tmp_path, kind):
    check_all(read(tmp_path, WITH_DETAILS[kind]))


@pytest.mark.parametrize("kind", POINTS_ONLY)
def test_sweeps_without_ids_are_told_apart(tmp_path, kind):
    check_points(read(tmp_path, POINTS_ONLY[kind]))


def test_compressed_text(tmp_path):
    check_all(read(tmp_path, gzip.compress(CSV.encode()), "curves.csv.gz"))


def test_a_workbook_with_notes_and_an_offset_table(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["Taken at noon"]}).to_excel(book, sheet_name="About")
        stamped = POINTS.assign(timestamp=pd.to_datetime(POINTS["timestamp"]))
        stamped.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    check_all(jaxpv.read_curves(tmp_path / "book.xlsx"))


def test_partitioned_parquet(tmp_path):
    ROWS.to_parquet(tmp_path / "lake", partition_cols=["module_id", "curve_id"])
    check_all(jaxpv.read_curves(tmp_path / "lake"))


def test_a_clock_that_ticks_along_a_sweep_does_not_split_it(tmp_path):
    ticks = np.repeat(TIMES, 20) + pd.to_timedelta(np.tile(np.arange(20) // 4, 3), "s")
    check_all(read(tmp_path, POINTS.assign(timestamp=ticks).to_csv(index=False)))


def test_curves_span_blocks_and_a_late_date_settles_the_order(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxpv.readers.formats.delimited.BLOCK", 100)
    monkeypatch.setattr("jaxpv.readers.assembly.grouping.BATCH_POINTS", 25)
    padding = "# " + "x" * 4000 + "\n"
    check_all(read(tmp_path, padding[2000:] + dated("%d/%m/%Y %H:%M")))
    check_points(read(tmp_path, padding[:3900] + "\n" + POINTS_ONLY["one after another"]))


def test_an_id_from_content_does_not_depend_on_the_saving(tmp_path):
    ids = [
        read(tmp_path, POINTS_ONLY[kind])["curve_id"].tolist() for kind in ("pairs", "no header")
    ]
    assert ids[0] == ids[1] and len(set(ids[0])) == 3


@pytest.mark.parametrize(
    ("content", "words", "cure"),
    [
        (
            dated("%d/%m/%Y %H:%M").replace("14/03", "04/03"),
            "--date-format",
            {"date_format": "day-first"},
        ),
        (
            POINTS.assign(U=1.02 * POINTS["voltage"]).to_csv(index=False),
            "--column voltage=",
            {"columns": {"voltage": "voltage"}},
        ),
        (
            POINTS.assign(I_corr=1.02 * POINTS["current"]).to_csv(index=False),
            "--column current=",
            {"columns": {"current": "7"}},
        ),
        (
            CSV.replace("current", "current (counts)"),
            "--unit current=",
            {"units": {"current": "A"}},
        ),
        (CSV.replace("Módulo", "Модуль").encode("cp1251"), "--encoding", {"encoding": "cp1251"}),
    ],
    ids=["dates", "two voltages", "two currents", "unit", "code page"],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(
    tmp_path, content, words, cure
):
    with pytest.raises(jaxpv.InputError, match=f"curves.dat.*{words}"):
        read(tmp_path, content)
    check_points(read(tmp_path, content, **cure))


@pytest.mark.parametrize("line", [2, 30, 59])
def test_a_bad_cell_is_reported_by_its_line(tmp_path, line):
    rows = CSV.splitlines()
    rows[line - 1] = rows[line - 1].replace("41.5,", "41.5,about ")
    with pytest.raises(jaxpv.InputError, match=f"line {line}.*about"):
        read(tmp_path, "\n".join(rows))


def test_local_times_and_densities(tmp_path):
    found = read(tmp_path, CSV.replace("current", "J (A/cm2)"), timezone="Europe/Madrid", area=2)
    assert found["timestamp"][0] == TIMES[0] - pd.Timedelta(hours=1)
    np.testing.assert_allclose(found["current"][0], 2 * AMPS[0])
    with pytest.warns(UserWarning, match="per cm²"):
        fits = jaxpv.fit(read(tmp_path, CSV.replace("current", "J (A/cm2)")))
    assert "per_cm2" in fits["quality_flags"][0] and fits["current_unit"][0] == "A/cm2"


def test_weather_and_modules_are_joined(tmp_path):
    (tmp_path / "w.csv").write_text(
        "Time;POA (W/m²);Tamb\n2024-03-01 09:55;700;9\n"
        "2024-03-01 10:02;750,5;10\n2024-03-02 13:30;1;11\n"
    )
    (tmp_path / "m.csv").write_text(
        "module_id,cells_in_series,site\nMódulo 1,60,roof\n007,72,yard\n"
    )
    curves = ROWS.assign(irradiance=[None, 900, None]).to_csv(index=False)
    with pytest.warns(UserWarning, match="no reading"):
        found = read(tmp_path, curves, weather=tmp_path / "w.csv", modules=tmp_path / "m.csv")
    np.testing.assert_array_equal(found["irradiance"], [750.5, 900, np.nan])
    assert found["temp_air"][0] == 10
    assert found[["cells_in_series", "site"]].values.tolist() == [[60, "roof"]] * 3
