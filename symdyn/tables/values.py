"""A column of any type as numbers, times or labels."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symdyn.core.names import natural_order
from symdyn.tables.cells import is_missing, tidy
from symdyn.tables.dates import are_clock_times, dates_of, duration_of, looks_like_date

DATE, DURATION = "M8[us]", "m8[us]"


class Values(NamedTuple):
    """A column with NaN or NaT in its gaps, and the cells that could not be read, by position."""

    values: NDArray[Any]
    unread: dict[int, Any]
    of_day: bool = False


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


def is_mostly_read(read: Values) -> bool:
    return int(np.count_nonzero(~np.isnan(read.values))) >= max(len(read.unread), 1)


def read_times(column: NDArray[Any], where: Callable[[int], str]) -> Values:
    """Floats, dates or durations, whichever most cells are."""
    if column.dtype.kind in "Mm":
        return Values(column.astype(DATE if column.dtype.kind == "M" else DURATION), {})
    numbers = read_numbers(column)
    if not numbers.unread or is_mostly_read(numbers):
        return numbers
    cells = [None if is_missing(cell) else _plain(cell) for cell in column.tolist()]
    durations = [duration_of(cell) for cell in cells]
    found = [duration for duration in durations if duration is not None]
    parsed: list[timedelta | None] | list[datetime | None]
    if found:
        parsed, dtype = durations, DURATION
    elif any(map(looks_like_date, cells)):
        parsed, dtype = dates_of(cells, where), DATE
    else:
        return numbers
    unread = {i: cell for i, cell in enumerate(cells) if cell is not None and parsed[i] is None}
    typed = any(isinstance(cell, timedelta) for cell in cells)
    return Values(
        np.array(parsed, dtype), unread, bool(found) and not typed and are_clock_times(found)
    )


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return cell.astype(DATE if cell.dtype.kind == "M" else DURATION).item()
    if hasattr(cell, "to_timestamp"):  # a pandas Period
        return cell.to_timestamp()
    return tidy(cell) if isinstance(cell, str) else cell


def read_labels(column: NDArray[Any]) -> tuple[NDArray[np.intp], list[Any]]:
    """Each row's index into the sorted labels, or -1 where it has none."""
    if column.dtype.kind in "Mm":
        column = column.astype(DATE if column.dtype.kind == "M" else DURATION)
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
