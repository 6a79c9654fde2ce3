"""Definite integrals by table, partial fractions and substitution. Quick to succeed or give up."""

from collections.abc import Iterator

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.derive.algebra.laplace import respond
from symdyn.derive.algebra.smooth_functions import Even, Moment, Odd, opened, square_root, waves
from symdyn.derive.algebra.terms import (
    factored,
    is_defined,
    merged,
    polynomial,
    powers_in,
    sign_of,
    terms,
    total_of,
    with_powers,
)
from symdyn.derive.time_limit import attempt

_SYMPY_SECONDS = 1.5
_CONTINUOUS = (sp.exp, sp.log, sp.erf, sp.erfc, sp.erfi, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh)


def integral(
    integrand: sp.Expr, x: sp.Symbol, start: sp.Expr, thorough: bool = False, depth: int = 2
) -> sp.Expr | None:
    """The integral from `start` to x. That of an abstract function is left standing.

    If `thorough`, SymPy's general integrator has a turn, under a time limit.
    """
    total, left = sp.S.Zero, {}
    for shape, weight in terms(with_powers(opened(_known_waves(integrand))), x).items():
        known = _from_table(shape, x, start)
        if known is None:
            left[shape] = weight
        else:
            total += weight * known
    rational = {shape: left.pop(shape) for shape in list(left) if shape.is_rational_function(x)}
    pieces = [(_rational(total_of(rational), x, start), sp.S.One)] if rational else []
    for shape, weight in left.items():
        piece = _by_substitution(shape, x, start, depth)
        if piece is None and any(call.has(x) for call in shape.atoms(AppliedUndef)):
            piece = unevaluated(shape, x, start)
        if piece is None and thorough:
            piece = attempt(_SYMPY_SECONDS, _by_sympy, shape, x, start)
        if piece is None:
            return None
        pieces.append((piece, weight))
    if any(piece is None for piece, _ in pieces):
        return None
    total += sp.Add(*(weight * piece for piece, weight in pieces))
    return total if is_defined(total) else None


def _known_waves(expression: sp.Expr, otherwise: int = 0) -> sp.Expr:
    """Even and Odd as circular or hyperbolic functions, if it is known which each is."""
    signs = {f.args[0]: sign_of(f.args[0]) or otherwise for f in expression.atoms(Even, Odd)}
    if not signs or 0 in signs.values():
        return expression
    return waves(expression, signs, {d: square_root(sign * d) for d, sign in signs.items()})


def unevaluated(integrand: sp.Expr, x: sp.Symbol, start: sp.Expr) -> sp.Expr:
    taken = {symbol.name for symbol in (integrand + start).atoms(sp.Symbol)}
    names = (stem + "_" * n for n in range(9) for stem in ("sxz" if start == 0 else "xsz"))
    variable = sp.Symbol(next(name for name in names if name not in taken), real=True)
    return sp.Integral(integrand.xreplace({x: variable}), (variable, start, x))


def _from_table(shape: sp.Expr, x: sp.Symbol, start: sp.Expr) -> sp.Expr | None:
    power, rate, oscillates = sp.S.Zero, sp.S.Zero, False
    for base, exponent in powers_in(shape):
        if base == x and not exponent.has(x):
            power += exponent
        elif base.is_positive and not base.has(x) and (base == 1 or not (exponent / x).has(x)):
            rate += sp.log(base) * exponent / x
        elif isinstance(base, sp.sin | sp.cos | sp.sinh | sp.cosh | Even | Odd):
            oscillates = True
        else:
            return None
    if oscillates:
        found = respond(sp.zeros(1), [sp.S.Zero], [shape], x, x)
        if found is None:
            return None
        found = found if shape.has(Even, Odd) else [_known_waves(found[0], otherwise=-1)]
        return found[0] - found[0].xreplace({x: start})
    if rate == 0 and power == -1:
        return sp.log(x / start)
    if rate == 0:
        return (x ** (power + 1) - start ** (power + 1)) / (power + 1)
    if power.is_Integer and power >= 0:
        return Moment(power, rate, x) - Moment(power, rate, start)
    return None


def _rational(integrand: sp.Expr, x: sp.Symbol, start: sp.Expr) -> sp.Expr | None:
    """Partial fractions, over factors of the first and second degree."""
    integrand = factored(integrand)
    factors = [factor.as_base_exp() for factor in sp.Mul.make_args(integrand) if factor.has(x)]
    poles = [(base, int(-power)) for base, power in factors if power.is_negative]
    top, bottom = (sp.Poly(part, x) for part in integrand.as_numer_denom())
    total = sp.S.Zero
    if top.degree() >= bottom.degree():
        whole = top.to_field().quo(bottom).integrate().as_expr()
        total += whole - whole.xreplace({x: start})
    for base, order in poles:
        rest, degree = integrand * base**order, sp.degree(base, x)
        if degree == 1:
            total += _linear_pole(rest, base, order, x, start)
        elif degree == 2 and order == 1:
            total += _quadratic_pole(rest, base, x, start)
        else:
            return None
    return total


def _linear_pole(rest: sp.Expr, line: sp.Expr, order: int, x: sp.Symbol, start: sp.Expr) -> sp.Expr:
    slope, first = line.diff(x), line.xreplace({x: start})
    pole, total = -line.xreplace({x: sp.S.Zero}) / slope, sp.S.Zero
    for n in range(order):
        weight = rest.diff(x, n).xreplace({x: pole}) / sp.factorial(n) / slope ** (n + 1)
        power = n + 1 - order
        piece = (line**power - first**power) / power if power else sp.log(line / first)
        total += factored(weight) * piece
    return total


def _quadratic_pole(rest: sp.Expr, quadratic: sp.Expr, x: sp.Symbol, start: sp.Expr) -> sp.Expr:
    top, bottom = rest.as_numer_denom()
    line = sp.rem(sp.expand(top * sp.invert(bottom, quadratic, x)), quadratic, x)
    a, b, c = sp.Poly(quadratic, x).all_coeffs()
    with_log = factored(line.diff(x) / (2 * a))
    weight = factored(line.xreplace({x: sp.S.Zero}) - with_log * b)
    slope, first, spread = 2 * a * x + b, 2 * a * start + b, b**2 - 4 * a * c
    if sign_of(spread) == -1:
        root = square_root(-spread)
        piece = 2 * (sp.atan(slope / root) - sp.atan(first / root)) / root
    else:  # as two logarithms, it holds for complex roots too
        root = square_root(spread)
        piece = sp.log((slope - root) / (first - root)) - sp.log((slope + root) / (first + root))
        piece /= root
    return with_log * sp.log(quadratic / quadratic.xreplace({x: start})) + weight * piece


def inner_functions(expression: sp.Expr, x: sp.Symbol) -> Iterator[sp.Expr]:
    """The parts of an expression that are worth trying as a new variable, simplest first."""
    found = set()
    for node in expression.atoms(sp.Pow, sp.exp, sp.log):
        if node.is_Pow and node.base.has(x):
            found |= {node.base} if node.exp.is_Integer else {node.base, node}
        elif node.has(x):
            found |= {node, node.args[-1]}
    useful = (node for node in found if node.has(x) and (node / x).has(x))
    return iter(sorted(useful, key=lambda node: (sp.count_ops(node), sp.default_sort_key(node))))


def in_terms_of(expression: sp.Expr, inner: sp.Expr, x: sp.Symbol, new: sp.Symbol) -> sp.Expr:
    """The expression with `new` for `inner`; x remains where that cannot be done."""
    direct = merged(factored(expression), x).subs(inner, new)
    if not direct.has(x):
        return direct
    undone = inverse(inner, x, new)
    return direct if undone is None else factored(direct.xreplace({x: undone}))


def inverse(inner: sp.Expr, x: sp.Symbol, value: sp.Expr) -> sp.Expr | None:
    """The x at which `inner` has this value, if it is a chain of one-to-one functions."""
    if inner == x:
        return value
    if inner.is_Add or inner.is_Mul:
        constant, rest = inner.as_independent(x)
        if rest != inner:
            return inverse(rest, x, value - constant if inner.is_Add else value / constant)
        line = polynomial(inner, x, 1)
        return (value - line[0]) / line[1] if line else None
    if isinstance(inner, sp.exp | sp.log):
        return inverse(inner.args[0], x, inner.inverse()(value))
    if inner.is_Pow and not inner.exp.has(x) and (inner.exp == -1 or not inner.exp.is_Integer):
        return inverse(inner.base, x, value ** (1 / inner.exp))
    return None


def new_variable(inner: sp.Expr, name: str) -> sp.Symbol:
    positive = inner.is_positive or (inner.is_Pow and not inner.exp.is_Integer)
    return sp.Symbol(name, positive=True) if positive else sp.Symbol(name, real=True)


def _by_substitution(shape: sp.Expr, x: sp.Symbol, start: sp.Expr, depth: int) -> sp.Expr | None:
    if depth == 0 or shape.has(AppliedUndef):
        return None
    for inner in inner_functions(shape, x):
        new = sp.Dummy(**new_variable(inner, "w").assumptions0)
        changed = in_terms_of(shape / inner.diff(x), inner, x, new)
        if not changed.has(x):
            found = integral(changed, new, inner.xreplace({x: start}), depth=depth - 1)
            if found is not None:
                return found.xreplace({new: inner})
    return None


def _by_sympy(shape: sp.Expr, x: sp.Symbol, start: sp.Expr) -> sp.Expr | None:
    found = sp.integrate(shape, x, conds="none", meijerg=False)
    # Others, such as atan(tan(x)), are antiderivatives only between their jumps.
    smooth = all(isinstance(call, _CONTINUOUS) for call in found.atoms(sp.Function))
    if not smooth or found.has(sp.Integral, sp.I, sp.RootSum):
        return None
    return found - found.xreplace({x: start})
