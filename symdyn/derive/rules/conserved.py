"""A system with a conserved quantity, which gives one state in terms of the others."""

from collections.abc import Iterator

import sympy as sp

from symdyn.derive.algebra.first_integrals import linear_invariants, orbit
from symdyn.derive.algebra.smooth_functions import opened
from symdyn.derive.algebra.terms import factored
from symdyn.derive.rules.contract import Equations, Found, Solver


def conserved(problem: Equations, solve: Solver) -> Found | None:
    implicit = None
    for state, value, reason in eliminations(problem):
        found = solve(problem.without(state, value))
        if found is not None:
            step = (*reason, sp.Eq(state, value, evaluate=False), ".")
            values = found.values | {state: value.xreplace(found.values)}
            found = Found(values, [step, *found.steps], found.areas, found.implicit)
            if found.implicit is None:
                return found
            implicit = implicit or found
    return implicit


def eliminations(problem: Equations) -> Iterator[tuple[sp.Symbol, sp.Expr, tuple[object, ...]]]:
    """Each way to write a state in terms of the others, with the reason."""
    sums = linear_invariants(problem.changes, problem.time)
    for total in sums[:1]:
        gaps = {
            x: (total.xreplace(problem.initial) - total.xreplace({x: sp.S.Zero}))
            / factored(total.diff(x))
            for x in problem.rates
            if total.has(x)
        }
        for state in sorted(gaps, key=lambda x: _sources(problem.without(x, gaps[x]))):
            yield state, gaps[state], (total, " is conserved, so ")
    if len(problem.rates) == 2 and not sums and problem.thorough and not problem.discrete:
        for x, y in (list(problem.rates), list(problem.rates)[::-1]):
            curve = orbit(problem.rates, problem.initial, problem.time, x, y)
            if curve is not None and curve.is_rational_function(x):
                yield y, opened(curve), ("Dividing the two equations removes time, and gives ",)


def _sources(problem: Equations) -> int:
    """How many states change even at 0. With none, the formulas come out shortest."""
    return sum(rate.xreplace({x: sp.S.Zero}) != 0 for x, rate in problem.rates.items())
