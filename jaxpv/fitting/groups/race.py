"""Finding each curve's best fit with some number of groups, by a race among many starts."""

import numpy as np

from ...runtime.device import put, take
from . import descent
from .chunk import Chunk, Pace
from .descent import Descent
from .problem import COMMON, EACH, shares_of
from .starts import SHADED_STARTS, all_shaded, rearranged, typical

SKETCH = Pace(False, steps=4, newtons=1, tolerance=3e-3, caution=0.3, damping=1e-2)
SURVIVORS = (9, 6, 3, 2)
"""How many of a curve's starts take part in each turn on its sketch."""
WHOLE, WHOLE_TURNS = Pace(True, steps=4, newtons=2, tolerance=5e-4, caution=1e-2, damping=1e-4), 8
"""On 200 points, one standard error of a parameter is worth 5e-3 of the cost."""
REGRESSED, WINNER, RUNNER_UP = PARENTS = range(3)
"""What a round leaves for the next to add to: where regression alone put the groups, and two fits."""
FEW_BRIGHT = 0.3
"""With a smaller share in full light, a fit is tried again with none."""


class Rounds:
    """The search of a chunk's curves, one more group at a time."""

    def __init__(self, chunk: Chunk, seeds: np.ndarray) -> None:
        self.chunk, self.seeds = chunk, seeds
        sound = chunk.inside(np.arange(len(seeds)), typical())
        self.parents = np.repeat(sound[:, None], len(PARENTS), axis=1)
        self.evaluations = np.zeros(len(seeds), int)

    def __call__(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Some curves' best coordinates with `count` groups, and their mean squared errors."""
        chunk, method, starts = self.chunk, self.chunk.job.method, self._starts(rows, count)
        if method.kind:
            searched = chunk.searched(rows, starts[:, 0], count, self.seeds)
            self.evaluations[rows] += searched.evaluations
            if not method.polish:
                once = WHOLE._replace(steps=1)
                found = chunk.descend(rows, count, searched.x.astype(np.float32), once, 1)
                return searched.x, found.squares / chunk.points[rows]
            starts = searched.x[:, None]
        ends = self._race(rows, starts, count)
        # On every point, or a later group would get the credit for what this fit had left to gain.
        found = self._brightened(rows, self._descend(rows, ends[:, 0], count), count)
        self.parents[rows, WINNER] = found.state.best.x
        self.parents[rows, RUNNER_UP] = ends[:, :2][:, -1]
        return found.state.best.x, found.squares / chunk.points[rows]

    def _starts(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Starts (curves, starts, n) with one more group than their parents."""
        parents = self.parents[rows, : 1 if count == 1 else None]
        x = np.repeat(parents, len(SHADED_STARTS), axis=1)
        _, each, n = x.shape
        x[..., COMMON + EACH * (count - 1) + 2] = np.log(np.resize(SHADED_STARTS, each))
        owners = np.repeat(rows, each)
        starts = self.chunk.extended(owners, x.reshape(-1, n), count).reshape(x.shape)
        self.parents[rows, REGRESSED] = starts[:, len(SHADED_STARTS) - 1]
        if count == 1:
            return starts
        others = rearranged(parents[:, WINNER], count)
        return np.hstack([starts, self.chunk.inside(rows[:, None], others)])

    def _race(self, rows: np.ndarray, starts: np.ndarray, count: int) -> np.ndarray:
        """Where each curve's starts end on its sketch, from best to worst."""
        size, each, n = starts.shape
        found = descent.begin(starts.reshape(-1, n).astype(np.float32), SKETCH.damping)
        owners, best = np.repeat(rows, each), found.state.best

        def order() -> np.ndarray:
            return best.cost.reshape(size, each).argsort(axis=1, kind="stable")

        for survivors in SURVIVORS:
            going = order().argsort(axis=1).ravel() < survivors
            self.chunk.advance(owners, count, found, SKETCH, going)
        self.evaluations[rows] += best.evaluations.reshape(size, each).sum(axis=1)
        return best.x.reshape(size, each, n)[np.arange(size)[:, None], order()]

    def _descend(self, rows: np.ndarray, x: np.ndarray, count: int) -> Descent:
        found = self.chunk.descend(rows, count, x.astype(np.float32), WHOLE, WHOLE_TURNS)
        self.evaluations[rows] += found.state.best.evaluations
        return found

    def _brightened(self, rows: np.ndarray, found: Descent, count: int) -> Descent:
        """The fits, or better ones with no cell in full light.

        A sliver of such cells ties the full light to Isc, and no descent gets past that.
        """
        best = found.state.best
        shares = shares_of(best.x[:, COMMON::EACH])
        few = np.flatnonzero(1 - shares.sum(axis=1) < FEW_BRIGHT)
        starts = self.chunk.inside(rows[few], all_shaded(best.x[few], shares[few]))
        other = self._descend(rows[few], starts, count)
        better = other.state.best.cost < best.cost[few]
        return put(found, few[better], take(other, better))
