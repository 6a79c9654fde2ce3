"""Writing to the terminal, and checking a destination before the work that fills it."""

import json
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from symdyn.core.errors import DataError

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # a file's text must not steer the terminal


def _write(text: str, stream: TextIO) -> None:
    encoding, text = stream.encoding or "utf-8", _CONTROL.sub("", text)
    if not "±".encode(encoding, "ignore"):
        text = text.replace("±", "+/-")
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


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
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise DataError(
                f"'{name}' cannot be written: it is a folder, or its folder is missing."
            )
        for other in taken:
            both_exist = path.exists() and other.exists()
            if path.resolve() == other.resolve() or (both_exist and path.samefile(other)):
                raise DataError(f"Writing '{name}' would overwrite '{other}'. Choose another name.")
        taken.append(path)
