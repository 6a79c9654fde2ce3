"""A file's columns of cells as columns of numbers, dates, times or text."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.tables import calendars, dials
from symdyn.tables.cells import is_missing, option, quoted, unread_text
from symdyn.tables.columns import row_text
from symdyn.tables.dates import DAY, are_clock_times, dates_of, looks_like_date
from symdyn.tables.headings import names_time, names_year
from symdyn.tables.numerals import Marks, is_number, number_of
from symdyn.tables.values import DATE, DURATION


class Column:
    """A column's cells, with None in the gaps, and what most of them are."""

    def __init__(self, name: str, cells: tuple[Any, ...], missing: set[str]) -> None:
        self.name, self.typed = name, cells
        markers = {number_of(marker, ".") for marker in missing} - {None}
        gaps = {
            cell
            for cell in set(cells)
            if is_missing(cell)
            or (missing and (str(cell).casefold() in missing or number_of(cell, ".") in markers))
        }
        self.cells = [None if cell in gaps else cell for cell in cells]
        self.filled = [cell for cell in self.cells if cell is not None]
        self.kind = _kind(name, self.filled[:: max(1, len(self.filled) // 200)])
        if self.kind == "number" and _are_codes(self.filled):
            self.kind = "code"
        self.marks = Marks(self.filled if self.kind == "number" else ())


def _kind(name: str, sample: list[Any]) -> str:
    def mostly(test: Any) -> bool:
        return 2 * sum(map(bool, map(test, sample))) > len(sample)

    if re.search("(?i)date|datum|fecha", name) and mostly(_compact_date):
        return "date"
    if short := calendars.short_date_kind(name, sample):
        return short
    if not sample or mostly(is_number):
        return "number"
    if mostly(lambda cell: dials.minutes_of(cell) is not None):
        return "time"
    if calendars.are_seasons(sample):  # as often a label as a time, so a fit decides
        return "text"
    return "date" if mostly(looks_like_date) else "text"


def _compact_date(cell: Any) -> str | None:
    found = re.fullmatch(r"([12]\d{3})(0[1-9]|1[0-2])([0-3]\d)", str(cell))
    return "-".join(found.groups()) if found else None


@dataclass
class Converter:
    """Converts the columns of one table; each may need what the others show."""

    columns: list[Column]
    rows: list[int]
    source: str
    separator: str
    decimal: str | None
    dayfirst: bool | None
    midnight: bool | None
    clock: str | None
    keep_text: bool
    notes: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # by column, where its form implies one

    def __post_init__(self) -> None:
        self._proved = {mark for column in self.columns for mark in column.marks.proof}

    def convert(self, column: Column) -> NDArray[Any]:
        if column.kind == "text":
            return np.array([None if cell == "" else str(cell) for cell in column.typed], object)
        if column.kind == "code":
            return np.array(column.cells, object)
        if column.kind == "number":
            return self._numbers(column)
        return self._times(column) if column.kind == "time" else self._dates(column)

    def _where(self, column: Column, position: int) -> str:
        return f"column {quoted(column.name)}, {row_text(self.rows[position], self.source)}"

    def _array(self, column: Column, read: list[Any], dtype: Any, need: str) -> NDArray[Any]:
        """The values as one array, unless a cell could not be read."""
        pairs = list(zip(column.cells, read, strict=True))
        unread = next((i for i, (c, v) in enumerate(pairs) if v is None and c is not None), None)
        if unread is None:
            return np.array(read, dtype)
        if not self.keep_text:
            complaint = unread_text(column.cells[unread], self._where(column, unread), need)
            raise DataError(f"{complaint} If the column is not needed, pass keep_text=True.")
        return np.array([_kept(cell) if value is None else value for cell, value in pairs], object)

    def _numbers(self, column: Column) -> NDArray[Any]:
        marks = column.marks
        if _are_dotted_times(column):
            if self.clock:
                column.cells = [cell and cell.replace(".", ":") for cell in column.cells]
                return self._times(column)
            if not self.decimal:
                cell = next(cell for cell in column.filled if cell[-2:] != "00")
                raise DataError(
                    f"{quoted(cell)} in {self._where(column, column.cells.index(cell))} may be "
                    f"hours and minutes, or a number. Read the table with {option('clock', 'h:mm')}"
                    f" for the first, or {option('decimal', '.')} for the second."
                )
        decimal = self.decimal or marks.decimal(
            self._proved, self.separator, lambda cell: self._where(column, column.cells.index(cell))
        )
        against = marks.proof.get("," if decimal == "." else ".")
        if against is not None:
            raise DataError(
                f"{quoted(against)} in {self._where(column, column.cells.index(against))} is not "
                f"a number with {option('decimal', decimal)}."
            )
        for cell in marks.doubtful[:1] if not self.decimal else ():
            if "," in cell or decimal == ",":
                self.notes.append(
                    f"In column {quoted(column.name)}, {quoted(cell)} was read as "
                    f"{number_of(cell, decimal):g}, in keeping with the other numbers."
                )
        known = {cell: number_of(cell, decimal) for cell in set(column.cells)}
        values = self._array(column, [known[cell] for cell in column.cells], float, "a number")
        if values.dtype.kind == "O":
            return values
        self._note_sentinel(column, values)
        written_whole = not any(decimal in cell for cell in known if isinstance(cell, str))
        whole = written_whole and (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
        return values.astype(np.int64) if whole else values

    def _note_sentinel(self, column: Column, values: NDArray[Any]) -> None:
        negative = np.unique(values[values < 0])
        if len(negative) == 1 and negative[0] in (-99, -999, -9999, -99999):
            marker = f"{negative[0]:.0f}"
            self.notes.append(
                f"In column {quoted(column.name)}, {marker} was read as a number. If it marks a "
                f"gap, read the table with {option('missing', marker)}."
            )

    def _dates(self, column: Column) -> NDArray[Any]:
        if column.kind == "day":
            return self._days(column)
        if column.kind == "month":
            months = [calendars.month_of(cell) for cell in column.cells]
            self.notes.append(f"The column {quoted(column.name)} was read as months and years.")
            self.units[column.name] = "months"
            return self._array(column, months, DATE, "a month such as 04.2020")
        cells = [_compact_date(cell) or cell for cell in column.cells]
        dates = dates_of(cells, lambda position: self._where(column, position), self.dayfirst)
        order = "" if self.dayfirst is None else f" with {option('dayfirst', self.dayfirst)}"
        return self._array(column, dates, DATE, f"a date{order}")

    def _days(self, column: Column) -> NDArray[Any]:
        """Dates without a year, which another column may give."""
        where, need = partial(self._where, column), "a day such as 23.04"
        if self.dayfirst is None and calendars.may_be_decimals(column.filled):
            if self.decimal == ".":
                return self._numbers(column)
            cell = column.filled[0]
            raise calendars.date_or_number(cell, where(column.cells.index(cell)))
        beside = [x for x in self.columns if x.kind == "number" and names_year(x.name)]
        years = [str(cell) for cell in beside[0].cells] if beside else []
        if years and all(re.fullmatch(r"[12]\d{3}", year) for year in years):
            self.notes.append(
                f"The days in {quoted(column.name)} have their {quoted(beside[0].name)}."
            )
            dates = calendars.days_of(column.cells, list(map(int, years)), self.dayfirst)
            return self._array(column, dates, DATE, need)
        dates = calendars.days_of(column.cells, None, self.dayfirst)
        days = calendars.days_from_first(column.cells, dates, where)
        if timedelta() in days:
            self.notes.append(
                f"The dates in {quoted(column.name)} were taken to lie in one year, and count "
                f"from {quoted(column.cells[days.index(timedelta())])}."
            )
        self.units[column.name] = "days"
        return self._array(column, days, DURATION, need)

    def _times(self, column: Column) -> NDArray[Any]:
        read, note = dials.durations_of(column.cells, partial(self._where, column), self.clock)
        self.notes += [note] if note else []
        on_dial = self.clock == "12h" and dials.fit_a_dial(column.cells, read)
        if on_dial:
            read = self._round_the_dial(column, read)
        elif self.clock is None and self.midnight is None and not note:
            self._refuse_dial(column, read)
        values = self._array(column, read, DURATION, "a time such as 13:45")
        times = {position: time for position, time in enumerate(read) if time is not None}
        elapsed = any(isinstance(cell, timedelta) for cell in column.filled)
        if values.dtype.kind == "O" or elapsed or note or self.clock == "m:ss":
            return values
        if max(times.values()) >= DAY and not on_dial:
            return values
        if (days := self._days_beside(column)) is not None:
            return days + values
        if max(times.values()) >= DAY:
            return values - np.timedelta64(min(times.values()))
        falls = {after for before, after in pairwise(times) if times[after] < times[before]}
        if self.midnight:
            passed = self._midnights_passed(column, falls)
            first = next(iter(times.values()))
            self.notes.append(f"The times in {quoted(column.name)} count from {first}.")
            return values + passed.astype("m8[D]") - np.timedelta64(first)
        if self.midnight is None and not on_dial and max(times.values()) >= DAY / 2:
            self._refuse_falls(column, sorted(falls), dials.fit_a_dial(column.cells, read))
        if not are_clock_times(list(times.values())):
            return values
        midnight = datetime.combine(date.min, datetime.min.time())
        return np.array([None if time is None else (midnight + time).time() for time in read])

    def _midnights_passed(self, column: Column, falls: set[int]) -> NDArray[Any]:
        """Stacked series that each run overnight each count from their own first day."""
        passed = np.cumsum([i in falls for i in range(len(column.cells))])
        for other in self.columns:
            blocks = np.split(passed, sorted(dials.block_starts(other.cells) - {0}))
            if other is not column and len(blocks) > 1 and all(x[-1] > x[0] for x in blocks):
                return np.concatenate([block - block[0] for block in blocks])
        return passed

    def _new_days(self) -> set[int]:
        dated = [other.cells for other in self.columns if other.kind in ("date", "day")]
        return {i for cells in dated for i in range(1, len(cells)) if cells[i] != cells[i - 1]}

    def _round_the_dial(self, column: Column, read: dials.Times) -> dials.Times:
        others = [other for other in self.columns if other is not column]
        groups = {start for other in others for start in dials.block_starts(other.cells)}
        days = self._new_days()
        self.notes.append(
            f"The times in {quoted(column.name)} go round a 12-hour clock, from a first time "
            f"{'on each date ' if days else ''}that was taken to be before 1 PM."
        )
        return dials.round_the_dial(read, groups, days)

    def _refuse_dial(self, column: Column, read: dials.Times) -> None:
        position = dials.past_noon(column.cells, read)
        if position is not None and position not in self._new_days():
            raise self._fall(column, position, on_dial=True)

    def _fall(self, column: Column, position: int, on_dial: bool) -> DataError:
        dial = f"{option('clock', '12h')} if the clock has 12 hours, " if on_dial else ""
        return DataError(
            f"{quoted(column.cells[position])} in {self._where(column, position)} is earlier than "
            f"the time before it. Read the table with {dial}{option('midnight', True)} if it is on "
            f"the next day, or {option('midnight', False)} if it is truly earlier."
        )

    def _days_beside(self, column: Column) -> NDArray[Any] | None:
        """The dates of a table that has the date and the time of day in two columns."""
        dated = [other for other in self.columns if other.kind in ("date", "day")]
        if len(dated) != 1:
            return None
        days = self._dates(dated[0])
        if days.dtype.kind not in "Mm" or (days > days.astype(f"{days.dtype.kind}8[D]")).any():
            return None
        self.notes.append(f"The times in {quoted(column.name)} have their {quoted(dated[0].name)}.")
        return days

    def _refuse_falls(self, column: Column, falls: list[int], on_dial: bool) -> None:
        labels = [other.cells for other in self.columns if other.kind == "text"]
        for position in falls:
            if all(cells[position] == cells[position - 1] for cells in labels):
                raise self._fall(column, position, on_dial)


def _kept(cell: Any) -> Any:
    return None if cell is None else str(cell)


def _are_dotted_times(column: Column) -> bool:
    """Whether a column of times holds the like of 08.30: decimals have no zero in front."""
    return (
        names_time(column.name)
        and all(isinstance(cell, str) for cell in column.filled)
        and all(re.fullmatch(r"([01]?\d|2[0-3])\.[0-5]\d", cell) for cell in column.filled)
        and any(re.match(r"0\d", cell) for cell in column.filled)
        and any(cell[-2:] != "00" for cell in column.filled)
    )


def _are_codes(cells: list[Any]) -> bool:
    """Labels such as 007 and 1.10, and tags too long for a float, would lose digits as numbers."""
    if all(isinstance(cell, str) and cell.isdecimal() for cell in cells):
        return any(len(cell) > 15 or (len(cell) > 1 and cell[0] == "0") for cell in cells)
    if 2 * len(set(cells)) > len(cells):  # labels repeat, and measurements seldom do
        return False
    counts = Counter(map(str, cells))
    tenths = [cell for cell in counts if re.fullmatch(r"[1-9]\d*[.,][1-9]0", cell)]
    twins = [cell for cell in tenths if cell[:-1] in counts]
    if any("," in cell for cell in counts):  # as text these could no longer serve as numbers
        return bool(twins) and min(counts.values()) > 2
    numbered = all(re.fullmatch(r"[1-9]\d*\.[1-9]\d?", cell) for cell in counts)
    return bool(twins) or (numbered and bool(tenths) and any(cell[-2] == "." for cell in counts))
