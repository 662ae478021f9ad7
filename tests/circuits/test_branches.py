"""Each branch's start and step against its equation. Spare iterations would hide their faults."""

import jax
import numpy as np
import pytest

from jaxpv.circuits.branches import Avalanche, Recombination, diode

COUNT = 2000
SLOPE, GAIN = 1.3, 0.4
FILM = {"photocurrent": 2.0, "d2mutau": 0.05, "NsVbi": 0.9}
PULL = GAIN * FILM["photocurrent"] * FILM["d2mutau"]
BREAKDOWN = {"resistance_shunt": 0.02, "breakdown_factor": 0.03}
BREAKDOWN |= {"breakdown_voltage": -15.0, "breakdown_exp": 3.5}


def run(method, *arguments):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(method)(*arguments))


def start_for(branch, p, root, current):
    """The start for the equation that has this root, at which the branch draws this current."""
    target = SLOPE * root + GAIN * current
    return run(branch.start, target / SLOPE, SLOPE, GAIN, target, p)


def test_a_diode_starts_at_its_root():
    root, p = np.linspace(-1, 1.2, COUNT), {"saturation_current": 1e-9, "nNsVth": 0.04}
    found = start_for(diode(), p, root, 1e-9 * np.exp(root / 0.04))
    np.testing.assert_allclose(found, root, atol=1e-6, rtol=0)


def test_recombination_starts_at_its_root_however_near_the_pole():
    gap = np.geomspace(1e-11, 1e7, COUNT)
    found = start_for(Recombination(), FILM, FILM["NsVbi"] - gap, PULL / GAIN / gap)
    np.testing.assert_allclose(FILM["NsVbi"] - found, gap, rtol=1e-10, atol=1e-15)


def test_recombination_s_step_is_exact_where_the_rest_is_linear():
    gaps = np.geomspace(1e-3, 30, 50)
    before, after = np.meshgrid(gaps, gaps)
    gain = 1 / (SLOPE + PULL / before**2)
    newton = gain * (SLOPE * (before - after) + PULL / after - PULL / before)
    step = run(Recombination().limit, FILM["NsVbi"] - before, newton, GAIN * gain, FILM)
    np.testing.assert_allclose(before - step, after, rtol=1e-7)


def test_breakdown_starts_near_its_root():
    gap = np.geomspace(1e-6, 0.9, COUNT)
    root = -15 * (1 - gap)
    found = start_for(Avalanche(), BREAKDOWN, root, root * 0.02 * 0.03 * gap**-3.5)
    error = np.abs((1 + found / 15) / gap - 1)
    assert error.max() < 0.3 and error[gap < 1e-2].max() < 1e-3


def test_a_step_toward_breakdown_leaves_most_of_the_gap():
    vd = np.linspace(-14.9, 1, COUNT)
    for wanted, allowed in ((-99.0, -(vd + 15) / 4.5), (-0.01, -0.01), (3.0, 3.0)):
        np.testing.assert_allclose(run(Avalanche().limit, vd, wanted, GAIN, BREAKDOWN), allowed)


@pytest.mark.parametrize(
    ("branch", "p", "pole"), [(Recombination(), FILM, 0.9), (Avalanche(), BREAKDOWN, -15.0)]
)
def test_no_start_or_step_reaches_a_pole(branch, p, pole):
    far, near = pole * 1e100, pole * (1 - 2.0**-48)
    assert 0 < run(branch.start, far, SLOPE, GAIN, far, p) / pole < 1
    for _ in range(20):
        near += run(branch.limit, near, far, GAIN, p).item()
    assert 0 < near / pole < 1
