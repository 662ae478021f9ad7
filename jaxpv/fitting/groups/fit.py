"""Adding groups to the curves that a single diode does not explain, for as long as they help."""

import numpy as np
import pyarrow as pa

from ...circuits.keypoints import KEY_POINTS
from ...circuits.models import MOST_GROUPS
from ...optimize.loop import Best
from ...runtime.device import Device, put, take
from ..assess import METRICS
from ..methods import ARRIVED
from ..padding import pad
from .chunk import Chunk, Job
from .problem import COMMON, EACH, GROUP_OF, PARAMETERS, SHARES
from .race import WHOLE, Rounds

__all__ = ["Job", "fit_groups", "without_groups", "worth_trying"]

MISFIT, MISFIT_NOISE = 0.005, 1.5
"""A fit is good enough within this share of Isc, or within this factor of the noise."""
CLOSE = 0.0007
"""Once there is a group, more are tried until the fit is this close, or within the noise."""
GAIN_SMOOTH, GAIN = 0.5, 0.75
"""A group must cut the RMSE to this share. The first on a curve with no visible step must halve it,
as any extra parameters mend a little of what a single diode misses on a sound module."""
ROUGH_FIT, GAIN_ROUGH = 0.004, 0.92
"""While a fit is off by this share of Isc, a smaller gain is enough."""
SUSPECT_SERIES = 0.15
"""Many small steps look like a series resistance above this many times Voc/Isc."""
FINAL, FINAL_TURNS = WHOLE._replace(newtons=3, caution=1e-4), 20
FLOAT32_FIT = 1e-4
"""A fit within this share of Isc would feel the rounding of float32, so float64 finishes it."""


def worth_trying(columns: dict[str, np.ndarray]) -> np.ndarray:
    """Which single-diode fits may hide groups. A changing light is not shade, and a dark curve has none."""
    rmse = columns["rmse"] / columns["i_sc"].clip(1e-300)
    unexplained = rmse > np.maximum(MISFIT, MISFIT_NOISE * columns["noise"])
    lit = (columns["dark"] == 0) & (columns["light_changed"] == 0)
    return lit & (unexplained | (columns["stepped"] == 1))


def _choose_groups(
    chunk: Chunk, single: dict[str, np.ndarray], seeds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each curve's coordinates and number of groups, and the evaluations spent.

    A round that gains nothing does not end the search, as two steps may need two groups.
    """
    size, points, rounds = len(seeds), chunk.points, Rounds(chunk, seeds)
    chosen, counts = np.zeros((size, len(PARAMETERS))), np.zeros(size, int)
    cost = (single["rmse"] / chunk.extents.current) ** 2
    rows = np.arange(size)
    series = single["resistance_series"] * chunk.extents.current / chunk.extents.voltage
    smooth = (single["stepped"] == 0) & (series < SUSPECT_SERIES)
    for count in range(1, MOST_GROUPS + 1):
        rows = rows[points[rows] > 2 * (count >= GROUP_OF).sum()]
        if len(rows) == 0:
            break
        x, found = rounds(rows, count)
        first = (counts[rows] == 0) & smooth[rows]
        gain = np.select([first, cost[rows] > ROUGH_FIT**2], [GAIN_SMOOTH, GAIN_ROUGH], GAIN) ** 2
        # Schwarz's criterion: each parameter must gain ln(n) in n·ln(cost).
        added = EACH * (count - counts[rows]) + 2 * (counts[rows] == 0)
        gain = np.minimum(gain, points[rows] ** (-added / points[rows]))
        better = rows[found < gain * cost[rows]]
        taken = np.isin(rows, better)
        chosen[better], counts[better], cost[better] = x[taken], count, found[taken]
        good = np.maximum(CLOSE, MISFIT_NOISE * chunk.curves.noise[rows]) ** 2
        rows = rows[cost[rows] > good]
    return chosen, counts, rounds.evaluations


def _finished(chunk: Chunk, rows: np.ndarray, x: np.ndarray, counts: np.ndarray) -> Best:
    """The end of each chosen fit's descent, with coordinates in float64."""
    found = chunk.descend(rows, counts, x.astype(np.float32), FINAL, FINAL_TURNS)
    best = found.state.best._replace(x=chunk.exact(rows, found.state.best.x))
    if len(close := np.flatnonzero(found.squares < FLOAT32_FIT**2 * chunk.points[rows])):
        pace = FINAL._replace(newtons=2 * FINAL.newtons)
        more = chunk.descend(
            rows[close], counts[close], best.x[close], pace, FINAL_TURNS
        ).state.best
        best = put(
            best, close, more._replace(evaluations=more.evaluations + best.evaluations[close])
        )
    return best


def fit_groups(
    device: Device,
    job: Job,
    lists: pa.Table,
    width: int,
    limits: np.ndarray,
    single: dict[str, np.ndarray],
    seeds: np.ndarray,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The curves that have groups, and the columns that take the place of their `single` diode's."""
    chunk = Chunk(device, job, pad(lists, width), limits)
    x, counts, spent = _choose_groups(chunk, single, seeds)
    rows = np.flatnonzero(counts)
    if len(rows) == 0:
        return rows, {}
    x, counts, polish = x[rows], counts[rows], job.method.polish or not job.method.kind
    best = _finished(chunk, rows, x, counts)
    found = chunk.assessed(rows, best.x if polish else x, counts)
    values, stderr = _darkest_first(counts, np.asarray(found.parameters), np.asarray(found.stderr))
    names = [parameter.name for parameter in PARAMETERS]
    arrived = found.cost * single["n_points"][rows] <= ARRIVED * (1 + FINAL.tolerance) * best.cost
    return rows, {
        **dict(zip(names, values.T, strict=True)),
        **dict(zip((f"{name}_stderr" for name in names), stderr.T, strict=True)),
        **dict(zip(METRICS + KEY_POINTS, found.figures.T, strict=True)),
        "objective_value": np.asarray(job.objective.value(found.cost, take(chunk.extents, rows))),
        "evaluations": single["evaluations"][rows] + spent[rows] + polish * best.evaluations,
        "converged": best.converged & (polish | arrived),
        "at_bound": found.at_bound,
        "poor_fit": found.poor,
        "n_groups": counts,
        "mismatch_loss": found.loss,
        "mismatch_loss_stderr": found.loss_stderr,
        "mismatch_lower_bound": found.lower_bound,
    }


def _darkest_first(
    counts: np.ndarray, values: np.ndarray, stderr: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters with the groups by rising light. One that is not used has a share of 0 alone."""
    unused = counts[:, None] < GROUP_OF
    share = np.isin(np.arange(len(PARAMETERS)), SHARES)
    values = np.where(unused & ~share, np.nan, values)
    stderr = np.where(unused, np.inf, stderr)
    order = np.argsort(values[:, SHARES + 1], axis=1, kind="stable")
    places = (SHARES[order][:, :, None] + np.arange(EACH)).reshape(len(values), -1)
    places = np.hstack([np.tile(np.arange(COMMON), (len(values), 1)), places])
    return np.take_along_axis(values, places, 1), np.take_along_axis(stderr, places, 1)


def without_groups(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The further columns of fits that are those of a single diode."""
    fitted = np.where(np.isnan(columns["rmse"]), np.nan, 0.0)
    # Steps that no group explains have a loss, but not one that can be given.
    unknown = (columns["dark"] == 1) | (columns["light_changed"] == 1) | (columns["stepped"] == 1)
    found = {"n_groups": fitted, "mismatch_loss": np.where(unknown, np.nan, fitted)}
    found["mismatch_loss_stderr"] = np.where(unknown, np.nan, fitted)
    for k, parameter in enumerate(PARAMETERS):
        if GROUP_OF[k]:
            found[parameter.name] = fitted + (0 if k in SHARES else np.nan)
            found[f"{parameter.name}_stderr"] = fitted + np.inf
    return {name: np.array(values) for name, values in found.items()}
