"""Some curves on their way through the kernels. A row is a start, and `owners` names its curve."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ...optimize.loop import Best
from ...runtime.device import Device, floats_as, take
from ...runtime.kernels import Build
from ..coordinates import Box
from ..curve import Curve, Extent, Needs, normalise
from ..methods import Method
from ..objectives import Objective
from ..padding import Points, least_work
from . import descent, search, starts
from .assess import Assessment, assess
from .descent import BLOCK, Descent, Stage
from .problem import make_box

COST = 8
"""A curve with groups takes the room of this many without."""
START_WORK = 1024
"""The points that a start stands for, unless its curve has more."""


class Job(NamedTuple):
    """What is the same for all the curves of a fit."""

    method: Method
    objective: Objective
    needs: Needs


class Pace(NamedTuple):
    """How far and how carefully to descend. See `Stage`; the host looks after every `steps`."""

    whole: bool
    steps: int
    newtons: int
    tolerance: float
    caution: float
    damping: float


def _prepare(needs: Needs, points: Points, limits: Any) -> tuple[Curve, Extent, Box, Any]:
    curve, extent, _ = normalise(needs, points)
    return curve, extent, make_box(extent, limits), starts.levels_of(curve)


class Chunk:
    """The curves in normalised units. They are searched in float32, and judged in float64."""

    def __init__(self, device: Device, job: Job, points: Points, limits: np.ndarray) -> None:
        self.device, self.job, width = device, job, points.voltage.shape[1]
        self.work, self.start_work = COST * least_work(width), max(START_WORK, width)
        self.curves, self.extents, self.boxes, levels = device.map(
            _prepare, (), job.needs, points, limits, work=self.work, build=Build(hasty=True)
        )
        self.points = (self.curves.weight > 0).sum(axis=1)
        self.levels = levels.astype(np.float32)
        self.blocks = floats_as(np.float32, descent.in_blocks(self.curves))
        self.sketches = descent.sketched(self.blocks)

    def inside(self, owners: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The nearest coordinates within the box."""
        return np.clip(x, self.boxes.lower[owners], self.boxes.upper[owners])

    def extended(self, owners: np.ndarray, x: np.ndarray, count: int) -> np.ndarray:
        """Each of some coordinates, with the last of `count` groups in the light that explains most."""
        rows = self.levels[owners], x.astype(np.float32)
        tried = self.device.map(
            starts.regression, (), np.int32(count - 1), *rows, work=4 * START_WORK
        )
        return self.inside(owners, starts.extended(x, tried, count))

    def advance(
        self, owners: np.ndarray, counts: Any, found: Descent, pace: Pace, going: Any
    ) -> None:
        """Take a few more steps, in place, of the descents that are `going` and have not converged."""
        rows = np.flatnonzero(going & ~found.state.best.converged)
        if len(rows) == 0:
            return
        dtype, theirs = found.squares.dtype, owners[rows]
        blocks = -(-self.points[theirs].max() // BLOCK) if pace.whole else 1
        curves = self.blocks if pace.whole else self.sketches
        if dtype == np.float64:
            curves = descent.in_blocks(self.curves)
        stage = Stage(
            *np.array([pace.steps, blocks, pace.newtons], np.int32),
            *np.array([pace.tolerance, pace.caution], dtype),
        )
        after = self.device.map(
            descent.descend,
            (self.job.objective,),
            stage,
            take(curves, theirs),
            floats_as(dtype, take(self.boxes[:2], theirs)),
            np.broadcast_to(counts, len(owners))[rows].astype(np.int32),
            take(found, rows),
            work=self.start_work,
        )
        for every, some in zip(jax.tree.leaves(found), jax.tree.leaves(after), strict=True):
            every[rows] = some

    def descend(
        self, owners: np.ndarray, counts: Any, x: np.ndarray, pace: Pace, turns: int
    ) -> Descent:
        """Descend from each start, in its precision, for at most some turns of `pace.steps`."""
        found = descent.begin(x, pace.damping)
        for _ in range(turns):
            self.advance(owners, counts, found, pace, True)
        return found

    def searched(self, rows: np.ndarray, x: np.ndarray, count: int, seeds: np.ndarray) -> Best:
        """The best that the user's method finds on each curve's sketch."""
        method = self.job.method
        options = {name: np.float32(value) for name, value in method.options.items()}
        v, i, weight, noise = floats_as(np.float64, take(self.sketches, rows))
        return self.device.map(
            search.search,
            (self.job.objective, method.kind, method.population),
            (np.int32(method.generations), options, np.int32(count)),
            Curve(v[:, 0], i[:, 0], weight[:, 0], noise),
            take(self.boxes, rows),
            x,
            seeds[rows],
            work=self.work * max(method.population or 0, 8),
            build=Build(plain=True),
            rough=True,
        )

    def exact(self, owners: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Coordinates in float64. One that float32 held on a bound is put exactly on it."""
        exact = x.astype(np.float64)
        for side in take(self.boxes[:2], owners):
            exact = np.where(x == side.astype(x.dtype), side, exact)
        return exact

    def assessed(self, rows: np.ndarray, x: np.ndarray, counts: np.ndarray) -> Assessment:
        """What is reported of each fit."""
        data = *take((self.curves, self.extents, self.boxes), rows), x, counts
        return self.device.map(assess, (self.job.objective,), None, *data, work=2 * self.work)
