"""A file as rows of cells, before any has a meaning."""

import csv
import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from symdyn.core.errors import DataError
from symdyn.tables.cells import option, quoted, tidy
from symdyn.tables.decoding import decode
from symdyn.tables.numerals import is_value

MAX_BYTES = 100_000_000
MAX_CELLS = 20_000_000
_SEPARATORS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 0.9, " ": 0.7}  # with the weight of evidence
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Any]  # "" where empty


@dataclass
class Grid:
    rows: list[Row]  # without the empty ones
    source: str
    separator: str = ""  # none in a workbook
    notes: list[str] = field(default_factory=list)


def read_grid(path: Any, encoding: str | None, separator: str | None, sheet: Any) -> Grid:
    raw = _contents(path)
    source = quoted(Path(path).name)[1:-1]
    if raw.startswith(b"PK\x03\x04"):
        from symdyn.tables.workbook import read_sheet

        return read_sheet(raw, source, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{source} is an old or locked workbook. Save it as xlsx or CSV.")
    if sheet is not None:
        raise DataError(f"{source} is a text file, so it has no sheets. Leave sheet out.")
    text, notes = decode(raw, encoding, source)
    text = re.sub(r"\x00|\x1a|\x1b\[[0-9;]*m", "", text)  # padding and terminal colours
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, separator = text[declared.end() :], separator or declared[1]
    mark = _sniff(text) if separator is None else _SEPARATOR_NAMES.get(separator, separator)
    if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n':
        raise DataError(f"separator is one character, 'tab' or 'space', not {quoted(separator)}.")
    return Grid(list(_rows(text, mark, source)), source, mark, notes)


def _contents(path: Any) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A table is read from a path, not from {type(path).__name__}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise DataError(f"There is no file {str(path)[:300]!r}.") from None
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", error)
        raise DataError(f"{str(path)[:300]!r} cannot be read: {reason}.") from None
    if len(raw) > MAX_BYTES:
        raise DataError(
            f"{Path(path).name} is larger than {MAX_BYTES // 10**6} MB, the limit. Read it with "
            "pandas and pass the DataFrame."
        )
    return raw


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


def _rows(text: str, separator: str, source: str) -> Iterator[Row]:
    reader, number, count = _records(text, separator), 1, 0
    try:
        for cells in reader:
            if reader.line_num > number:
                _refuse_swallowed_rows(cells, separator, f"row {number} of {source}")
            cells = [cell if cell.isalnum() and cell.isascii() else tidy(cell) for cell in cells]
            if any(cells):
                yield Row(number, cells)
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


def check_size(cells: int, source: str) -> None:
    if cells > MAX_CELLS:
        raise DataError(
            f"{source} has more than {MAX_CELLS:,} cells, the limit. Read it with pandas and pass "
            "the DataFrame."
        )
