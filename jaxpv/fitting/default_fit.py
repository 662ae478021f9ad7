"""The host's part in the default fit: padding chunks, and sending the hard curves back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..circuits.models import SINGLE_DIODE
from ..runtime.device import Device, share_out
from ..runtime.kernels import Build
from .auto import DOUBTFUL_RMSE
from .chunk_shapes import best_shape, shape_in_use
from .curve import ACCEPTED, NO_FIT, Needs
from .first_pass import FITTED, SCREENED, first_pass
from .padding import Points, as_slice, least_work
from .second_pass import second_pass

HARD_SHARE = 2
"""A chunk of hard curves is this many times smaller."""
TURNS = {"cpu": 8, "gpu": 4}
"""Into how many turns the second program cuts a chunk's steps. A GPU needs many curves in each."""

_HARD = len(FITTED + SCREENED)


def fit_by_default(
    devices: list[Device],
    needs: Needs,
    search: bool,
    padded: Callable[[np.ndarray, int], Points],
    count: int,
    width: int,
    limits: np.ndarray | None,
    hurried: bool = False,
) -> dict[str, np.ndarray]:
    """The columns of `count` curves, which all pad to `width`.

    Args:
        search: Whether a curve that fits badly gets further starts. A dark one gets them anyway.
        padded: From the numbers of some curves, in rising order, and a width to their points.
        limits: From `limits_per_curve` for the curves, if the user has set any.
        hurried: Whether each call must be quick, even if the first then has to compile.
    """
    platform = devices[0].device.platform
    table = np.empty((_HARD + 1 + len(SINGLE_DIODE.names), count))

    def run(program: Callable[..., Any], which: np.ndarray, *more: np.ndarray) -> None:
        first = program is first_pass
        shape = best_shape(devices, len(which), width, 1 if first else HARD_SHARE)
        if not hurried:
            shape = shape_in_use((program, platform, limits is None), shape, len(which), width)
        turns = TURNS["cpu" if platform == "cpu" else "gpu"] if shape.rows > 1 else 1
        hasty, block = shape.rows == 1 and shape.width <= 1024, shape.block * (platform == "cpu")
        build = Build(hasty=hasty, block=block) if first else Build(whole=True, hasty=hasty)

        def on_chunk(device: Device, some: np.ndarray) -> None:
            found = device.map(
                program,
                () if first else (turns,),
                needs,
                padded(some, shape.width),
                None if limits is None else limits[some],
                *(values[some] for values in more),
                work=least_work(shape.width),
                build=build,
                most=shape.rows,
            )
            table[: found.shape[1], as_slice(some)] = found.T

        chunks = [which[start : start + shape.rows] for start in range(0, len(which), shape.rows)]
        list(share_out(devices, on_chunk, chunks))

    run(first_pass, np.arange(count))
    if len(hard := np.flatnonzero(table[_HARD])):
        found = dict(zip(FITTED + SCREENED, table, strict=False))
        close = found["rmse"] < DOUBTFUL_RMSE * found["i_sc"] / 2
        wide = (search & ~close) | (found["dark"] == 1)
        run(second_pass, hard, table[_HARD + 1 :].T, found["evaluations"], wide)
    return _columns(table, limits)


def _columns(table: np.ndarray, limits: np.ndarray | None) -> dict[str, np.ndarray]:
    """The rows of the programs' results by name. A rejected curve keeps only what screening counts."""
    columns = dict(zip(FITTED + SCREENED, table, strict=False))
    reason, points = columns["reason"].copy(), columns["n_points"].copy()
    reason[(reason == ACCEPTED) & ~np.isfinite(columns["objective_value"])] = NO_FIT
    if limits is not None:
        # Rounding on the way back from normalised units must not carry a value past its bound.
        values = table[: len(SINGLE_DIODE.names)]
        values[:] = np.fmin(np.fmax(values, limits[..., 0].T), limits[..., 1].T)
        columns["photocurrent"][columns["dark"] == 1] = 0
    table[:, reason != ACCEPTED] = np.nan
    return columns | {"reason": reason, "n_points": points}
