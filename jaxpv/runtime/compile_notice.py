"""Telling the user, while it lasts, that a long wait is for the compiler."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from .process_setup import is_our_process

PATIENCE = 2.0
"""The seconds of compiling, summed over a call's kernels, that pass without a word."""
PAUSE = 10.0
"""Compiling that begins this many seconds after the last has ended is another wait."""
NOTICE = "jaxpv is compiling. Later runs of the same kind reuse the result, and start sooner."


class Wait:
    """One wait for the compiler, which may span several kernels and threads."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.threads, self.spent, self.changed, self.said = 0, 0.0, 0.0, False
        self.alarm: threading.Timer | None = None

    def begin_anew(self) -> None:
        """What is compiled from now on is another wait. A command has only the one."""
        if not self.threads and not is_our_process():
            self.spent, self.said = 0.0, False

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Count the time spent inside toward the wait."""
        with self.lock:
            if not self.threads:
                self._start_clock()
            self.threads += 1
        try:
            yield
        finally:
            with self.lock:
                self.threads -= 1
                if not self.threads:
                    self._stop_clock()

    def _start_clock(self) -> None:
        if time.monotonic() - self.changed > PAUSE:
            self.begin_anew()
        self.changed = time.monotonic()
        if not self.said:
            self.alarm = threading.Timer(PATIENCE - self.spent, self._say)
            self.alarm.daemon = True
            self.alarm.start()

    def _stop_clock(self) -> None:
        if self.alarm:
            self.alarm.cancel()
        began, self.changed = self.changed, time.monotonic()
        self.spent += self.changed - began

    def _say(self) -> None:
        with self.lock, suppress(OSError, ValueError):  # The stream may be closed.
            if not self.said and sys.stderr:
                self.said = True
                print(NOTICE, file=sys.stderr, flush=True)


WAIT = Wait()
