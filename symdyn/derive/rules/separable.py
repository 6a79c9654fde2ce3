"""x' = g(x): time is the integral of 1/g, inverted where that can be done."""

import sympy as sp

from symdyn.derive.algebra.integration import integral, inverse
from symdyn.derive.algebra.smooth_functions import opened
from symdyn.derive.algebra.terms import factored, polynomial, sign_of, terms
from symdyn.derive.rules.contract import Equations, Found, Implicit, Solver, sentence


def separable(problem: Equations, solve: Solver) -> Found | None:
    x, rate, start = problem.only
    t = problem.time
    if rate.has(t):
        return None
    if factored(rate.xreplace({x: start})) == 0:
        return Found({x: start}, [(x, " starts where its rate is 0.")])
    scale, speed = factored(rate).as_independent(x, as_Add=False)
    if scale.could_extract_minus_sign():
        scale, speed = -scale, -speed
    elapsed = integral(1 / speed, x, start, problem.thorough)
    if elapsed is None:
        return None
    elapsed = opened(elapsed)
    how = " by partial fractions" if speed.is_rational_function(x) else ""
    step = ("Separate the variables, and integrate ", 1 / speed, f"{how}.")
    value = inverse(elapsed, x, scale * t)
    if value is None:
        value = _by_lambert(elapsed, x, start, scale * t)
    if value is not None:
        return Found({x: value}, [step, sentence("Solve for {}.", x)])
    return Found({x: x}, [step], implicit=Implicit(x, start, speed, elapsed, scale * t, x))


def _by_lambert(elapsed: sp.Expr, x: sp.Symbol, start: sp.Expr, clock: sp.Expr) -> sp.Expr | None:
    """The root of log(y) + c (y - 1) = z, for y linear in x and c > 0, where there is just one."""
    parts = terms(elapsed, x)
    logarithms = [shape for shape in parts if isinstance(shape, sp.log)]
    if len(logarithms) != 1 or set(parts) - {sp.S.One} != {x, *logarithms}:
        return None
    line, weight = polynomial(logarithms[0].args[0], x, 1), parts[logarithms[0]]
    if line is None or factored(line[0] + line[1] * start) != 1:
        return None
    c = factored(parts[x] / (weight * line[1]))
    if sign_of(c) != 1:
        return None
    return (sp.LambertW(c * sp.exp(c + clock / weight)) / c - line[0]) / line[1]
