"""A state or a parameter may be named by its symbol, its function or a string."""

import difflib
import math
import operator
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, Generic, TypeVar

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from symdyn.core.errors import ModelError
from symdyn.core.printing import Typeset, named

Value = TypeVar("Value")
_ENTRY = re.compile(r"(.+?)\[\s*([0-9]+(?:\s*,\s*[0-9]+)*)\s*\]('*)")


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


def entry_name(array: str, indices: Iterable[Any]) -> str:
    return f"{array}[{', '.join(map(str, indices))}]"


def split_entry(name: str) -> tuple[str, tuple[int, ...]]:
    """An array's name and the indices; no indices for a plain name. Primes go with the array."""
    if not name.rstrip("'").endswith("]") or not (found := _ENTRY.fullmatch(name)):
        return name, ()
    return found[1] + found[3], tuple(map(int, found[2].split(",")))


def entries_of(key: Any, names: Collection[str]) -> tuple[dict[Any, Any], tuple[int, ...]] | None:
    """If a key stands for several of the names: each at its place, and the array's shape.

    A column or a row is a vector. Entries that a model does not use have no place. Names that come
    with their symbols, as in `System.symbols`, tell the shape that an array was declared with.
    """
    if isinstance(key, sp.MatrixBase | list | tuple):
        return dict(enumerate(key)), tuple(
            n for n in getattr(key, "shape", [len(key)]) if n != 1
        ) or (1,)
    if (name := name_of(key)) in names or not isinstance(
        key, str | sp.MatrixSymbol | sp.IndexedBase
    ):
        return None
    found = {
        split[1]: x
        for x in names
        if x[-1:] in "]'" and (split := split_entry(x))[1] and split[0] == name
    }
    if len({len(indices) for indices in found}) != 1:
        return None
    symbols = names[next(iter(found.values()))] if isinstance(names, Mapping) else None
    declared = symbols[1].args[0] if isinstance(symbols, tuple) and symbols[1:] else key
    stated = getattr(declared, "shape", None)
    if stated is None or not all(sp.S(size).is_Integer for size in stated):
        stated = [1 + max(sizes) for sizes in zip(*found, strict=True)]
    strides = [math.prod(stated[axis + 1 :]) for axis in range(len(stated))]
    places = {
        int(sum(map(operator.mul, indices, strides))): found[indices] for indices in sorted(found)
    }
    return places, tuple(int(size) for size in stated if size != 1) or (1,)


def spelled(key: Any, names: Collection[str]) -> str:
    """The name that a key means: A[0,1] is A[0, 1], and a column's r[2] is r[2, 0]."""
    if (name := name_of(key)) in names or not (split := split_entry(name))[1]:
        return name
    stem, primes = split[0].rstrip("'"), "'" * split[0].count("'")
    forms = (entry_name(stem, indices) + primes for indices in (split[1], (*split[1], 0)))
    is_column = entry_name(stem, (0, 1)) not in names
    return next((x for x in islice(forms, 1 + is_column) if x in names), name)


def spread(key: Any, value: Any, names: Collection[str]) -> list[tuple[Any, Any]]:
    """A key with its value, as a pair for each entry. One value serves all the entries."""
    if (array := entries_of(key, names)) is None:
        return [(key if (name := spelled(key, names)) == name_of(key) else name, value)]
    import numpy as np

    places, shape = array
    for labels in map(list, getattr(value, "axes", ())):  # of a pandas Series or DataFrame
        order = [x for x in (*range(len(labels)), *names) if x in labels]
        if len(order) == len(labels) and order != labels:
            raise ModelError(
                f"The values of '{name_of(key)}' are labelled in another order than its entries. "
                "Put them in order, or pass .to_numpy() if their order is right."
            )
    given = np.array(value.tolist() if hasattr(value, "tolist") else value, dtype=object)
    if given.ndim == 0:
        return [(name, given.item()) for name in places.values()]
    if given.squeeze().shape == shape or given.shape == (math.prod(shape),):
        return [(name, given.flat[place]) for place, name in places.items()]
    if given.squeeze().ndim < 2 and given.size == len(places):
        return list(zip(places.values(), given.flat, strict=True))
    name = "The matrix" if isinstance(key, sp.MatrixBase) else f"'{name_of(key)}'"
    raise ModelError(f"{name} has the shape {shape}, but its values have the shape {given.shape}.")


def is_gap(value: Any) -> bool:
    """Whether it says nothing of its entry."""
    return value is None or value is sp.nan or (isinstance(value, float) and math.isnan(value))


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
    """A read-only mapping with string keys that also answers to symbols, functions and arrays.

    `symbols` gives, by name, what stands for it in formulas. An array takes the entries that the
    mapping lacks from `others`.
    """

    def __init__(
        self,
        items: Mapping[Any, Value] | Iterable[tuple[Any, Value]] = (),
        symbols: Mapping[str, tuple[sp.Basic, ...]] | None = None,
        others: Mapping[str, Value] | None = None,
    ) -> None:
        given = dict(items)
        self._items = {name_of(key): value for key, value in given.items()}
        self._symbols = symbols or {name_of(x): (x,) for x in given if isinstance(x, sp.Basic)}
        self._others = others or {}

    @property
    def by_symbol(self) -> dict[sp.Basic, Value]:
        """A plain dict keyed by the model's own symbols, which SymPy's `subs` takes."""
        items = self._items.items()
        return {
            x: value for name, value in items for x in self._symbols.get(name, [sp.Symbol(name)])
        }

    def __getitem__(self, key: Any) -> Value:
        if type(key) is str and key in self._items:
            return self._items[key]
        known = {**self._others, **self._items}
        if (array := entries_of(key, {x: self._symbols.get(x) for x in known})) is not None:
            return arranged(
                {place: known[x] if x in known else self[x] for place, x in array[0].items()},
                array[1],
            )
        if (name := spelled(key, self._items)) not in self._items:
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

    def _repr_latex_(self) -> str | None:
        lines = (
            (*named(name, self._symbols), *((": ", x) if isinstance(x, str) else (" = ", x)))
            for name, x in self._items.items()
        )
        return Typeset(lines)._repr_latex_() if 0 < len(self) <= 100 else None


def arranged(entries: Mapping[int, Any], shape: tuple[int, ...]) -> Any:
    """A SymPy matrix of formulas, or else a NumPy array. An entry that is not there is NaN."""
    import numpy as np

    first = next(iter(entries.values()))
    if isinstance(first, sp.Basic) and len(shape) <= 2:
        flat = [entries.get(place, sp.nan) for place in range(math.prod(shape))]
        return sp.Matrix(flat).reshape(shape[0], math.prod(shape[1:]))
    found = np.full((math.prod(shape), *np.shape(first)), np.nan)
    found[list(entries)] = list(entries.values())
    return found.reshape(*shape, *np.shape(first))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
