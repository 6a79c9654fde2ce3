"""x' = h(t) g(x), which does not depend on time once the clock is the integral of h."""

from dataclasses import replace

import sympy as sp

from symdyn.derive.algebra.smooth_functions import opened
from symdyn.derive.algebra.terms import separated, with_powers
from symdyn.derive.rules.contract import Equations, Found, Solver, sentence


def time_change(problem: Equations, solve: Solver) -> Found | None:
    x, rate, _ = problem.only
    t = problem.time
    parts = separated(rate, t, x) if rate.has(t) and rate.has(x) else None
    if parts is None:
        return None
    weight, pace = parts[0].as_independent(t, as_Add=False)
    clock = problem.quadrature(pace)
    if clock is None:
        return None
    # The new clock may run backwards, so nothing may be assumed of its sign.
    own_time = sp.Dummy(real=True)
    found = solve(replace(problem.reduced({x: weight * parts[1]}), time=own_time))
    if found is None:
        return None
    step = sentence(
        "Time enters the equation of {} as a factor. Measure it by {}.", x, opened(clock)
    )
    value = with_powers(found.values[x].xreplace({own_time: clock}))
    implicit = found.implicit
    if implicit is not None:
        implicit = replace(implicit, clock=implicit.clock.xreplace({own_time: clock}))
    return Found({x: value}, [step, *found.steps], implicit=implicit)
