"""Where the header and the data are, among titles, units, totals and notes."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from symdyn.core.errors import DataError
from symdyn.core.names import counted
from symdyn.tables.cells.numbers import is_value
from symdyn.tables.cells.text import folded, is_missing
from symdyn.tables.grid.rows import Grid, GridRow, check_size
from symdyn.tables.layout.trailing_block import trailing_block_start
from symdyn.tables.wording import listed, option, quoted

_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|sd"
    r"|std|stdev|se|sem|n|count|sources?|notes?|exported|generated)\b"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°].*|[µμumnkc]?[gmlLMs]|h|hr|d|y|yr|min|sec|\W+|(?i:units?|hh:mm.*|yyyy.*)"
)


@dataclass
class Layout:
    names: list[str]
    body: list[GridRow]  # each as long as `names`
    left_out: int
    notes: list[str]


class _Shape:
    """Judges rows by the columns in which most rows hold a number or a date."""

    def __init__(self, rows: list[GridRow]) -> None:
        sample = rows[:: max(1, len(rows) // 500)]
        places = [row.value_places() for row in sample]
        places = [found for found in places if len(found) > 1] or list(filter(None, places))
        counts = Counter(index for found in places for index in found)
        self.typed = sorted(index for index, count in counts.items() if 2 * count >= len(places))

    def _typed_cells(self, row: GridRow) -> list[Any]:
        return [row.cell(index) for index in self.typed]

    def has_values(self, row: GridRow) -> bool:
        return any(map(is_value, self._typed_cells(row)))

    def is_full(self, row: GridRow) -> bool:
        return all(map(is_value, self._typed_cells(row)))

    def has_words(self, row: GridRow) -> bool:
        return any(not is_value(cell) and not is_missing(cell) for cell in self._typed_cells(row))

    def could_be_header(self, row: GridRow) -> bool:
        if self.has_values(row):
            return False
        cells = self._typed_cells(row)
        # The first column of an exported frame is its index, which has no name.
        return self.has_words(row) and all(cells[1:] if self.typed[0] == 0 else cells)


def find_layout(grid: Grid, header: int | None) -> Layout:
    rows = grid.rows if not header else [row for row in grid.rows if row.number >= header]
    if header and (not rows or rows[0].number != header):
        raise DataError(f"Row {header} of {grid.source} is empty, so it cannot be the header.")
    rows = rows[: trailing_block_start(rows)]
    shape = _Shape(rows[1:] if header else rows)
    if not shape.typed:
        raise DataError(f"{grid.source} {'has no rows of numbers' if rows else 'is empty'}.")
    place = 0 if header else None
    if header is None:
        place = _header_place(rows, shape, grid.source)
    below = range(0 if place is None else place + 1, len(rows))
    start = next(
        (i for i in below if shape.has_values(rows[i]) and not _is_comment(rows[i], shape)), None
    )
    if start is None:
        raise DataError(f"{grid.source} has no rows of numbers below its header.")
    end = _end(rows, start, shape, grid.source, chosen=bool(header))
    body = [row for row in rows[start:end] if not _is_comment(row, shape)]
    names = [] if place is None else _names(rows, place)
    if place is not None:
        _refuse_ragged(grid, rows[place], body)
    used = {row.number for row in body} | {rows[place].number if place is not None else 0}
    others = [row for row in grid.rows if row.number not in used]
    notes = [] if names else [f"{grid.source} has no header, so its columns are numbered."]
    if others:
        shown = listed([f"{row.number} ({quoted(_first(row))})" for row in others[:5]], 4)
        count = counted(len(others), "row")
        notes.append(f"Left out {count} of {grid.source} around the table: {shown}.")
    return Layout(*_rectangle(names, body, grid.source), len(others), notes)


def _first(row: GridRow) -> str:
    return str(next(cell for cell in row.cells if cell != ""))


def _is_comment(row: GridRow, shape: _Shape) -> bool:
    first = row.cells[0]
    return isinstance(first, str) and first[:1] == "#" and not _is_record(row, shape)


def _is_record(row: GridRow, shape: _Shape) -> bool:
    """Whether a row that starts with # is data all the same: a gap, an error or plot #3."""
    spreadsheet = re.fullmatch(r"#[A-Z/0]+[!?]?", row.cells[0]) and shape.has_values(row)
    return bool(spreadsheet) or (shape.typed[0] > 0 and shape.has_values(row))


def _header_place(rows: list[GridRow], shape: _Shape, source: str) -> int | None:
    """The first row of names that real data follow."""
    names_at, values_seen = None, 0
    for place, row in enumerate(rows):
        if shape.could_be_header(row):
            if values_seen and names_at is not None:
                break
            above = names_at == place - 1 and rows[place - 1].number == row.number - 1
            is_units = above and all(_UNIT.fullmatch(str(cell)) for cell in row.cells if cell)
            names_at, values_seen = names_at if is_units else place, 0
        elif shape.is_full(row):
            values_seen += 1
            if values_seen >= 3:
                break
    if names_at is not None:
        return names_at
    first = next(place for place, row in enumerate(rows) if shape.has_values(row))
    cells = [cell for cell in rows[first].cells if not is_missing(cell)]
    if all(map(is_value, cells)):
        return first - 1 if first and sum(map(bool, rows[first - 1].cells)) > 1 else None
    if shape.has_words(rows[first]) and not re.search(r"\d", _first(rows[first])):
        return first  # names that are numbers, such as doses, after the time's name
    raise DataError(
        f"It is not clear whether row {rows[first].number} of {source} holds names or data. Give "
        f"the header's row, as in {option('header', rows[first].number)}, or 0 for none."
    )


def _end(rows: list[GridRow], start: int, shape: _Shape, source: str, chosen: bool) -> int:
    """The place after the last row of data."""
    end = len(rows)
    for place in range(start, len(rows) - 2):
        row = rows[place]
        if shape.could_be_header(row) and not _is_comment(row, shape):
            repeats = any(
                list(map(folded, row.cells)) == list(map(folded, r.cells)) for r in rows[:start]
            )
            apart = row.number > rows[place - 1].number + 1 or not shape.has_values(rows[place - 1])
            if (repeats or apart) and all(map(shape.is_full, rows[place + 1 : place + 3])):
                if not chosen:
                    raise DataError(
                        f"A second table starts in row {row.number} of {source}. Choose one by its "
                        f"header's row, as in {option('header', row.number)}, or join them with "
                        "a column that names the group."
                    )
                end = place
                break
    last_full = next((i for i in range(end - 1, start, -1) if shape.is_full(rows[i])), start)
    while end - 1 > last_full:
        row = rows[end - 1]
        apart = row.number - rows[last_full].number > end - 1 - last_full
        worded = shape.has_words(row) and not re.match(r"\W*\d", _first(row))
        remark = worded and (apart or (shape.typed[0] == 0 and _first(row).count(" ") > 1))
        if shape.has_values(row) and not remark and not _is_summary(row):
            break
        end -= 1
    return end


def _is_summary(row: GridRow) -> bool:
    total = any(folded(cell).rstrip(":s") == "total" for cell in row.cells)
    return total or bool(_SUMMARY.match(_first(row)) and not is_missing(_first(row)))


def _names(rows: list[GridRow], place: int) -> list[str]:
    names = [str(cell).removesuffix(" 00:00:00") for cell in rows[place].cells]
    names[0] = re.sub(r"^# +(?=\S)|^#(?=[^\W\d])", "", names[0])
    given = [name for name in names if name]
    if len(set(given)) == len(given) or not place or sum(map(bool, rows[place - 1].cells)) < 2:
        return names
    # Repeated names are told apart by the row above, whose merged cells span several columns.
    above, heading, joined = rows[place - 1], "", []
    for index, name in enumerate(names):
        heading = str(above.cell(index)) or heading
        joined.append(f"{heading} {name}".strip() if name and given.count(name) > 1 else name)
    return joined


def _refuse_ragged(grid: Grid, header: GridRow, body: list[GridRow]) -> None:
    """A row cut in the wrong places would shift its numbers into other columns."""
    named = max(index for index, cell in enumerate(header.cells) if cell != "") + 1
    width = {",": named, "": None}.get(grid.separator, len(header.cells))
    if width is None:
        return
    for row in body:
        long = len(row.cells) > width and any(map(is_value, row.cells[width:]))
        if long or (grid.separator == " " and len(row.cells) != width):
            way = "Put numbers that hold a comma in quotes, and name every column"
            if grid.separator != ",":
                way = "Give each column one name, and write NA in the gaps"
            raise DataError(
                f"Row {row.number} of {grid.source} has {counted(len(row.cells), 'cell')}, but the "
                f"header in row {header.number} names {named}. {way}; or give the right "
                f"{option('separator', ';')} or {option('header', header.number)}."
            )


def _rectangle(
    names: list[str], body: list[GridRow], source: str
) -> tuple[list[str], list[GridRow]]:
    width = max(len(names), *(len(row.cells) for row in body))
    check_size(width * len(body), source)
    for row in body:
        row.cells.extend([""] * (width - len(row.cells)))
    if not names:
        return [f"column {index + 1}" for index in range(width)], body
    return [*names, *[""] * (width - len(names))], body
