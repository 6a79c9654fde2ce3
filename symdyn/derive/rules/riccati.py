"""x' = a x^2 + b x + c: shifted by one solution it is of Bernoulli's type."""

from collections.abc import Iterator

import sympy as sp

from symdyn.derive.algebra.smooth_functions import Even, Odd
from symdyn.derive.algebra.terms import (
    factored,
    is_defined,
    linear_root,
    polynomial,
    powers_in,
    terms,
)
from symdyn.derive.rules.bernoulli import bernoulli
from symdyn.derive.rules.contract import Equations, Found, Solver, sentence


def riccati(problem: Equations, solve: Solver) -> Found | None:
    x, rate, start = problem.only
    quadratic = polynomial(rate, x, 2)
    if quadratic is None or quadratic[2] == 0:
        return None
    c, b, a = quadratic
    constant = not rate.has(problem.time)
    for known in () if constant and b == 0 else _particular_solutions(problem):
        gap = sp.Symbol(problem.fresh("w"), real=True)
        first = start - known.xreplace({problem.time: sp.S.Zero})
        shifted = {gap: factored(2 * a * known + b) * gap + a * gap**2}
        found = is_defined(first) and bernoulli(problem.reduced(shifted, {gap: first}), solve)
        if found:
            step = sentence(
                "The equation of {} is of Riccati's type, and {} solves it. Put {}.",
                x,
                known,
                sp.Eq(gap, x - known),
            )
            areas = {x: known * problem.time + found.areas[gap]} if constant and found.areas else {}
            return Found({x: known + found.values[gap]}, [step, *found.steps], areas)
    return _by_second_order(problem, a, b, c) if constant else None


def _particular_solutions(problem: Equations) -> Iterator[sp.Expr]:
    """Solutions that are constant, or a multiple of a function in the coefficients."""
    x, rate, _ = problem.only
    t, size = problem.time, sp.Dummy(real=True)
    shapes = {sp.S.One}
    if rate.has(t):
        parts = {t} | {node.base for node in rate.atoms(sp.Pow)} | rate.atoms(sp.Function)
        shapes |= {part**n for part in parts if part.has(t) and not part.has(x) for n in (1, -1)}
    for shape in sorted(shapes, key=lambda shape: (shape != 1, sp.default_sort_key(shape))):
        residual = rate.xreplace({x: size * shape}) - size * shape.diff(t)
        conditions = list(terms(residual.as_numer_denom()[0], t).values())
        factors = powers_in(factored(conditions[0])) if conditions else ()
        roots = [root for base, _ in factors if (root := linear_root(base, size)) is not None]
        for root in sorted(roots, key=sp.default_sort_key):
            if all(sp.expand(part.xreplace({size: root})) == 0 for part in conditions[1:]):
                yield root * shape


def _by_second_order(problem: Equations, a: sp.Expr, b: sp.Expr, c: sp.Expr) -> Found:
    x, _, start = problem.only
    t, spread = problem.time, factored(b**2 / 4 - a * c)
    below = Even(spread, t) - factored(a * start + b / 2) * Odd(spread, t)
    above = start * Even(spread, t) + factored(c + b * start / 2) * Odd(spread, t)
    step = sentence(
        "The equation of {} is of Riccati's type, with discriminant {}: it is the ratio of "
        "two solutions of a linear equation.",
        x,
        factored(4 * spread),
    )
    return Found({x: above / below}, [step], {x: -(sp.log(below) + b * t / 2) / a})
