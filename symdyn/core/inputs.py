"""Inputs to a model from outside its equations: jumps and measured drivers."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from symdyn.core.errors import ModelError
from symdyn.core.start_time import elapsed

_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?")
_DAY = 86_400_000_000  # in microseconds


@dataclass(frozen=True, init=False)
class Jump:
    """States that are set anew, on schedule or on a condition: a cull, a restocking, a dilution.

    `changes` maps each state to its new value, in terms of the states just before. The jump
    happens `at` one time or several. With `every`, it repeats from `at` (by default from one
    period after the start), up to and including `until`. A value asked for at the very time of a
    jump is the one before it.

    With `when` in place of times, it happens each time that the condition becomes true, so not
    for one that is true at the start. The value at that instant is the one after it.
    """

    changes: tuple[tuple[Any, Any], ...]
    at: tuple[Any, ...]
    every: Any
    until: Any
    _from_start: bool = field(compare=False, repr=False)
    when: Any = None

    def __init__(
        self,
        changes: Mapping[Any, Any],
        at: Any = None,
        every: Any = None,
        *,
        until: Any = None,
        when: Any = None,
    ) -> None:
        if not isinstance(changes, Mapping) or not changes:
            raise ModelError("A jump maps states to new values: Jump({N: 0.9*N(t)}, every=1).")
        if when is not None:
            _check_condition(when, is_scheduled=any(x is not None for x in (at, every, until)))
            at = ()
        if at is None and every is None:
            raise ModelError("A jump needs a time: give at=, every= or both, or else when=.")
        if until is not None and every is None:
            raise ModelError("until= ends a jump that repeats. Give its period with every=.")
        object.__setattr__(self, "_from_start", at is None)
        at = every if at is None else at
        several = isinstance(at, Iterable) and not isinstance(at, str)
        object.__setattr__(self, "changes", tuple(changes.items()))
        object.__setattr__(self, "at", tuple(at) if several else (at,))
        object.__setattr__(self, "every", every)
        object.__setattr__(self, "until", until)
        object.__setattr__(self, "when", when)

    def _mapped(self, value: Callable[[Any], Any], time: Callable[[Any], Any]) -> "Jump":
        """With its values, condition and period changed in one way, and its times in another."""
        if self.when is not None:
            return self._with({state: value(x) for state, x in self.changes}, value)
        every = None if self.every is None else value(self.every)
        return Jump({state: value(x) for state, x in self.changes}, map(time, self.at), every)

    def _with(self, changes: Mapping[Any, Any], side: Callable[[Any], Any]) -> "Jump":
        """With other changes, and each side of its comparisons changed, which may decide them."""
        jump = copy(self)
        object.__setattr__(jump, "changes", tuple(changes.items()))
        object.__setattr__(jump, "when", _by_side(self.when, side))
        return jump

    @property
    def _trigger(self) -> tuple[sp.Expr, ...]:
        """Its condition, if it has one, as an expression that is 1 or 0."""
        return () if self.when is None else (sp.Piecewise((1, self.when), (0, True)),)


def _check_condition(when: Any, is_scheduled: bool) -> None:
    if is_scheduled:
        raise ModelError(
            "A jump has times or a condition, not both. To make a scheduled one only sometimes, "
            "give its new value as a Piecewise."
        )
    if isinstance(when, bool | BooleanAtom):
        raise ModelError(
            f"The condition of a jump is always {when}, so it cannot become true. A name "
            "that is taken to be positive is always above 0; if it need not be, declare it real."
        )
    if not isinstance(when, str | sp.Rel | BooleanFunction):
        raise ModelError(f"when= takes a condition such as N(t) < 1, not {when!r}.")


def _by_side(condition: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(condition, sp.Rel):
        left, right = map(change, condition.args)
        # With a number last, as it is printed.
        return (
            condition.reversed.func(right, left) if left.is_number else condition.func(left, right)
        )
    if isinstance(condition, BooleanFunction):
        return condition.func(*(_by_side(part, change) for part in condition.args))
    return condition


@dataclass(frozen=True, init=False)
class Driver:
    """A measured series, such as temperature, at times that are numbers or dates.

    Dates become `times` in days since the first. A fit puts them on the data's clock.

    Between measurements it is a straight line, or with `interpolation="step"` the last value.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: str
    _moments: tuple[int, ...] = field(default=(), repr=False)  # the dates, in microseconds

    def __init__(
        self, times: Iterable[Any], values: Iterable[float], interpolation: str = "linear"
    ) -> None:
        if interpolation not in ("linear", "step"):
            raise ModelError(f"interpolation is 'linear' or 'step', not {interpolation!r}.")
        try:
            given = list(times)
            moments = _as_moments(given)
            first = min(moments, default=0)
            numbers = [(moment - first) / _DAY for moment in moments] or map(float, given)
            rows = sorted(zip(numbers, map(float, values), strict=True))
        except ModelError:
            raise
        except (TypeError, ValueError):
            raise ModelError("A driver needs two sequences of numbers of one length.") from None
        if len(rows) < 2:
            raise ModelError("A driver needs at least two measurements.")
        object.__setattr__(self, "_moments", tuple(sorted(moments)))
        for place, (time, value) in enumerate(rows):
            if not (math.isfinite(time) and math.isfinite(value)):
                when = self._date(place) or f"t = {time}"
                raise ModelError(f"The driver is {value} at {when}. Drop or fill that row.")
        for place, ((time, _), (following, _)) in enumerate(pairwise(rows)):
            if time == following:
                when = self._date(place) or f"t = {time:g}"
                raise ModelError(f"The driver has two values at {when}. Keep one.")
        object.__setattr__(self, "times", tuple(time for time, _ in rows))
        object.__setattr__(self, "values", tuple(value for _, value in rows))
        object.__setattr__(self, "interpolation", interpolation)

    def _counted_from(self, start: float) -> "Driver":
        return Driver([elapsed(t, start) for t in self.times], self.values, self.interpolation)

    @property
    def _dates(self) -> Any:
        """An array of datetime64, which is empty if the times were given as numbers."""
        import numpy as np

        return np.array(self._moments, dtype="M8[us]")

    def _date(self, place: int) -> str:
        if not self._moments:
            return ""
        return str(self._dates[place]).removesuffix(".000000").removesuffix("T00:00:00")

    @property
    def _given_times(self) -> tuple[Any, ...]:
        """Numbers, or dates as text, from which it can be made again."""
        return tuple(map(str, self._dates)) if self._moments else self.times

    @property
    def _description(self) -> str:
        dates = f", from {self._date(0)} to {self._date(-1)}" if self._moments else ""
        return f"is measured at {len(self.times)} times{dates}"

    @property
    def _end(self) -> float:
        """The last time that it covers."""
        return self.times[-1] + (self.times[-1] - self.times[-2]) * (self.interpolation == "step")


def _as_moments(times: list[Any]) -> list[int]:
    """Dates in microseconds since 1970; nothing for numbers."""
    if all(type(time) in (int, float) for time in times):
        return []
    import numpy as np

    if not any(isinstance(x, np.datetime64 | np.timedelta64) or not _is_number(x) for x in times):
        return []
    written = [str(time).strip() for time in times]
    for time in written:
        if not _DATE.fullmatch(time):
            raise ModelError(
                f"The times must be all numbers, or all dates such as 2024-03-31 with no time "
                f"zone. One is {time[:40]!r}."
            )
    return list(np.array(written, dtype="M8[us]").astype(np.int64).tolist())


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return True


def on_one_calendar(drivers: Mapping[str, Driver], start: float) -> tuple[tuple[str, Driver], ...]:
    """Those with dates count days from the first date that all of them cover."""
    aligned = dict(drivers)
    dated = {name: driver for name, driver in drivers.items() if driver._moments}
    for name, driver in dated.items():
        if start:
            raise ModelError(
                f"The model starts at {start:.12g}, but the times of the driver '{name}' are "
                "dates. Give them as numbers, or give the initial values at 0."
            )
        first = max(other._moments[0] for other in dated.values())
        aligned[name] = copy(driver)
        days = tuple((moment - first) / _DAY for moment in driver._moments)
        object.__setattr__(aligned[name], "times", days)
    return tuple(aligned.items())


def in_days(times: Any, drivers: Iterable[tuple[str, Driver]]) -> Any:
    """Dates as the days that a model's drivers count. Without a driver by date, as they are."""
    firsts = [driver._moments[0] for _, driver in drivers if driver._moments]
    if not firsts:
        return times
    is_several = isinstance(times, Iterable) and not isinstance(times, str)
    moments = _as_moments(list(times) if is_several else [times])
    return [(moment - max(firsts)) / _DAY for moment in moments] or times
