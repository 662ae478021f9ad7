"""The light that a module saw, where its sensor saw another.

Every procedure scales the current by the sensor's reading. But a sensor may see more of the sky than
the module, or another cloud. Isc is linear in light, so the module can be its own reference device
(King et al. 2004, SAND2004-3535):  Ge = G·r/r0,  with  r = Isc/(G·(1 + α(T − 25))).

r0 is taken from the module's bright curves both before and after, so a lasting loss stays a loss.
"""

import numpy as np
import pandas as pd

from ...circuits.weather import CELSIUS_REF
from ..first_estimates import ALPHA

FLAG = "irradiance_mismatch"
BRIGHT = 700.0
"""W/m². Such light is mostly direct, so sensor and module see the same."""
REFERENCES, FEWEST, REACH = 15, 5, pd.Timedelta(days=14)
"""r0 is the median of up to so many bright curves, and at least so many, no further off than this."""
TOLERANCE = 0.03
"""A good sensor and the spectrum explain this share of disagreement."""


def _earlier(ratio: np.ndarray, seconds: np.ndarray, bright: np.ndarray) -> np.ndarray:
    """For each curve of a sequence, r0 from the `bright` ones before it, or NaN."""
    at = np.flatnonzero(bright)
    back = np.searchsorted(at, np.arange(len(ratio)))[:, None] - 1 - np.arange(REFERENCES)
    chosen = at[back.clip(0)]
    near = (back >= 0) & (abs(seconds[chosen] - seconds[:, None]) <= REACH.total_seconds())
    found, enough = np.full(len(ratio), np.nan), near.sum(axis=1) >= FEWEST
    found[enough] = np.nanmedian(np.where(near, ratio[chosen], np.nan)[enough], axis=1)
    return found


def effective_irradiance(
    own: pd.DataFrame, times: pd.Series, modules: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Each curve's irradiance for translating, and whether its current contradicts its sensor.

    Such a curve keeps the sensor's reading unless the bright curves on its two sides agree.

    Args:
        modules: For each module, the rows of its dated curves whose Isc follows the light.
    """
    light = own["irradiance"].to_numpy(float, copy=True)
    ratios = (own["i_sc"] / light / (1 + ALPHA * (own["temp_cell"] - CELSIUS_REF))).to_numpy()
    clock = (times - times.min()).dt.total_seconds().to_numpy()
    contradicts = np.zeros(len(own), bool)
    for rows in modules:
        rows = rows[np.argsort(clock[rows], kind="stable")]
        ratio, seconds, bright = ratios[rows], clock[rows], light[rows] >= BRIGHT
        if bright.sum() < FEWEST:
            continue
        before = _earlier(ratio, seconds, bright)
        after = _earlier(ratio[::-1], seconds[::-1], bright[::-1])[::-1]
        off = np.fmin(abs(ratio / before - 1), abs(ratio / after - 1)) > TOLERANCE
        mended = off & (abs(before / after - 1) <= 2 * TOLERANCE)
        contradicts[rows] = off
        light[rows[mended]] *= (2 * ratio / (before + after))[mended]
    return light, contradicts
