"""A report's allowance of time for profile likelihoods, which a rough surface makes slow."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from symdyn.derive.time_limit import TimeUp, within

Result = TypeVar("Result")

_EACH, _IN_ALL = 6.0, 40.0  # seconds of work


class TimeAllowance:
    def __init__(self) -> None:
        self._left = _IN_ALL
        self.given_up: list[str] = []

    def attempt(self, work: Callable[[], Result], times: int = 1) -> Result | None:
        """The result of work worth `times` profiles, or None if it takes too long."""
        began = time.thread_time()
        try:
            return within(min(times * _EACH, self._left), work)
        except TimeUp:
            return None
        finally:
            self._left -= time.thread_time() - began

    def interval(self, label: str, interval: Callable[..., Any], level: float) -> list[Any]:
        """The profile interval, or else Wald's."""
        limits = self.attempt(lambda: interval(level))
        if limits is None:
            self.given_up.append(label)
        return list(limits or interval(level, "wald"))

    def warnings(self) -> list[str]:
        note = (
            f"The profiles of {', '.join(self.given_up)} took too long for a report, so their "
            "intervals are Wald's. Ask for each with its interval() method."
        )
        return [note] if self.given_up else []
