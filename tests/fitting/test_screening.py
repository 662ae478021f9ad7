import numpy as np
import pandas as pd
import pytest
from pvlib.ivtools.utils import astm_e1036

import jaxpv
from tests.support import FIVE, MODULE, make_curves


@pytest.fixture(scope="module")
def sandia(shared):
    return jaxpv.read_curves(shared / "sandia" / "curves.parquet")


def flagged(fits, flag):
    return fits["quality_flags"].map(lambda flags: flag in flags)


def bypassed(voltage, current, depths):
    """Each depth shades one third of the module, whose bypass diode takes over above its current."""
    grid = np.linspace(current.max(), 0, 2000)
    falling = np.minimum.accumulate(current)[::-1]
    thirds = [np.interp(grid / (1 - d), falling, voltage[::-1] / 3, right=-0.4) for d in depths]
    return np.interp(voltage, np.sum(thirds, axis=0), grid)


def cliff(voltage, current, depth, at):
    return np.where(voltage > at * voltage.max(), (1 - depth) * current, current)


def test_planted_steps_are_found_and_sound_curves_are_not(sandia):
    rng = np.random.default_rng(0)
    assert flagged(jaxpv.fit(sandia), "stepped").mean() <= 0.02
    some = sandia[::3]
    for plant in (
        lambda v, i: bypassed(v, i, [0.1, 0, 0]),
        lambda v, i: bypassed(v, i, [*[rng.uniform(0.1, 0.9)] * 2, 0]),
        lambda v, i: cliff(v, i, 0.1, rng.uniform(0.15, 0.75)),
    ):
        fits = jaxpv.fit(some.assign(current=list(map(plant, some["voltage"], some["current"]))))
        assert (flagged(fits, "stepped") & (fits["n_steps"] == 1)).mean() >= 0.95


def test_steps_are_counted():
    curves = make_curves(count=3, points=200, noise=0.001)
    depths = ([0, 0, 0], [0.3, 0, 0], [0.6, 0.3, 0])
    fits = jaxpv.fit(curves.assign(current=list(map(bypassed, *curves.T.values, depths))))
    assert fits["n_steps"].tolist() == [0, 1, 2]
    assert flagged(fits, "poor_fit").tolist() == [False, True, True]


def test_measured_key_points_agree_with_pvlib(sandia):
    curves = pd.concat([sandia[::20], make_curves(count=20, points=200, noise=0.003)])
    # Where currents tie, which points are nearest to zero depends on the order of the rows.
    curves = curves[[len(set(np.sort(np.abs(i))[:4])) == 4 for i in curves["current"]]]
    assert len(curves) > 50
    found = jaxpv.fit(curves).filter(like="measured_")
    expected = pd.DataFrame(map(astm_e1036, curves["voltage"], curves["current"]))
    np.testing.assert_allclose(
        found, expected[["isc", "voc", "imp", "vmp", "pmp", "ff"]], rtol=1e-7
    )


def test_each_flag_marks_its_own_fault():
    v, i = make_curves(points=200, noise=0.001).iloc[0]
    faults = {
        "": {},
        "low_light": {"irradiance": 60},
        "noisy": {"current": make_curves(points=200, noise=0.02)["current"][0]},
        "incomplete": {"voltage": v[40:-10], "current": i[40:-10]},
        "implausible_irradiance": {"irradiance": 2500},
        "implausible_temperature": {"temp_cell": 298},
    }
    sound = {"voltage": v, "current": i, "irradiance": 900, "temp_cell": 40}
    fits = jaxpv.fit(pd.DataFrame(sound | fault for fault in faults.values()))
    assert [",".join(set(flags) - {"at_bound"}) for flags in fits["quality_flags"]] == list(faults)


def test_artefacts_are_left_out_and_flagged():
    clean = make_curves(points=200, noise=0.001)
    v, i = clean.iloc[0]
    tail = v[-1] + np.linspace(0.5, 8, 24)
    noise = np.random.default_rng(0).normal(0, 0.009, 24)
    curves = pd.DataFrame(
        {
            "voltage": [np.r_[0, v], np.r_[-0.01, v], np.r_[v[:-1], tail], np.r_[v[:-1], tail]],
            "current": [np.r_[0, i], np.r_[14, i], np.r_[i[:-1], 0 * tail], np.r_[i[:-1], noise]],
        }
    )
    fits = jaxpv.fit(curves)
    assert [list(f) for f in fits["quality_flags"]] == [["false_point"]] * 2 + [
        ["clamped_tail"]
    ] * 2
    assert fits["n_points"].tolist() == [200, 200, 199, 199]
    np.testing.assert_allclose(fits[FIVE][:2], jaxpv.fit(clean)[FIVE].loc[[0, 0]], rtol=1e-4)
    np.testing.assert_allclose(fits["nNsVth"], MODULE["nNsVth"], rtol=0.02)


@pytest.mark.parametrize("folder", ["sandia", "cwru"])
def test_ordinary_curves_keep_every_point(shared, folder):
    curves = jaxpv.read_curves(shared / folder / "curves.parquet")
    judged = pd.read_csv(shared / folder / "best-rmse.csv")["judged"]
    assert (jaxpv.fit(curves)["n_points"] == curves["voltage"].map(len))[judged].all()


def test_a_coarse_meter_makes_neither_steps_nor_a_change_of_light_and_hides_no_step():
    curves, rng = make_curves(count=1, noise=0), np.random.default_rng(0)
    voltage, current = np.array(curves["voltage"][0]), np.array(curves["current"][0])
    grain = 0.05 * current[0]

    def read(exact):
        sweeps = [rng.normal(exact * rng.uniform(0.8, 1.2), 0.15 * grain) for _ in range(60)]
        points = {
            "voltage": [voltage] * 60,
            "current": [grain * np.round(i / grain) for i in sweeps],
        }
        return jaxpv.fit(pd.DataFrame(points))

    sound = read(current)
    assert not flagged(sound, "stepped").any() and not flagged(sound, "light_changed").any()
    assert flagged(read(bypassed(voltage, current, [0, 0, 0.2])), "stepped").mean() > 0.9
