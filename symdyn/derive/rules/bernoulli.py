"""x' = p(t) x + q(t) x^(m + 1), which is linear in x^-m."""

import sympy as sp

from symdyn.derive.algebra.smooth_functions import LogRatio
from symdyn.derive.algebra.terms import exponential, factored, powers_of
from symdyn.derive.rules.contract import Equations, Found, Solver, sentence
from symdyn.derive.rules.linear import linear_solution


def bernoulli(problem: Equations, solve: Solver) -> Found | None:
    x, rate, start = problem.only
    powers = powers_of(rate, x) or {}
    p = powers.pop(sp.S.One, sp.S.Zero)
    if len(powers) != 1:
        return None
    ((power, q),) = powers.items()
    m = power - 1
    if start == 0 and m.is_positive:
        return Found({x: start}, [(x, " starts at 0, where its rate is 0.")])
    exponent = problem.over_time(p)
    weight, shape = q.as_independent(problem.time, as_Add=False)
    exposure = None if exponent is None else problem.over_time(shape * exponential(m * exponent))
    if m.is_negative and start.is_nonnegative:
        line = linear_solution(problem, -m * p, -m * q, start**-m)
        value = None if line is None else line ** (-1 / m)
    elif m.is_nonzero or exposure is None:
        line = linear_solution(problem, -m * p, -m * q * start**m, sp.S.One)
        value = None if line is None else start * line ** (-1 / m)
    else:
        value = start * sp.exp(exponent + LogRatio(-m, weight * start**m * exposure))
    if value is None:
        return None
    areas = {}
    if exposure is not None and not q.has(problem.time):
        areas[x**m] = LogRatio(factored(-m * q), start**m * exposure)
    step = sentence(
        "The equation of {} is of Bernoulli's type: {} obeys a linear equation.", x, x**-m
    )
    return Found({x: value}, [step], areas)
