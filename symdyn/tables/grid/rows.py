"""A file as rows of cells, before any has a meaning."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from symdyn.core.errors import DataError
from symdyn.tables.cells.numbers import is_value

MAX_CELLS = 20_000_000


class GridRow(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Any]  # "" where empty

    def cell(self, index: int) -> Any:
        return self.cells[index] if index < len(self.cells) else ""

    def value_places(self) -> set[int]:
        return {index for index, cell in enumerate(self.cells) if is_value(cell)}


@dataclass
class Grid:
    rows: list[GridRow]  # without the empty ones
    source: str
    separator: str = ""  # none in a workbook
    notes: list[str] = field(default_factory=list)


def check_size(cells: int, source: str) -> None:
    if cells > MAX_CELLS:
        raise DataError(
            f"{source} has more than {MAX_CELLS:,} cells, the limit. Read it with pandas and pass "
            "the DataFrame."
        )
