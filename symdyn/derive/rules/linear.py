"""x' = p(t) x + q(t), by an integrating factor."""

import sympy as sp

from symdyn.derive.algebra.laplace import respond
from symdyn.derive.algebra.smooth_functions import Moment
from symdyn.derive.algebra.terms import exponential, merged, polynomial, terms
from symdyn.derive.rules.contract import Equations, Found, Solver, sentence


def linear(problem: Equations, solve: Solver) -> Found | None:
    x, rate, start = problem.only
    line = polynomial(rate, x, 1)
    value = line and linear_solution(problem, line[1], line[0], start)
    if line is None or value is None:
        return None
    if line[1] == 0:
        return Found({x: value}, [sentence("Integrate the rate of {} over time.", x)])
    step = sentence(
        "The equation of {} is linear, with coefficient {}: use an integrating factor.", x, line[1]
    )
    return Found({x: value}, [step])


def linear_solution(problem: Equations, p: sp.Expr, q: sp.Expr, start: sp.Expr) -> sp.Expr | None:
    t = problem.time
    if not p.has(t) and q.has(sp.sin, sp.cos):
        response = respond(sp.Matrix([[p]]), [start], [q], t, t)
        if response:
            return response[0]
    exponent = problem.quadrature(p)
    if exponent is None:
        return None
    growth = exponential(exponent)
    gained = problem.quadrature(q * exponential(-exponent))
    if gained is None:
        return None
    if p.has(t):
        return growth * (start + gained)
    parts = terms(gained, t).items()
    return start * growth + sp.Add(*(weight * _carried(shape, p, t) for shape, weight in parts))


def _carried(shape: sp.Expr, p: sp.Expr, t: sp.Symbol) -> sp.Expr:
    """exp(p t) times the shape, arranged so that neither factor overflows needlessly."""
    if isinstance(shape, Moment) and shape.args[0] == 0 and shape.args[2] == t:
        k = shape.args[1]
        if k.is_positive or sp.expand(p + k) == 0:
            return sp.exp(sp.expand(p + k) * t) * Moment(0, -k, t)
    return merged(sp.exp(p * t) * shape, t)
