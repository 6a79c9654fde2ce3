"""An order for results that does not depend on what the states and parameters are called."""

import math
from collections.abc import Callable, Iterable, Mapping
from hashlib import blake2b
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.derive.stability.dynamics import Dynamics


def by_size(dynamics: Dynamics) -> Callable[[Iterable[sp.Expr]], list[Any]]:
    """A sort key for points: numbers by size, then formulas by their size at typical values.

    A parameter's typical value follows from the places that it has in the equations.
    """
    whole = sp.Tuple(*dynamics.rates, *(delay for delay, _ in dynamics.lagged))
    marks = {x: _digest(i) for i, x in enumerate(dynamics.states)}
    marks |= {x: _digest(i, "past") for _, past in dynamics.lagged for i, x in enumerate(past)}
    known: dict[sp.Symbol, int] = {}

    def role(symbol: sp.Symbol) -> int:
        if symbol not in known:
            known[symbol] = marks.get(symbol) or _shape(whole, {**marks, symbol: 1})
        return known[symbol]

    def size(value: sp.Expr) -> tuple[float, ...]:
        roles = {x: role(x) for x in value.free_symbols}
        if not value.has(AppliedUndef):
            typical = {
                x: sp.Float((0.5 + 1.5 * mark / 2**40) * (-1 if x.is_nonpositive else 1))
                for x, mark in roles.items()
            }
            number = complex(value.xreplace(typical).evalf(15))
            if not math.isnan(abs(number)):
                return bool(roles), float(f"{number.real:.9g}"), number.imag, number.real
        return 2, _shape(value, roles)

    return lambda values: list(map(size, values))


def _shape(node: sp.Basic, marks: Mapping[sp.Symbol, int]) -> int:
    if node.is_Symbol:
        return marks.get(node, 0)
    if not node.args:
        return _digest(str(node))
    parts = [_shape(part, marks) for part in node.args]
    unordered = isinstance(node, sp.Add | sp.Mul | sp.Min | sp.Max | sp.And | sp.Or)
    kind = "" if isinstance(node, AppliedUndef) else type(node).__name__
    return _digest(kind, sorted(parts) if unordered else parts)


def _digest(*parts: Any) -> int:
    return int.from_bytes(blake2b(repr(parts).encode(), digest_size=5).digest(), "big")
