"""One sheet of an xlsx workbook as rows of cells."""

import io
import re
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from openpyxl import load_workbook
from openpyxl.utils.cell import column_index_from_string

from symdyn.core.errors import DataError, silenced
from symdyn.core.names import counted, suggestion
from symdyn.tables.cells.numbers import is_value
from symdyn.tables.cells.text import folded, tidy
from symdyn.tables.grid.file_bytes import MAX_BYTES
from symdyn.tables.grid.rows import Grid, GridRow, check_size
from symdyn.tables.wording import listed, option, quoted

MAX_UNPACKED = 5 * MAX_BYTES
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)["']""")
_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.')


def read_sheet(raw: bytes, source: str, sheet: Any) -> Grid:
    try:
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED:
            raise DataError(f"{source} unpacks to more than {MAX_UNPACKED // 10**6} MB, the limit.")
        with silenced(Warning):  # openpyxl's, about styles and extensions
            return _read(raw, source, sheet)
    except DataError:
        raise
    except Exception as error:  # openpyxl lets whatever its parsers raise come through
        raise DataError(
            f"{source} is damaged, or is not an xlsx workbook. Save it again as xlsx or CSV."
        ) from error


def _read(raw: bytes, source: str, sheet: Any) -> Grid:
    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
    if sheet is None:
        shown = [page for page in book.worksheets if page.sheet_state == "visible"]
    else:
        shown = [book[_title([page.title for page in book.worksheets], sheet, source)]]
    pages = {page.title: _cells(page, source) for page in shown}
    tables = [title for title, (rows, _) in pages.items() if _holds_table(rows)]
    if len(tables) > 1:
        raise DataError(
            f"{source} has tables in several sheets: {listed(list(map(quoted, tables)))}. Choose "
            f"one, as in {option('sheet', tables[0])}."
        )
    title = tables[0] if tables else next(iter(pages))
    rows, blanks = pages[title]
    if blanks:
        _refuse_bare_formulas(raw, title, blanks, source)
    notes = [f"Read the sheet {quoted(title)} of {source}."] if len(book.sheetnames) > 1 else []
    if filled := _fill_merged(book[title], rows, source):
        notes.append(f"Merged cells of {source} gave their value to {counted(filled, 'cell')}.")
    return Grid(rows, source, "", notes)


def _title(titles: list[str], sheet: Any, source: str) -> str:
    for title in sorted(titles, key=lambda title: title != str(sheet)):
        if folded(title) == folded(sheet):
            return title
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    raise DataError(f"{source} has no sheet {quoted(sheet)}. {suggestion(str(sheet), titles)}")


def _cells(page: Any, source: str) -> tuple[list[GridRow], set[str]]:
    """The rows, and the cells that are stored without a value."""
    page.reset_dimensions()  # some programs state a wrong size
    blanks: set[str] = set()
    rows, count = [], 0
    for number, stored in enumerate(page.iter_rows(), start=1):
        count += len(stored) + 1
        check_size(count, source)
        cells = [_plain(_shown(cell, page.parent.epoch, source)) for cell in stored]
        blanks.update(
            cell.coordinate
            for cell in stored
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
        )
        if any(cell != "" for cell in cells):
            rows.append(GridRow(number, cells))
    return rows, blanks


def _shown(cell: Any, epoch: datetime, source: str) -> Any:
    """A time past 24 hours is stored like a date just after the epoch; only its format differs."""
    value = cell.value
    if not isinstance(value, datetime) or not 0 <= (value - epoch).days < 3653:
        return value
    if re.search("(?i)[dy]|mmm", _LITERAL.sub("", cell.number_format)):
        return value
    elapsed = value - epoch
    if epoch.year > 1899 or elapsed.days > 60:
        return elapsed
    if elapsed.days == 60:  # openpyxl gives days 59 and 60 one date, for Excel's 29 February 1900
        raise DataError(
            f"Cell {cell.coordinate} of {source} holds a time of about 60 days in a format for "
            "times of day. Format its column as [h]:mm:ss."
        )
    return elapsed - timedelta(days=1) if elapsed.days > 1 else elapsed


def _merged(page: Any) -> Iterator[tuple[int, int, int]]:
    """Each range's column index, and its first and last row. A read-only sheet lists none."""
    with page._get_source() as stream:
        rest = b""
        while chunk := stream.read(1 << 20):
            text, _, rest = (rest[-1000:] + chunk).rpartition(b">")
            for letters, top, foot in _MERGED.findall(text):
                yield column_index_from_string(letters.decode()) - 1, int(top), int(foot)


def _fill_merged(page: Any, rows: list[GridRow], source: str) -> int:
    """Give a cell that is merged downwards to each row of data that it spans."""
    numbers, filled, visited = [row.number for row in rows], 0, 0
    for column, top, foot in _merged(page):
        spanned = rows[bisect_left(numbers, top) : bisect_right(numbers, foot)]
        if not spanned or spanned[0].number != top or column >= len(spanned[0].cells):
            continue
        visited += len(spanned) * (column + 1)
        check_size(visited, source)
        value = spanned[0].cells[column]
        for row in spanned[1:]:
            if value != "" and any(map(is_value, row.cells)):
                row.cells.extend([""] * (column + 1 - len(row.cells)))
                row.cells[column] = value
                filled += 1
    return filled


def _plain(value: Any) -> Any:
    if isinstance(value, str | bool):
        return tidy(str(value))
    return "" if value is None else value


def _holds_table(rows: list[GridRow]) -> bool:
    return sum(len(row.value_places()) >= 2 for row in rows[:500]) >= 2


def _refuse_bare_formulas(raw: bytes, title: str, blanks: set[str], source: str) -> None:
    page = load_workbook(io.BytesIO(raw), read_only=True, keep_links=False)[title]
    page.reset_dimensions()
    for row in page.iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in blanks:
                raise DataError(
                    f"Cell {cell.coordinate} of {source} has a formula that was never calculated. "
                    "Open the workbook in a spreadsheet program and save it."
                )
