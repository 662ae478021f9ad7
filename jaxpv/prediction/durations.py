"""How long each reading of a weather series lasts, when its logger pauses or changes its step."""

import pandas as pd

LONGEST_STEP = 3
"""In usual steps. A reading bridges up to two missing ones; a longer wait is a gap."""
LATE = 1.5
"""In usual steps. A shorter wait is a clock's jitter, not a missing reading."""
NEIGHBOURS, FEWEST_NEIGHBOURS = 5, 3
"""The waits on one side whose median is the step there. Two gaps in a row do not move it."""
COARSEST_STEP = 3.0
"""In hours. Readings further apart amid a finer series are what an outage left, not a new step."""


def _step_before(waits: pd.Series) -> pd.Series:
    step = waits.shift().rolling(NEIGHBOURS, min_periods=FEWEST_NEIGHBOURS).median()
    return step.where(step <= COARSEST_STEP)


def _of_one_module(waits: pd.Series) -> pd.DataFrame:
    """`waits` are the hours to the next reading: all positive, but NaN for the last."""
    before, after = _step_before(waits), _step_before(waits[::-1])[::-1]
    # Where the step changes, a wait is usual if it is so on either side.
    usual = pd.concat([before, after], axis=1).max(axis=1).fillna(waits.median())
    reaches = waits <= LONGEST_STEP * usual
    hours = waits.where(reaches, before.fillna(usual))
    bridged = (waits - usual).where(reaches & (waits > LATE * usual), 0)
    return pd.DataFrame({"hours": hours, "gap": (waits - hours).fillna(0), "bridged": bridged})


def durations(time: pd.Series, module: pd.Series) -> pd.DataFrame:
    """For times in rising order, with a unique index, three spans in hours.

    `hours` is how long a reading lasts, `bridged` the part of that which stands in for missing
    readings, and `gap` the time after it that nothing covers. Of equal times, the last counts.
    """
    waits = -time.groupby(module).diff(-1).dt.total_seconds() / 3600
    parts = [_of_one_module(own[own != 0]) for _, own in waits.groupby(module)]
    return pd.concat(parts).reindex(time.index, fill_value=0.0)
