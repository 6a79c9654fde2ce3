"""x(t + 1) = c x^p, which is a linear map of log x."""

import sympy as sp

from symdyn.derive.algebra.terms import exponential, factored, powers_of
from symdyn.derive.rules.contract import Equations, Found, Solver, sentence


def power_map(problem: Equations, solve: Solver) -> Found | None:
    x, rate, start = problem.only
    t, size = problem.time, sp.Dummy(positive=True)
    plain = sp.expand_log(rate.xreplace({x: size})).replace(sp.exp, _expanded_exponential)
    powers = powers_of(plain, size) or {}
    if len(powers) != 1 or rate.has(t) or not start.is_positive:
        return None
    ((power, weight),) = powers.items()
    if power == 1 or not weight.is_positive:
        return None
    rest = sp.powdenest(weight ** factored(1 / (1 - power)))
    step = sentence("The map of {} is a power: {} obeys a linear map.", x, sp.log(x))
    return Found({x: rest * (start / rest) ** (power**t)}, [step])


def _expanded_exponential(power: sp.Expr) -> sp.Expr:
    return exponential(sp.expand_log(power))
