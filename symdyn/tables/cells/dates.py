"""Dates from text, with or without a time of day."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

from symdyn.core.errors import DataError
from symdyn.tables.cells.clock_times import CLOCK_PATTERN, minutes_of, since_midnight
from symdyn.tables.wording import option, quoted

_CLOCK_AFTER = re.compile(rf"(?:T|,? |,? at ){CLOCK_PATTERN} ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})[-/](\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_WORDED = re.compile(r"(?i)(?=.*\d\d).*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)")


def _split(text: str) -> tuple[str, timedelta]:
    """The date's own text, and what to add to its midnight for the moment in UTC."""
    found = _CLOCK_AFTER.search(text)
    if not found:
        return text, timedelta()
    later = since_midnight(*found.groups()[:4])
    if found[5] and found[5][0] in "+-":
        digits = found[5][1:].replace(":", "")
        offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
        later -= offset if found[5][0] == "+" else -offset
    return text[: found.start()], later


def _worded(text: str) -> datetime | None:
    from dateutil.parser import parse

    if not _WORDED.match(text):
        return None
    try:
        # A second default shows whether the year was given or filled in.
        first, second = (
            parse(text, default=datetime(year, 1, 1), ignoretz=True) for year in (2000, 2004)
        )
    except (ValueError, OverflowError, TypeError):
        return None
    return first if first == second else None


def date_of(cell: Any, dayfirst: bool = True) -> datetime | None:
    """The moment that a cell names, in UTC if it has a time zone."""
    if isinstance(cell, datetime):
        return cell.astimezone(UTC).replace(tzinfo=None) if cell.tzinfo else cell
    if isinstance(cell, date):
        return datetime(cell.year, cell.month, cell.day)
    if not isinstance(cell, str) or not 6 <= len(cell) <= 60:
        return None
    text, later = _split(cell)
    try:
        if found := _YEAR_FIRST.fullmatch(text):
            year, month, day = found[1] or found[5], found[3] or found[6], found[4] or 1
            return datetime(int(year), int(month), int(day)) + later
        if found := _YEAR_LAST.fullmatch(text):
            day, month = (found[1], found[3]) if dayfirst else (found[3], found[1])
            century = 0 if len(found[4]) == 4 else 1900 if int(found[4]) >= 69 else 2000
            return datetime(century + int(found[4]), int(month), int(day)) + later
        worded = _worded(text)
        return None if worded is None else worded + later
    except (ValueError, OverflowError):
        return None


def looks_like_date(cell: Any) -> bool:
    return (date_of(cell) or date_of(cell, dayfirst=False)) is not None


def is_moment(cell: Any) -> bool:
    return minutes_of(cell) is not None or looks_like_date(cell)


def _day_comes_first(cells: Sequence[Any], where: Callable[[int], str]) -> bool:
    matches = (
        (index, _YEAR_LAST.fullmatch(_split(cell)[0]))
        for index, cell in enumerate(cells)
        if isinstance(cell, str)
    )
    open_cells = {index: m for index, m in matches if m and int(m[1]) != int(m[3])}
    day_first = [index for index, m in open_cells.items() if int(m[1]) > 12]
    month_first = [index for index, m in open_cells.items() if int(m[3]) > 12]
    if day_first and month_first:
        one, other = day_first[0], month_first[0]
        raise DataError(
            f"{quoted(cells[one])} in {where(one)} has the day first, but {quoted(cells[other])} "
            f"in {where(other)} has the month first. Write the dates one way, best as 2020-04-23."
        )
    if day_first or month_first:
        return bool(day_first)
    for index, found in open_cells.items():
        if found[2] != ".":  # no country writes the month first with dots
            raise DataError(
                f"{quoted(cells[index])} in {where(index)} may have the day or the month first. "
                f"Read the table with {option('dayfirst', True)} or {option('dayfirst', False)}."
            )
    return True


def dates_of(
    cells: Sequence[Any], where: Callable[[int], str], dayfirst: bool | None = None
) -> list[datetime | None]:
    """A column of dates, all read one way; None where a cell is not one."""
    order = _day_comes_first(cells, where) if dayfirst is None else dayfirst
    known = {cell: date_of(cell, order) for cell in set(cells)}
    dates = [known[cell] for cell in cells]
    short = {
        moment.year: index
        for index, (cell, moment) in enumerate(zip(cells, dates, strict=True))
        if moment and isinstance(cell, str) and str(moment.year) not in cell
    }
    if short and max(short) - min(short) > 50:
        index = short[max(short)]
        raise DataError(
            f"The century of {quoted(cells[index])} in {where(index)} is in doubt. Write the "
            "years with four digits."
        )
    return dates
