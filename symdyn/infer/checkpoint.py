"""Rows of a batch, written as they finish so that a killed run can resume.

The file holds one JSON object to a line: a header, then rows. Each row carries a digest of its
group's data, so a group whose data have changed is fitted again.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from symdyn.core.errors import DataError
from symdyn.tables.observations import Observations

Row = dict[str, Any]
_KIND, _FORMAT = "symdyn batch", 1


def digest(data: Observations) -> str:
    arrays = (data.time, data.value, data.quantity, data.sigma)
    content = repr((data.labels, [None if x is None else x.tolist() for x in arrays]))
    return hashlib.sha256(content.encode()).hexdigest()[:32]


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], job: str) -> None:
        self._path = Path(path).expanduser()
        header = {"format": _FORMAT, "kind": _KIND, "job": hashlib.sha256(job.encode()).hexdigest()}
        try:
            lines = self._path.read_bytes().split(b"\n") if self._path.exists() else [b""]
        except OSError as error:
            raise DataError(f"'{path}' cannot be read: {error.strerror}.") from None
        if lines == [b""]:
            self._append([header])
        elif _parsed(lines[0]) != header:
            raise DataError(
                f"'{path}' is not a checkpoint of this model with these options, so it is left "
                "as it is. Give another path, or delete it to start again."
            )
        elif lines[-1]:  # cut off in mid-line
            self._append([None])
        entries = filter(None, map(_parsed, lines[1:]))
        self.rows: dict[str, Row] = {
            x["data"]: x["row"] for x in entries if {"data", "row"} <= set(x)
        }

    def record(self, finished: Iterable[tuple[Observations, Row]]) -> None:
        self._append(
            {"group": str(data.groups[0]), "data": digest(data), "row": row}
            for data, row in finished
        )

    def _append(self, entries: Iterable[Mapping[str, Any] | None]) -> None:
        lines = "".join(("" if entry is None else json.dumps(entry)) + "\n" for entry in entries)
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write(lines)
        except OSError as error:
            raise DataError(f"'{self._path}' cannot be written: {error.strerror}.") from None


def _parsed(line: bytes) -> dict[str, Any] | None:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) else None
