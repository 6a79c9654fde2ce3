"""Times on a clock or a stopwatch: 15:00 as hours or minutes, 1:00 as night or afternoon."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from itertools import groupby, pairwise
from typing import Any

from symdyn.core.errors import DataError
from symdyn.tables.wording import option, quoted

CLOCK_PATTERN = r"(\d{1,5}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(?:([AaPp])\.? ?[Mm]\.?)?"
_CLOCK_ALONE = re.compile(rf"(?:(\d{{1,5}}) days?,? )?{CLOCK_PATTERN}")
DAY = timedelta(days=1)
CLOCKS = ("h:mm", "m:ss", "12h")
_HOUR, _HALF_DAY = timedelta(hours=1), DAY / 2
_SHORT = re.compile(r"(\d{1,5}):([0-5]\d(?:[.,]\d+)?)")
Times = list[timedelta | None]


def since_midnight(hours: str, minutes: str, seconds: str | None, half: str | None) -> timedelta:
    hour = int(hours) if half is None else int(hours) % 12 + 12 * (half in "Pp")
    return timedelta(
        hours=hour, minutes=int(minutes), seconds=float((seconds or "0").replace(",", "."))
    )


def duration_of(cell: Any) -> timedelta | None:
    """The time since midnight or since the start, if that is what the cell holds."""
    if isinstance(cell, timedelta):
        return cell
    if isinstance(cell, time):
        return datetime.combine(date.min, cell.replace(tzinfo=None)) - datetime.min
    found = _CLOCK_ALONE.fullmatch(cell) if isinstance(cell, str) else None
    return int(found[1] or 0) * DAY + since_midnight(*found.groups()[1:]) if found else None


def are_clock_times(durations: Sequence[timedelta]) -> bool:
    """Whether they read as times of day; a stopwatch starts near 0 or runs past 24 hours."""
    return min(durations) >= timedelta(hours=1) and max(durations) < DAY


def minutes_of(cell: Any) -> timedelta | None:
    """`duration_of`, but a cell of two parts holds minutes and seconds."""
    found = _SHORT.fullmatch(cell) if isinstance(cell, str) else None
    if not found:
        return duration_of(cell)
    return timedelta(minutes=int(found[1]), seconds=float(found[2].replace(",", ".")))


def _turns(times: Times) -> int:
    """How many steps go against the order of the others."""
    steps = list(pairwise(time for time in times if time is not None))
    return min(sum(a < b for a, b in steps), sum(a > b for a, b in steps))


def durations_of(
    cells: Sequence[Any], where: Callable[[int], str], clock: str | None = None
) -> tuple[Times, str | None]:
    """A column's times, and a note if they were read as a stopwatch's, which drops a zero hour."""
    if clock == "m:ss":
        return [minutes_of(cell) for cell in cells], None
    hours = [duration_of(cell) for cell in cells]
    short = [i for i, cell in enumerate(cells) if isinstance(cell, str) and _SHORT.fullmatch(cell)]
    if clock or not short:
        return hours, None
    minutes = [minutes_of(cell) for cell in cells]
    shown = max(short, key=lambda i: minutes[i] or timedelta())
    note = f"{quoted(cells[shown])} in {where(shown)} was read as minutes and seconds."
    if any(hours[i] is None for i in short):  # only seconds have a fraction
        return minutes, note
    long = [time for time, same in zip(hours, minutes, strict=True) if time and time == same]
    latest = hours[shown] or timedelta()
    if not long or not _HOUR <= min(long) <= latest < 60 * _HOUR:
        return hours, None
    as_hours, as_minutes = _turns(hours), _turns(minutes)
    if as_hours != as_minutes and 4 * min(as_hours, as_minutes) < len(short) + len(long):
        return (minutes, note) if as_minutes < as_hours else (hours, None)
    raise DataError(
        f"{quoted(cells[shown])} in {where(shown)} may be hours or minutes, since other times "
        f"have three parts. Write them one way, or read the table with {option('clock', 'h:mm')} "
        f"or {option('clock', 'm:ss')}."
    )


def fit_12_hours(cells: Sequence[Any], times: Times) -> bool:
    """Whether all are times that a 12-hour clock shows, with no AM or PM."""
    return all(
        _HOUR <= read < _HALF_DAY + _HOUR
        and (isinstance(cell, time) or (isinstance(cell, str) and cell[-1].isdigit()))
        for cell, read in zip(cells, times, strict=True)
        if read is not None
    )


def past_noon(cells: Sequence[Any], times: Times) -> int | None:
    """The first place where the times seem to go on round a 12-hour clock."""
    known = {position: time for position, time in enumerate(times) if time is not None}
    if len(known) < 3 or not fit_12_hours(cells, times):
        return None
    steps = {after: known[after] - known[before] for before, after in pairwise(known)}
    falls = [position for position, step in steps.items() if step < timedelta()]
    # A fall to the first time begins a replicate, and a long way round is mere disorder.
    reach = min(2 * max(steps.values()), _HALF_DAY / 2)
    if not falls or known[falls[0]] >= next(iter(known.values())):
        return None
    return falls[0] if all(steps[position] + _HALF_DAY <= reach for position in falls) else None


def block_starts(cells: Sequence[Any]) -> set[int]:
    """Where a column changes, if it runs in blocks as a group's name does."""
    runs = [[i for i, _ in run] for _, run in groupby(enumerate(cells), key=lambda pair: pair[1])]
    return {run[0] for run in runs} if min(map(len, runs)) > 1 else set()


def unwound_12_hours(times: Times, groups: set[int], days: set[int]) -> Times:
    """Times of a 12-hour clock on one of 24 hours, each less than 12 hours after the one before.

    The count begins again at each of `days`, and at each of `groups` that is near the first time.
    """
    result: Times = []
    first = last = None
    for position, shown in enumerate(times):
        if shown is None:
            last = None if position in days else last
            result.append(None)
            continue
        first = first or shown
        again = position in days or (position in groups and abs(shown - first) <= 2 * _HOUR)
        last = shown if last is None or again else last + (shown - last) % _HALF_DAY
        result.append(last)
    return result
