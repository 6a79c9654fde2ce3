"""An array of any type as numbers, times or labels."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.core.names import natural_order
from symdyn.tables.cells.clock_times import are_clock_times, durations_of
from symdyn.tables.cells.dates import dates_of, looks_like_date
from symdyn.tables.cells.durations import spelt_duration, spelt_units
from symdyn.tables.cells.numbers import limit_of, number_of
from symdyn.tables.cells.partial_dates import are_seasons, season_of
from symdyn.tables.cells.text import is_missing, tidy
from symdyn.tables.wording import quoted

DATE, DURATION = "M8[us]", "m8[us]"


class Values(NamedTuple):
    """A column with NaN or NaT in its gaps, and the cells that could not be read, by position."""

    values: NDArray[Any]
    unread: dict[int, Any]
    of_day: bool = False
    unit: str | None = None  # the one that all the cells name
    note: str | None = None


def read_numbers(column: NDArray[Any]) -> Values:
    if column.dtype.kind in "fiub":
        return Values(column.astype(float), {})
    if column.dtype.kind in "Mm":
        column = column.astype(str)
    values, unread = np.full(len(column), np.nan), {}
    for index, cell in enumerate(column.tolist()):
        if is_missing(cell):
            continue
        try:
            # Python reads 1_2 as twelve, which nobody who fills in a table means.
            values[index] = float(cell.replace("_", "?") if isinstance(cell, str) else cell)
        except (TypeError, ValueError, OverflowError):
            unread[index] = cell
    return Values(values, unread)


def read_censored(column: NDArray[Any]) -> tuple[Values, NDArray[np.int8]]:
    """Numbers and limits, with -1 for a cell such as <0.5 and 1 for >200."""
    read, sides = read_numbers(column), np.zeros(len(column), np.int8)
    for position, cell in list(read.unread.items()):
        side, limit = limit_of(cell)
        if side and "," not in limit and (number := number_of(limit, ".")) is not None:
            read.values[position], sides[position] = number, side
            del read.unread[position]
    return read, sides


def holds_measurements(column: NDArray[Any]) -> bool:
    """Limits alone, such as <5 and >5, are more likely the names of classes."""
    read, sides = read_censored(column)
    return is_mostly_read(read) and not sides[~np.isnan(read.values)].all()


def is_mostly_read(read: Values) -> bool:
    return int(np.count_nonzero(~np.isnan(read.values))) >= max(len(read.unread), 1)


def read_times(column: NDArray[Any], where: Callable[[int], str]) -> Values:
    """Floats, dates or durations, whichever most cells are."""
    if column.dtype.kind in "Mm":
        return Values(_in_microseconds(column), {})
    numbers = read_numbers(column)
    if not numbers.unread:
        return numbers
    cells = [None if is_missing(cell) else _plain(cell) for cell in column.tolist()]
    if units := spelt_units(cells):
        read = gathered(cells, [spelt_duration(cell) for cell in cells], DURATION)
        return read._replace(unit=units.pop() if len(units) == 1 else None)
    if is_mostly_read(numbers):
        return numbers
    durations, note = durations_of(cells, where)
    if found := [duration for duration in durations if duration is not None]:
        elapsed = note or any(isinstance(cell, timedelta) for cell in cells)
        read = gathered(cells, durations, DURATION)
        return read._replace(of_day=not elapsed and are_clock_times(found), note=note)
    if not are_seasons(cells) and any(map(looks_like_date, cells)):
        return gathered(cells, dates_of(cells, where), DATE)
    years = [season_of(cell) for cell in cells]
    for cell, year in zip(cells, years, strict=True):
        if year:
            note = f"Each season counts as its first year: {quoted(cell)} as {year}."
            return gathered(cells, years, float)._replace(note=note)
    return numbers


def _in_microseconds(times: Any) -> Any:
    return times.astype(DATE if times.dtype.kind == "M" else DURATION)


def gathered(cells: list[Any], read: list[Any], dtype: Any) -> Values:
    unread = {i: cell for i, cell in enumerate(cells) if cell is not None and read[i] is None}
    return Values(np.array(read, dtype), unread)


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return _in_microseconds(cell).item()
    if hasattr(cell, "to_timestamp"):  # a pandas Period
        return cell.to_timestamp()
    return tidy(cell) if isinstance(cell, str) else cell


def read_labels(column: NDArray[Any]) -> tuple[NDArray[np.intp], list[Any]]:
    """Each row's index into the sorted labels, or -1 where it has none."""
    if column.dtype.kind in "Mm":
        column = _in_microseconds(column)
    cells = column.tolist()
    # A label such as "none" or "NA" may well name a treatment or a region, so it stays.
    labels = {
        cell: cell.strip() if isinstance(cell, str) else cell
        for cell in set(cells)
        if (cell.strip() if isinstance(cell, str) else not is_missing(cell))
    }
    ordered = sorted(set(labels.values()), key=_label_order)
    place = {label: index for index, label in enumerate(ordered)}
    code = {cell: place[label] for cell, label in labels.items()}
    return np.array([code.get(cell, -1) for cell in cells], dtype=np.intp), ordered


def _label_order(label: Any) -> tuple[Any, ...]:
    return (0, label) if isinstance(label, int | float) else (1, natural_order(str(label)))


class Labels(NamedTuple):
    """A column that may name series. `codes` index `labels`, and are -1 for an empty cell."""

    name: str
    codes: NDArray[np.intp]
    labels: list[Any]
    is_numeric: bool

    def take(self, positions: NDArray[np.intp] | slice) -> "Labels":
        return self._replace(codes=self.codes[positions])
