"""How messages name cells, rows and options."""

import re
from typing import Any


def option(keyword: str, value: Any) -> str:
    """An option of `read_table`, as it is written in Python and on the command line."""
    flag = keyword.replace("_", "-")
    if isinstance(value, bool):
        return f"{keyword}={value} (--{'' if value else 'no-'}{flag})"
    if not isinstance(value, str):
        return f"{keyword}={value} (--{flag} {value})"
    if value.startswith("-"):  # or it would be taken for another flag
        return f'{keyword}="{value}" (--{flag}={value})'
    typed = value if re.fullmatch(r"[\w.,:-]+", value) else f'"{value}"'
    return f'{keyword}="{value}" (--{flag} {typed})'


def either(first: str, second: str) -> str:
    return f"Read the table with {first} for the first, or {second} for the second."


def quoted(cell: Any) -> str:
    """A cell for a one-line message."""
    words = "".join(char if char.isprintable() else " " for char in str(cell))
    return f"'{words if len(words) <= 60 else words[:57] + '...'}'"


def listed(items: list[str], most: int = 6) -> str:
    return ", ".join(items[:most]) + (", ..." if len(items) > most else "")


def unread_text(cell: Any, where: str, need: str) -> str:
    if re.fullmatch(r"([\d.,]+ ?[^\W\d_]+\.? ?){1,5}", str(cell)[:60]):  # a unit marks no gap
        return f"{quoted(cell)} in {where} is not {need}. Write the column as numbers in one unit."
    gap = option("missing", quoted(cell)[1:-1])
    return (
        f"{quoted(cell)} in {where} is not {need}. Correct it, or if it marks a gap read the table "
        f"with {gap}."
    )


def row_text(row: int, source: str | None) -> str:
    return f"row {row} of {source}" if source else f"row {row}"


def cell_text(column: str, row: int, source: str | None) -> str:
    return f"column {quoted(column)}, {row_text(row, source)}"
