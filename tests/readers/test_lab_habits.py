"""Habits of the programs that laboratories and installers write for themselves."""

import numpy as np
import pandas as pd
import pytest

from tests.readers.layouts import read

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VOLTS = np.linspace(0, 0.7, 20)
AMPS = 0.008 * (1 - np.expm1(VOLTS / 0.05) / np.expm1(14))


def table(columns):
    return pd.DataFrame(columns).to_csv(index=False, sep="\t")


ONE = table({"V": VOLTS, "I": AMPS})
THREE = table({"V": VOLTS} | {f"J{k} (mA/cm2)": 1000 * k * AMPS for k in (1, 2, 3)})


@pytest.mark.parametrize(
    "header",
    [
        "3/25/2022\t4:08 PM",
        "# 2022-03-25 16:08:00",
        "#Reverse scan\t25.03.2022\t16:08:00",
        "Date\t16:08:00 - 25.03.2022",
        "28.03.2022 09:00\nDate: 25.03.2022 16:08",
    ],
)
def test_the_time_in_a_header(tmp_path, header):
    found = read(tmp_path, f"{header}\n{ONE}")
    assert found["timestamp"].tolist() == [pd.Timestamp("2022-03-25 16:08Z")]


def test_a_bare_date_in_doubt_does_not_stop_the_read(tmp_path):
    text = f"3/4/2022\t4:08 PM\n{ONE}"
    with pytest.warns(UserWarning, match="--date-format"):
        assert len(read(tmp_path, text)) == 1
    assert read(tmp_path, text, date_format="day-first")["timestamp"][0].month == 4


def test_a_printed_list_gives_each_sweep_its_area(tmp_path):
    found = read(tmp_path, f"Cell area (cm2)\t[0.1, 0.2, 0.4]\n{THREE}")
    assert found["current"].map(max).tolist() == pytest.approx([0.0008, 0.0032, 0.0096])


def test_too_few_values_for_the_sweeps_give_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="matched to its 3 sweeps|give it with --area"):
        found = read(tmp_path, f"Cell area (cm2)\t0.1\t0.2\n{THREE}")
    assert set(found["current_unit"]) == {"A/cm2"}


def test_exchanged_names_give_a_warning_whose_advice_cures(tmp_path):
    text = table({"I": VOLTS, "V": AMPS})
    with pytest.warns(UserWarning, match="exchanged"):
        read(tmp_path, text)
    found = read(tmp_path, text, columns={"voltage": "I", "current": "V"})
    assert found["current"][0].max() == pytest.approx(0.008)


@pytest.mark.parametrize(
    "names",
    [
        ("Tensão", "Corrente", "Irradiância"),
        ("Tension", "Courant", "Éclairement"),
        ("Tensione", "Corrente", "Irraggiamento"),
    ],
)
def test_portuguese_french_and_italian_names(tmp_path, names):
    found = read(tmp_path, table(dict(zip(names, (VOLTS, AMPS, 870), strict=True))))
    assert (found["current"][0].max(), found["irradiance"][0]) == pytest.approx((0.008, 870))


def test_strings_of_one_number_in_two_boxes_stay_apart(tmp_path):
    points = {"V": 900 * VOLTS, "I": 1000 * AMPS}
    scans = [pd.DataFrame({"Box": box, "String": k} | points) for box in "XY" for k in (1, 2)]
    found = read(tmp_path, table(pd.concat(scans)))
    assert found["module_id"].tolist() == ["X/1", "X/2", "Y/1", "Y/2"]
