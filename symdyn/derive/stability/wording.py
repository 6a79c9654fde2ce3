"""Points and conditions as the parts of a printed line."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean


def _joined(groups: Iterable[Sequence[Any]], separator: str) -> list[Any]:
    return [part for group in groups for part in (separator, *group)][1:]


def place_words(point: Mapping[str, sp.Expr], relations: Sequence[sp.Eq] = ()) -> list[Any]:
    """Such as "I = 0, any S", or "N = 0, X where f(X) = 0"."""
    groups: list[list[Any]] = []
    for name, value in point.items():
        if not (value.is_Symbol and value.name == name):
            groups.append([sp.Symbol(name), " = ", value])
        else:
            groups.append([value] if any(x.has(value) for x in relations) else ["any ", value])
    where = [" where ", *_joined(([x] for x in relations), " and ")] if relations else []
    return _joined(groups, ", ") + where


def condition_words(condition: Boolean) -> list[Any]:
    """With "and" and "or" in words, and two bounds on one symbol as 1 < r < 3."""
    if isinstance(condition, sp.Or):
        return _joined(map(condition_words, condition.args), ", or ")
    parts, groups = list(sp.And.make_args(condition)), []
    limits = [x for x in parts if _is_limit_in_one_case(x)]
    parts = [x for x in parts if x not in limits]
    for low in [x for x in parts if isinstance(x, sp.Gt)]:
        high = next((x for x in parts if isinstance(x, sp.Lt) and x.lhs == low.lhs), None)
        if high is not None:
            groups.append([low.rhs, " < ", high])
            parts = [x for x in parts if x not in (low, high)]
    groups += [["(", *condition_words(x), ")"] if isinstance(x, sp.Or) else [x] for x in parts]
    for limit in limits:
        (bound, case), _ = limit.rhs.args
        free = [" (any ", limit.lhs, " unless ", *condition_words(case), ")"]
        groups.append([sp.Lt(limit.lhs, bound, evaluate=False), *free])
    return _joined(groups, " and ")


def _is_limit_in_one_case(condition: Boolean) -> bool:
    """Such as a delay below a critical value that is infinite otherwise."""
    bound = condition.rhs if isinstance(condition, sp.Lt) else None
    return isinstance(bound, sp.Piecewise) and bound.args[1:] == ((sp.oo, sp.true),)
