"""A file's column as dates, which may lack their day or their year."""

import re
from datetime import timedelta
from typing import Any

from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.tables.cells.dates import dates_of
from symdyn.tables.cells.headings import names_year
from symdyn.tables.cells.partial_dates import days_from_first, days_of, may_be_decimals, month_of
from symdyn.tables.columns.arrays import DATE, DURATION
from symdyn.tables.columns.file_column import FileColumn, FileReading, compact_date
from symdyn.tables.columns.file_numbers import convert_numbers
from symdyn.tables.wording import either, option, quoted


def convert_dates(file: FileReading, column: FileColumn) -> NDArray[Any]:
    if column.kind == "day":
        return _days(file, column)
    if column.kind == "month":
        months = [month_of(cell) for cell in column.cells]
        file.notes.append(f"The column {quoted(column.name)} was read as months and years.")
        file.units[column.name] = "months"
        return file.array(column, months, DATE, "a month such as 04.2020")
    cells = [compact_date(cell) or cell for cell in column.cells]
    dates = dates_of(cells, column.where, file.dayfirst)
    order = "" if file.dayfirst is None else f" with {option('dayfirst', file.dayfirst)}"
    return file.array(column, dates, DATE, f"a date{order}")


def _days(file: FileReading, column: FileColumn) -> NDArray[Any]:
    """Dates without a year, which another column may give."""
    need = "a day such as 23.04"
    if file.dayfirst is None and may_be_decimals(column.filled):
        if file.decimal == ".":
            return convert_numbers(file, column)
        raise DataError(
            f"{column.cite(column.filled[0])} may be a day and a month, or a number. "
            + either(option("dayfirst", True), option("decimal", "."))
        )
    beside = [x for x in file.columns if x.kind == "number" and names_year(x.name)]
    years = [str(cell) for cell in beside[0].cells] if beside else []
    if years and all(re.fullmatch(r"[12]\d{3}", year) for year in years):
        file.notes.append(f"The days in {quoted(column.name)} have their {quoted(beside[0].name)}.")
        dates = days_of(column.cells, list(map(int, years)), file.dayfirst)
        return file.array(column, dates, DATE, need)
    dates = days_of(column.cells, None, file.dayfirst)
    days = days_from_first(column.cells, dates, column.where)
    if timedelta() in days:
        file.notes.append(
            f"The dates in {quoted(column.name)} were taken to lie in one year, and count "
            f"from {quoted(column.cells[days.index(timedelta())])}."
        )
    file.units[column.name] = "days"
    return file.array(column, days, DURATION, need)
