"""The time that a search may take."""

import math
import numbers
import os
import threading
import time
from typing import Any

from symdyn.core.errors import FitError
from symdyn.engines.machine.cores import core_count
from symdyn.infer.concern import Concern


def checked_timeout(seconds: Any) -> float:
    is_number = isinstance(seconds, numbers.Real) and not isinstance(seconds, bool)
    if not (is_number and 0 < seconds < math.inf):
        raise FitError(f"timeout is a number of seconds above 0, or None, not {seconds!r}.")
    return float(seconds)


def _clocks(is_remote: bool) -> tuple[float, ...]:
    """Processor time, which a pause does not use up. An executor's can only be waited for."""
    return (
        (time.monotonic(),)
        if is_remote
        else (time.thread_time(), time.process_time() / core_count())
    )


class Deadline:
    """It is asked only where work is left to do, so `has_cut` tells that some was left undone."""

    def __init__(self, seconds: float, is_remote: bool) -> None:
        self.seconds, self.has_cut, self._is_remote = seconds, False, is_remote
        self._began, self._owner = _clocks(is_remote), (os.getpid(), threading.get_ident())

    def __call__(self) -> bool:
        """Whether the time is up. A worker, whose clocks are others, finishes its task."""
        if self._owner == (os.getpid(), threading.get_ident()):
            pairs = zip(_clocks(self._is_remote), self._began, strict=True)
            self.has_cut |= any(now - began > self.seconds for now, began in pairs)
        return self.has_cut

    def concern(self) -> Concern:
        return Concern(
            "cut-short",
            f"The search was cut short by timeout={self.seconds:g}. This is the best fit so far; a "
            "better one may exist, and its errors may be wrong. Refit with a longer timeout, and "
            "these values as start=.",
        )
