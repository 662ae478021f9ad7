import numpy as np
import pytest

from jaxpv.optimize.catalogue import optimiser_class
from tests.optimize import stepping as s

SIZE = 6
CHI = 0.7298437881283576  # Clerc and Kennedy's, for φ = 4.1.
# The inertia and the two pulls at the progress t, with a particle's own draw r.
DEFAULT = {
    "pso": lambda t, r: (0.7, 1.5, 1.5),
    "pso-random": lambda t, r: (0.5 + r / 2, 1.5, 1.5),
    "pso-linear": lambda t, r: (0.9 - 0.5 * t, 2, 2),
    "pso-constriction": lambda t, r: (CHI, CHI * 2.05, CHI * 2.05),
    "pso-tvac": lambda t, r: (0.9 - 0.5 * t, 2.5 - 2 * t, 0.5 + 2 * t),
    "pso-mean": lambda t, r: (0.7, 1.5, 1.5),
}
PUBLISHED = DEFAULT | {
    "pso": lambda t, r: (1, 2, 2),
    "pso-random": lambda t, r: (0.5 + r / 2, 2, 2),
    "pso-mean": lambda t, r: (1, 2, 2),
}


def flown(name, as_published, t, bests, positions, velocities, draws):
    """The new positions. As published they are worked out in the box, and else in the cube."""
    low, width = (s.LOWER, s.WIDTH) if as_published else (0, 1)
    leader, moved = low + width * bests[s.cost_of(bests).argmin()], []
    for own, x, v, row in zip(
        low + width * bests, low + width * positions, width * velocities, draws, strict=True
    ):
        w, c1, c2 = (PUBLISHED if as_published else DEFAULT)[name](t, row[-1])
        a, b = ((own + leader) / 2, (own - leader) / 2) if name == "pso-mean" else (own, leader)
        v = w * v + c1 * row[: s.N] * (a - x) + c2 * row[s.N : -1] * (b - x)
        to = x + (v if as_published else np.clip(v, -0.2, 0.2))
        wall = np.clip(to, low, low + width)
        moved.append(np.where(to == wall, to, (x + wall) / 2))
    return (np.array(moved) - low) / width


@pytest.mark.parametrize("as_published", [False, True], ids=["default", "published"])
@pytest.mark.parametrize("name", DEFAULT)
def test_a_step_follows_the_strategy(name, as_published):
    swarm = optimiser_class(name, as_published)(SIZE)
    for seed, t in enumerate(np.linspace(0, 1, 11)):
        bests, positions, velocities = s.uniform(seed, 3, SIZE, s.N)
        own, draws = (positions, velocities - 0.5), s.uniform(100 + seed, SIZE, 2 * s.N + 1)
        moved = flown(name, as_published, t, bests, *own, draws)
        after = s.step(swarm, s.population(bests, own), draws, t)
        s.close(after.own, [moved, moved - positions])
        s.check_population(after, s.survivors(bests, moved), 100 + SIZE)


def test_particles_start_at_rest():
    draws = s.uniform(0, SIZE, s.N)
    first = s.init(optimiser_class("pso")(SIZE), draws)
    s.check_population(first, draws, SIZE)
    s.close(first.own, [draws, 0 * draws])


def test_pulls_too_weak_for_constriction_are_left_as_they_are():
    swarm = optimiser_class("pso-constriction")(cognitive=1.0, social=1.5)
    s.close(swarm.coefficients(0.5, 0.5), [1, 1, 1.5])


def test_a_particle_may_land_exactly_on_a_wall():
    positions = np.tile([0.25, 0.75, 0.25, 0.75], (SIZE, 1))
    velocities = np.tile([-0.25, 0.25, -0.5, 0.5], (SIZE, 1))
    before, no_pull = s.population(positions, (positions, velocities)), np.zeros((SIZE, 9))
    after = s.step(optimiser_class("pso", as_published=True)(SIZE), before, no_pull)
    assert (after.own[0] == [0, 1, 0.125, 0.875]).all()
