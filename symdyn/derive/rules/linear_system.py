"""Coupled linear equations, or a linear map, with a constant matrix and any forcing terms."""

import sympy as sp

from symdyn.derive.algebra.laplace import respond
from symdyn.derive.algebra.terms import factored, is_defined, linear_parts
from symdyn.derive.rules.contract import Equations, Found, Solver, sentence


def linear_system(problem: Equations, solve: Solver) -> Found | None:
    states = list(problem.rates)
    parts = linear_parts(list(problem.rates.values()), states)
    if parts is None or parts[0].has(problem.time):
        return None
    matrix, forcing = parts
    root = sp.Symbol(problem.fresh("z"))
    starts = [problem.initial[state] for state in states]
    values = respond(matrix, starts, list(forcing), problem.time, root)
    if values is None or not all(map(is_defined, values)):
        return None
    if len(states) == 1:
        step = sentence("The map of {} is linear, with ratio {}.", states[0], matrix[0])
    else:
        characteristic = factored((root * sp.eye(len(states)) - matrix).det(method="berkowitz"))
        step = sentence(
            "The equations of {} are linear. Sum over the eigenvalues, the roots {} of {}.",
            sp.Tuple(*states),
            root,
            characteristic,
        )
    return Found(dict(zip(states, values, strict=True)), [step])
