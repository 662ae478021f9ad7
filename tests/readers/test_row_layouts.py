"""Labelled and counted rows, and the rows around a curve that are no part of it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxpv
from jaxpv.errors import InputError
from jaxpv.readers.formats import delimited
from tests.readers.layouts import AMPS, CSV, POINTS, ROWS, TIMES, V, check_all, check_points, read

IRRADIANCE = ROWS["irradiance"].tolist()


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def each(rows_of):
    return [row for k, amps in enumerate(AMPS) for row in rows_of(k, amps)]


LABELLED = {
    "with power": lambda k, i: [["VOpc", *V], ["IOpc", *i], ["POpc", *V * i], []],
    "current first": lambda k, i: [["Current", *i], ["Voltage", *V]],
    "translated too": lambda k, i: [["VOpc", *V], ["VStc", *V + 2], ["IOpc", *i], ["IStc", *i + 1]],
    "units apart": lambda k, i: [["Voltage", "V", *V], ["Current", "mA", *1000 * i]],
}


@pytest.mark.parametrize("kind", LABELLED)
def test_labelled_rows(tmp_path, kind):
    check_points(read(tmp_path, text(each(LABELLED[kind]))))


@pytest.mark.parametrize("place", [0, 2])
def test_a_caption_above_or_below_labelled_rows_stays_with_its_curve(tmp_path, place):
    def rows_of(k, amps):
        rows = [["V", *V], ["I", *amps]]
        return [*rows[:place], ["Irradiance", IRRADIANCE[k]], *rows[place:]]

    assert read(tmp_path, text(each(rows_of)))["irradiance"].tolist() == IRRADIANCE


def test_a_labelled_row_without_its_partner_is_named(tmp_path):
    rows = each(lambda k, amps: [["V" if k else "?", *V], ["I", *amps]])
    with pytest.raises(InputError, match="line 6 has no row of voltages"):
        read(tmp_path, text(rows))


def workbook(folder, summary):
    book = openpyxl.Workbook()
    samples = each(lambda k, amps: [[f"T{k}", "VOpc", *V], [f"T{k}", "IOpc", *amps]])
    for sheet, rows in ((book.active, summary), (book.create_sheet("samples"), samples)):
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return jaxpv.read_curves(folder / "book.xlsx")


STAMPS = TIMES.strftime("%Y-%m-%d %H:%M").tolist()
SUMMARIES = {
    "blocks": each(
        lambda k, _: [["Date", STAMPS[k], "Mark", "x"], ["Irradiance", IRRADIANCE[k]], []]
    ),
    "rows out of order": [
        ["Label", "Date", "Irradiance"],
        *([f"T{k}", STAMPS[k], IRRADIANCE[k]] for k in (2, 0, 1)),
        ["T9", STAMPS[0], 5],
    ],
    "columns": [["Date", *STAMPS], ["Irradiance", "W/m2", *IRRADIANCE]],
}


@pytest.mark.parametrize("kind", SUMMARIES)
def test_conditions_come_from_another_worksheet(tmp_path, kind):
    found = workbook(tmp_path, SUMMARIES[kind])
    check_points(found)
    assert found["irradiance"].tolist() == IRRADIANCE
    assert found["timestamp"].tolist() == TIMES.tolist()


def test_conditions_for_another_number_of_curves_are_not_used(tmp_path):
    with pytest.warns(UserWarning, match="describes 2 curves, but there are 3"):
        assert workbook(tmp_path, SUMMARIES["blocks"][:6])["irradiance"].isna().all()


ORDERS = {
    "currents first": lambda v, i: [*i, *v],
    "voltages first": lambda v, i: [*v, *i],
    "in turn": lambda v, i: np.c_[v, i].ravel(),
}


def counted(order, names=()):
    rows = each(lambda k, i: [[STAMPS[k], IRRADIANCE[k], 20 - k, *ORDERS[order](V[k:], i[k:])]])
    return text([["Site", "Town"], ["Roof", 3], ["Date", "POA", "Pairs", *names], *rows])


@pytest.mark.parametrize(
    ("order", "names"), [*((order, ()) for order in ORDERS), ("currents first", ("I", "V"))]
)
def test_counted_rows(tmp_path, order, names):
    found = read(tmp_path, counted(order, names))
    assert found["irradiance"].tolist() == IRRADIANCE
    for k, amps in enumerate(AMPS):
        np.testing.assert_allclose([found["voltage"][k], found["current"][k]], [V[k:], amps[k:]])


def test_counted_rows_under_long_labels_and_a_block_about_the_site(tmp_path):
    top = [
        ["PV module identifier", "City", "State", "Latitude", "Longitude"],
        ["M7", "Town", "XY", 28.4, -80.5],
        ["Time Stamp (local) yyyy-mm-dd hh:mm", "POA sensor (W/m2)", "Change in POA (W/m2)", "n"],
    ]
    rows = each(lambda k, amps: [[STAMPS[k], IRRADIANCE[k], 0.2, 20, *amps, *V]])
    found = read(tmp_path, text(top + rows))
    check_points(found)
    assert found["irradiance"].tolist() == IRRADIANCE and set(found["module_id"]) == {"M7"}
    assert found["timestamp"].tolist() == TIMES.tolist()


def test_the_order_of_counted_points_can_be_given(tmp_path):
    found = read(tmp_path, counted("currents first"), columns={"current": 4, "voltage": 5})
    np.testing.assert_allclose(found["voltage"][0], V)


def test_a_counted_row_that_is_cut_short_is_named(tmp_path):
    with pytest.raises(InputError, match="line 6 counts 18 points"):
        read(tmp_path, counted("currents first").rpartition(",")[0])


@pytest.mark.parametrize(
    "block",
    [
        "Ref Cell:,\n" + "100.01,\n" * 150,
        "Time (s),Lamp\n" + text((k, 100) for k in range(150)),
        "Voltage,Power\n" + text(zip(V, V * AMPS[0], strict=True)),
    ],
    ids=["one column", "two columns", "power"],
)
def test_a_block_of_other_data_is_not_a_curve(tmp_path, block):
    curves = ("V,I\n" + text(zip(V, amps, strict=True)) + block for amps in AMPS)
    check_points(read(tmp_path, "".join(curves)))


@pytest.mark.parametrize(
    "foot", ["Total,,,9,9,308,114", "---,---,---,---,---,---,---", "Mean,,,9,9,3,1\nMAX:,,,9,9,3,1"]
)
def test_totals_and_rules_are_not_curves(tmp_path, foot):
    check_all(read(tmp_path, f"{CSV}{foot}\n"))


def test_a_curve_may_be_called_total(tmp_path):
    for table in (POINTS, ROWS):
        check_points(
            read(tmp_path, table.replace({"curve_id": {"c": "Total"}}).to_csv(index=False))
        )


def shuffled(amps):
    return np.random.default_rng(int(1e4 * amps[0])).permutation(np.c_[V, amps])


@pytest.mark.parametrize("block", [2**22, 600])
@pytest.mark.parametrize("line_end", ["\n", "\n\n"])
def test_blank_lines_part_unordered_sweeps(tmp_path, monkeypatch, line_end, block):
    monkeypatch.setattr(delimited, "BLOCK", block)
    sweeps = [shuffled(amps) for amps in AMPS] * 8
    found = read(tmp_path, ("V,I\n" + "\n".join(map(text, sweeps))).replace("\n", line_end))
    assert [sorted(i) for i in found["current"]] == [sorted(s[:, 1]) for s in sweeps]


def test_blank_lines_part_sweeps_that_turn_back(tmp_path):
    sweeps = [np.c_[V, amps][:: (-1) ** k] for k, amps in enumerate(AMPS)]
    found = read(tmp_path, "V,I\n" + "\n".join(map(text, sweeps)))
    assert [sorted(i) for i in found["current"]] == [sorted(amps) for amps in AMPS]


@pytest.mark.parametrize("points", [np.c_[V, AMPS[0]], shuffled(AMPS[0])])
def test_empty_rows_within_a_sweep_do_not_split_it(tmp_path, points):
    found = read(tmp_path, "V,I\n" + ",\n".join(map(text, np.split(points, [6, 13]))))
    assert found["voltage"].map(len).tolist() == [20]


@pytest.mark.parametrize(
    ("name", "powers"),
    [
        ("labelled-rows.csv", [250.6, 124.2]),
        ("labelled-rows.xlsx", [250.6, 124.2]),
        ("ragged-rows.csv", [251.9, 253.4]),
        ("second-block.csv", [251.9]),
        ("total-row.csv", [225.1, 278.1]),
    ],
)
def test_made_up_exports(shared, name, powers):
    found = jaxpv.read_curves(shared / "cases" / name)
    peaks = (found["voltage"] * found["current"]).map(max)
    np.testing.assert_allclose(peaks, powers, atol=0.05)
    if name.endswith("xlsx"):
        assert found[["irradiance", "temp_cell"]].to_numpy().tolist() == [[900, 40], [450, 40]]
        assert found["timestamp"][1] == pd.Timestamp("2025-10-17 14:11Z")
