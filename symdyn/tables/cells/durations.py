"""Units of time, and durations that are written with them: 600s, 1 h 30 min, 2.5 days."""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from symdyn.core.errors import DataError
from symdyn.tables.wording import quoted

SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
    "months": 365.25 * 86400 / 12,
    "years": 365.25 * 86400,
}
_SPELLINGS = {
    "seconds": "s sec secs second sek",
    "minutes": "min mins minute minuten",
    "hours": "h hr hrs hour stunden",
    "days": "d day tag tage",
    "weeks": "w wk wks week",
    "months": "mo month",
    "years": "y yr yrs year",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
# Three digits after a comma could be thousands, so they are not read.
_PART = re.compile(r"(\d{1,12}(?:\.\d+|,\d\d?)?) ?([a-z]+)\.?,? ?", re.A)
_PARTS = re.compile(rf"(?:{_PART.pattern}){{1,5}}", re.A)
LONGEST = 1e12  # seconds; well within what NumPy holds as microseconds
_SHORT = {"s": "sec", "h": "hour", "hr": "hour", "d": "day", "y": "year", "yr": "year"}


def unit_of(word: str) -> str | None:
    return _UNITS.get(word.casefold())


def _parts(cell: Any) -> dict[str, float]:
    """The amount of each unit, or nothing if the cell is no such duration."""
    if not isinstance(cell, str) or len(cell) > 60 or not _PARTS.fullmatch(cell.casefold()):
        return {}
    found, parts = _PART.findall(cell.casefold()), {}
    for amount, word in found:
        # Alone, m could be months or metres.
        unit = "minutes" if word == "m" and len(found) > 1 else unit_of(word)
        if unit is None or unit in parts:
            return {}
        parts[unit] = float(amount.replace(",", "."))
    return parts


def spelt_duration(cell: Any) -> timedelta | None:
    """A zero needs no unit."""
    parts = _parts(cell)
    seconds = sum(amount * SECONDS[unit] for unit, amount in parts.items())
    is_read = seconds < LONGEST if parts else str(cell) in ("0", "0.0")
    return timedelta(seconds=seconds) if is_read else None


def spelt_units(cells: Sequence[Any]) -> set[str]:
    """The units in use, if most of the cells are such durations."""
    parts = [_parts(cell) for cell in cells if cell is not None and str(cell) not in ("0", "0.0")]
    return {unit for part in parts for unit in part} if 2 * parts.count({}) < len(parts) else set()


def unit_named(name: Any) -> str:
    """The full name of a unit of time, from the whole or the start of it."""
    typed = str(name).strip().casefold()
    typed = _SHORT.get(typed, typed)
    matches = [unit for unit in SECONDS if len(typed) > 2 and unit.startswith(typed)]
    if not matches:
        raise DataError(f"{quoted(name)} is not a unit of time. Choose from: {', '.join(SECONDS)}.")
    return matches[0]
