"""Telling the time of a measurement from a placeholder, such as 9999-12-31 or 1601-01-01."""

import numpy as np
import pandas as pd

FIRST_YEAR, LAST_YEAR = 1950, 2098
"""No curve is from outside these years. 2099-12-31 is a usual way to write "never"."""
_START, _END = (np.datetime64(str(year), "us") for year in (FIRST_YEAR, LAST_YEAR + 1))


def implausible(times: pd.Series | np.ndarray) -> np.ndarray:
    """Which times no measurement can have. A missing one is not among them."""
    moments = times.to_numpy("datetime64[us]") if isinstance(times, pd.Series) else times
    return (moments < _START) | (moments >= _END)


def plausible(times: pd.Series) -> pd.Series:
    """The times in UTC, and missing where they are `implausible`."""
    times = pd.to_datetime(times, utc=True)
    return times.mask(implausible(times))
