"""The library's entries, read from their declarations."""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

from symdyn.core.errors import ModelError


@dataclass(frozen=True, repr=False)
class Description:
    """An entry: its model text, its source, and the meaning of each state and parameter."""

    name: str
    title: str
    text: str
    citation: str
    meanings: dict[str, str]
    note: str

    def __repr__(self) -> str:
        width = max(map(len, self.meanings))
        meanings = (f"  {symbol:<{width}}  {words}" for symbol, words in self.meanings.items())
        parts = f"{self.name}: {self.title}", self.text, "\n".join(meanings), self.citation
        return "\n\n".join(filter(None, (*parts, self.note)))

    def _repr_html_(self) -> str:
        import sympy as sp

        from symdyn.model import Model
        from symdyn.report.html import page as html

        meanings = ((sp.Symbol(name), words) for name, words in self.meanings.items())
        return html.in_notebook(
            html.paragraph(f"{self.name}: {self.title}"),
            html.mathematics(Model.parse(self.text)),
            html.table(["", "Meaning"], meanings),
            *map(html.paragraph, filter(None, (self.citation, self.note))),
        )


@cache
def _declarations() -> dict[str, Any]:
    path = resources.files("symdyn.models") / "library.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


def names() -> list[str]:
    """The names that `get` and `describe` take."""
    return sorted(_declarations()["models"])


def describe(name: str) -> Description:
    """The source of a model and the meaning of its symbols."""
    if name not in names():
        from symdyn.core.names import suggestion

        raise ModelError(f"The library has no model '{name}'. {suggestion(str(name), names())}")
    entry = _declarations()["models"][name]
    return Description(
        name=name,
        title=entry["title"],
        text=entry["text"].strip(),
        citation=" ".join(_declarations()["sources"][key] for key in entry["sources"]),
        meanings=dict(entry["meanings"]),
        note=entry.get("note", ""),
    )
