"""A system whose equations can be solved in turn, each group driving only later ones."""

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from symdyn.derive.algebra.smooth_functions import opened
from symdyn.derive.algebra.terms import polynomial, with_powers
from symdyn.derive.rules.contract import Equations, Found, Solver, sentence


def groups(problem: Equations) -> list[list[sp.Symbol]]:
    """The states that depend on one another, each group after those that drive it."""
    states = list(problem.rates)
    uses = {x: rate.free_symbols for x, rate in problem.rates.items()}
    edges = [(x, y) for x in states for y in states if y in uses[x]]
    return list(strongly_connected_components((states, edges)))


def triangular(problem: Equations, solve: Solver) -> Found | None:
    ordered = groups(problem)
    if len(ordered) == 1:
        return None
    turns = ", then ".join(" with ".join(x.name for x in group) for group in ordered)
    known = Found({}, [(f"Solve the equations in turn: {turns}.",)])
    for group in ordered:
        found = _accumulated(problem, group, known) or _driven(problem, group, known, solve)
        if found is None or (found.implicit and known.implicit):
            return None
        known = Found(
            known.values | found.values,
            known.steps + found.steps,
            known.areas | found.areas,
            known.implicit or found.implicit,
        )
    return known


def _accumulated(problem: Equations, group: list[sp.Symbol], known: Found) -> Found | None:
    """A state whose rate, or rate per head, is made of solved states."""
    x = group[0]
    rate = problem.rates[x]
    if problem.discrete or len(group) > 1 or not rate.has(*known.values):
        return None
    line = polynomial(rate, x, 1)
    if line is None or 0 not in line:
        return None
    area = known.area(line[0] + line[1], problem)
    if area is None:
        return None
    if line[1] == 0:
        return Found({x: problem.initial[x] + area}, [sentence("Integrate the rate of {}.", x)])
    return Found(
        {x: problem.initial[x] * sp.exp(area)}, [sentence("Integrate the relative rate of {}.", x)]
    )


def _driven(
    problem: Equations, group: list[sp.Symbol], known: Found, solve: Solver
) -> Found | None:
    rates = {x: problem.rates[x].xreplace(known.values) for x in group}
    if known.implicit and any(rate.has(known.implicit.variable) for rate in rates.values()):
        return None
    return solve(problem.reduced({x: with_powers(opened(rate)) for x, rate in rates.items()}))
