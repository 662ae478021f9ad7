import numpy as np
import pandas as pd
import pvlib
import pytest

import jaxpv
from tests.support import DESOTO, FIVE, SQ175


def test_the_cec_library_is_reproduced():
    library = pvlib.pvsystem.retrieve_sam("CECMod").T
    names = ["I_sc_ref", "V_oc_ref", "I_mp_ref", "V_mp_ref"]
    found = jaxpv.datasheet(library[[*names, "alpha_sc", "beta_oc", "N_s"]].astype(float))
    ok = (found["status"] == "ok").to_numpy()
    assert ok.mean() >= 0.99 and (found[FIVE][ok] >= 0).all(axis=None)
    points = pvlib.pvsystem.singlediode(*found[FIVE][ok].T.to_numpy())
    np.testing.assert_allclose(
        points[["i_sc", "v_oc", "i_mp", "v_mp"]], library[names][ok].astype(float), rtol=1e-3
    )
    desoto = found[list(DESOTO)][ok].to_dict("series")
    hot, cold = (
        pvlib.pvsystem.v_from_i(0, *pvlib.pvsystem.calcparams_desoto(1000, t, **desoto))
        for t in (26, 24)
    )
    np.testing.assert_allclose(
        (hot - cold) / 2, (found["beta_voc"] + found["beta_voc_error"])[ok], rtol=1e-3
    )
    # Where the temperature coefficient is missed, a resistance is at the end of its range.
    missed = found[ok & (found["beta_voc_error"].abs() > 1e-3 * found["beta_voc"].abs())]
    assert ((missed["resistance_shunt"] > 1e4) | (missed["resistance_series"] < 1e-6)).mean() > 0.99


def test_a_planted_module_is_recovered():
    five = [DESOTO[name] for name in ("I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "a_ref")]
    points = pvlib.pvsystem.singlediode(*five, method="brentq")
    hot, cold = (
        pvlib.pvsystem.v_from_i(0, *pvlib.pvsystem.calcparams_desoto(1000, t, **DESOTO))
        for t in (25.1, 24.9)
    )
    sheet = SQ175 | points | {"alpha_sc": 0.004, "beta_voc": (hot - cold) / 0.2}
    np.testing.assert_allclose(
        jaxpv.datasheet(pd.DataFrame([sheet]))[FIVE].iloc[0], five, rtol=1e-4
    )


def test_senturk_start_is_the_papers():
    found = jaxpv.datasheet(pd.DataFrame([SQ175]), refine=False).iloc[0]
    np.testing.assert_allclose(
        found[FIVE[:4]].to_numpy(float), [5.5, 9.7e-9, 0.47, 118.47], rtol=0.065
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"i_mp": 5.5}, "i_mp is not below i_sc"),
        ({"v_mp": 20}, "half of v_oc"),
        ({"v_oc": None}, "v_oc is missing"),
        ({"beta_voc": -29}, "V/K"),
        ({"i_mp": 5.42, "v_mp": 44}, "no physical parameters"),
    ],
)
def test_an_impossible_sheet_is_refused_with_the_reason(change, words):
    found = jaxpv.datasheet(pd.DataFrame([SQ175 | change, SQ175]))
    assert found["status"].tolist() == ["rejected", "ok"] and words in found["message"][0]
    assert found[FIVE].iloc[0].isna().all()
