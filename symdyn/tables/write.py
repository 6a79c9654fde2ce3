"""Tables out to CSV."""

import csv
from typing import TYPE_CHECKING, Any

from symdyn.tables.files import write_atomically
from symdyn.tables.numerals import number_of

if TYPE_CHECKING:
    import pandas as pd


def as_text(cell: Any) -> Any:
    """The cell, behind an apostrophe if a spreadsheet would take it for a formula."""
    if not isinstance(cell, str) or number_of(cell, ".") is not None:
        return cell
    risky = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return "'" + cell if risky else cell


def csv_text(frame: "pd.DataFrame") -> str:
    """CSV without the index, in which numbers keep every digit and text stays text."""
    safe = frame.astype(object).map(as_text)
    safe.columns = [as_text(str(name)) for name in frame.columns]
    # With every text in quotes, a spreadsheet that splits at semicolons finds no formula either.
    return safe.to_csv(index=False, lineterminator="\n", quoting=_quoting(safe))


def _quoting(frame: "pd.DataFrame") -> Any:
    cells = (*frame.columns, *frame.to_numpy().ravel())
    splittable = any(isinstance(cell, str) and not set(cell).isdisjoint(";\t\r") for cell in cells)
    return csv.QUOTE_NONNUMERIC if splittable else csv.QUOTE_MINIMAL


def write_csv(frame: "pd.DataFrame", path: Any) -> None:
    write_atomically(path, csv_text(frame))
