"""The weather laws against pvlib and their papers' equations, and beyond where those make sense."""

import jax
import numpy as np
import pvlib
import pytest

import jaxpv
from jaxpv.circuits.weather import cell_temperature, law_named
from tests.support import DESOTO, EPAM, FIVE, LAWS, PVSYST

LIGHT, HEAT = np.array([20.0, 300, 1000, 1250]), np.array([-15.0, 70, 25, 48])


def five(law, coefficients, irradiance=LIGHT, temp_cell=HEAT):
    """In pvlib's order, and with the shunt as a resistance."""
    with jax.enable_x64(True):
        found = law_named(law).at(coefficients, irradiance, temp_cell)
        return np.array([1 / found[n] if n == "resistance_shunt" else found[n] for n in FIVE])


@pytest.mark.parametrize(
    ("law", "changes"),
    [*((law, {}) for law in LAWS), ("pvsyst", {"R_sh_0": 1e4, "R_sh_exp": 2.0})],
)
def test_a_law_agrees_with_its_reference(law, changes):
    reference, coefficients = LAWS[law][0], LAWS[law][1] | changes
    assert set(law_named(law).names) == set(coefficients)
    expected = np.broadcast_arrays(*reference(LIGHT, HEAT, **coefficients))
    np.testing.assert_allclose(five(law, coefficients), expected, rtol=1e-9)


@pytest.mark.parametrize("law", LAWS)
def test_the_night_has_no_photocurrent_and_a_physical_circuit(law):
    light, *others = five(law, LAWS[law][1], 0 * LIGHT)
    assert (light == 0).all() and np.isfinite(others).all() and np.min(others) > 0


def test_no_resistance_turns_negative_in_extreme_weather():
    assert (five("kata", DESOTO, np.full(4, 2e5))[2] == 0).all()
    steep = EPAM | {"k_Rs": 0.2, "k_Rp": -0.025}
    _, _, series, shunt, _ = five("epam", steep, np.full(4, 1000.0))
    assert series[0] == pytest.approx(EPAM["R_s_ref1"])
    assert shunt[1] == pytest.approx(0.01 * EPAM["R_sh_ref"])


def test_epam_keeps_a_diode_where_the_shunt_would_take_all_the_current():
    light, dark, _, _, a = five("epam", EPAM | {"R_sh_ref": 1.0})[:, 2]
    assert dark * np.expm1(EPAM["v_oc_ref"] / a) == pytest.approx(0.001 * light)


@pytest.mark.parametrize("law", LAWS)
def test_a_usual_module_lies_within_a_law_s_bounds(law):
    for coefficient in law_named(law).coefficients:
        low, high = coefficient.bounds
        assert low < LAWS[law][1][coefficient.name] / coefficient.size(38.5, 9.0) < high
        assert coefficient.domain[0] <= low and high <= coefficient.domain[1]


@pytest.mark.parametrize("law", LAWS)
def test_a_change_of_units_in_the_coefficients_gives_the_same_circuit(law):
    volt, amp = 7.0, 3.0
    scaled = {c.name: LAWS[law][1][c.name] * c.size(volt, amp) for c in law_named(law).coefficients}
    units = np.array([amp, amp, volt / amp, volt / amp, volt])[:, None]
    np.testing.assert_allclose(five(law, scaled), five(law, LAWS[law][1]) * units, rtol=1e-9)


def test_epam_s_ranges_are_those_of_the_manual():
    manual = {"k_Rs": (0, 0.25), "k_Rp": (-0.025, 0), "gamma_Rs": (-5, 0), "gamma_Rp": (-5, 0)}
    assert manual.items() <= {c.name: c.bounds for c in law_named("epam").coefficients}.items()


def test_the_constants_are_pvlib_s_defaults():
    assert law_named("desoto").constants == law_named("kata").constants
    for law, usual in (("desoto", DESOTO), ("pvsyst", PVSYST)):
        constants = law_named(law).constants
        expected = LAWS[law][0](LIGHT, HEAT, **{n: usual[n] for n in usual.keys() - constants})
        found = five(law, usual | constants)
        np.testing.assert_allclose(found, np.broadcast_arrays(*expected), rtol=1e-9)


def test_cell_temperature_agrees_with_pvlib():
    weather = LIGHT, HEAT, np.array([0.0, 1, 4, 12]), -3.56, -0.075
    np.testing.assert_allclose(cell_temperature(*weather), pvlib.temperature.sapm_module(*weather))


def test_an_unknown_law_is_named():
    with pytest.raises(jaxpv.UsageError, match=r"no weather model 'sandia'.*desoto"):
        law_named("sandia")
