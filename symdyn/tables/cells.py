"""What every reader of cells shares: missing values, tidy text and the wording of options."""

import re
import unicodedata
from typing import Any

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "null", "none", "missing", "no data"}
    | {"#n/a", "#na", "<na>", "\\n", "(null)", "-", "--", "---", "–", "—", "−", ".", "..", "?"}
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u00ad]")


def tidy(text: str) -> str:
    """The text without invisible marks, and with each run of spaces as one space."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def folded(name: Any) -> str:
    """A name without the differences that people do not mean: case, spaces and underscores."""
    return "".join(tidy(unicodedata.normalize("NFKC", str(name))).casefold().split()).replace(
        "_", ""
    )


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return tidy(cell).casefold() in _MISSING
    try:
        return cell is None or bool(cell != cell)
    except (TypeError, ValueError):  # pandas.NA has no truth value, and neither has an array
        return not hasattr(cell, "__len__")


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
