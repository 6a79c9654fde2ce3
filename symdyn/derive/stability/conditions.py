"""Inequalities, reduced to what a person would write."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.derive.stability.algebra import Mask, coefficients, opaque_parts, rounded, tidy
from symdyn.derive.stability.signs import Facts, sign, simplicity, split_sign
from symdyn.derive.time_limit import attempt

_SECONDS = 3.0
_MAX_SPLITS = 6
_MAX_SPLITS_UNSIGNED = 2  # where several symbols have either sign, few cases can be ruled out


def all_positive(expressions: Iterable[sp.Expr], given: Facts = ()) -> Boolean:
    """The condition that every expression is positive, where those `given` are."""
    listed = [sp.S(expression) for expression in expressions]
    reduced = attempt(_SECONDS, _reduced, listed, given)
    return sp.And(*(sp.Gt(x, 0) for x in listed)) if reduced is None else reduced


def margins(condition: Boolean) -> Facts:
    """The expressions that a conjunction of inequalities makes positive."""
    found = (part.gts - part.lts for part in sp.And.make_args(condition) if _is_inequality(part))
    return as_facts(found)


def as_facts(expressions: Iterable[sp.Expr]) -> Facts:
    splits = (split_sign(expression) for expression in expressions)
    return tuple(dict.fromkeys(known * sp.Mul(*rest) for known, rest in splits if rest))


def simplified(condition: Boolean) -> Boolean:
    """The same condition without what the signs of the parameters already settle."""
    parts = sp.And.make_args(condition)
    gaps = {part: part.gts - part.lts for part in parts if _is_inequality(part)}
    strict = all_positive(gap for part, gap in gaps.items() if part.rel_op in "<>")
    weak = [gap for part, gap in gaps.items() if part.rel_op not in "<>" and sign(gap) != 0]
    others = (part for part in parts if part not in gaps)
    return sp.And(strict, closed(all_positive(weak, margins(strict))), *others)


def closed(condition: Boolean) -> Boolean:
    """The condition with its borders included."""
    return condition.replace(sp.Gt, sp.Ge).replace(sp.Lt, sp.Le)


def _is_inequality(condition: Boolean) -> bool:
    return isinstance(condition, sp.Gt | sp.Ge | sp.Lt | sp.Le)


def _reduced(expressions: list[sp.Expr], given: Facts) -> Boolean:
    splits = [split_sign(expression, given) for expression in expressions]
    if any(known <= 0 and not rest for known, rest in splits):
        return sp.false
    products = [known * sp.Mul(*rest) for known, rest in splits if rest]
    if not products:
        return sp.true
    symbols = sp.Tuple(*products).free_symbols
    if len(symbols) == 1 and not any(map(opaque_parts, products)):
        alike = [x for x in given if x.free_symbols == symbols and not opaque_parts(x)]
        return _intervals(products, alike, *symbols)
    unsigned = sum(not (x.is_nonnegative or x.is_nonpositive) for x in symbols)
    open_factors = len({factor for _, rest in splits for factor in rest})
    if open_factors > (_MAX_SPLITS if unsigned < 3 else _MAX_SPLITS_UNSIGNED):
        return sp.And(*map(_inequality, products))
    cases = (_essential(case, given) for case in _cases(products, given))
    return sp.Or(*(sp.And(*map(_inequality, case)) for case in cases if case is not None))


def _cases(products: Sequence[sp.Expr], facts: Facts) -> list[Facts]:
    """The choices of signs for the factors that make every product positive."""
    splits = [split_sign(product, facts) for product in products]
    if any(known <= 0 and not rest for known, rest in splits):
        return []
    pending = [(known, rest) for known, rest in splits if rest]
    if not pending:
        return [()]
    known, rest = min(pending, key=lambda split: (len(split[1]) > 1, simplicity(split[1][0])))
    choices = [known * rest[0]] if len(rest) == 1 else [rest[0], -rest[0]]
    return [(fact, *case) for fact in choices for case in _cases(products, (*facts, fact))]


def _essential(case: Facts, given: Facts) -> Facts | None:
    """The case without what the rest of it implies; None if it contradicts itself."""
    for fact in sorted(case, key=simplicity, reverse=True):
        others = tuple(other for other in case if other != fact)
        implied = sign(fact, (*given, *others))
        if implied == -1:
            return None
        if implied == 1:
            case = others
    return case


def _intervals(products: list[sp.Expr], given: list[sp.Expr], symbol: sp.Symbol) -> Boolean:
    roots = {root for x in (*products, *given) for root in sp.Poly(x, symbol).real_roots()}
    low = sp.S.Zero if symbol.is_nonnegative else -sp.oo
    high = sp.S.Zero if symbol.is_nonpositive else sp.oo
    edges = {root.evalf(30): root for root in roots}
    ends = [low, *sorted(edge for edge in edges if low < edge < high), high]

    def holds(polynomials: list[sp.Expr], left: sp.Expr, right: sp.Expr) -> bool:
        if left.is_finite and right.is_finite:
            inside = (left + right) / 2
        else:
            inside = 2 * abs(left) + 1 if left.is_finite else -2 * abs(right) - 1
        place = sp.Rational(inside) if inside.is_finite else sp.S.Zero
        return all(x.xreplace({symbol: place}) > 0 for x in polynomials)

    def bound(relation: type, edge: sp.Expr) -> Boolean:
        if edge in (low, high):
            return sp.true
        return relation(symbol, edge.evalf(15) if edges[edge].has(sp.CRootOf) else edges[edge])

    possible = [cell for cell in pairwise(ends) if holds(given, *cell)]
    cells = [cell for cell in possible if holds(products, *cell)]
    if cells == possible:
        return sp.true
    return sp.Or(*(bound(sp.Gt, left) & bound(sp.Lt, right) for left, right in cells))


def _inequality(positive: sp.Expr) -> Boolean:
    """`positive > 0`, with no minus signs, and solved for a symbol where one stands out."""
    mask = Mask()
    terms = [mask.show(term) for term in sp.Add.make_args(sp.expand(mask.hide(positive)))]
    if rounded(positive) != positive:  # long whole numbers are the remains of decimals
        largest = max(abs(term.as_coeff_Mul()[0]) for term in terms)
        terms = [term / largest for term in terms]
    above = sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    below = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
    for subject in _subjects(above, below):
        linear = coefficients(above - below, subject)
        if linear is not None and len(linear) == 2 and (rising := sign(linear[0])):
            return (sp.Gt if rising > 0 else sp.Lt)(subject, tidy(-linear[1] / linear[0]))
    return sp.Lt(tidy(below), above) if above.is_number else sp.Gt(tidy(above), tidy(below))


def _subjects(above: sp.Expr, below: sp.Expr) -> list[sp.Expr]:
    """The symbols of either sign, such as a free state, then any that makes up a whole side."""
    symbols = sorted((above - below).free_symbols, key=sp.default_sort_key)
    alone = [side.as_coeff_Mul()[1] for side in (above, below)]
    unsigned = [x for x in symbols if not (x.is_nonnegative or x.is_nonpositive)]
    return [*unsigned, *(x for x in symbols if x in alone or len(symbols) == 1)]
