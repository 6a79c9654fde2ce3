"""A quicker `atoms`, since checking a declaration asks it of every equation many times."""

from functools import lru_cache

import sympy as sp


@lru_cache(maxsize=4096)
def _compound_parts(expression: sp.Basic) -> dict[type, set[sp.Basic]]:
    """By their type."""
    found, waiting = dict[type, set[sp.Basic]](), [expression]
    while waiting:
        node = waiting.pop()
        if node.args and node not in (alike := found.setdefault(type(node), set())):
            alike.add(node)
            waiting += node.args
    return found


def calls_in(expression: sp.Basic, *kinds: type) -> set[sp.Expr]:
    """The parts of the given kinds, such as functions or derivatives, at any depth."""
    parts = _compound_parts(expression).items()
    return {part for kind, alike in parts if issubclass(kind, kinds) for part in alike}
