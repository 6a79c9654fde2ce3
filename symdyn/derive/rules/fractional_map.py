"""x(t + 1) = (a x + b)/(c x + d): the ratio of two sequences that obey a linear map."""

import sympy as sp

from symdyn.derive.algebra.laplace import respond
from symdyn.derive.algebra.terms import factored, is_defined, polynomial
from symdyn.derive.rules.contract import Equations, Found, Solver, sentence


def fractional_map(problem: Equations, solve: Solver) -> Found | None:
    x, rate, start = problem.only
    t = problem.time
    above, below = (polynomial(part, x, 1) for part in factored(rate).as_numer_denom())
    if above is None or below is None or rate.has(t):
        return None
    (b, a), (d, c) = above, below
    root, zero, one = sp.Symbol(problem.fresh("z")), sp.S.Zero, sp.S.One
    if b == 0:
        line = respond(sp.Matrix([[factored(d / a)]]), [one], [start * c / a], t, root)
        value = line and start / line[0]
        step = sentence("The map of {} is linear-fractional: {} obeys a linear map.", x, 1 / x)
    else:
        pair = respond(sp.Matrix([[a, b], [c, d]]), [start, one], [zero, zero], t, root)
        value = pair and pair[0] / pair[1]
        step = sentence(
            "The map of {} is linear-fractional: {} is a ratio of two linear sequences.", x, x
        )
    return Found({x: value}, [step]) if value is not None and is_defined(value) else None
