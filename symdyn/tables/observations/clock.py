"""The data's time and the model's: numbers, dates and durations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.core.start_time import since
from symdyn.tables.cells.durations import SECONDS
from symdyn.tables.columns.arrays import DATE, DURATION, read_times
from symdyn.tables.wording import quoted

_MONTHS = {"months": 1, "years": 12}
_TICK = np.timedelta64(1, "us")


def natural_unit(times: NDArray[Any]) -> str | None:
    """Hours for durations; years for dates that are all anniversaries, else days."""
    if times.dtype.kind != "M":
        return "hours" if times.dtype.kind == "m" else None
    months = times.astype("M8[M]")
    into_month, month = times - months, months.astype(np.int64) % 12
    yearly = (into_month == into_month[0]).all() and (month == month[0]).all()
    return "years" if yearly and (times != times[0]).any() else "days"


def _unit_ticks(unit: str) -> float:
    return 1e6 * SECONDS[unit]


def _months_after(origin: np.datetime64, months: NDArray[Any]) -> NDArray[Any]:
    """The same day and hour in later months, or the last day of a month too short."""
    month, day = origin.astype("M8[M]"), origin.astype("M8[D]")
    later = month + months.astype("m8[M]")
    last_day = (later + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    return np.minimum(later.astype("M8[D]") + (day - month), last_day) + (origin - day)


def date_text(moment: np.datetime64) -> str:
    whole = str(moment.astype(DATE)).removesuffix(".000000").removesuffix("T00:00:00")
    return whole.replace("T", " ")


@dataclass(frozen=True)
class Clock:
    """The model's time is the data's less `t0`.

    Durations have a `unit`, in which `t0` is given. Dates also have an `origin`, in ISO form, and
    their `t0` is 0. Months and years follow the calendar, so anniversaries are whole numbers.
    `is_shared` marks a model that states its own start, and so shows the data's time as its own.
    """

    t0: float = 0.0
    unit: str | None = None
    origin: str | None = None
    is_shared: bool = False

    def to_model(self, times: Any) -> NDArray[np.float64]:
        """Model times. Where the data are dates, a plain number counts units from the origin."""
        read = read_times(np.ravel(times), lambda index: "the times")
        if read.unread:
            raise DataError(f"{quoted(next(iter(read.unread.values())))} is not a time.")
        return self.measure(read.values).reshape(np.shape(times))

    def measure(self, times: NDArray[Any]) -> NDArray[np.float64]:
        """`to_model` for an array that is already of floats, dates or durations."""
        if times.dtype.kind == "f":
            return since(times, self.t0)
        if self.unit is None or (times.dtype.kind == "M" and self.origin is None):
            given = "dates" if times.dtype.kind == "M" else "durations"
            held = "durations" if self.unit else "plain numbers"
            raise DataError(f"The data's times are {held}, so give {held} and not {given}.")
        if times.dtype.kind == "m":
            return times / _TICK / _unit_ticks(self.unit) - self.t0
        origin = np.datetime64(self.origin, "us")
        if self.unit not in _MONTHS:
            return (times - origin) / _TICK / _unit_ticks(self.unit)
        step = _MONTHS[self.unit]
        known = np.where(np.isnat(times), origin, times)
        whole = (known.astype("M8[M]") - origin.astype("M8[M]")).astype(np.int64) // step
        whole -= _months_after(origin, whole * step) > known
        before, after = (_months_after(origin, (whole + k) * step) for k in (0, 1))
        return whole + (times - before) / (after - before)

    def to_data(self, model_times: Any) -> NDArray[Any]:
        """Times as the data have them: floats, datetime64 or timedelta64."""
        times = np.asarray(model_times, dtype=float) + self.t0
        if self.unit is None:
            return times
        # What the calendar cannot hold, such as an open end of an interval, becomes NaT.
        held = np.abs(times) * _unit_ticks(self.unit) < 4e18
        times = np.where(held, times, 0.0)
        if self.origin is None or self.unit not in _MONTHS:
            result = np.rint(times * _unit_ticks(self.unit)).astype(DURATION)
            if self.origin is not None:
                result = np.datetime64(self.origin, "us") + result
        else:
            origin, whole = np.datetime64(self.origin, "us"), np.floor(times).astype(np.int64)
            step = _MONTHS[self.unit]
            before, after = (_months_after(origin, (whole + k) * step) for k in (0, 1))
            result = before + np.rint((times - whole) * ((after - before) / _TICK)).astype(DURATION)
        return np.where(held, result, np.array("NaT", dtype=result.dtype))

    def no_later_than(self, model_time: float) -> "Clock":
        """The clock that starts then, if that is earlier."""
        if model_time >= 0:
            return self
        if self.origin is None:
            return replace(self, t0=self.t0 + model_time)
        return replace(self, origin=date_text(self.to_data([model_time])[0]))

    def text(self, model_time: float) -> str:
        """One model time, as the data would give it."""
        if self.origin is not None:
            return date_text((self.to_data(model_time) + 500_000 * _TICK).astype("M8[s]"))
        return f"{model_time + self.t0:.10g}{' ' + self.unit if self.unit else ''}"

    def sentence(self, variable: str = "t") -> str:
        """What the model's time means."""
        if self.is_shared:
            return f"The model starts at {variable} = {self.text(0.0)}, in the data's own time."
        counting = f"counts {self.unit} from" if self.unit else "is the data's time less"
        return f"The model's {variable} {counting} t0 = {self.text(0.0)}."


def clock_for(
    times: NDArray[Any], t0: Any, unit: str | None, *, curve: bool, from_first: bool = False
) -> Clock:
    """The clock for some times, none missing. `from_first` marks times of day."""
    start = None if t0 is None else _start(t0)
    if times.dtype.kind == "M":
        if start is not None and start.dtype.kind != "M":
            raise DataError(f"The times are dates, so t0 is one too, not {quoted(t0)}.")
        return Clock(0.0, unit, date_text(times.min() if start is None else start[0]))
    if start is not None:
        shift = float(Clock(0.0, unit).measure(start)[0])
        if curve and shift != 0:
            raise DataError("A curve is never shifted. Leave t0 out, or put it in the formula.")
        return Clock(shift, unit)
    numbers = Clock(0.0, unit).measure(times)
    first, last = float(numbers.min()), float(numbers.max())
    calendar = unit is None and first > 1000 and first > last - first
    return Clock(first if (calendar or from_first) and not curve else 0.0, unit)


def shared_clock(times: NDArray[Any], t0: Any, unit: str | None, start: float) -> Clock:
    """The clock of a model that states its start."""
    if t0 is not None:
        raise DataError(
            f"The model starts at {start:.12g} by its own initial values, so it takes no t0. Leave "
            "t0 out, or give the initial values at 0."
        )
    if times.dtype.kind == "M":
        raise DataError(
            f"The model starts at {start:.12g}, but the data's times are dates. Give them as "
            "numbers, or give the initial values at 0 and the date of the start as t0."
        )
    return Clock(start, unit, is_shared=True)


def _start(t0: Any) -> NDArray[Any]:
    start = read_times(np.ravel(t0), lambda index: "t0").values
    if len(start) != 1 or not np.isfinite(start[0]):
        raise DataError(f"t0 is one number, date or duration, not {quoted(t0)}.")
    return start
