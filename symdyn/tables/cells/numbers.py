"""Numbers as people write them: 1,234.5 and 1.234,5 and 1 234,5."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Any

from symdyn.core.errors import DataError
from symdyn.tables.cells.dates import is_moment
from symdyn.tables.wording import either, option


def _pattern(point: str, comma: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{comma} ']\d{{3}})+|[1-9]\d?(?:{comma}\d\d)+{comma}\d{{3}}"
    digits = rf"(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)", re.I | re.A)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", r"\.")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "∞": "inf"})
_SIDES = {"<": -1, "\uff1c": -1, ">": 1, "\uff1e": 1}
_WIDE_FORMS = re.compile("[\uff01-\uff5e]")


def number_of(cell: Any, decimal: str) -> float | None:
    """The number in a cell, if it holds one with that decimal mark."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    if not cell.isascii():
        # Only the full-width forms are folded: a superscript in 10³ must not become a digit.
        cell = _WIDE_FORMS.sub(lambda m: unicodedata.normalize("NFKC", m[0]), cell)
        cell = cell.translate(_TYPOGRAPHY)
    if len(cell) > 400 or not _PATTERNS[decimal].fullmatch(cell):
        return None
    return float(cell.translate(_PLAIN[decimal]))


def limit_of(cell: Any) -> tuple[int, Any]:
    """-1 and the number's text for a cell such as <0.5, and 1 for >200; else 0 and the cell."""
    if isinstance(cell, str) and (side := _SIDES.get(cell.lstrip()[:1])):
        limit = cell.lstrip()[1:].strip()
        if is_number(limit):
            return side, limit
    return 0, cell


def is_number(cell: Any) -> bool:
    return number_of(cell, ".") is not None or number_of(cell, ",") is not None


@lru_cache(maxsize=4096)
def is_value(cell: Any) -> bool:
    """Whether a cell is a number, a limit, a date or a time, as opposed to words."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float | date | time | timedelta)
    return is_number(limit_of(cell)[1]) or is_moment(cell)


class Marks:
    """What the cells of one column show about its decimal mark."""

    def __init__(self, cells: Sequence[Any]) -> None:
        self.proof: dict[str, str] = {}  # a cell that can be read with this mark only
        self.doubtful: list[str] = []
        self.whole: list[float] = []
        for cell in dict.fromkeys(cells):
            point = number_of(cell, ".")
            comma = point if not isinstance(cell, str) or cell.isdigit() else number_of(cell, ",")
            if (point is None) != (comma is None):
                self.proof.setdefault("," if point is None else ".", cell)
            elif point != comma:
                self.doubtful.append(cell)
            elif point:
                self.whole.append(abs(point))

    def decimal(self, elsewhere: set[str], separator: str, cite: Callable[[str], str]) -> str:
        """The column's mark, given the marks that other columns prove."""
        if len(self.proof) == 2:
            point, comma = self.proof["."], self.proof[","]
            raise DataError(
                f"{cite(point)} is written with a decimal point, but "
                f"{cite(comma)} with a decimal comma. Write them one way."
            )
        if self.proof or not self.doubtful:
            return next(iter(self.proof), ".")
        dotted = not any("," in cell for cell in self.doubtful)
        if len(elsewhere) == 1 and not (dotted and separator == "," and "," in elsewhere):
            return next(iter(elsewhere))
        if dotted and not elsewhere and not self._may_be_counts(separator):
            return "."
        cell = next((cell for cell in self.doubtful if "," in cell), self.doubtful[0])
        raise DataError(
            f"{cite(cell)} may be {number_of(cell, '.'):g} or "
            f"{number_of(cell, ','):g}. " + either(option("decimal", "."), option("decimal", ","))
        )

    def _may_be_counts(self, separator: str) -> bool:
        """Whether 1.234 may have a thousands point, as it does among counts like 850."""
        if separator == ",":
            return len(self.whole) > 1 and 100 <= max(self.whole) < 1000
        return separator == ";" or 0 < max(self.whole, default=0) < 1000
