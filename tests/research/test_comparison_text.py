"""How a table of runs is put into words."""

import numpy as np
import pandas as pd

from jaxpv.research.comparison_text import curve_titles, describe
from tests.support import MODULE

HASH = "9f2c41d07be3a655"


def planted(runs, polished=True):
    """`de` ends at 1 to 2 and `ga` at 10 to 20, and the polish takes both to 1."""
    rows = pd.DataFrame({"method": np.repeat(["ga", "de"], runs), "run": [*range(runs)] * 2})
    found = np.r_[np.linspace(10, 20, runs), np.linspace(1, 2, runs)]
    end = {"objective_value": 1.0, "success": True, "mape": 0.5, "mbe": 0.0, **MODULE}
    before = end | {"objective_value": found, "success": found == 1, "mape": found}
    before |= {"mbe": found - 15, "photocurrent": found, "nNsVth": 2 + 1e-6 * found}
    rows = rows.assign(**{f"{name}_unpolished": value for name, value in before.items()})
    rows = rows.assign(curve_id=HASH, source_file="lab/cell.csv", model="single_diode")
    return rows.assign(
        **(end if polished else before), polished=polished, seconds=1.0, evaluations=9
    )


def row(text, section, label):
    lines = next(part for part in text.split("\n\n") if section in part.splitlines()[0])
    return " ".join(next(line for line in lines.splitlines() if line.startswith(label)).split())


def test_the_polish_hides_no_difference():
    text = describe(planted(5))
    assert row(text, "runs, before the polish", "ga") == "ga 10 15 20 15 3.952847 0% 9"
    assert row(text, "runs, after the polish", "ga") == "ga 1 1 1 1 0 100% 9 5"
    assert row(text, "on the unpolished runs", "ga / de") == f"ga / de {2 / 252:.7g} de"
    assert "Curve cell.csv, single_diode" in text and HASH not in text


def test_parameters_and_errors_have_their_spread():
    text = describe(planted(3))
    assert row(text, "spread, before", "photocurrent") == "photocurrent 15 ± 33.3% 1.5 ± 33.3%"
    assert row(text, "spread, before", "nNsVth") == "nNsVth 2 ± <0.1% 2 ± <0.1%"
    assert row(text, "spread, before", "MAPE") == "MAPE (%) 15 ± 5 1.5 ± 0.5"
    assert row(text, "spread, before", "MBE") == "MBE (A) 0 ± 5 -13.5 ± 0.5"
    assert "± 0.0%" not in text


def test_one_run_has_no_spread_and_no_test():
    text = describe(planted(1))
    assert not any(word in text for word in ("±", "NaN", "deviation", "spread", "Wilcoxon"))


def test_unpolished_runs_are_shown_once():
    text = describe(planted(5, polished=False))
    assert text.startswith("No run was polished.") and text.count("the objective") == 1


def test_an_id_is_added_only_where_the_file_does_not_tell_curves_apart():
    runs = pd.DataFrame(
        {
            "curve_id": list("aabcdef"),
            "source_file": ["x/one.csv", "x/one.csv", "two.csv", "two.csv", "s.csv", "s.csv", None],
            "sweep": [None] * 4 + ["up", "down", None],
        }
    )
    expected = ["one.csv", "two.csv b", "two.csv c", "s.csv up", "s.csv down", "f"]
    assert curve_titles(runs).tolist() == expected
    assert curve_titles(runs[["curve_id"]][:1]).tolist() == ["a"]
