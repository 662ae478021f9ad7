"""The host's part in the default fit: padding chunks, and sending the hard curves back."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..circuits.models import SINGLE_DIODE
from ..runtime.device import Device, share_out
from ..runtime.kernels import Build
from .auto import DOUBTFUL_RMSE
from .curve import ACCEPTED, NO_FIT, Needs
from .first_pass import FITTED, SCREENED, first_pass
from .padding import Points, as_slice, least_work
from .second_pass import second_pass

FEW = 16
"""On a CPU, up to this many curves are fitted singly, by programs that compile in haste."""
LADDER = 8
"""On a GPU, a small job takes chunks that are smaller by a power of this."""
HARD_SHARE = 2
"""A chunk of hard curves is this many times smaller."""
TURNS = {"cpu": 8, "gpu": 4}
"""Into how many turns the second program cuts a chunk's steps. A GPU needs many curves in each."""

_HARD = len(FITTED + SCREENED)


def chunk_rows(device: Device, count: int, full: int) -> int:
    """The rows of a chunk, of at most `full`, for a job that has `count` curves of one length."""
    if device.device.platform == "cpu":
        return 1 if count <= FEW else full
    while full >= LADDER * count:
        full = -(-full // LADDER)
        if full == 1:
            break
    return full


def fit_by_default(
    devices: list[Device],
    needs: Needs,
    search: bool,
    padded: Callable[[np.ndarray], Points],
    count: int,
    width: int,
    limits: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """The columns of `count` curves, which all pad to `width`.

    Args:
        search: Whether a curve that fits badly gets further starts. A dark one gets them anyway.
        padded: From the numbers of some curves, in rising order, to their points.
        limits: From `limits_per_curve` for the curves, if the user has set any.
    """
    work, on_cpu = least_work(width), devices[0].device.platform == "cpu"
    full = max(1, min(device.points for device in devices) // work)
    turns = TURNS["cpu" if on_cpu else "gpu"]
    table = np.empty((_HARD + 1 + len(SINGLE_DIODE.names), count))

    def run(program: Callable[..., Any], which: np.ndarray, size: int) -> None:
        first = program is first_pass

        def on_chunk(device: Device, some: np.ndarray) -> None:
            chunk: tuple[Any, ...] = (
                padded(some),
                None if limits is None else limits[some],
            )
            if not first:
                chunk += (
                    table[_HARD + 1 :, some].T,
                    table[FITTED.index("evaluations"), some],
                    wide[some],
                )
            static = () if first else (turns if size > 1 else 1,)
            build = Build(whole=not first, hasty=size == 1 and width <= 1024)
            found = device.map(program, static, needs, *chunk, work=work, build=build, most=size)
            table[: found.shape[1], as_slice(some)] = found.T

        chunks = [which[start : start + size] for start in range(0, len(which), size)]
        list(share_out(devices, on_chunk, chunks))

    run(first_pass, np.arange(count), chunk_rows(devices[0], count, full))
    if len(hard := np.flatnonzero(table[_HARD])):
        size = chunk_rows(devices[0], len(hard), max(1, full // HARD_SHARE))
        first = dict(zip(FITTED + SCREENED, table, strict=False))
        close = first["rmse"] < DOUBTFUL_RMSE * first["i_sc"] / 2
        wide = (search & ~close) | (first["dark"] == 1)
        run(second_pass, hard, size)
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
