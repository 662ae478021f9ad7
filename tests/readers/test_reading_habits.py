"""Files from other instruments, programs and people give the curves that were saved."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxpv
from tests.readers.habits import (
    BARE,
    DETAILED,
    DETAILS,
    ONE,
    SEVERAL,
    SINGLE,
    with_amps,
)
from tests.readers.layouts import (
    AMPS,
    ROWS,
    TIMES,
    V,
    check_all,
    check_points,
    read,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("kind", SINGLE)
def test_a_file_for_one_curve(tmp_path, kind):
    content, details = SINGLE[kind]
    (curve,) = read(tmp_path, content).to_dict("records")
    np.testing.assert_allclose([curve["voltage"], curve["current"]], [V, AMPS[0]], atol=1e-12)
    found = {name: curve[name] for name in DETAILS if pd.notna(curve[name])}
    assert found.pop("timestamp", None) == details.get("timestamp")
    assert found == pytest.approx({k: v for k, v in details.items() if k != "timestamp"})


@pytest.mark.parametrize("kind", DETAILED)
def test_curves_with_their_details(tmp_path, kind):
    check_all(read(tmp_path, DETAILED[kind]))


@pytest.mark.parametrize("kind", SEVERAL)
def test_curves_are_neither_merged_nor_split(tmp_path, kind):
    check_points(read(tmp_path, SEVERAL[kind]))


def test_each_sweep_side_by_side_has_its_own_facts(tmp_path):
    table = pd.DataFrame(np.c_[V, *AMPS]).to_csv(index=False, header=["V", "I1", "I2", "I3"])
    found = read(tmp_path, "Irradiance (W/m2),200,600,1000\nTmod,25\n" + table)
    assert found[["irradiance", "temp_cell"]].values.tolist() == [[200, 25], [600, 25], [1000, 25]]


@pytest.mark.parametrize("kind", [*SEVERAL, "json by id"])
def test_no_two_curves_share_an_id(tmp_path, kind):
    assert read(tmp_path, (SEVERAL | DETAILED)[kind])["curve_id"].is_unique


def test_a_worksheet_for_each_curve(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        ROWS.iloc[:, :5].assign(Voc=37, Isc=8).to_excel(book, sheet_name="Summary")
        for row, when in zip(ROWS.itertuples(), TIMES.tz_localize(None), strict=True):
            facts = [["Curva", row.curve_id], ["Módulo", row.module_id], ["Fecha", when.date()]]
            facts += [["Hora", when.time()], ["G (W/m²)", row.irradiance], ["Tc (°C)", 41.5], []]
            rows = [*facts, ["Tensión", "Corriente"], ["V", "A"], *zip(V, row.current, strict=True)]
            pd.DataFrame([dict(enumerate(cells)) for cells in rows]).to_excel(
                book, sheet_name=row.curve_id, header=False, index=False, startcol=1
            )
    check_all(jaxpv.read_curves(tmp_path / "book.xlsx"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (BARE.assign(date="24-03-14").to_csv(index=False), "year first or last"),
        ("V,I\n" + with_amps("{i} A,{v} V"), "holds a current"),
    ],
    ids=["short year", "units disagree"],
)
def test_doubts_are_not_guessed_at(tmp_path, content, words):
    with pytest.raises(jaxpv.InputError, match=words):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"V,I\n{ONE}39,OVER\n", "lines 22 to 22 are skipped"),
        (json.dumps(np.c_[AMPS[0], V].tolist()), "--column current="),
    ],
    ids=["bad last line", "pairs reversed"],
)
def test_a_doubtful_reading_comes_with_a_warning(tmp_path, content, words):
    with pytest.warns(UserWarning, match=words):
        read(tmp_path, content)


def test_a_meter_out_of_range_gives_no_current(tmp_path):
    assert np.isnan(read(tmp_path, f"V,I\n{ONE}39,+9.9E37\n")["current"][0][-1])
