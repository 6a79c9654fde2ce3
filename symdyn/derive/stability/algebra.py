"""Factoring, evaluating and testing for zero, with costs that stay predictable."""

import math
import random
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import chain

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import warn
from symdyn.derive.time_limit import TimeUp, attempt, within

DIGITS = 50  # of roots that have no formula, which are then carried as fractions
_LONG = 10**6  # a fraction with a larger denominator reads better as a decimal
_STEEP = 50  # a power whose binomials have long factors that say nothing
_LIMIT_SECONDS = 4.0

Point = Mapping[sp.Symbol, sp.Expr]


def is_root(node: sp.Basic) -> bool:
    return bool(node.is_Pow and not node.exp.is_integer)


class Mask:
    """Hides all but sums, products and whole powers behind symbols.

    Left alone, SymPy would read exp(0.1234 x) as a polynomial of degree 617.
    """

    def __init__(self) -> None:
        self.hidden: dict[sp.Expr, sp.Dummy] = {}

    def hide(self, node: sp.Expr) -> sp.Expr:
        if node.is_Symbol or node.is_Rational:
            return node
        if node.is_Float:
            return sp.Rational(node)
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return node.func(*map(self.hide, node.args))
        if node.is_Pow and node.exp.is_Rational and node.exp.q == 2:
            return self._symbol(sp.Pow(node.base, sp.S.Half, evaluate=False)) ** node.exp.p
        return self._symbol(node)

    def _symbol(self, node: sp.Expr) -> sp.Dummy:
        if node not in self.hidden:
            positive = is_root(node) or isinstance(node, sp.exp | sp.acos) or node.is_positive
            positive = positive or (isinstance(node, sp.LambertW) and node.args[0].is_positive)
            self.hidden[node] = sp.Dummy(positive=True) if positive else sp.Dummy(real=True)
        return self.hidden[node]

    def show(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace({symbol: node for node, symbol in self.hidden.items()})


@lru_cache(maxsize=4096)
def factors(expression: sp.Expr) -> tuple[tuple[sp.Expr, int], ...]:
    """The irreducible factors, constants included; those of the denominator count negative."""
    mask = Mask()
    hidden = mask.hide(expression)
    if any(node.is_Pow and node.exp == sp.S.Half for node in mask.hidden):
        # Multiplied out, the squares of square roots dissolve; but a product would not come back.
        if expression.is_Mul:
            return _merged(factors(part) for part in expression.args)
        if expression.is_Pow and expression.exp.is_Integer:
            return tuple((x, k * int(expression.exp)) for x, k in factors(expression.base))
        top, bottom = (mask.show(sp.expand(x)) for x in sp.together(hidden).as_numer_denom())
        hidden = mask.hide(top) / mask.hide(bottom)
    powers = (factor.as_base_exp() for factor in sp.Mul.make_args(_factored(hidden)))
    return tuple((mask.show(base), int(power)) for base, power in powers)


def _merged(groups: Iterable[Iterable[tuple[sp.Expr, int]]]) -> tuple[tuple[sp.Expr, int], ...]:
    powers: Counter[sp.Expr] = Counter()
    for base, power in chain(*groups):
        powers[base] += power
    return tuple((base, power) for base, power in powers.items() if power)


def _factored(fraction: sp.Expr) -> sp.Expr:
    """Factoring in several variables takes minutes with huge coefficients, or for K^300 - N^300."""
    is_long = any(map(_is_long, fraction.atoms(sp.Rational)))
    is_steep = any(abs(x.exp) > _STEEP for x in fraction.atoms(sp.Pow))
    if not is_steep and (len(fraction.free_symbols) < 2 or not is_long):
        return sp.factor(fraction)
    product = []
    for part in sp.Mul.make_args(sp.together(fraction)):
        base, power = part.as_base_exp()
        if base.is_Add:
            polynomial = sp.Poly(base).clear_denoms()[1]
            huge = polynomial.is_multivariate and polynomial.max_norm() > 10**DIGITS
            powers = map(set, zip(*polynomial.monoms(), strict=True))
            binomial = any(len(x) == 2 and max(x) - min(x) > _STEEP for x in powers)
            base = sp.factor_terms(sp.expand(base)) if huge or binomial else sp.factor(base)
        product += [factor**power for factor in sp.Mul.make_args(base)]
    return sp.Mul(*product)


def tidy(expression: sp.Expr) -> sp.Expr:
    """The expression, factored if that is no longer."""
    if expression.is_Atom or is_undefined(expression):
        return expression
    parts = factors(expression)
    factored = sp.Mul(*(base**power for base, power in parts))
    forms = [factored, expression]
    if factored.as_coeff_Mul()[0] < 0:  # y/(K - y) reads better than -y/(y - K)
        forms[:0] = [
            -sp.Mul(*((-x if x == turned else x) ** k for x, k in parts))
            for turned, power in parts
            if turned.is_Add and power % 2 and any(x.as_coeff_Mul()[0] < 0 for x in turned.args)
        ]
    return min(forms, key=lambda x: sp.count_ops(rounded(x)))


def rationalised(expression: sp.Expr) -> sp.Expr:
    """The expression as p + q sqrt(D), if it has one square root and that is shorter."""
    mask = Mask()
    hidden = mask.hide(expression)
    roots = [node for node in mask.hidden if node.is_Pow and node.exp == sp.S.Half]
    if len(mask.hidden) != 1 or not roots or roots[0].is_number or expression.has(sp.Float):
        return expression
    slot = mask.hidden[roots[0]]
    top, bottom = sp.together(hidden).as_numer_denom()
    square = slot**2 - roots[0].base
    if not square.is_polynomial():
        return expression
    ring = sp.ring([slot, *sp.ordered(sp.Tuple(hidden, square).free_symbols - {slot})], sp.QQ)[0]
    conjugate = ring(bottom.xreplace({slot: -slot})).rem(ring(square))
    top, bottom = ((ring(x) * conjugate).rem(ring(square)) for x in (top, bottom))
    if not bottom:
        return expression
    top, bottom = top.cancel(bottom)
    plain = mask.show(top.as_expr() / sp.factor(bottom.as_expr()))
    # A conjugate may bring a divisor that can be 0, which would leave 0/0 at a proper point.
    safe = all(x.is_nonzero or expression.has(1 / x) for x, _ in factors(bottom.as_expr()))
    return plain if safe and sp.count_ops(plain) < sp.count_ops(expression) else expression


def coefficients(expression: sp.Expr, variable: sp.Expr) -> list[sp.Expr] | None:
    """Those of a polynomial in a symbol or a function's value, highest first; else None."""
    mask = Mask()
    hidden, slot = mask.hide(expression), mask.hide(variable)
    if any(node != variable and node.has(variable) for node in mask.hidden):
        return None
    polynomial = hidden.as_poly(slot)
    return None if polynomial is None else [mask.show(c) for c in polynomial.all_coeffs()]


def opaque_parts(expression: sp.Expr) -> list[sp.Expr]:
    """The outermost parts that are no sums, products or whole powers."""
    mask = Mask()
    mask.hide(expression)
    return list(mask.hidden)


def is_undefined(expression: sp.Basic) -> bool:
    return bool(expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo))


def put(expression: sp.Basic, point: Point) -> sp.Basic:
    """The expression at a point, where the bases of fractional powers are not negative."""
    if expression.has(sp.Derivative):
        return expression.subs(point, simultaneous=True)
    if any(map(is_root, expression.atoms(sp.Pow))):
        point = {symbol: inexact(value) for symbol, value in point.items()}
    return expression.xreplace(point).replace(is_root, _denested)


def inexact(value: sp.Expr) -> sp.Expr:
    """A long fraction as a float, lest SymPy try to factorise it under a root."""
    return sp.Float(value, 2 * DIGITS) if value.is_Rational and _is_long(value) else value


def _denested(power: sp.Expr) -> sp.Expr:
    parts = sp.Mul.make_args(power.base)
    if not any(map(is_root, parts)) or not all(is_root(x) or x.is_positive for x in parts):
        return power
    return sp.Mul(*(x.base ** (x.exp * power.exp) if is_root(x) else x**power.exp for x in parts))


def is_plainly_singular(expression: sp.Basic, point: Point) -> bool:
    """Whether a divisor is 0 as it stands. SymPy hides that in 0*log(K/0), if K has no sign."""
    divisors = (x.base for x in expression.atoms(sp.Pow) if x.exp.is_negative)
    return any(put(x, point) == 0 for x in divisors)


def value_at(expression: sp.Expr, point: Point) -> sp.Expr:
    """The value, or else the limit from above, as for x ln x at 0. NaN if there is neither."""
    value = put(expression, point)
    if not is_undefined(value) and not is_plainly_singular(expression, point):
        value = value.replace(lambda x: isinstance(x, sp.exp | sp.log), _with_tidy_argument)
        return value.replace(lambda x: x.is_Mul, _with_powers_merged)
    order = [(x, place) for x, place in point.items() if x != place and expression.has(x)]
    try:
        limits = within(_LIMIT_SECONDS, _limits, expression, order)
    except TimeUp:
        warn("A limit took too long to work out, so a point where a rate is 0/0 may be missing.")
        return sp.nan
    return limits.pop() if len(limits) == 1 and None not in limits else sp.nan


def _with_powers_merged(product: sp.Expr) -> sp.Expr:
    """Powers of one symbol as one power: SymPy does not see that a a^(1/b) is a^((b + 1)/b)."""
    powers = [factor.as_base_exp() for factor in product.args]
    for base in {x for x, power in powers if x.is_Symbol and not power.is_number}:
        own = [power for x, power in powers if x == base]
        powers = [*(pair for pair in powers if pair[0] != base), (base, tidy(sp.Add(*own)))]
    return (
        sp.Mul(*(x**power for x, power in powers)) if len(powers) < len(product.args) else product
    )


def _with_tidy_argument(call: sp.Expr) -> sp.Expr:
    inside = tidy(call.args[0])
    for w in inside.atoms(sp.LambertW) if isinstance(call, sp.exp) else ():
        power, *rest = map(tidy, coefficients(inside, w) or [w])
        if power.is_Integer and len(rest) == 1:  # exp(W(z)) is z/W(z)
            return (w.args[0] / w) ** power * sp.exp(*rest)
    return call.func(inside)


def _limits(expression: sp.Expr, order: list[tuple[sp.Symbol, sp.Expr]]) -> set[sp.Expr | None]:
    return {attempt(math.inf, _limit, expression, route) for route in (order, order[::-1])}


def _limit(expression: sp.Expr, route: list[tuple[sp.Symbol, sp.Expr]]) -> sp.Expr | None:
    step = sp.Dummy(positive=True)
    for symbol, place in route:
        value = put(expression, {symbol: place})
        if is_undefined(value) or is_plainly_singular(expression, {symbol: place}):
            value = sp.limit(expression.xreplace({symbol: place + step}), step, 0)
        expression = value
    return None if expression.has(sp.Limit, sp.AccumBounds) else expression


def generic_values(symbols: Iterable[sp.Symbol], digits: int = DIGITS) -> dict[sp.Symbol, sp.Expr]:
    """Values with no special relation between them, the same in every run."""
    sizes = {x: sp.Float(random.Random(x.name).uniform(0.5, 2), digits) for x in symbols}
    return {x: -size if x.is_nonpositive else size for x, size in sizes.items()}


def zero_at(expression: sp.Expr, point: Point) -> bool:
    """Whether the expression is 0 there for all parameters, to the precision of the point."""
    point = {x: place for x, place in point.items() if expression.has(x)}
    if sp.Tuple(expression, *point.values()).has(AppliedUndef):
        return tidy(put(expression, point)) == 0

    def value(digits: int, nudge: sp.Expr) -> sp.Expr:
        symbols = expression.free_symbols.union(*(x.free_symbols for x in point.values()))
        generic = generic_values(symbols, digits)
        places = {x: place.xreplace(generic).evalf(digits) for x, place in point.items()}
        moved = {x: place * (1 + nudge / (i + 1)) for i, (x, place) in enumerate(places.items())}
        return expression.xreplace(generic | moved).evalf(digits)

    fine = value(2 * DIGITS, sp.S.Zero)
    if fine.is_zero or is_undefined(fine):
        return bool(fine.is_zero)
    # A true value survives both a loss of digits and a slight move of the point.
    others = (value(DIGITS, sp.S.Zero), value(2 * DIGITS, sp.Rational(1, 10**30)))
    return any(is_undefined(x) or abs(x - fine) > abs(fine) / 2 for x in others)


def rounded(expression: sp.Basic, numeric: bool = False) -> sp.Basic:
    """Long fractions as decimals; with `numeric`, any number that is not whole."""
    if isinstance(expression, sp.Expr) and expression.is_number and not expression.is_Integer:
        long = expression.has(sp.Float) or any(map(_is_long, expression.atoms(sp.Rational)))
        if long and expression.is_Number and abs(expression) < _LONG**2:
            whole = expression.round()
            if abs(expression - whole) * 10**30 < abs(whole):
                return sp.Integer(whole)
        return expression.evalf(15) if numeric or long else expression
    if isinstance(expression, sp.Rel):
        return expression.func(*(rounded(x, numeric) for x in expression.args), evaluate=False)
    if isinstance(expression, sp.And | sp.Or):
        return expression.func(*(rounded(x, numeric) for x in expression.args))
    long_numbers = filter(_is_long, expression.atoms(sp.Rational, sp.Float))
    return expression.xreplace({x: sp.Float(x, 15) for x in long_numbers})


def _is_long(number: sp.Number) -> bool:
    return bool(number.is_Float or number.q > _LONG or abs(number.p) > _LONG**3)


def size_order(value: sp.Expr) -> tuple[float, ...]:
    """A sort key: numbers by size, then formulas by a typical size."""
    if value.has(AppliedUndef):
        return (2,)
    typical = complex(value.xreplace(generic_values(value.free_symbols, 15)).evalf(15))
    return not value.is_number, round(typical.real, 9), typical.imag, typical.real
