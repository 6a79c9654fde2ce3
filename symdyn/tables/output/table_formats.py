"""Tables out, in the format that the file's name promises."""

import csv
import io
import json
import math
import re
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from symdyn.core.errors import DataError
from symdyn.tables.cells.numbers import number_of
from symdyn.tables.output.atomic_write import write_atomically

if TYPE_CHECKING:
    import pandas as pd

# Any other ending, such as .txt or .dat, promises nothing and gets CSV.
_OTHER_FORMATS = """xls xlsb xlsm xlt xltm xltx ods fods numbers gsheet dbf mdb accdb db sqlite
sqlite3 sql parquet pq feather arrow orc avro h5 hdf hdf5 nc mat npy npz pkl pickle rds rda rdata
sav dta sas7bdat xpt jmp pzfx jsonl ndjson geojson xml yaml yml toml html htm md tex rtf doc docx
odt pptx pdf ps eps png jpg jpeg gif tif tiff svg zip gz tgz bz2 xz zst 7z tar"""
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def check_table_path(path: Any) -> None:
    ending = Path(path).suffix.lower()
    if ending[1:] in _OTHER_FORMATS.split():
        raise DataError(
            f"A table cannot be written as {ending}. End '{path}' in .csv, .tsv, .xlsx or .json."
        )


def write_table(frame: "pd.DataFrame", path: Any) -> None:
    check_table_path(path)
    ending = Path(path).suffix.lower()
    if ending == ".xlsx":
        write_atomically(path, _workbook(frame))
    elif ending == ".json":
        write_atomically(path, json.dumps(records(frame), indent=2, allow_nan=False) + "\n")
    else:
        write_csv(frame, path, "\t" if ending in (".tsv", ".tab") else ",")


def _cells(frame: "pd.DataFrame") -> list[list[Any]]:
    """Rows of Python's own values, with None for a gap."""
    return frame.astype(object).where(frame.notna(), None).to_dict("split")["data"]  # type: ignore[no-any-return]


def records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """The rows in JSON's types. What is infinite or missing is null."""

    def plain(cell: Any) -> Any:
        if isinstance(cell, float):
            return cell if math.isfinite(cell) else None
        return cell if cell is None or isinstance(cell, int) else str(cell)

    names = list(map(str, frame.columns))
    return [dict(zip(names, map(plain, row), strict=True)) for row in _cells(frame)]


def _workbook(frame: "pd.DataFrame") -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book, packed = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("symdyn")
    sheet.freeze_panes = "A2"

    def stored(value: Any) -> Any:
        is_number = isinstance(value, int | float) and math.isfinite(value)
        is_date = isinstance(value, datetime) and value.year > 1900 and value.tzinfo is None
        if value is None or is_number or is_date:
            return value
        cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", str(value)))
        cell.data_type, cell.number_format = "s", "@"  # or =A1 is a formula, and 007 edited is 7
        return cell

    for row in (map(str, frame.columns), *_cells(frame)):
        sheet.append([stored(value) for value in row])
    book.save(packed)
    return packed.getvalue()


def as_text(cell: Any) -> Any:
    """The cell, behind an apostrophe if a spreadsheet would take it for a formula."""
    if not isinstance(cell, str) or number_of(cell, ".") is not None:
        return cell
    risky = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return "'" + cell if risky else cell


def csv_text(frame: "pd.DataFrame", separator: str = ",") -> str:
    """CSV without the index, in which numbers keep every digit and text stays text."""
    safe = frame.astype(object).map(as_text)
    safe.columns = [as_text(str(name)) for name in frame.columns]
    # With every text in quotes, a spreadsheet that splits at semicolons finds no formula either.
    return safe.to_csv(index=False, sep=separator, lineterminator="\n", quoting=_quoting(safe))


def _quoting(frame: "pd.DataFrame") -> Any:
    cells = (*frame.columns, *frame.to_numpy().ravel())
    splittable = any(isinstance(cell, str) and not set(cell).isdisjoint(";\t\r") for cell in cells)
    return csv.QUOTE_NONNUMERIC if splittable else csv.QUOTE_MINIMAL


def write_csv(frame: "pd.DataFrame", path: Any, separator: str = ",") -> None:
    write_atomically(path, csv_text(frame, separator))
