"""A file's column as numbers, all with one decimal mark."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.tables.cells.numbers import number_of
from symdyn.tables.columns.file_column import FileColumn, FileReading
from symdyn.tables.wording import option, quoted


def convert_numbers(file: FileReading, column: FileColumn) -> NDArray[Any]:
    marks = column.marks
    decimal = file.decimal or marks.decimal(file.proved_marks, file.separator, column.cite)
    against = marks.proof.get("," if decimal == "." else ".")
    if against is not None:
        raise DataError(
            f"{column.cite(against)} is not a number with {option('decimal', decimal)}."
        )
    for cell in marks.doubtful[:1] if not file.decimal else ():
        if "," in cell or decimal == ",":
            file.notes.append(
                f"In column {quoted(column.name)}, {quoted(cell)} was read as "
                f"{number_of(cell, decimal):g}, in keeping with the other numbers."
            )
    known = {cell: number_of(cell, decimal) for cell in set(column.cells)}
    values = file.array(column, [known[cell] for cell in column.cells], float, "a number")
    if column.sides:
        pairs = zip(column.sides, values.tolist(), strict=True)
        return np.array([f"{'<' if x < 0 else '>'}{y!r}" if x else y for x, y in pairs], object)
    if values.dtype.kind == "O":
        return values
    _note_sentinel(file, column, values)
    written_whole = not any(decimal in cell for cell in known if isinstance(cell, str))
    whole = written_whole and (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values


def _note_sentinel(file: FileReading, column: FileColumn, values: NDArray[Any]) -> None:
    negative = np.unique(values[values < 0])
    if len(negative) == 1 and negative[0] in (-99, -999, -9999, -99999):
        marker = f"{negative[0]:.0f}"
        file.notes.append(
            f"In column {quoted(column.name)}, {marker} was read as a number. If it marks a "
            f"gap, read the table with {option('missing', marker)}."
        )
