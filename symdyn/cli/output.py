"""Writing to the terminal, and checking a destination before the work that fills it."""

import errno
import json
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from symdyn.core.errors import DataError
from symdyn.tables.output.atomic_write import check_writable

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # a file's text must not steer the terminal


def _write(text: str, stream: TextIO | None) -> None:
    """A file or a pipe gets UTF-8, whatever the code page; a terminal gets what it can show."""
    if stream is None:  # under pythonw
        return
    text = _CONTROL.sub("", text)
    try:
        if hasattr(stream, "buffer") and not stream.isatty():
            stream.flush()
            stream.buffer.write(f"{text}\n".encode("utf-8", "backslashreplace"))
        else:
            encoding = stream.encoding or "utf-8"
            text = text if "±".encode(encoding, "ignore") else text.replace("±", "+/-")
            print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)
        stream.flush()
    except OSError as error:
        if error.errno == errno.EINVAL:  # as Windows reports a pipe that its reader has closed
            raise BrokenPipeError from None
        raise


def show(text: str) -> None:
    _write(text, sys.stdout)


def show_json(content: Any) -> None:
    show(json.dumps(content, indent=2, allow_nan=False))


def complain(kind: str, message: Any) -> None:
    _write(f"symdyn: {kind}: {' '.join(str(message).split())}", sys.stderr)


def check_destinations(destinations: Iterable[str | None], sources: Iterable[str | None]) -> None:
    taken = [Path(source).expanduser() for source in sources if source]
    for name in filter(None, destinations):
        path = Path(name).expanduser()
        check_writable(path)
        if path.is_dir() or not (path.exists() or path.resolve().parent.is_dir()):
            raise DataError(
                f"'{name}' cannot be written: it is a folder, or its folder is missing."
            )
        for other in taken:
            both_exist = path.exists() and other.exists()
            if path.resolve() == other.resolve() or (both_exist and path.samefile(other)):
                raise DataError(f"Writing '{name}' would overwrite '{other}'. Choose another name.")
        taken.append(path)
