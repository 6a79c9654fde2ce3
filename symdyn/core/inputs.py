"""Inputs to a model from outside its equations: scheduled jumps and measured drivers."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from symdyn.core.errors import ModelError
from symdyn.core.start_time import elapsed


@dataclass(frozen=True, init=False)
class Jump:
    """States that are set anew at scheduled times: a cull, a restocking, a dilution.

    `changes` maps each state to its new value, in terms of the states just before. The jump
    happens `at` one time or several. With `every`, it repeats from `at` (by default from one
    period after the start), up to and including `until`. A value asked for at the very time of a
    jump is the one before it.
    """

    changes: tuple[tuple[Any, Any], ...]
    at: tuple[Any, ...]
    every: Any
    until: Any
    _from_start: bool = field(compare=False, repr=False)

    def __init__(
        self, changes: Mapping[Any, Any], at: Any = None, every: Any = None, *, until: Any = None
    ) -> None:
        if not isinstance(changes, Mapping) or not changes:
            raise ModelError("A jump maps states to new values: Jump({N: 0.9*N(t)}, every=1).")
        if at is None and every is None:
            raise ModelError("A jump needs a time: give at=, every= or both.")
        if until is not None and every is None:
            raise ModelError("until= ends a jump that repeats. Give its period with every=.")
        object.__setattr__(self, "_from_start", at is None)
        at = every if at is None else at
        several = isinstance(at, Iterable) and not isinstance(at, str)
        object.__setattr__(self, "changes", tuple(changes.items()))
        object.__setattr__(self, "at", tuple(at) if several else (at,))
        object.__setattr__(self, "every", every)
        object.__setattr__(self, "until", until)

    def _mapped(self, value: Callable[[Any], Any], time: Callable[[Any], Any]) -> "Jump":
        """With its values and period changed in one way, and its times in another."""
        every = None if self.every is None else value(self.every)
        return Jump({state: value(x) for state, x in self.changes}, map(time, self.at), every)


@dataclass(frozen=True, init=False)
class Driver:
    """A measured series, such as temperature, in the model's own time.

    Between measurements it is a straight line, or with `interpolation="step"` the last value.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: str

    def __init__(
        self, times: Iterable[float], values: Iterable[float], interpolation: str = "linear"
    ) -> None:
        if interpolation not in ("linear", "step"):
            raise ModelError(f"interpolation is 'linear' or 'step', not {interpolation!r}.")
        try:
            rows = sorted(zip(map(float, times), map(float, values), strict=True))
        except (TypeError, ValueError):
            raise ModelError("A driver needs two sequences of numbers of one length.") from None
        if len(rows) < 2:
            raise ModelError("A driver needs at least two measurements.")
        for time, value in rows:
            if not (math.isfinite(time) and math.isfinite(value)):
                raise ModelError(f"The driver is {value} at t = {time}. Drop or fill that row.")
        for (time, _), (following, _) in pairwise(rows):
            if time == following:
                raise ModelError(f"The driver has two values at t = {time:g}. Keep one.")
        object.__setattr__(self, "times", tuple(time for time, _ in rows))
        object.__setattr__(self, "values", tuple(value for _, value in rows))
        object.__setattr__(self, "interpolation", interpolation)

    def _counted_from(self, start: float) -> "Driver":
        return Driver([elapsed(t, start) for t in self.times], self.values, self.interpolation)

    @property
    def _end(self) -> float:
        """The last time that it covers."""
        return self.times[-1] + (self.times[-1] - self.times[-2]) * (self.interpolation == "step")
