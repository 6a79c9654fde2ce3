"""Writing a file whole or not at all."""

import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from symdyn.core.errors import DataError

_IS_WINDOWS = sys.platform == "win32"
# There, what is written to nul.csv vanishes, and 12:30.csv is a hidden stream of the file 12.
_RESERVED = re.compile(r'^(con|prn|aux|nul|com[1-9]|lpt[1-9]) *\.|[<>:"|?*]', re.IGNORECASE)
_WAITS = (0.05, 0.2, 0.5)  # seconds; a virus scanner or an indexer holds a new file for a moment


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write the file into an error that says what to do."""
    if _IS_WINDOWS and (found := _RESERVED.search(path.name)):
        raise DataError(f"Windows allows no '{found[0]}' in a name like '{path}'. Choose another.")
    try:
        yield
    except OSError as error:
        is_held = _IS_WINDOWS and isinstance(error, PermissionError)
        advice = " If it is open in another program, such as Excel, close it." * is_held
        raise DataError(f"'{path}' cannot be written: {error.strerror}.{advice}") from None


def check_writable(path: Path) -> None:
    """Windows replaces no file that is open, which is better learnt before a long fit."""
    with writing(path):
        if _IS_WINDOWS and path.is_file():
            path.open("r+b").close()


def write_atomically(path: str | os.PathLike[str], text: str | bytes) -> Path:
    """Write UTF-8 text. If that fails, an earlier file at the path is left as it was."""
    given = Path(path).expanduser()
    content = text.encode("utf-8", "backslashreplace") if isinstance(text, str) else text
    with writing(given):
        if given.exists() and not given.is_file():  # a pipe or a device must not be replaced
            given.write_bytes(content)
        else:
            _replace(given.resolve(), content)
    return given


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".symdyn-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists() and not _IS_WINDOWS:  # where a read-only draft could not be deleted
            shutil.copymode(target, draft)
        for wait in _WAITS * _IS_WINDOWS:
            try:
                draft.replace(target)
                return
            except PermissionError:
                time.sleep(wait)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
