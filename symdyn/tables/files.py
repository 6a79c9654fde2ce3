"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from symdyn.core.errors import DataError


def write_atomically(path: str | os.PathLike[str], text: str | bytes) -> Path:
    """Write UTF-8 text. If that fails, an earlier file at the path is left as it was."""
    given = Path(path).expanduser()
    content = text.encode("utf-8", "backslashreplace") if isinstance(text, str) else text
    try:
        if given.exists() and not given.is_file():  # a pipe or a device must not be replaced
            given.write_bytes(content)
        else:
            _replace(given.resolve(), content)
    except OSError as error:
        raise DataError(f"'{given}' cannot be written: {error.strerror}.") from None
    return given


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".symdyn-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
