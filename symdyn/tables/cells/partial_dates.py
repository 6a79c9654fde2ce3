"""Dates that leave a part out, and so pass for numbers or other dates: 01.04, 01.2019, 2000-01."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from symdyn.core.errors import DataError
from symdyn.tables.cells.headings import names_date, names_time
from symdyn.tables.wording import quoted

_SEASON = re.compile(r"([12]\d{3}) ?[-/–] ?(\d\d|\d{4})")
_MONTH_FIRST = re.compile(r"(?P<month>0?[1-9]|1[0-2])[-/.](?P<year>(?:1[89]|20)\d\d)")
_MONTH_LAST = re.compile(r"(?P<year>(?:1[89]|20)\d\d)\.(?P<month>0[1-9]|1[0-2])")
_DAY = re.compile(r"(\d\d?)\.(\d\d?)\.?")
_LEAP_YEAR = 2000


def season_of(cell: Any) -> int | None:
    """The first year of a season that runs into the next: 1990/91 or 1990-1991."""
    found = _SEASON.fullmatch(cell) if isinstance(cell, str) else None
    return int(found[1]) if found and str(int(found[1]) + 1).endswith(found[2]) else None


def are_seasons(cells: Sequence[Any]) -> bool:
    """One 2000-01 may be January, but a run of months does not keep step with its years."""
    years = [season_of(cell) for cell in cells if cell is not None]
    return len(set(years) - {None}) > 1 and 2 * years.count(None) < len(years)


def _written(cell: Any, places: int) -> str:
    """A workbook keeps 01.10 as the number 1.1."""
    is_short = isinstance(cell, float) and round(cell, places) == cell
    return f"{cell:.{places}f}" if is_short else str(cell)


def month_of(cell: Any) -> datetime | None:
    found = _MONTH_FIRST.fullmatch(_written(cell, 4)) or _MONTH_LAST.fullmatch(_written(cell, 2))
    return datetime(int(found["year"]), int(found["month"]), 1) if found else None


def _day_of(cell: Any, dayfirst: bool, year: int = _LEAP_YEAR) -> datetime | None:
    found = _DAY.fullmatch(_written(cell, 2))
    if not found:
        return None
    day, month = (found[1], found[2]) if dayfirst else (found[2], found[1])
    try:
        return datetime(year, int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _is_no_decimal(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.fullmatch(r"0\d\..*|\d+\.\d+\.", cell))


def _nearly_all(cells: Sequence[Any], read: Callable[[Any], Any]) -> bool:
    """A slip in one cell must be reported, and not turn the others back into decimals."""
    return 5 * sum(read(cell) is not None for cell in cells) >= 4 * len(cells)


def short_date_kind(name: str, cells: Sequence[Any]) -> str | None:
    """Whether the cells name a "month" or a "day". The name or the zeros must speak for it."""
    padded = any(map(_is_no_decimal, cells))
    # Labels such as plot 01.02 are padded too, but they repeat.
    timed = names_time(name) or (padded and 2 * len(set(cells)) > len(cells))
    if not (timed or names_date(name)) or len(set(cells)) < 2:
        return None
    if _nearly_all(cells, month_of):
        return "month"
    if (padded or names_date(name)) and _nearly_all(cells, lambda cell: _day_of(cell, True)):
        return "day"
    if padded and names_date(name) and _nearly_all(cells, lambda cell: _day_of(cell, False)):
        return "day"
    return None


def may_be_decimals(cells: Sequence[Any]) -> bool:
    """Whether days such as 1.5 and 2.5 could as well be numbers."""
    two_places = all(re.search(r"\.\d\d$", _written(cell, 2)) for cell in cells)
    return not two_places and not any(map(_is_no_decimal, cells))


def days_of(
    cells: Sequence[Any], years: Sequence[int] | None, dayfirst: bool | None
) -> list[datetime | None]:
    """Days and months as dates; without `years`, all in one leap year."""
    if dayfirst is None:
        unread = [[_day_of(cell, order) for cell in cells].count(None) for order in (True, False)]
        dayfirst = unread[0] <= unread[1]
    pairs = zip(cells, years or [_LEAP_YEAR] * len(cells), strict=True)
    return [_day_of(cell, dayfirst, year) for cell, year in pairs]


def days_from_first(
    cells: Sequence[Any], dates: Sequence[datetime | None], where: Callable[[int], str]
) -> list[timedelta | None]:
    """The time since the earliest date, provided that it does not depend on the year."""
    known = {position: day for position, day in enumerate(dates) if day is not None}
    if not known:
        return [None] * len(dates)
    first, earliest = next(iter(known.values())), min(known.values())
    past_february = [i for i, day in known.items() if (day.month > 2) != (first.month > 2)]
    new_year = [
        after
        for before, after in pairwise(known)
        if (known[before] - known[after]).days > 183 and (first - known[after]).days > 31
    ]
    for position in (*new_year, *past_february):
        raise DataError(
            f"{quoted(cells[position])} in {where(position)} is a date without a year, and the "
            "days up to it depend on the year. Add it, as in 23.04.2020, or add a column 'year'."
        )
    return [None if day is None else day - earliest for day in dates]
