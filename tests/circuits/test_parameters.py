"""What the models say about their parameters, against the manual and the meaning of the units."""

import jax
import numpy as np
import pytest

import jaxpv
from jaxpv.circuits.models import MODELS, SUBSTRINGS, model_named
from jaxpv.circuits.weather import LAWS

CIRCUITS = {p.name: p for model in MODELS.values() for p in model.parameters}
COEFFICIENTS = [c for law in LAWS.values() for c in law.coefficients]
EVERY = [*CIRCUITS.values(), *SUBSTRINGS.groups, *COEFFICIENTS]


def ends(limits, depth=1.0):
    with jax.enable_x64(True):
        return [float(end) for end in (limits(depth) if callable(limits) else limits)]


def test_the_default_bounds_are_those_of_the_manual():
    manual = {
        "photocurrent": (0, 2),
        "saturation_current": (1e-33, 1),
        "nNsVth": (1 / 70, 1 / 2),
        "resistance_series": (0, 2),
        "resistance_shunt": (1 / 1e9, 1 / 0.5),
        "d2mutau": (0, 1),
        "breakdown_factor": (1e-9, 1),
        "breakdown_exp": (0.5, 12),
        "breakdown_voltage": (-150, -0.5),
    }
    for name, expected in manual.items():
        np.testing.assert_allclose(ends(CIRCUITS[name].bounds), expected, err_msg=name)
    assert ends(CIRCUITS["breakdown_voltage"].bounds, depth=30.0) == [-600, -15]


def test_starts_lie_within_the_bounds_and_the_bounds_within_the_domain():
    for p in EVERY:
        (low, high), (first, last) = ends(p.bounds), ends(p.typical or p.bounds)
        assert p.domain[0] <= low <= first < last <= high <= p.domain[1], p.name
        assert p.removable or not low <= 0 <= high, p.name


def test_shares_and_breakdown_voltages_keep_to_their_meaning():
    for p in EVERY:
        if p.name.startswith(("share", "light", "shaded_share")):
            assert tuple(ends(p.bounds))[1] == 1 and p.domain == (0, 1), p.name
        if p.name == "breakdown_voltage":
            assert p.domain == (-np.inf, 0)


def test_every_scale_leads_back_to_the_value():
    for p in EVERY:
        bounds = np.array(ends(p.bounds))
        with jax.enable_x64(True):
            np.testing.assert_allclose(p.scale.decode(p.scale.encode(bounds)), bounds)


def test_a_parameter_s_size_follows_its_unit():
    sizes = {"V": 6, "A": 4, "Ω": 1.5, "V/K": 6, "A/K": 4}
    for p in EVERY:
        if p.name != "cells_in_series":  # It has no unit, but multiplies a voltage.
            assert p.size(6.0, 4.0) == sizes.get(p.unit, 1), p.name


def test_only_breakdown_shapes_reverse_bias():
    reverse = [name for name, m in MODELS.items() if any(b.reverse for b in m.circuit.branches)]
    assert reverse == ["bishop"]


def test_each_diode_s_parameters_are_found():
    circuit = MODELS["triple_diode"].circuit
    assert [[circuit.names[k] for k in places] for places in circuit.diodes] == [
        [f"saturation_current{suffix}", f"nNsVth{suffix}"] for suffix in ("", "_2", "_3")
    ]


def test_an_unknown_model_is_named():
    with pytest.raises(jaxpv.UsageError, match=r"no model 'diode'.*single_diode.*substrings"):
        model_named("diode")
