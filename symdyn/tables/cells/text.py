"""Tidy text, and the spellings of a gap."""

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
    words = tidy(unicodedata.normalize("NFKC", str(name))).casefold().split()
    return "".join(words).replace("_", "")


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return tidy(cell).casefold() in _MISSING
    try:
        return cell is None or bool(cell != cell)
    except (TypeError, ValueError):  # pandas.NA has no truth value, and neither has an array
        return not hasattr(cell, "__len__")
