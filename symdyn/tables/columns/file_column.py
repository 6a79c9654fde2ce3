"""A file's column of cells, and the kind of thing that most of them are."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.tables.cells.clock_times import minutes_of
from symdyn.tables.cells.dates import looks_like_date
from symdyn.tables.cells.numbers import Marks, is_number, limit_of, number_of
from symdyn.tables.cells.partial_dates import are_seasons, short_date_kind
from symdyn.tables.cells.text import is_missing
from symdyn.tables.columns.arrays import gathered
from symdyn.tables.wording import cell_text, quoted, unread_text


class FileColumn:
    """A column's cells, with None in the gaps, and what most of them are."""

    def __init__(
        self, name: str, cells: tuple[Any, ...], missing: set[str], rows: list[int], source: str
    ) -> None:
        self.name, self.typed, self._rows, self._source = name, cells, rows, source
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
        self.sides: list[int] = []  # of each cell, if some are censored
        if self.kind == "number" and any(limit_of(cell)[0] for cell in set(self.filled)):
            self.sides, self.cells = map(list, zip(*map(limit_of, self.cells), strict=True))
            self.filled = [cell for cell in self.cells if cell is not None]
        self.marks = Marks(self.filled if self.kind == "number" else ())

    def where(self, position: int) -> str:
        return cell_text(self.name, self._rows[position], self._source)

    def cite(self, cell: Any) -> str:
        """A cell and its first place, for a message."""
        return f"{quoted(cell)} in {self.where(self.cells.index(cell))}"


def _kind(name: str, sample: list[Any]) -> str:
    def mostly(test: Any) -> bool:
        return 2 * sum(map(bool, map(test, sample))) > len(sample)

    if re.search("(?i)date|datum|fecha", name) and mostly(compact_date):
        return "date"
    if short := short_date_kind(name, sample):
        return short
    if not sample or mostly(is_number):
        return "number"
    if any(map(is_number, sample)) and all(is_number(limit_of(cell)[1]) for cell in sample):
        return "number"
    if mostly(lambda cell: minutes_of(cell) is not None):
        return "time"
    if are_seasons(sample):  # as often a label as a time, so a fit decides
        return "text"
    return "date" if mostly(looks_like_date) else "text"


def compact_date(cell: Any) -> str | None:
    found = re.fullmatch(r"([12]\d{3})(0[1-9]|1[0-2])([0-3]\d)", str(cell))
    return "-".join(found.groups()) if found else None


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


@dataclass
class FileReading:
    """The options for one file, and all its columns, since each may need what the others show."""

    columns: list[FileColumn]
    separator: str
    decimal: str | None
    dayfirst: bool | None
    midnight: bool | None
    clock: str | None
    keep_text: bool
    notes: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  # by column, where its form implies one

    def __post_init__(self) -> None:
        self.proved_marks = {mark for column in self.columns for mark in column.marks.proof}

    def dated(self) -> list[FileColumn]:
        return [column for column in self.columns if column.kind in ("date", "day")]

    def array(self, column: FileColumn, read: list[Any], dtype: Any, need: str) -> NDArray[Any]:
        """The values as one array, unless a cell could not be read."""
        values, unread, *_ = gathered(column.cells, read, dtype)
        if not unread:
            return values
        if not self.keep_text:
            position, cell = next(iter(unread.items()))
            complaint = unread_text(cell, column.where(position), need)
            raise DataError(f"{complaint} If the column is not needed, pass keep_text=True.")
        return np.array([str(unread[i]) if i in unread else x for i, x in enumerate(read)], object)
