"""An equation that is linear, Bernoulli's or Riccati's in a part of its rate, such as log x."""

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.derive.algebra.integration import in_terms_of, inner_functions, inverse, new_variable
from symdyn.derive.algebra.smooth_functions import opened
from symdyn.derive.algebra.terms import is_defined
from symdyn.derive.rules.bernoulli import bernoulli
from symdyn.derive.rules.contract import Equations, Found, Solver, prime, sentence
from symdyn.derive.rules.linear import linear
from symdyn.derive.rules.riccati import riccati


def substitution(problem: Equations, solve: Solver) -> Found | None:
    x, rate, start = problem.only
    if rate.has(AppliedUndef):
        return None
    positive = sp.Dummy(positive=True) if start.is_positive else x
    for part in inner_functions(rate, x):
        new = new_variable(part, problem.fresh("w"))
        undone, first = inverse(part, x, new), part.xreplace({x: start, problem.time: sp.S.Zero})
        if undone is None or not is_defined(first):
            continue
        slope = (part.diff(x) * rate + part.diff(problem.time)).xreplace({x: positive})
        changed = in_terms_of(slope, part.xreplace({x: positive}), positive, new)
        changed = changed.replace(sp.log, lambda inside: sp.expand_log(sp.log(inside)))
        simpler = problem.reduced({new: changed}, {new: first})
        for rule in (linear, bernoulli, riccati):
            found = rule(simpler, solve)
            if found is not None:
                step = sentence(
                    "Put {}. Then {} = {}.", sp.Eq(new, part), prime(new), opened(changed)
                )
                return Found({x: undone.xreplace(found.values)}, [step, *found.steps])
    return None
