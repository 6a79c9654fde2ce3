"""A quicker `atoms`, since checking a declaration asks it of every equation many times."""

from functools import lru_cache

import sympy as sp


@lru_cache(maxsize=4096)
def _compound_parts(expression: sp.Basic) -> frozenset[sp.Basic]:
    found, waiting = set(), [expression]
    while waiting:
        node = waiting.pop()
        if node.args and node not in found:
            found.add(node)
            waiting += node.args
    return frozenset(found)


def calls_in(expression: sp.Basic, *kinds: type) -> set[sp.Expr]:
    """The parts of the given kinds, such as functions or derivatives, at any depth."""
    return {part for part in _compound_parts(expression) if isinstance(part, kinds)}
