"""A spec, read and checked. Specs are untrusted: reading one runs nothing that it holds."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from symdyn import datasets, models
from symdyn.core.errors import DataError, SymdynError
from symdyn.core.names import suggestion
from symdyn.model import Model
from symdyn.study import schema
from symdyn.study.shipped import shipped
from symdyn.tables.read import read_table

MAX_BYTES = 2_000_000
_MAX_KEY_PARTS = 50  # tomllib takes quadratic time over a dotted key
_LONG_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{_MAX_KEY_PARTS}}}"""
)


@dataclass(frozen=True)
class Spec:
    title: str
    source: str
    note: str
    models: dict[str, Model]
    data: dict[str, pd.DataFrame]
    steps: list[dict[str, Any]]
    files: list[Path]  # that its data were read from


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the spec an error arose."""
    try:
        yield
    except SymdynError as error:
        error.args = (f"{place}: {error}",)
        raise


def read_text(path: Path) -> str:
    """A small text file, as editors on any system save it."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"'{path}' cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise DataError(f"'{path}' is larger than {MAX_BYTES:,} bytes, which is the limit.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise DataError(f"'{path}' is not UTF-8 text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_spec(name_or_path: str) -> Spec:
    path, known = Path(os.path.expanduser(name_or_path)), shipped()
    if not path.is_file() and name_or_path in known:
        path = known[name_or_path]
    elif not path.exists():
        hint = suggestion(name_or_path, known)
        raise DataError(f"'{name_or_path}' is neither a file nor a shipped spec. {hint}")
    text = read_text(path)
    with within(path.name):
        return parse_spec(text, path)


def parse_spec(text: str, path: Path) -> Spec:
    if _LONG_KEY.search(text):
        raise DataError(f"A key has more than {_MAX_KEY_PARTS} parts, which is the limit.")
    try:
        content = tomllib.loads(text)
        schema.check(content)
    except RecursionError:
        raise DataError("Its nesting is past the limit.") from None
    except DataError:
        raise
    except ValueError as error:
        raise DataError(f"It is not valid TOML: {error}.") from None
    data = content.get("data", {})
    return Spec(
        content.get("title", path.stem),
        content.get("source", ""),
        content.get("note", ""),
        {name: _model(name, entry) for name, entry in content.get("models", {}).items()},
        {name: _data(name, entry, path.parent) for name, entry in data.items()},
        content["steps"],
        [path.parent / entry["file"] for entry in data.values() if "file" in entry],
    )


def _model(name: str, entry: dict[str, Any]) -> Model:
    with within(f"[models.{name}]"):
        text = models.describe(entry["library"]).text if "library" in entry else entry["equations"]
        model = Model.parse(text, name=name)
        return model.subs(entry["subs"]) if "subs" in entry else model


def _data(name: str, entry: dict[str, Any], folder: Path) -> pd.DataFrame:
    with within(f"[data.{name}]"):
        if "file" in entry:
            options = {key: value for key, value in entry.items() if key != "file"}
            return read_table(_beside(folder, entry["file"]), keep_text=True, **options)
        if len(entry) > 1:
            raise DataError("Options for reading apply only to a file.")
        if "dataset" in entry:
            return datasets.load(entry["dataset"])
        if len({len(column) for column in entry["columns"].values()}) != 1:
            raise DataError("Its columns must be of one length. Write a gap as nan.")
        return pd.DataFrame(entry["columns"])


def _beside(folder: Path, name: str) -> Path:
    """A spec from a stranger must not pull the reader's other files into a report."""
    with suppress(OSError, ValueError):
        # Merely to look at \\host\share makes Windows sign in there.
        if Path(name).drive.casefold() in ("", folder.absolute().drive.casefold()):
            path = (folder / name).resolve()
            if path.is_relative_to(folder.resolve()) and path.is_file():
                return path
    raise DataError(f"'{name}' is not a file in the spec's own folder or below it. Put it there.")
