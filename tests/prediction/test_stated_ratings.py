"""Models and datasheets are held to what their own files state."""

import shutil

import pandas as pd
import pvlib
import pytest

import jaxpv
from jaxpv.calibration.nameplates import match_nameplates, read_nameplates
from jaxpv.errors import InputError

TANDEM = {"Model": "T", "Technol": "mtuCSi_aSiH", "NCelS": 45, "Isc": 3.4, "Voc": 59.8}
TANDEM |= {"Imp": 2.82, "Vmp": 45.4, "muISC": 2.4, "muPmpReq": -0.27, "RShunt": 180, "Rp_0": 3000}
TANDEM |= {"Rp_Exp": 5.5, "RSerie": 2.0, "Gamma": 3.8, "muGamma": 0.001}
pytestmark = pytest.mark.filterwarnings("ignore:.*Gamma is taken")


def pan(path, **changes):
    lines = "".join(f"  {key}={value}\n" for key, value in (TANDEM | changes).items())
    path.write_text(f"PVObject_=pvModule\n{lines}End of PVObject pvModule\n")
    return path


def power_coefficient(path):
    (model,) = jaxpv.export_pvlib(path).values()
    cool, warm = (
        pvlib.pvsystem.singlediode(*pvlib.pvsystem.calcparams_pvsyst(1000, t, **model))["p_mp"]
        for t in (25, 45)
    )
    return 100 * (warm / cool - 1) / 20


@pytest.mark.parametrize("stated", [-0.27, -0.35])
def test_a_tandem_loses_power_with_heat_as_stated(tmp_path, stated):
    found = power_coefficient(pan(tmp_path / "a.pan", muPmpReq=stated))
    assert found == pytest.approx(stated, abs=1e-3)


def test_a_tandem_that_states_nothing_still_loses_power(tmp_path):
    assert -0.6 < power_coefficient(pan(tmp_path / "a.pan", muPmpReq="")) < -0.15


def test_an_archive_of_models_is_a_folder(tmp_path):
    (folder := tmp_path / "models").mkdir()
    pan(folder / "a.pan"), pan(folder / "b.pan", Model="U"), (folder / "._a.pan").touch()
    archive = shutil.make_archive(str(tmp_path / "all"), "zip", tmp_path, "models")
    assert jaxpv.export_pvlib(archive) == jaxpv.export_pvlib(folder)


def test_any_model_is_checked(tmp_path):
    with pytest.warns(UserWarning, match="muPmpReq is -0.270%/K. EgRef is taken"):
        found = power_coefficient(pan(tmp_path / "a.pan", Technol="mtOther"))
    assert found == pytest.approx(-0.27, abs=1e-3)


def test_duplicate_models_are_named_by_their_files(tmp_path):
    pan(tmp_path / "a.pan"), pan(tmp_path / "b.pan")
    weather = pd.DataFrame({"module_id": ["T"], "irradiance": 1000, "temp_cell": 25})
    for use in (read_nameplates, lambda folder: jaxpv.predict(folder, weather)):
        with pytest.raises(InputError, match=r"a\.pan and .*b\.pan"):
            use(tmp_path)


@pytest.mark.parametrize(
    ("label", "power"), [("Pmax (W)", 400), ("Rated power", "405 Wp"), ("Pmpp [kW]", 0.4)]
)
def test_a_datasheet_must_agree_with_its_own_power(label, power):
    sheets = pd.DataFrame({label: power, "v_mp": 31.0, "v_oc": 37.1, "i_mp": [12.9, 1.29]})
    found = jaxpv.datasheet(sheets.assign(i_sc=[13.7, 1.37]))
    assert list(found["status"]) == ["ok", "rejected"]
    assert "39.99 W" in found["message"][1]


def test_a_flash_list_that_matches_nothing_says_so():
    plates = pd.DataFrame({"module_id": ["0012", "0013"]})
    with pytest.warns(UserWarning, match="'12' is spelt '0012'"):
        match_nameplates(plates, pd.Series(["12", "13"]), pd.Series([None, None]))
