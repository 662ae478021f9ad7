"""What monitoring must show on records as hard as the field's, whose truth comes from pvlib."""

import numpy as np
import pytest

import jaxpv
from tests.monitoring import field

MORE_SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in (1, 2))]


def scored(scorer, made, nights=(np.inf,)):
    cuts = [made.until(night) if night < made.night else made for night in nights]
    figures = scorer([(cut, jaxpv.trends(cut.table)) for cut in cuts])
    print(*figures["wrong"], sep="\n")
    return figures


@pytest.mark.parametrize("seed", MORE_SEEDS)
def test_dirt_and_snow_are_not_ageing(seed):
    made = field.sound_sites(field.KINDS, seed, 16, scattered=seed == 1, ageing="mixed")
    got = scored(field.score.sound, made, (200, 470, 800, 1278))
    assert got["false_site_nights"] <= 0.05
    assert got["rate_covered"] >= 0.9 and got["loss_covered"] >= 0.9
    assert got["loss_within_3"] >= 0.95 and got["soiling_loss_within_3"] >= 0.9
    assert got["rate_error"] <= 0.2 and got["half_width"] <= 0.5


@pytest.mark.parametrize("seed", MORE_SEEDS)
def test_a_site_that_ages_is_not_excused(seed):
    got = scored(field.score.ageing, field.sound_sites(field.KINDS, seed, 12, ageing="series"))
    assert got["alerted"] == 1 and got["other_cause"] <= 0.1
    assert got["rate_within_0.3"] >= 0.9 and got["loss_within_2"] >= 0.9


@pytest.mark.parametrize(
    "options",
    [
        {"seed": 0},
        {"seed": 1, "modules": 18},
        {"seed": 2, "one_sensor": True},
        pytest.param({"seed": 3, "scattered": True}, marks=pytest.mark.exhaustive),
    ],
)
def test_a_plant_s_faults_have_their_causes_states_and_losses(options):
    got = scored(field.score.plant, field.plant(**options), (400, 730))
    assert got["right"] >= 0.95 and got["faulty_right"] >= 0.9 and got["site_right"] == 1


@pytest.mark.exhaustive
@pytest.mark.parametrize("modules", [1, 18])
def test_a_plant_s_faults_are_found_from_its_curves(modules):
    made = field.plant(4, 24, 500, modules=modules, curves=True).fitted(jaxpv.fit)
    assert scored(field.score.plant, made)["right"] >= 0.9


@pytest.mark.parametrize("seed", MORE_SEEDS)
def test_yearly_visits_find_the_faulty_strings(seed):
    got = scored(field.score.visits, field.visits(seed, 8))
    assert got["found"] >= 0.95 and got["false"] <= 0.02


@pytest.mark.parametrize("seed", MORE_SEEDS)
def test_scans_without_weather_find_dead_and_weak_strings(seed):
    got = scored(field.score.scans, field.scans(seed, 150, repeat_ids=True))
    assert got["found[dead]"] >= 0.9 and got["found[module]"] >= 0.85
    assert got["found[current]"] >= 0.85
    assert got["false[steady]"] <= 0.01 and got["false[unused]"] == 0
