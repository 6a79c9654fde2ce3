"""A file's columns of cells as columns of numbers, dates, times or text."""

import re
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.tables.cells import is_missing, option, quoted, unread_text
from symdyn.tables.columns import row_text
from symdyn.tables.dates import DAY, are_clock_times, dates_of, duration_of, looks_like_date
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
        self.marks = Marks(self.filled if self.kind == "number" else ())


def _kind(name: str, sample: list[Any]) -> str:
    def mostly(test: Any) -> bool:
        return 2 * sum(map(bool, map(test, sample))) > len(sample)

    if re.search("(?i)date|datum|fecha", name) and mostly(_compact_date):
        return "date"
    if not sample or mostly(is_number):
        return "number"
    if mostly(lambda cell: duration_of(cell) is not None):
        return "time"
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
    keep_text: bool
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._proved = {mark for column in self.columns for mark in column.marks.proof}

    def convert(self, column: Column) -> NDArray[Any]:
        if column.kind == "text":
            return np.array([None if cell == "" else str(cell) for cell in column.typed], object)
        return {"number": self._numbers, "date": self._dates, "time": self._times}[column.kind](
            column
        )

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
        if _are_codes(column.filled):
            return np.array(column.cells, object)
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
        cells = [_compact_date(cell) or cell for cell in column.cells]
        dates = dates_of(cells, lambda position: self._where(column, position), self.dayfirst)
        order = "" if self.dayfirst is None else f" with {option('dayfirst', self.dayfirst)}"
        return self._array(column, dates, DATE, f"a date{order}")

    def _times(self, column: Column) -> NDArray[Any]:
        read = [duration_of(cell) for cell in column.cells]
        values = self._array(column, read, DURATION, "a time such as 13:45")
        times = {position: time for position, time in enumerate(read) if time is not None}
        elapsed = any(isinstance(cell, timedelta) for cell in column.filled)
        if values.dtype.kind == "O" or elapsed or max(times.values()) >= DAY:
            return values
        if (days := self._days_beside(column)) is not None:
            return days + values
        falls = {after for before, after in pairwise(times) if times[after] < times[before]}
        if self.midnight:
            passed = np.array(list(accumulate(int(i in falls) for i in range(len(read)))))
            first = next(iter(times.values()))
            self.notes.append(f"The times in {quoted(column.name)} count from {first}.")
            return values + passed.astype("m8[D]") - np.timedelta64(first)
        if self.midnight is None and max(times.values()) >= DAY / 2:
            self._refuse_falls(column, sorted(falls))
        if not are_clock_times(list(times.values())):
            return values
        midnight = datetime.combine(date.min, datetime.min.time())
        return np.array([None if time is None else (midnight + time).time() for time in read])

    def _days_beside(self, column: Column) -> NDArray[Any] | None:
        """The dates of a table that has the date and the time of day in two columns."""
        dated = [other for other in self.columns if other.kind == "date"]
        if len(dated) != 1:
            return None
        days = self._dates(dated[0])
        if days.dtype.kind != "M" or (days > days.astype("M8[D]")).any():
            return None
        self.notes.append(f"The times in {quoted(column.name)} have their {quoted(dated[0].name)}.")
        return days

    def _refuse_falls(self, column: Column, falls: list[int]) -> None:
        labels = [other.cells for other in self.columns if other.kind == "text"]
        for position in falls:
            if all(cells[position] == cells[position - 1] for cells in labels):
                raise DataError(
                    f"{quoted(column.cells[position])} in {self._where(column, position)} is "
                    "earlier than the time before it. Read the table with "
                    f"{option('midnight', True)} if it is on the next day, or "
                    f"{option('midnight', False)} if on the same."
                )


def _kept(cell: Any) -> Any:
    return None if cell is None else str(cell)


def _are_codes(cells: list[Any]) -> bool:
    """Labels such as 007, and tags too long for a float, would lose digits as numbers."""
    return all(isinstance(cell, str) and cell.isdecimal() for cell in cells) and any(
        len(cell) > 15 or (len(cell) > 1 and cell[0] == "0") for cell in cells
    )
