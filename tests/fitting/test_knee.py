"""The flag on curves without points near their knee."""

import numpy as np
import pandas as pd
import pvlib
import pyarrow as pa

import jaxpv
from jaxpv.data.flags import flagged as carrying
from jaxpv.fitting.fits_table import distrusted
from jaxpv.fitting.fitter import Fitter
from jaxpv.fitting.settings import FitSettings
from jaxpv.readers.reader import from_frame
from tests.support import MODULE

V_OC = pvlib.pvsystem.v_from_i(0.0, **MODULE)


def flags_at(sweeps, noise):
    """Whether each sweep, at these shares of Voc, is flagged; and the fits."""
    rng = np.random.default_rng(0)
    voltage = [V_OC * shares for shares in sweeps]
    current = [pvlib.pvsystem.i_from_v(v, **MODULE) + rng.normal(0, noise, len(v)) for v in voltage]
    fits = jaxpv.fit(pd.DataFrame({"voltage": voltage, "current": current}))
    return np.array(["gap_at_knee" in flags for flags in fits["quality_flags"]]), fits


def test_a_missing_knee_is_flagged_and_distrusted():
    sweeps = [np.r_[np.linspace(0, end, 40), 1] for end in (0.4, 0.5, 0.6, 0.7)]
    sweeps += [sweeps[2][::-1], np.random.default_rng(0).permutation(sweeps[2]), sweeps[2][:-1]]
    flagged, fits = flags_at(sweeps, 0.01)
    assert flagged.all()
    assert distrusted(pa.Table.from_pandas(fits), besides=("incomplete",)).all()
    checks = jaxpv.check(fits)
    assert (checks["verdict"] == "unknown").all() and checks["message"].str.contains("knee").all()


def test_sparse_shuffled_and_current_stepped_sweeps_are_not_flagged():
    sweeps = [np.linspace(0, 1, points) for points in (7, 8, 10, 15, 60)]
    by_current = np.linspace(0, pvlib.pvsystem.i_from_v(0.0, **MODULE), 12)
    sweeps += [pvlib.pvsystem.v_from_i(by_current, **MODULE) / V_OC, np.linspace(0, 0.9, 60)]
    sweeps += [np.random.default_rng(0).permutation(sweeps[4])]
    assert not flags_at(sweeps, 0.002)[0].any()


def test_curves_in_large_chunks_are_each_judged_by_their_own_points():
    sweeps = [np.r_[np.linspace(0, end, 40), 1] for end in (0.5, 0.99, 0.99)]
    voltage = [V_OC * sweeps[k % 3] for k in range(2100)]
    current = [pvlib.pvsystem.i_from_v(v, **MODULE) for v in voltage[:3]] * 700
    curves = from_frame(pd.DataFrame({"voltage": voltage, "current": current}))
    fits = Fitter(FitSettings())(pa.concat_tables([curves[:1051], curves[1051:]]))
    assert carrying(fits, ["gap_at_knee"]).tolist() == [True, False, False] * 700
