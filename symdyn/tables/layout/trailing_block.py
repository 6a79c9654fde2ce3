"""A block of other numbers below a table, such as a plate reader's results."""

from symdyn.tables.cells.numbers import is_number, is_value
from symdyn.tables.grid.rows import GridRow


def _lead(rows: list[GridRow]) -> int | None:
    """The column whose numbers or times open the rows of the first table, if one does."""
    run: list[int] = []
    for row in rows[:1000]:
        first = next(index for index, cell in enumerate(row.cells) if cell != "")
        opens = is_value(row.cells[first]) and len(row.value_places()) > 1
        run = [*run[-2:], first] if opens else []
        if run == [first] * 3:
            return first
    return None


def trailing_block_start(rows: list[GridRow]) -> int:
    """The place of a heading after which the table's first column never resumes, or the end."""
    lead = _lead(rows)
    if lead is None:
        return len(rows)
    last = next(
        place
        for place in reversed(range(len(rows)))
        if is_value(cell := rows[place].cell(lead)) or str(cell)[:1].isdigit()
    )
    start = next((i for i in range(last + 1, len(rows)) if not rows[i].value_places()), len(rows))
    below = [row for row in rows[start:] if row.value_places()]
    # Rows of the table's own shape may be more data, with a gap or a word in the first column.
    shape = {place for row in rows[max(0, last - 20) : last + 1] for place in row.value_places()}
    if all(row.value_places() <= shape for row in below):
        named = [row.cell(lead) != "" for row in below]
        if not any(named) or (all(named) and is_number(rows[last].cell(lead))):
            return len(rows)
    return start
