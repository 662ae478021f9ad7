"""The shape of the chunks in which some curves are fitted. Each new shape is a wait for the compiler."""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from ..runtime.device import Device
from .padding import least_work

FEW = 64
"""A table of up to this many curves is small. A CPU fits them singly, by programs compiled in haste."""
COMMON_WIDTH = 256
"""A small table's curves are padded to at least this many points, so that most share one shape."""
MOST_PADDING = 8
"""They borrow no shape that is more than this many times as wide as they would choose."""
BLOCK = 32
"""A CPU works through a chunk in blocks of this many curves."""
LADDER = 8
"""On a GPU, a smaller job takes chunks that are smaller by a power of this."""


class Shape(NamedTuple):
    """A chunk's curves, and the points that each is padded to."""

    rows: int
    width: int

    @property
    def block(self) -> int:
        """`BLOCK`, or zero if the rows are too few to divide."""
        return 0 if self.rows % BLOCK else BLOCK


_IN_USE: dict[Hashable, dict[Shape, Shape]] = defaultdict(dict)
"""For each program, the shapes that were asked for, and the shape that each has been given."""


def best_shape(devices: list[Device], count: int, width: int, share: int = 1) -> Shape:
    """The shape for `count` curves of one padded `width`, in a `share` of the device's room."""
    if count <= FEW:
        width = max(width, COMMON_WIDTH)
    rows = max(1, min(device.points for device in devices) // least_work(width) // share)
    if devices[0].device.platform == "cpu":
        return Shape(1 if count <= FEW else (rows // BLOCK * BLOCK or rows), width)
    while rows > 1 and rows >= LADDER * max(count, FEW):
        rows = -(-rows // LADDER)
    return Shape(rows, width)


def shape_in_use(program: Hashable, best: Shape, count: int, width: int) -> Shape:
    """The `best` shape, or for a small table one that the `program` has been compiled for already.

    The choice stands for the rest of the process, so that the same table gets the same last digits.
    """
    given = _IN_USE[program]
    asked = best._replace(rows=0, width=width) if count <= FEW else best
    if asked not in given:
        roomy = [s for s in list(given.values()) if width <= s.width <= MOST_PADDING * best.width]
        given[asked] = min(roomy, default=best) if count <= FEW else best
    return given[asked]
