"""Formulas for the real roots of one equation, each with the condition that it is real."""

from collections.abc import Collection

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.derive.stability.algebra import (
    DIGITS,
    coefficients,
    factors,
    inexact,
    is_root,
    opaque_parts,
    tidy,
)
from symdyn.derive.stability.signs import sign

Options = list[tuple[sp.Expr, Boolean]]


def polynomial_roots(terms: list[sp.Expr]) -> Options | None:
    """From the coefficients, highest first. Cardano's formulas would help nobody."""
    degree = len(terms) - 1
    if degree == 1:
        return [(tidy(-terms[1] / terms[0]), sp.true)]
    if degree == 2:
        return _quadratic_roots(*terms)
    if all(term.is_number for term in terms):
        exact = [x if x.is_Rational else sp.Rational(x.evalf(DIGITS + 10)) for x in terms]
        roots = sp.Poly(exact, sp.Dummy()).sqf_part().real_roots(radicals=False)
        return [(x if x.is_Rational else sp.Rational(x.evalf(DIGITS)), sp.true) for x in roots]
    if any(term != 0 for term in terms[1:-1]):
        return _scaled_roots(terms)
    power = tidy(-terms[-1] / terms[0])
    root = sp.Rational(1, degree)
    below = (-((-power) ** root), power < 0) if degree % 2 else (-(power**root), power > 0)
    return [below, (power**root, power >= 0)]


def _scaled_roots(terms: list[sp.Expr]) -> Options | None:
    """The roots where the symbols only set a unit, as K does in x^3 + K^2 x - K^3."""
    power = next(k for k, term in enumerate(terms) if k and term != 0)
    unit = tidy(terms[power] / terms[0]).as_coeff_Mul()[1] ** sp.Rational(1, power)
    plain = [tidy(term / terms[0] / unit**k) for k, term in enumerate(terms)]
    if not unit.is_real or not all(term.is_number for term in plain):
        return None
    return [(unit * root, real) for root, real in polynomial_roots(plain) or ()]


def _quadratic_roots(a: sp.Expr, b: sp.Expr, c: sp.Expr) -> Options:
    parts = factors(b**2 - 4 * a * c)
    inside = sp.Mul(*(base for base, power in parts if power % 2))
    outside = sp.Mul(*(base ** (power // 2) for base, power in parts))
    if (content := abs(inside.as_content_primitive()[0])) == inexact(content):
        whole = sp.sqrt(content).as_coeff_Mul()[0]
        inside, outside = inside / whole**2, outside * whole
    known = sign(inside)
    if known == -1:
        return []
    if known == 0:
        return [(tidy(-b / (2 * a)), sp.true)]
    real = sp.true if known else inside >= 0
    spread = outside * sp.sqrt(inexact(sp.expand_mul(inside)))
    return [(tidy((-b + side * spread) / (2 * a)), real) for side in (-1, 1)]


def unwrapped(equation: sp.Expr, unknowns: Collection[sp.Symbol]) -> Options | None:
    """Simpler equations, if all unknowns sit in one exponential, logarithm or power."""
    parts = [part for part in opaque_parts(equation) if part.has(*unknowns)]
    if len(parts) != 1:
        return None
    part = parts[0]
    terms = coefficients(equation, part)
    if terms is None or any(term.has(*unknowns) for term in terms):
        return None
    values = polynomial_roots(terms)
    if values is None:
        return None
    if isinstance(part, sp.log):
        return [(part.args[0] - sp.exp(value), real) for value, real in values]
    if isinstance(part, sp.LambertW):
        return _possible([(part.args[0] - v * sp.exp(v), real & (v >= -1)) for v, real in values])
    base, exponent = part.as_base_exp()
    if exponent.has(*unknowns) and not base.has(*unknowns):
        positive = [(value, real & (value > 0)) for value, real in values]
        way = -1 if exponent.could_extract_minus_sign() else 1  # ln(a/b) reads better than -ln(b/a)
        return [
            (way * exponent - sp.log(tidy(v**way)) / sp.log(base), real)
            for v, real in _possible(positive)
        ]
    if is_root(part) and not exponent.has(*unknowns):
        positive = [(value, real & (value >= 0)) for value, real in values]
        return [
            (base - (v and inexact(v) ** (1 / exponent)), real) for v, real in _possible(positive)
        ]
    return None


def balanced_powers(equation: sp.Expr, unknown: sp.Symbol) -> Options | None:
    """The roots of a x^m + b x^n, for x that is not negative."""
    size = sp.Dummy(positive=True)
    spread = sp.expand_power_base(sp.expand_mul(equation.xreplace({unknown: size})))
    terms: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(spread):
        factor, power = term.as_independent(size, as_Add=False)
        base, exponent = (size, sp.S.Zero) if power == 1 else sp.powsimp(power).as_base_exp()
        if base != size or exponent.has(size):
            return None
        terms[exponent] = terms.get(exponent, 0) + factor
    if len(terms) != 2:
        return None
    (m, a), (n, b) = sorted(terms.items(), key=lambda term: sp.default_sort_key(term[0]))
    ratio = tidy(-a / b)
    return _possible([(sp.S.Zero, (m > 0) & (n > 0)), (inexact(ratio) ** (1 / (n - m)), ratio > 0)])


def line_meets_exponential(equation: sp.Expr, unknown: sp.Symbol) -> Options | None:
    """The root of a x + b + c exp(k x), by Lambert's W, where there is sure to be just one."""
    parts = [part for part in opaque_parts(equation) if part.has(unknown)]
    if len(parts) != 1 or not isinstance(parts[0], sp.exp):
        return None
    terms, power = coefficients(equation, parts[0]), coefficients(parts[0].exp, unknown)
    if not terms or not power or len(terms) != 2 or len(power) != 2:
        return None
    (c, rest), (k, shift) = terms, power
    if c.has(unknown):  # divide by the exponential
        c, rest, k, shift = rest, c, -k, -shift
    line = coefficients(rest, unknown)
    if c.has(unknown) or not line or len(line) != 2 or sign(c * k / line[0]) != 1:
        return None
    a, b = line
    return [(-b / a - sp.LambertW(tidy(c * k / a) * sp.exp(shift - k * b / a)) / k, sp.true)]


def _possible(options: Options) -> Options:
    return [option for option in options if option[1] != sp.false]
