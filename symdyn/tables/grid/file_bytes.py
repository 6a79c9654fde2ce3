"""A file's bytes, and their text in whatever encoding."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

from symdyn.core.errors import DataError, warn
from symdyn.tables.wording import option, quoted

MAX_BYTES = 100_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *(f"cp{number}" for number in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 932, 949, 950)),
    *("gb18030", "mac_roman", "cp850"),
]
_STRAY = re.compile("[\udc80-\udcff]")


def read_bytes(path: Any) -> bytes:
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


def decode(raw: bytes, encoding: str | None, source: str) -> tuple[str, list[str]]:
    """The text, and a note if its encoding had to be guessed."""
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    known = encoding or marked or _unmarked_utf16(raw)
    if known:
        return _strictly(raw, known, source), []
    if raw[:4096].count(0) > 8 or re.search(b"[\x01-\x08\x0e-\x19]", raw[:4096]):
        raise DataError(f"{source} is not a text file or a workbook. Save it as CSV or xlsx.")
    try:
        return raw.decode("utf-8-sig"), []
    except UnicodeDecodeError:
        text, name = _guess(raw, source)
    note = (
        f"{source} is not all UTF-8, and was read as {name}. If its letters look wrong, name the "
        f"encoding, as in {option('encoding', 'cp1250')}."
    )
    if name != "cp1252":
        warn(note)
    return text, [note]


def _strictly(raw: bytes, encoding: str, source: str) -> str:
    try:
        return raw.decode(encoding).removeprefix("\ufeff")
    except (LookupError, TypeError):
        raise DataError(f"{quoted(encoding)} is not an encoding. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Row {line} of {source} is not valid {encoding}. Name its encoding, as in "
            f"{option('encoding', 'cp1252')}, or save it again as UTF-8."
        ) from None


def _unmarked_utf16(raw: bytes) -> str | None:
    """Digits in UTF-16 have a zero in every other byte."""
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _guess(raw: bytes, source: str) -> tuple[str, str]:
    mostly = raw.decode("utf-8-sig", "surrogateescape")
    strays = len(_STRAY.findall(mostly))
    if sum(not char.isascii() for char in mostly) > 2 * strays:
        mended = _STRAY.sub(
            lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), mostly
        )
        return mended, "UTF-8 with some cp1252"
    # Detectors need prose, and a table has little; Western text shows by its lone accents.
    if not re.search(b"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        return raw.decode("cp1252"), "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(b"[^\r\n,;\t]*[\x80-\xff][^\r\n,;\t]*", raw[:100_000])[:500])
    for match in from_bytes(words or raw, cp_isolation=_CODE_PAGES):
        try:
            return raw.decode(match.encoding), match.encoding
        except UnicodeDecodeError:
            continue
    raise DataError(
        f"The encoding of {source} is not clear. Name it, as in {option('encoding', 'cp1252')}."
    )
