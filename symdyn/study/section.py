"""The outcome of one step, as text, as JSON and as blocks of a page."""

import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.printing import Line, Mathematics, text
from symdyn.report.html import page as html
from symdyn.report.html.page import Html
from symdyn.report.text import number


def wrapped(words: str) -> str:
    return textwrap.fill(" ".join(words.split()), 96, break_on_hyphens=False)


def shown(value: Any) -> str:
    if isinstance(value, sp.Basic | sp.MatrixBase):
        return shown(float(value)) if value.is_number and value.is_extended_real else text(value)
    if isinstance(value, float):
        return number(value, 6)
    return "" if value is None else str(value)


def table_text(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    cells = [[shown(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def plain(value: Any) -> Any:
    """The value in JSON's types. What is not finite is null, and a formula is model text."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, sp.MatrixBase | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, sp.Basic):
        return plain(float(value)) if value.is_number and value.is_extended_real else text(value)
    if isinstance(value, float | np.number | np.bool_):
        return np.asarray(value).item() if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


class Lines(Mathematics):
    """Words and formulas that print as any derived result does."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self._given = list(lines)

    def _lines(self) -> Iterable[Line]:
        return self._given


@dataclass
class Section:
    """`values` are what a published value can stand beside; `details` go to JSON only."""

    title: str
    parts: list[str] = field(default_factory=list)
    blocks: list[Callable[[], Iterable[Html]]] = field(default_factory=list)  # drawn on demand
    values: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def add_words(self, words: str) -> None:
        self.parts.append(wrapped(words))
        self.blocks.append(lambda: [html.paragraph(words)])

    def add_mathematics(self, result: Mathematics) -> None:
        self.parts.append(str(result))
        self.blocks.append(lambda: [html.mathematics(result)])

    def add_table(self, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
        cells = [[x if _is_formula(x) else shown(x) for x in row] for row in rows]
        self.parts.append(table_text(header, cells))
        self.blocks.append(lambda: [html.table(header, cells)])

    def add_figure(self, draw: Callable[[Any], Any], caption: str) -> None:
        self.blocks.append(lambda: [html.figure(draw, caption)])

    def text(self) -> str:
        """Empty for a section that holds only figures."""
        notes = [wrapped(f"Warning: {warning}") for warning in self.warnings]
        heading = f"{self.title}\n{'-' * min(len(self.title), 96)}"
        return "\n\n".join([heading, *self.parts, *notes]) if self.parts else ""

    def html(self) -> Iterator[Html]:
        yield html.heading(self.title)
        yield html.bullets(self.warnings, warning=True)
        for blocks in self.blocks:
            yield from blocks()

    def json(self) -> dict[str, Any]:
        content = {"title": self.title, "values": self.values, **self.details}
        warnings = [*self.details.get("warnings", ()), *self.warnings]
        return plain(content | {"warnings": warnings})  # type: ignore[no-any-return]


def _is_formula(value: Any) -> bool:
    return isinstance(value, sp.Basic) and not value.is_number
