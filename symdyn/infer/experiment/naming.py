"""The full names of a fit's parameters, and every way in which a user may refer to them."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import sympy as sp

from symdyn.core.errors import ModelError
from symdyn.core.names import (
    ByName,
    UnknownName,
    entries_of,
    is_gap,
    name_of,
    spelled,
    split_entry,
    spread,
    suggestion,
)
from symdyn.core.system import System
from symdyn.core.values import checked_value, sign_of

Range = tuple[float, float]


class Naming:
    """A parameter has its own name, or one for each group: `K[St. Paul]`, `A[0, 1][St. Paul]`."""

    def __init__(self, system: System, groups: Sequence[str], per_group: Any = ()) -> None:
        self.system, self.groups = system, tuple(groups)
        several = isinstance(per_group, Iterable) and not isinstance(per_group, str | sp.Basic)
        listed = per_group if several else [] if per_group is None else [per_group]
        keys = (entry for key in listed for entry, _ in spread(key, None, system.symbols))
        self.per_group = tuple(dict.fromkeys(system.parameter(key).name for key in keys))
        self.symbols = {name: p for p in system.parameters for name in self.names_of(p)}

    def names_of(self, parameter: sp.Symbol) -> list[str]:
        if parameter.name not in self.per_group:
            return [parameter.name]
        return [f"{parameter.name}[{group}]" for group in self.groups]

    def name_in(self, parameter: sp.Symbol, group: int) -> str:
        is_own = parameter.name in self.per_group
        return f"{parameter.name}[{self.groups[group]}]" if is_own else str(parameter.name)

    def expand(
        self, given: Any, option: str, held: Collection[str] = ()
    ) -> Iterator[tuple[str, Any]]:
        """A user's mapping by full name. A per-group entry serves all groups, or maps them.

        Arrays come first, so that a single entry overrides its array. They say nothing of the
        entries that are NaN or `held`.
        """
        if given is None:
            return
        if not hasattr(given, "items"):
            raise ModelError(f"Give {option} by name, as in {option}={{'K': ...}}.")
        singles = []
        for key, value in given.items():
            if name_of(key) in self.symbols or entries_of(key, self.system.symbols) is None:
                singles.append((key, value))
                continue
            for entry, part in self._entries(key, value, option == "bounds"):
                yield from (x for x in self._named(entry, part) if x[0] not in held)
        for key, value in singles:
            yield from self._named(key, value)

    def _entries(self, key: Any, value: Any, is_pair: bool) -> list[tuple[Any, Any]]:
        if isinstance(value, Mapping):
            parts = ((group, self._entries(key, x, is_pair)) for group, x in value.items())
            return [(entry, {group: x}) for group, entries in parts for entry, x in entries]
        if not is_pair:
            return [x for x in spread(key, value, self.system.symbols) if not is_gap(x[1])]
        sides = _pair(name_of(key), value)
        is_square = all(hasattr(side, "__len__") and len(side) == 2 for side in sides)
        if is_square and (not isinstance(sides, tuple) or isinstance(sides[0], tuple)):
            raise ModelError(
                f"The bounds of '{name_of(key)}' could be a pair for each entry, or its lows and "
                "its highs. Write ([low, low], [high, high]), or name each entry."
            )
        low, high = (dict(self._entries(key, side, False)) for side in sides)
        return [(entry, (low.get(entry), high.get(entry))) for entry in low | high]

    def _named(self, key: Any, value: Any) -> Iterator[tuple[str, Any]]:
        name = name_of(key)
        if name in self.symbols and not isinstance(value, Mapping):
            yield name, value
        elif (meant := self.with_group(name)) != name:
            yield from self._named(meant, value)
        elif any(name.startswith(f"{own}[") for own in self.per_group):
            hint = suggestion(name, self.symbols)
            raise ModelError(f"'{name}' names no group of the data. {hint}")
        elif isinstance(value, Mapping):
            if (name := self.system.parameter(key).name) not in self.per_group:
                raise ModelError(f"'{name}' is given by group, but is not in per_group.")
            for group, part in value.items():
                yield from self._named(f"{name}[{group}]", part)
        else:
            yield from ((x, value) for x in self.names_of(self.system.parameter(key)))

    def with_group(self, name: str) -> str:
        """A[0,1][St. Paul] as it is spelled here; any other name as it is."""
        entry, seam, group = name.partition("][")
        return f"{spelled(entry + ']', self.system.symbols)}[{group}" if seam else name

    def values_of(self, given: Any, option: str) -> dict[str, float]:
        """NaN for one entry takes back what its array said."""
        values = dict(self.expand(given, option))
        return {
            name: checked_value(self.symbols[name], x)
            for name, x in values.items()
            if not (is_gap(x) and split_entry(self.symbols[name].name)[1])
        }

    def ranges_of(self, given: Any, held: Collection[str] = ()) -> dict[str, Range]:
        return {name: self._range(name, x) for name, x in self.expand(given, "bounds", held)}

    def _range(self, name: str, pair: Any) -> Range:
        parameter = self.symbols[name]
        low, high = (
            edge if side is None or side == endless else checked_value(parameter, side)
            for side, edge, endless in zip(
                _pair(name, pair), domain_of(parameter), (-math.inf, math.inf), strict=True
            )
        )
        if low >= high:
            raise ModelError(
                f"The bounds of '{name}' leave no room: {low:g} to {high:g}. Give (low, high), or "
                "hold it at one value with fixed=."
            )
        return low, high


class ByFullName(ByName[float]):
    """Numbers by full name. What differs by group has no one value, and neither has its array."""

    def __init__(
        self,
        items: Iterable[tuple[str, float]],
        system: System,
        held: Mapping[str, float],
        per_group: Collection[str] = (),
    ) -> None:
        super().__init__(items, system.symbols, held)
        self._per_group = per_group

    def __getitem__(self, key: Any) -> float:
        if self._per_group and key not in self:
            for entry, _ in spread(key, None, self._symbols):
                if (name := name_of(entry)) in self._per_group:
                    example = next((x for x in self if x.startswith(f"{name}[")), f"{name}[...]")
                    raise UnknownName(
                        f"'{name}' differs by group. Name one, as in '{example}', or use "
                        "fit.params(group)."
                    )
        return super().__getitem__(key)


def domain_of(parameter: sp.Symbol) -> Range:
    sign = sign_of(parameter)
    return 0.0 if sign > 0 else -math.inf, 0.0 if sign < 0 else math.inf


def _pair(name: str, pair: Any) -> Any:
    if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise ModelError(f"The bounds of '{name}' are a pair (low, high), not {pair!r}.")
    return pair
