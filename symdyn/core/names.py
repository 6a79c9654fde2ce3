"""A state or a parameter may be named by its symbol, its function or a string."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Generic, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from symdyn.core.errors import ModelError

Value = TypeVar("Value")


def name_of(key: Any) -> str:
    """The name of a string, a symbol, a function `N`, its value `N(t)` or its derivative."""
    if isinstance(key, str):
        return key.strip()
    if isinstance(key, sp.Symbol | UndefinedFunction | AppliedUndef):
        return str(key.name)
    if isinstance(key, sp.Derivative) and isinstance(key.expr, AppliedUndef):
        return str(key.expr.name) + "'" * int(key.derivative_count)
    if isinstance(key, sp.Subs):  # x'(0), as dsolve takes it
        return name_of(key.expr)
    return str(key)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    by_folded = {other.casefold(): other for other in names}
    near = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    if not names:
        return "There are none."
    return f"Choose from: {', '.join(names[:40])}{', ...' if len(names) > 40 else ''}."


def natural_order(name: str) -> tuple[list[Any], str]:
    """A sort key under which b2 comes before b10."""
    parts = re.split(r"([0-9]{1,9})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


class UnknownName(ModelError, KeyError):
    """A failed look-up by name; also a KeyError, as mappings promise."""

    __str__ = ModelError.__str__


class ByName(Mapping[Any, Value], Generic[Value]):
    """A read-only mapping with string keys that also answers to symbols and functions."""

    def __init__(self, items: Mapping[Any, Value] | Iterable[tuple[Any, Value]] = ()) -> None:
        self._items = {name_of(key): value for key, value in dict(items).items()}

    def __getitem__(self, key: Any) -> Value:
        name = name_of(key)
        if name not in self._items:
            raise UnknownName(f"There is no '{name}' here. {suggestion(name, self._items)}")
        return self._items[name]

    def __contains__(self, key: object) -> bool:
        return name_of(key) in self._items

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
