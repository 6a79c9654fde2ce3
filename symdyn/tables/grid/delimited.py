"""CSV and its kin as rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from symdyn.core.errors import DataError
from symdyn.tables.cells.numbers import is_value
from symdyn.tables.cells.text import tidy
from symdyn.tables.grid.file_bytes import decode
from symdyn.tables.grid.rows import Grid, GridRow, check_size
from symdyn.tables.wording import option, quoted

_SEPARATORS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 0.9, " ": 0.7}  # with the weight of evidence
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def read_delimited(raw: bytes, source: str, encoding: str | None, separator: str | None) -> Grid:
    text, notes = decode(raw, encoding, source)
    text = re.sub(r"\x00|\x1a|\x1b\[[0-9;]*m", "", text)  # padding and terminal colours
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, separator = text[declared.end() :], separator or declared[1]
    mark = _sniff(text) if separator is None else _SEPARATOR_NAMES.get(separator, separator)
    if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n':
        raise DataError(f"separator is one character, 'tab' or 'space', not {quoted(separator)}.")
    return Grid(list(_rows(text, mark, source)), source, mark, notes)


def _records(text: str, separator: str) -> Any:
    lines: Any = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _sniff(text: str) -> str:
    """The separator that cuts the lines into the most numbers and dates.

    csv.Sniffer goes by regularity, which decimal commas and titles both mislead.
    """

    def evidence(separator: str) -> float:
        try:
            rows = list(islice(_records(text[:1_000_000], separator), 300))
        except csv.Error:
            return -1.0
        filled = [[tidy(cell) for cell in row[:50] if cell.strip()] for row in rows if len(row) > 1]
        shares = (0.01 + sum(map(is_value, cells)) / len(cells) for cells in filled if cells)
        return _SEPARATORS[separator] * sum(shares)

    return max(_SEPARATORS, key=evidence)


def _rows(text: str, separator: str, source: str) -> Iterator[GridRow]:
    reader, number, count = _records(text, separator), 1, 0
    try:
        for cells in reader:
            if reader.line_num > number:
                _refuse_swallowed_rows(cells, separator, f"row {number} of {source}")
            cells = [cell if cell.isalnum() and cell.isascii() else tidy(cell) for cell in cells]
            if any(cells):
                yield GridRow(number, cells)
            number, count = reader.line_num + 1, count + len(cells)
            check_size(count, source)
    except csv.Error:
        raise DataError(
            f"Row {number} of {source} has a cell without end. Close its quotation mark, or name "
            f"the separator, as in {option('separator', ';')}."
        ) from None


def _refuse_swallowed_rows(cells: list[str], separator: str, where: str) -> None:
    for cell in cells:
        for line in cell.split("\n")[1:]:
            parts = line.split(separator)
            if len(parts) > 1 and any(is_value(tidy(part)) for part in parts):
                raise DataError(
                    f"A quotation mark in {where} is not closed, so the rows after it would be "
                    "lost. Close it or remove it."
                )
