"""Rows of a batch, written as they finish so that a killed run can resume.

The file holds one JSON object to a line: a header with a digest of the job, then rows. Each row
carries a digest of its group's data, so a group whose data have changed is fitted again.
"""

import hashlib
import json
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import sympy as sp

from symdyn.core.errors import DataError, ModelError, warn
from symdyn.core.json_trees import to_tree
from symdyn.core.system import System
from symdyn.infer.likelihood.priors import require_text
from symdyn.tables.observations.data import Observations
from symdyn.tables.output.atomic_write import writing

Row = dict[str, Any]
STATISTICS = ("n", "rss", "loglik", "aicc")

_KIND, _FORMAT = "symdyn batch", 2
# All that a model and its options could hold in format 1.
_PARTS_1 = "kind time states rates initial history parameters definitions jumps drivers"
_OPTIONS_1 = "start fixed bounds noise per_group starts method seed engine"


class Checkpoint:
    """`held` gives, by a group's number, any values that are fixed for it alone."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        system: System,
        options: Row,
        names: list[str],
        held: Sequence[Mapping[str, float]],
    ) -> None:
        self._path, self._held = Path(path).expanduser(), held
        require_text(options.get("priors"), "a checkpoint")
        options = {name: value for name, value in options.items() if name != "timeout"}
        given = {name: value for name, value in options.items() if value}
        self._job = _digest(json.dumps(_described([system, given]), sort_keys=True))
        try:
            content = self._path.read_bytes() if self._path.is_file() else b""
        except OSError as error:
            raise DataError(f"'{path}' cannot be read: {error.strerror}.") from None
        if _is_unfinished_header(content):
            content = _header(_FORMAT, self._job) + b"\n"
            self._write(content, "wb")
        header, *entries = map(_parsed, content.lstrip().split(b"\n"))
        self._check(header, {1: _job_in_format_1(system, options), _FORMAT: self._job})
        if not content.endswith(b"\n"):  # cut off in mid-line
            self._write(b"\n")
        rows = ((x, _row(x, names, options.get("derive", ()))) for x in entries)
        self._rows = {str(x.get("data")): row for x, row in rows if row}

    def _check(self, header: Row, jobs: Mapping[int, str | None]) -> None:
        version = header.get("format") if header.get("kind") == _KIND else None
        if isinstance(version, int) and version > _FORMAT:
            raise DataError(
                f"'{self._path}' has format {version}, from a newer symdyn; this one reads up to "
                f"format {_FORMAT}. Update symdyn to resume it."
            )
        if not any(job and (version, header.get("job")) == (x, job) for x, job in jobs.items()):
            raise DataError(
                f"'{self._path}' is not a checkpoint of this model with these options, or its "
                "first line is damaged, so it is left as it is. Give another path, or delete it to "
                "start again."
            )

    def finished(self, parts: Mapping[int, Observations]) -> dict[int, Row]:
        """The rows that the file holds for these groups."""
        sure = {i: row for i, part in parts.items() if (row := self._rows.get(self._key(i, part)))}
        rest = ((i, part) for i, part in parts.items() if i not in sure and not self._held[i])
        rest = ((i, part) for i, part in rest if not part.circumstances)
        old = {i: row for i, part in rest if (row := self._rows.get(_key_in_format_1(part)))}
        if old:
            warn(
                f"An earlier symdyn wrote {len(old)} of the rows taken from '{self._path}'. It did "
                "not record the model's signs, its definitions, or which states jump and when. If "
                "you have changed any of those since, delete the file and fit again."
            )
        return sure | old

    def record(self, finished: Iterable[tuple[int, Observations, Row]]) -> None:
        """A fit that a timeout cut short is left out, so that the next run tries it again."""
        entries = (
            {"group": str(data.groups[0]), "data": self._key(index, data), "row": _described(row)}
            for index, data, row in finished
            if not row.get("is_cut_short")
        )
        self._write("".join(json.dumps(x, allow_nan=False) + "\n" for x in entries).encode())

    def _key(self, index: int, data: Observations) -> str:
        """With the job in it, since the header of a file begun in format 1 tells only part."""
        parts = [self._job, _key_in_format_1(data), str(data.groups[0]), _described(data.clock)]
        parts += sorted(self._held[index].items())
        return _digest(json.dumps(parts + data.circumstances))[:32]

    def _write(self, content: bytes, mode: str = "ab") -> None:
        with writing(self._path), self._path.open(mode) as file:
            file.write(content)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _described(part: Any) -> Any:
    """In strict JSON's types. Fields at their defaults are left out, so a new one breaks no key."""
    if isinstance(part, sp.Basic):
        with suppress(ModelError):
            return to_tree(part)
        return sp.srepr(part)
    if is_dataclass(part):
        held = (
            (field, getattr(part, field.name))
            for field in fields(part)
            if field.compare or field.name == "signed"
        )
        return {x.name: _described(value) for x, value in held if value != x.default}
    if isinstance(part, Mapping):
        return {name: _described(value) for name, value in part.items()}
    if isinstance(part, list | tuple):
        return [_described(item) for item in part]
    return str(part) if isinstance(part, float) and not math.isfinite(part) else part


def _job_in_format_1(system: System, options: Row) -> str | None:
    """None for a job that could not be stated then."""
    then = {name: options.get(name) for name in _OPTIONS_1.split()}
    newer = [name for name in _described(system) if name not in _PARTS_1.split()]
    if newer or any(value for name, value in options.items() if name not in then):
        return None
    return _digest(repr((system.kind, system.states, system.expressions, system.drivers, then)))


def _key_in_format_1(data: Observations) -> str:
    arrays = (data.time, data.value, data.quantity, data.sigma)
    return _digest(repr((data.labels, [None if x is None else x.tolist() for x in arrays])))[:32]


def _header(version: int, job: str) -> bytes:
    return json.dumps({"format": version, "kind": _KIND, "job": job}).encode()


def _is_unfinished_header(content: bytes) -> bool:
    """Whether the file holds only the start of some job's header, as a failed write leaves it."""
    begun = re.search(rb'"job": "([0-9a-f]{0,64})', content[:200])
    job = (begun[1].decode() if begun else "").ljust(64, "0")
    return any(_header(version, job).startswith(content) for version in (1, _FORMAT))


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)  # it takes format 1's Infinity and NaN too
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}


def _row(entry: Row, names: list[str], derived: Iterable[str]) -> Row | None:
    """The row with its numbers read, or None for a damaged one, whose group is fitted again."""
    with suppress(LookupError, TypeError, ValueError, AttributeError, OverflowError):
        stored = entry["row"]
        if isinstance(stored.get("error"), str):
            return {"error": stored["error"]}
        if not all(math.isfinite(stored["values"][name]) for name in names):
            return None
        return {
            **{key: {x: float(stored[key][x]) for x in names} for key in ("values", "stderr")},
            **{name: (int if name == "n" else float)(stored[name]) for name in STATISTICS},
            "derived": {x: [float(stored["derived"][x][i]) for i in (0, 1)] for x in derived},
            "warnings": str.strip(stored["warnings"]),
        }
    return None
