"""A block of other numbers below a table, such as a plate reader's results."""

from typing import Any

from symdyn.tables.grid import Row
from symdyn.tables.numerals import is_number, is_value


def _cell(row: Row, index: int) -> Any:
    return row.cells[index] if index < len(row.cells) else ""


def _value_places(row: Row) -> set[int]:
    return {index for index, cell in enumerate(row.cells) if is_value(cell)}


def _lead(rows: list[Row]) -> int | None:
    """The column whose numbers or times open the rows of the first table, if one does."""
    run: list[int] = []
    for row in rows[:1000]:
        first = next(index for index, cell in enumerate(row.cells) if cell != "")
        opens = is_value(row.cells[first]) and len(_value_places(row)) > 1
        run = [*run[-2:], first] if opens else []
        if run == [first] * 3:
            return first
    return None


def appendix_start(rows: list[Row]) -> int:
    """The place of a heading after which the table's first column never resumes, or the end."""
    lead = _lead(rows)
    if lead is None:
        return len(rows)
    last = next(
        place
        for place in reversed(range(len(rows)))
        if is_value(cell := _cell(rows[place], lead)) or str(cell)[:1].isdigit()
    )
    start = next((i for i in range(last + 1, len(rows)) if not _value_places(rows[i])), len(rows))
    below = [row for row in rows[start:] if _value_places(row)]
    # Rows of the table's own shape may be more data, with a gap or a word in the first column.
    shape = {place for row in rows[max(0, last - 20) : last + 1] for place in _value_places(row)}
    if all(_value_places(row) <= shape for row in below):
        named = [_cell(row, lead) != "" for row in below]
        if not any(named) or (all(named) and is_number(_cell(rows[last], lead))):
            return len(rows)
    return start
