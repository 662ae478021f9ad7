"""Sharing the work on one large site among the cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

from ..runtime.device import usable_cores

LARGE_SITE = 200_000
"""Fits. Smaller sites come in bundles, which already run side by side."""


def side_by_side(fits: int, *jobs: Callable[[], Any]) -> list[Any]:
    """The results of independent jobs on so many fits, in order."""
    if fits <= LARGE_SITE or usable_cores() == 1:
        return [job() for job in jobs]
    # The first job stays on this thread, where the allocator has freed memory to use again.
    with ThreadPoolExecutor(len(jobs)) as pool:
        # The context holds NumPy's `errstate`.
        others = [pool.submit(copy_context().run, job) for job in jobs[1:]]
        return [jobs[0](), *(one.result() for one in others)]
