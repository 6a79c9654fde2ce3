"""A file's column as times, which may pass noon or midnight, or have their dates beside them."""

import re
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.tables.cells.clock_times import (
    DAY,
    Times,
    are_clock_times,
    block_starts,
    durations_of,
    fit_12_hours,
    past_noon,
    unwound_12_hours,
)
from symdyn.tables.cells.headings import names_time
from symdyn.tables.columns.arrays import DURATION
from symdyn.tables.columns.file_column import FileColumn, FileReading
from symdyn.tables.columns.file_dates import convert_dates
from symdyn.tables.wording import either, option, quoted


def convert_times(file: FileReading, column: FileColumn) -> NDArray[Any]:
    read, note = durations_of(column.cells, column.where, file.clock)
    file.notes += [note] if note else []
    of_12_hours = file.clock == "12h" and fit_12_hours(column.cells, read)
    if of_12_hours:
        read = _unwind_12_hours(file, column, read)
    elif file.clock is None and file.midnight is None and not note:
        _refuse_12_hours(file, column, read)
    values = file.array(column, read, DURATION, "a time such as 13:45")
    times = {position: time for position, time in enumerate(read) if time is not None}
    elapsed = any(isinstance(cell, timedelta) for cell in column.filled)
    if values.dtype.kind == "O" or elapsed or note or file.clock == "m:ss":
        return values
    if max(times.values()) >= DAY and not of_12_hours:
        return values
    if (days := _days_beside(file, column)) is not None:
        return days + values
    if max(times.values()) >= DAY:
        return values - np.timedelta64(min(times.values()))
    falls = {after for before, after in pairwise(times) if times[after] < times[before]}
    if file.midnight:
        passed = _midnights_passed(file, column, falls)
        first = next(iter(times.values()))
        file.notes.append(f"The times in {quoted(column.name)} count from {first}.")
        return values + passed.astype("m8[D]") - np.timedelta64(first)
    if file.midnight is None and not of_12_hours and max(times.values()) >= DAY / 2:
        _refuse_falls(file, column, sorted(falls), fit_12_hours(column.cells, read))
    if not are_clock_times(list(times.values())):
        return values
    midnight = datetime.combine(date.min, datetime.min.time())
    return np.array([None if time is None else (midnight + time).time() for time in read])


def _midnights_passed(file: FileReading, column: FileColumn, falls: set[int]) -> NDArray[Any]:
    """Stacked series that each run overnight each count from their own first day."""
    passed = np.cumsum([i in falls for i in range(len(column.cells))])
    for other in file.columns:
        blocks = np.split(passed, sorted(block_starts(other.cells) - {0}))
        if other is not column and len(blocks) > 1 and all(x[-1] > x[0] for x in blocks):
            return np.concatenate([block - block[0] for block in blocks])
    return passed


def _new_days(file: FileReading) -> set[int]:
    dated = [other.cells for other in file.dated()]
    return {i for cells in dated for i in range(1, len(cells)) if cells[i] != cells[i - 1]}


def _unwind_12_hours(file: FileReading, column: FileColumn, read: Times) -> Times:
    others = [other for other in file.columns if other is not column]
    groups = {start for other in others for start in block_starts(other.cells)}
    days = _new_days(file)
    file.notes.append(
        f"The times in {quoted(column.name)} go round a 12-hour clock, from a first time "
        f"{'on each date ' if days else ''}that was taken to be before 1 PM."
    )
    return unwound_12_hours(read, groups, days)


def _refuse_12_hours(file: FileReading, column: FileColumn, read: Times) -> None:
    position = past_noon(column.cells, read)
    if position is not None and position not in _new_days(file):
        raise _fall(column, position, of_12_hours=True)


def _fall(column: FileColumn, position: int, of_12_hours: bool) -> DataError:
    twelve = f"{option('clock', '12h')} if the clock has 12 hours, " if of_12_hours else ""
    return DataError(
        f"{quoted(column.cells[position])} in {column.where(position)} is earlier than "
        f"the time before it. Read the table with {twelve}{option('midnight', True)} if it is on "
        f"the next day, or {option('midnight', False)} if it is truly earlier."
    )


def _days_beside(file: FileReading, column: FileColumn) -> NDArray[Any] | None:
    """The dates of a table that has the date and the time of day in two columns."""
    dated = file.dated()
    if len(dated) != 1:
        return None
    days = convert_dates(file, dated[0])
    if days.dtype.kind not in "Mm" or (days > days.astype(f"{days.dtype.kind}8[D]")).any():
        return None
    file.notes.append(f"The times in {quoted(column.name)} have their {quoted(dated[0].name)}.")
    return days


def _refuse_falls(
    file: FileReading, column: FileColumn, falls: list[int], of_12_hours: bool
) -> None:
    labels = [other.cells for other in file.columns if other.kind == "text"]
    for position in falls:
        if all(cells[position] == cells[position - 1] for cells in labels):
            raise _fall(column, position, of_12_hours)


def are_dotted_times(column: FileColumn) -> bool:
    """Whether a column of times holds the like of 08.30: decimals have no zero in front."""
    return (
        names_time(column.name)
        and all(isinstance(cell, str) for cell in column.filled)
        and all(re.fullmatch(r"([01]?\d|2[0-3])\.[0-5]\d", cell) for cell in column.filled)
        and any(re.match(r"0\d", cell) for cell in column.filled)
        and any(cell[-2:] != "00" for cell in column.filled)
    )


def convert_dotted_times(file: FileReading, column: FileColumn) -> NDArray[Any]:
    if file.clock:
        column.cells = [cell and cell.replace(".", ":") for cell in column.cells]
        return convert_times(file, column)
    cell = next(cell for cell in column.filled if cell[-2:] != "00")
    raise DataError(
        f"{column.cite(cell)} may be hours and minutes, or a number. "
        + either(option("clock", "h:mm"), option("decimal", "."))
    )
