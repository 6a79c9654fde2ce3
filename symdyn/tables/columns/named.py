"""A DataFrame or a mapping as named columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symdyn.core.errors import DataError
from symdyn.core.names import name_of, suggestion
from symdyn.tables.cells.dates import is_moment
from symdyn.tables.cells.text import folded, is_missing
from symdyn.tables.columns.arrays import holds_measurements, read_numbers
from symdyn.tables.wording import cell_text, listed, quoted


@dataclass
class NamedColumns:
    """Columns by name, with each row's number as its user knows it."""

    columns: dict[str, Any]
    rows: NDArray[np.int64]
    source: str | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    repeated: frozenset[str] = frozenset()

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name in self.repeated:
            raise DataError(f"Several columns are named {quoted(name)}. Rename all but one.")
        if self.is_in_doubt(name):
            raise DataError(self.attrs["doubts"][name])
        return self.columns[name]

    def is_in_doubt(self, name: str) -> bool:
        """Whether the column's file could be read in two ways, and it is still as it was read."""
        return name in self.attrs.get("doubts", ()) and self.columns[name].dtype.kind == "O"

    def matches(self, key: Any) -> list[str]:
        """The column of that very name, or else those that differ only in case and spacing."""
        name = key if isinstance(key, str) else name_of(key)
        if name in self.columns:
            return [name]
        spaced = [column for column in self.columns if column.strip() == name.strip()]
        return spaced or [column for column in self.columns if folded(column) == folded(name)]

    def find(self, key: Any, role: str, hint: str = "") -> str:
        found = self.matches(key)
        if len(found) == 1:
            return found[0]
        name = name_of(key)
        if found:
            names = listed([quoted(column) for column in found])
            raise DataError(f"{quoted(name)} could be any of {names}. Give {role} exactly.")
        near = suggestion(name, self.columns)
        raise DataError(f"The data have no column {quoted(name)} for {role}. {near}{hint}")

    def where(self, position: int, column: str) -> str:
        return cell_text(column, self.rows[position], self.source)


def named_columns(data: Any) -> NamedColumns:
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return _from_mapping(data)
    if hasattr(data, "iloc"):
        return _from_frame(data if data.ndim == 2 else data.to_frame(data.name or "value"))
    if hasattr(data, "to_pandas"):
        return _from_frame(data.to_pandas())
    raise DataError(
        "The data are a DataFrame, a path or a mapping of columns such as "
        f"{{'t': times, 'N': counts}}, not {type(data).__name__}."
    )


def _array(name: str, column: Any) -> NDArray[Any]:
    if isinstance(column, np.ma.MaskedArray):
        column = column.tolist()
    try:
        array = np.asarray(column)
        if array.dtype.kind in "US":  # or the numbers and NaN beside text would become text
            array = np.asarray(column, dtype=object)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1:
        raise DataError(f"The column {quoted(name)} must be a flat sequence, one value to a row.")
    return array


def _from_mapping(data: Mapping[Any, Any]) -> NamedColumns:
    names = [key if isinstance(key, str) else name_of(key) for key in data]
    columns = {name: _array(name, x) for name, x in zip(names, data.values(), strict=True)}
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        sizes = listed([f"{quoted(name)} has {len(column)}" for name, column in columns.items()])
        raise DataError(f"The columns differ in length: {sizes}. Fill the gaps with NaN.")
    return NamedColumns(columns, np.arange(max(lengths, default=0)))


def _from_frame(frame: Any) -> NamedColumns:
    index = frame.index
    is_data = any(name is not None for name in index.names) or index.dtype.kind in "Mmf"
    levels = [
        ("time" if name is None else str(name), index.get_level_values(level))
        for level, name in enumerate(index.names)
        if is_data and ("time" if name is None else name) not in frame.columns
    ]
    pairs = [*levels, *((str(name), column) for name, column in frame.items())]
    columns = {name: np.asarray(column) for name, column in pairs}
    names = [name for name, _ in pairs] if len(columns) < len(pairs) else []
    repeated = frozenset(name for name in names if names.count(name) > 1)
    numbered = index.dtype.kind in "iu" and not levels
    rows = np.asarray(index, dtype=np.int64) if numbered else np.arange(len(frame))
    lines = _file_rows(rows, frame.attrs) if numbered else None
    if lines is None:
        return NamedColumns(columns, rows, None, frame.attrs, repeated)
    return NamedColumns(columns, lines, frame.attrs["source"], frame.attrs, repeated)


def _file_rows(rows: NDArray[np.int64], attrs: Mapping[str, Any]) -> NDArray[np.int64] | None:
    """The file's own row numbers, while the frame is still as `read_table` gave it."""
    runs = attrs.get("row_runs")
    if not runs or "source" not in attrs:
        return None
    lines = np.concatenate([np.arange(first, first + count) for first, count in runs])
    return lines if np.array_equal(rows, np.arange(len(lines))) else None


def holds_numbers(table: NamedColumns, name: str) -> bool:
    """Remarks, and the row numbers that pandas and R write out, are nobody's measurements."""
    column = table.columns[name]
    if re.fullmatch(r"Unnamed: \d+|", name) and len(table.columns) > 2:
        steps = np.diff(read_numbers(column).values)
        if (steps == 1).all():
            return False
    numeric = column.dtype.kind != "b" and holds_measurements(column)
    return numeric or (table.is_in_doubt(name) and not holds_moments(table, name))


def holds_moments(table: NamedColumns, name: str) -> bool:
    column = table.columns[name]
    if column.dtype.kind != "O":
        return column.dtype.kind in "Mm"
    cell = next((cell for cell in column if not is_missing(cell)), None)
    return is_moment(cell)
