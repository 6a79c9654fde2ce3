"""CSV, TSV and xlsx files, as people really save them."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.core.names import counted
from symdyn.tables.cells.clock_times import CLOCKS
from symdyn.tables.cells.durations import unit_named
from symdyn.tables.cells.text import tidy
from symdyn.tables.columns.arrays import is_mostly_read, read_censored
from symdyn.tables.columns.file_column import FileColumn, FileReading
from symdyn.tables.columns.file_dates import convert_dates
from symdyn.tables.columns.file_numbers import convert_numbers
from symdyn.tables.columns.file_times import are_dotted_times, convert_dotted_times, convert_times
from symdyn.tables.columns.named import named_columns
from symdyn.tables.grid.delimited import read_delimited
from symdyn.tables.grid.file_bytes import read_bytes
from symdyn.tables.grid.rows import Grid
from symdyn.tables.layout.header_and_body import Layout, find_layout
from symdyn.tables.wording import listed, quoted


def read_table(
    path: str | os.PathLike[str],
    *,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    midnight: bool | None = None,
    clock: str | None = None,
    time_unit: str | None = None,
    missing: str | float | Iterable[str | float] = (),
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    wide: bool | str = False,
    keep_text: bool = False,
) -> pd.DataFrame:
    """Read a table. What can be read in two ways is a DataError that names the option to give.

    decimal: the decimal mark, "." or ",".
    dayfirst: whether 03/04/2020 is the 3rd of April.
    midnight: whether a clock time earlier than the one before it is on the next day.
    clock: "h:mm" or "m:ss" for what 12:30 means, or "12h" if 1:00 follows it.
    time_unit: the unit in which a fit counts time, "seconds" to "years".
    missing: further spellings of a gap, such as -999.
    header: the row of the column names, from 1; 0 if there is none.
    separator: the character between cells, "tab" or "space".
    encoding: the text's encoding, such as "cp1251".
    sheet: a workbook's sheet, by name or by number from 1.
    wide: stack one column to a well or site into the columns "group" and "value". Give the time
        column's name unless it is the first.
    keep_text: leave unreadable cells as text, so that a fit fails only if it uses them.

    The frame's `attrs` hold "notes" on what was left out or assumed, which a fit reports.
    """
    _check_options(decimal, header, clock)
    unit = None if time_unit is None else unit_named(time_unit)
    grid = _grid(path, encoding, separator, sheet)
    layout = find_layout(grid, header)
    rows = [row.number for row in layout.body]
    columns = _columns(layout, missing, rows, grid.source)
    file = FileReading(columns, grid.separator, decimal, dayfirst, midnight, clock, keep_text)
    arrays, doubts = [], {}
    for column in columns:
        try:
            arrays.append(_converted(file, column))
        except DataError as error:
            if not keep_text or wide:
                raise
            arrays.append(np.array(column.cells, object))
            doubts[column.name] = str(error)
    frame = pd.DataFrame(dict(enumerate(arrays))).set_axis([c.name for c in columns], axis=1)
    notes = [*grid.notes, *layout.notes, *file.notes]
    if wide:
        frame = _stacked(frame, frame.columns[0] if wide is True else wide, notes)
    frame.attrs.update(
        source=grid.source,
        row_runs=_runs(rows) * (len(frame) // len(rows)),
        left_out=layout.left_out,
        notes=tuple(dict.fromkeys(notes)),
    )
    optional = {"time_unit": unit, "units": file.units, "doubts": doubts}
    frame.attrs.update({key: x for key, x in optional.items() if x})
    return frame


def _check_options(decimal: Any, header: Any, clock: Any) -> None:
    if clock not in (None, *CLOCKS):
        raise DataError(f"clock is one of {', '.join(CLOCKS)}, not {quoted(clock)}.")
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal is "." or ",", not {quoted(decimal)}.')
    if header is not None and not (isinstance(header, int) and header >= 0):
        raise DataError(f"header is a row's number from 1, or 0 for none, not {quoted(header)}.")


def _grid(path: Any, encoding: str | None, separator: str | None, sheet: Any) -> Grid:
    raw = read_bytes(path)
    source = quoted(Path(path).name)[1:-1]
    if raw.startswith(b"PK\x03\x04"):
        from symdyn.tables.grid.workbook import read_sheet  # openpyxl is slow to import

        return read_sheet(raw, source, sheet)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{source} is an old or locked workbook. Save it as xlsx or CSV.")
    if sheet is not None:
        raise DataError(f"{source} is a text file, so it has no sheets. Leave sheet out.")
    return read_delimited(raw, source, encoding, separator)


def _columns(layout: Layout, missing: Any, rows: list[int], source: str) -> list[FileColumn]:
    markers = (
        missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    )
    gaps = {tidy(str(marker)).casefold() for marker in markers}
    by_column = zip(*(row.cells for row in layout.body), strict=True)
    return [
        FileColumn(name or f"Unnamed: {index}", cells, gaps, rows, source)
        for index, (name, cells) in enumerate(zip(layout.names, by_column, strict=True))
        if name or any(cell != "" for cell in cells)
    ]


def _converted(file: FileReading, column: FileColumn) -> NDArray[Any]:
    if column.kind == "text":
        return np.array([None if cell == "" else str(cell) for cell in column.typed], object)
    if column.kind == "code":
        return np.array(column.cells, object)
    if column.kind != "number":
        return (convert_times if column.kind == "time" else convert_dates)(file, column)
    if (file.clock or not file.decimal) and not column.sides and are_dotted_times(column):
        return convert_dotted_times(file, column)
    return convert_numbers(file, column)


def _runs(rows: list[int]) -> tuple[tuple[int, int], ...]:
    """The rows as (first, count) pairs, since pandas copies `attrs` at every step."""
    parts = np.split(np.array(rows), np.flatnonzero(np.diff(rows) != 1) + 1)
    return tuple((int(part[0]), len(part)) for part in parts)


def _stacked(frame: pd.DataFrame, time: Any, notes: list[str]) -> pd.DataFrame:
    table = named_columns(frame)
    time = table.find(time, "wide")
    others = [name for name in table.columns if name != time]
    groups = [name for name in others if is_mostly_read(read_censored(table[name])[0])]
    if not groups or time in ("group", "value"):
        raise DataError(f"A wide table has columns of numbers beside its times, {quoted(time)}.")
    if rest := [quoted(name) for name in others if name not in groups]:
        notes.append(f"Left out {counted(len(rest), 'column')} without numbers: {listed(rest)}.")
    return pd.DataFrame(
        {
            time: np.tile(table[time], len(groups)),
            "group": np.repeat(groups, len(frame)),
            "value": np.concatenate([table[name] for name in groups]),
        }
    )
