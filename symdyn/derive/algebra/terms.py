"""Expressions as sums over one variable, leaving the coefficients as they were written."""

from collections import defaultdict
from collections.abc import Callable

import sympy as sp

from symdyn.derive.algebra.effort import spend_on

Terms = dict[sp.Expr, sp.Expr]
Values = dict[sp.Symbol, sp.Expr]

_HIGHEST_EXPANDED_POWER = 8


def terms(expression: sp.Expr, x: sp.Symbol) -> Terms:
    """The coefficient of each distinct function of x, once products are multiplied out."""
    return {shape: weight for shape, weight in _terms(expression, x).items() if not is_zero(weight)}


def is_zero(expression: sp.Expr) -> bool:
    """Whether the terms of a sum cancel."""
    if not expression.is_Add:
        return bool(expression == 0)
    return bool(sp.expand(expression.as_numer_denom()[0]) == 0)


def _terms(expression: sp.Expr, x: sp.Symbol) -> Terms:
    if not expression.has(x):
        return {sp.S.One: expression}
    if expression.is_Add:
        total: Terms = defaultdict(lambda: sp.S.Zero)
        for part in expression.args:
            for shape, weight in _terms(part, x).items():
                total[shape] += weight
        return total
    if expression.is_Mul:
        return _product([_terms(factor, x) for factor in expression.args], x)
    base, power = expression.as_base_exp()
    if not base.has(x):
        parts = dict(_terms(power, x))
        constant = parts.pop(sp.S.One, sp.S.Zero)
        return {merged(base ** total_of(parts), x): base**constant}
    if base.is_Add and power.is_Integer and 1 < power <= _HIGHEST_EXPANDED_POWER:
        return _product([_terms(base, x)] * int(power), x)
    if base.is_Mul and not power.has(x):
        weight, shape = base.as_independent(x)
        if weight.is_positive or shape.is_positive:
            return {shape**power: weight**power}
    return {expression: sp.S.One}


def _product(factors: list[Terms], x: sp.Symbol) -> Terms:
    result: Terms = {sp.S.One: sp.S.One}
    for factor in factors:
        earlier, result = result, defaultdict(lambda: sp.S.Zero)
        for left, first in earlier.items():
            for right, second in factor.items():
                result[merged(left * right, x)] += first * second
    return result


def total_of(parts: Terms) -> sp.Expr:
    return sp.Add(*(weight * shape for shape, weight in parts.items()))


def merged(product: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """The product with the powers of each base added up."""
    powers: Terms = defaultdict(lambda: sp.S.Zero)
    for base, power in powers_in(product):
        powers[base] += power
    return sp.Mul(*(base ** _gathered(power, x) for base, power in powers.items()))


def _gathered(power: sp.Expr, x: sp.Symbol) -> sp.Expr:
    if power.is_Atom:
        return power
    return total_of({shape: factored(weight) for shape, weight in _terms(power, x).items()})


def factored(expression: sp.Expr) -> sp.Expr:
    """The expression in factors, with whatever is not a rational function left whole."""
    if not expression.has(sp.Add):
        return expression
    spend_on(expression)
    return as_rational_function(sp.factor, expression)


def as_rational_function(step: Callable[[sp.Expr], sp.Expr], expression: sp.Expr) -> sp.Expr:
    """The step applied with a symbol standing for each part that is not a rational function."""
    whole = {
        node: sp.Dummy()
        for node in sorted(expression.atoms(sp.Pow, sp.Function), key=sp.default_sort_key)
        if not (node.is_Pow and node.exp.is_Integer)
    }
    back = {dummy: node for node, dummy in whole.items()}
    return step(expression.xreplace(whole)).xreplace(back)


def powers_in(product: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """The base and exponent of each factor."""
    return [factor.as_base_exp() for factor in sp.Mul.make_args(product)]


def powers_of(expression: sp.Expr, x: sp.Symbol) -> Terms | None:
    """The coefficient of each power of x, if the expression is a sum of powers."""
    positive = sp.Dummy(positive=True)
    found = {}
    for shape, weight in terms(expression.xreplace({x: positive}), positive).items():
        base, power = (positive, sp.S.Zero) if shape == 1 else shape.as_base_exp()
        if base != positive or power.has(positive):
            return None
        found[power] = weight
    return found


def polynomial(expression: sp.Expr, x: sp.Symbol, degree: int) -> list[sp.Expr] | None:
    """The coefficients from the constant up, if this is a polynomial of at most that degree."""
    found = powers_of(expression, x)
    if found is None or not set(found) <= set(map(sp.Integer, range(degree + 1))):
        return None
    return [found.get(sp.Integer(power), sp.S.Zero) for power in range(degree + 1)]


def linear_root(expression: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """The x at which this is 0, if it is a sloping line."""
    line = polynomial(expression, x, 1)
    return factored(-line[0] / line[1]) if line and line[1] != 0 else None


def linear_parts(rates: list[sp.Expr], states: list[sp.Symbol]) -> tuple[sp.Matrix, ...] | None:
    """The matrix A and the vector b of rates that are A x + b."""
    rows = []
    for rate in rates:
        rows.append([rate.diff(state) for state in states])
        if any(slope.has(*states) for slope in rows[-1]):
            return None
    return sp.Matrix(rows), sp.Matrix(rates).xreplace(dict.fromkeys(states, sp.S.Zero))


def exponential(power: sp.Expr) -> sp.Expr:
    """exp(power), with exp(c log b) written as b^c."""
    logarithms = {node: sp.Dummy() for node in power.atoms(sp.log)}
    rest, result = power.xreplace(logarithms), sp.S.One
    for logarithm, dummy in logarithms.items():
        weight = rest.diff(dummy)
        if weight != 0 and not weight.has(*logarithms.values()):
            result *= logarithm.args[0] ** factored(weight)
            rest = rest.xreplace({dummy: sp.S.Zero})
    return result * sp.exp(rest.xreplace({dummy: node for node, dummy in logarithms.items()}))


def with_powers(expression: sp.Expr) -> sp.Expr:
    return expression.replace(sp.exp, exponential)


def separated(expression: sp.Expr, x: sp.Symbol, y: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """A factor free of y and one free of x, whose product is the expression."""
    for form in (lambda: expression, lambda: factored(sp.expand_power_exp(expression))):
        first, second = form().as_independent(y, as_Add=False)
        if not second.has(x):
            return first, second
    return None


def sign_of(expression: sp.Expr) -> int | None:
    """1, -1 or 0 if that is the sign for all values of the symbols."""
    for form in (lambda: expression, lambda: factored(expression)):
        value = form()
        if value.is_positive or value.is_negative or value == 0:
            return 0 if value == 0 else 1 if value.is_positive else -1
    signs = [_sign_of_factor(factor) for factor in sp.Mul.make_args(value)]
    return None if None in signs else int(sp.prod(signs))


def _sign_of_factor(factor: sp.Expr) -> int | None:
    """Beyond what SymPy sees: a quadratic with no real root keeps its sign."""
    if factor.is_positive or factor.is_negative:
        return 1 if factor.is_positive else -1
    roots = [node for node in factor.atoms(sp.Pow) if node.exp == sp.S.Half]
    real = {root: sp.Dummy(positive=True) for root in roots if sign_of(root.base) == 1}
    if real:
        return sign_of(factor.xreplace(real))
    if factor.is_Add and len(factor.args) <= 12 and factor.is_polynomial():
        for x in factor.free_symbols:
            c, b, a = polynomial(factor, x, 2) or (0, 0, sp.S.Zero)
            if (a.is_positive or a.is_negative) and sp.expand(b**2 - 4 * a * c).is_negative:
                return 1 if a.is_positive else -1
    return None


def is_defined(expression: sp.Basic) -> bool:
    return not expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo)
