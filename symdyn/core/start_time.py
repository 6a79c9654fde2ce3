"""A model may start at a stated time. Below the public faces, time counts from that start."""

import math
from collections.abc import Collection
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.limits import build

_PARTS = math.lcm(24 * 60, 7, 52, 365)  # of a unit of time: months, weeks, days, hours, minutes


def shifted(expression: Any, time: sp.Symbol, by: sp.Expr, series: Collection[str]) -> Any:
    """The expression on a clock that reads `by` less. The named functions of time move with it."""

    def instant(when: sp.Expr) -> sp.Expr:
        return time - moved(time - when)  # through the delay, so that a constant one stays exact

    def is_series(node: sp.Basic) -> bool:
        return isinstance(node, AppliedUndef) and node.name in series and len(node.args) == 1

    def moved(node: sp.Basic) -> sp.Basic:
        if node == time:
            return time + by
        if is_series(node):
            return node.func(instant(node.args[0]))
        if isinstance(node, sp.Derivative):
            return sp.Derivative(moved(node.expr), *node.variable_count)
        if isinstance(node, sp.Subs) and any(map(is_series, node.expr.args)):
            return sp.Subs(node.expr, node.variables, [*map(instant, node.point)])
        if isinstance(node, sp.Eq) and node.lhs == time:
            return sp.Eq(time, moved(node.rhs) - by)
        if (parts := tuple(map(moved, node.args))) == node.args:
            return node
        return build(sp.exp, parts) if isinstance(node, sp.exp) else node.func(*parts)

    return moved(expression) if by else expression


def elapsed(time: float, start: float) -> float:
    """The difference as it would be typed: 1990.7 less 1990 is 0.7, not 0.70000000000005, and
    1990 + 2/12 less 1990 is 2/12.

    Otherwise rounding would decide whether a count at the time of a jump comes before or after it.
    """
    if not start or not math.isfinite(time):
        return time - start
    size = max(abs(time), abs(start))
    fraction = round((time - start) % 1 * _PARTS)
    digits = 14 - math.floor(math.log10(size))  # a spreadsheet writes no more
    slack = 2 * math.ulp(size) + 10.0**-digits / 2
    if abs((time - start) % 1 * _PARTS - fraction) <= slack * _PARTS < 1e-3:
        return (math.floor(time - start) * _PARTS + fraction) / _PARTS
    return round(time - start, digits)


def since(times: Any, start: float) -> Any:
    """`elapsed` for an array."""
    import numpy as np

    plain = times - start
    if not start or (plain == np.rint(plain)).all():
        return plain
    return np.vectorize(elapsed, otypes=[float])(times, start)
