import numpy as np
import pytest

from jaxpv.optimize import published
from jaxpv.optimize.aoa import Archimedes
from tests.optimize import stepping as s

SIZE = 6
DEFAULT, PUBLISHED = Archimedes(SIZE), published.Archimedes(SIZE)
both = pytest.mark.parametrize("aoa", [DEFAULT, PUBLISHED], ids=["default", "published"])


def expected(aoa, t, members, own, draws, c3=1):
    """Hashim et al.'s step. As published it is worked out in the box, and else in the cube."""
    low, width = (s.LOWER, s.WIDTH) if aoa is PUBLISHED else (0, 1)
    x, best = low + width * members, s.cost_of(members).argmin()
    r1, r2, material, other, side = draws[:, s.N :].T
    den, vol, acc = (np.array(one) for one in own)
    for i in range(SIZE):
        den[i] += r1[i] * (own[0][best] - den[i])
        vol[i] += r2[i] * (own[1][best] - vol[i])
    tf, d = np.exp(t - 1), np.exp(1 - t) - t
    for i in range(SIZE):
        k = int(material[i] * SIZE) if tf <= 0.5 else best
        acc[i] = (den[k] + vol[k] * own[2][k]) / (den[i] * vol[i])
    acc = 0.9 * (acc - acc.min()) / (acc.max() - acc.min()) + 0.1
    moved = np.empty_like(x)
    for i, r in enumerate(draws[:, : s.N]):
        if tf <= 0.5:
            moved[i] = x[i] + 2 * r * acc[i] * d * (x[int(other[i] * SIZE)] - x[i])
        else:
            sign = 1 if 2 * side[i] - 0.5 <= 0.5 else -1
            moved[i] = x[best] + sign * 6 * r * acc[i] * d * (c3 * tf * x[best] - x[i])
    return np.clip((moved - low) / width, 0, 1), (den, vol, acc)


@pytest.mark.parametrize(
    ("aoa", "c3"), [(DEFAULT, 1), (PUBLISHED, 1), (Archimedes(SIZE, c3=0.6), 0.6)]
)
@pytest.mark.parametrize("t", [0.05, 0.30, 0.31, 0.9], ids="explores to-0.30 exploits late".split())
def test_a_step_follows_the_equations(aoa, c3, t):
    for seed in range(10):
        members, *own = s.uniform(seed, 4, SIZE, s.N)
        draws = s.uniform(100 + seed, SIZE, s.N + 5)
        moved, properties = expected(aoa, t, members, own, draws, c3)
        after = s.step(aoa, s.population(members, tuple(own)), draws, t)
        s.check_population(after, s.survivors(members, moved), 100 + SIZE)
        s.close(after.own, properties)


@both
def test_only_exploring_objects_heed_others_and_accelerations_change(aoa):
    members, *own = s.uniform(0, 4, SIZE, s.N)
    before, draws = s.population(members, tuple(own)), s.uniform(1, SIZE, s.N + 5)
    others = draws.copy()
    others[:, -2] = 1 - draws[:, -2]
    for t, explores in [(0.1, True), (0.6, False)]:
        one, another = (s.step(aoa, before, block, t) for block in (draws, others))
        assert (one.members != another.members).any() == explores
        s.close([one.own[2].min(), one.own[2].max()], [0.1, 1])
        assert not np.allclose(s.step(aoa, one, others, t).own[2], one.own[2])


@both
def test_the_first_objects_are_drawn_at_random(aoa):
    draws = s.uniform(0, SIZE, 4 * s.N)
    members, density, volume, acceleration = np.split(draws, 4, axis=1)
    if aoa is PUBLISHED:
        acceleration = s.LOWER + acceleration * s.WIDTH
    first = s.init(aoa, draws)
    s.check_population(first, members, SIZE)
    s.close(first.own, [density, volume, acceleration])
