"""A list of results that a notebook typesets."""

from collections.abc import Iterable
from typing import TypeVar

from symdyn.core.printing import Line, Mathematics

Item = TypeVar("Item")


class Listing(list[Item], Mathematics):
    """A list in every way, which also has `.latex()`."""

    def _lines(self) -> Iterable[Line]:
        parts = (item._lines() if isinstance(item, Mathematics) else [(item,)] for item in self)
        return [line for lines in parts for line in lines] or [("None found.",)]
