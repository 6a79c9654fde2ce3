"""Models, numbers and assignments as they are typed on a command line."""

import io
import json
import os
import re
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from symdyn import models
from symdyn.core.errors import DataError, ModelError
from symdyn.core.names import suggestion
from symdyn.model import Model
from symdyn.study.spec import read_text
from symdyn.tables.output.atomic_write import write_atomically

# A comma that is followed by a name, with any brackets of its own, and an equals sign.
# One inside a call, as in lognorm(1, scale=2), parts its arguments.
_PAIRS = re.compile(r",(?![^(]*\))(?=(?:[^][,=]|\[[^][=]*\])+=)")


def model_named(given: str) -> Model:
    if given in models.names():
        return models.get(given)
    if os.path.isfile(path := os.path.expanduser(given)):  # Windows' shells leave ~ to programs
        return Model.parse(read_text(Path(path)), name=Path(given).stem)
    if "=" in given:
        return Model.parse(given)
    raise ModelError(
        f"'{given}' is no library model, file or equation. {suggestion(given, models.names())}"
    )


def number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DataError(f"{flag} needs a number, with a decimal point, not '{text}'.") from None


def numbers(text: str, flag: str) -> Any:
    """A number, or an array such as [[1, nan], [0, 2]]."""
    if not text.startswith("["):
        return number(text, flag)
    quoted = re.sub(r"[^][,\s]+", lambda found: json.dumps(number(found[0], flag)), text)
    try:
        return json.loads(quoted)
    except (ValueError, RecursionError):
        raise DataError(f"{flag} takes an array as [1,2] or [[1,2],[3,4]], not '{text}'.") from None


def number_or_text(text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def span(text: str, flag: str) -> tuple[Any, ...]:
    if text.count(":") != 1:
        raise DataError(f"{flag} needs LOW:HIGH, not '{text}'.")
    return tuple(numbers(side.strip(), flag) if side.strip() else None for side in text.split(":"))


def assignments(
    words: Iterable[str], flag: str, read: Callable[[str, str], Any] = numbers
) -> dict[str, Any]:
    """From `a=1 b=2`, or `a=1,b=2`."""
    found = {}
    for pair in (pair for word in words for pair in _PAIRS.split(word)):
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or name in found:
            raise DataError(f"{flag} takes NAME=VALUE, once for each name, not '{pair}'.")
        found[name] = read(value, flag)
    return found


def check_figure_path(path: str | None) -> None:
    if path and Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise DataError(f"--plot writes .png, .pdf or .svg, which '{path}' is not.")


def log_scales(options: Namespace) -> Any:
    """The `log` of a figure."""
    return "x" * options.log_x + "y" * options.log or False


def write_figure(path: str, draw: Callable[[Any], Any], dpi: int = 300) -> None:
    from matplotlib.figure import Figure

    figure, image = Figure(), io.BytesIO()
    draw(figure)
    figure.savefig(image, format=Path(path).suffix[1:].lower(), dpi=dpi)
    write_atomically(path, image.getvalue())
