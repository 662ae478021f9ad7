"""The key points against pvlib, and their derivatives against differences of pvlib's."""

import jax
import numpy as np
import pytest
from pvlib.pvsystem import singlediode

from jaxpv.circuits.keypoints import KEY_POINTS, key_points
from jaxpv.circuits.models import SINGLE_DIODE
from tests.support import FIVE

LOW, HIGH = np.log([[0.01, 1e-20, 1e-3, 3, 0.5], [15, 1e-4, 30, 1e5, 3]])
CIRCUITS = np.exp(np.random.default_rng(0).uniform(LOW, HIGH, (300, 5))).T
DIRECTION = CIRCUITS * np.array([1.0, -2, 3, 0.7, 0.4])[:, None]


def by_pvlib(five):
    found = singlediode(*five, method="brentq")
    found["fill_factor"] = found["p_mp"] / (found["i_sc"] * found["v_oc"])
    return {name: np.asarray(found[name]) for name in KEY_POINTS}


@jax.jit
def points_and_slopes(five):
    def points(values):
        p = dict(zip(FIVE, values, strict=True))
        return key_points(SINGLE_DIODE, p | {"resistance_shunt": 1 / p["resistance_shunt"]})

    return jax.jvp(points, (five,), (DIRECTION,))


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def test_key_points_and_their_derivatives_agree_with_pvlib():
    points, slopes = jax.device_get(points_and_slopes(CIRCUITS))
    exact, above, below = (by_pvlib(CIRCUITS + h * DIRECTION) for h in (0, 1e-4, -1e-4))
    for name in KEY_POINTS:
        np.testing.assert_allclose(points[name], exact[name], rtol=1e-7)
        expected = (above[name] - below[name]) / 2e-4
        np.testing.assert_allclose(slopes[name] / exact[name], expected / exact[name], atol=1e-4)


def test_the_dark_has_zeros_and_no_fill_factor():
    points, _ = jax.device_get(points_and_slopes(np.vstack([0 * CIRCUITS[0], CIRCUITS[1:]])))
    assert np.isnan(points.pop("fill_factor")).all()
    assert not np.any(list(points.values()))
