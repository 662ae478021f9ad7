"""Text in jaxpv's own CSV is safe in a spreadsheet, and comes back as it was."""

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxpv
from jaxpv.data.formula_quotes import quoted, unquoted
from jaxpv.store.result_files import save_table
from tests.support import make_curves

IDS = ["=A1", "+1", "-2", "@x", "'plain", "'=A1", "''=A1", "'", "it's"]


@settings(derandomize=True, deadline=None)
@given(st.text("'=+-@ \t\r\na", max_size=5))
def test_any_text_comes_back(text):
    assert not quoted(text).lstrip().startswith(tuple("=+-@"))
    assert unquoted(pa.array([quoted(text)])).to_pylist() == [text]


@pytest.mark.parametrize("ids", [IDS, [*IDS, '=a,"b"']])
def test_predict_finds_each_model_in_a_saved_table(tmp_path, ids):
    amps = [1.0 + k for k in range(len(ids))]
    model = {"a_ref": 1.5, "I_o_ref": 1e-10, "R_s": 0.0, "R_sh_ref": 500.0, "alpha_sc": 0.001}
    model |= {"EgRef": 1.121, "dEgdT": -0.0002677}
    models = pd.DataFrame({"module_id": ids, "model": "desoto", "I_L_ref": amps, **model})
    save_table(models, str(tmp_path / "models.csv"), {})
    weather = pd.DataFrame({"module_id": ids, "irradiance": 1000.0, "temp_cell": 25.0})
    found = jaxpv.predict(tmp_path / "models.csv", weather)
    assert list(found["module_id"]) == ids and list(found["i_sc"]) == pytest.approx(amps)


def test_converting_twice_changes_no_name(tmp_path):
    make_curves(count=len(IDS), module_id=IDS, curve_id=IDS).to_parquet(tmp_path / "a.parquet")
    jaxpv.convert(tmp_path / "a.parquet", tmp_path / "b.csv")
    jaxpv.convert(tmp_path / "b.csv", tmp_path / "c.csv")
    curves = jaxpv.read_curves(tmp_path / "c.csv")
    assert list(curves["module_id"]) == list(curves["curve_id"]) == IDS
