"""SymPy's dsolve, for one equation that no structural rule fits."""

import sympy as sp

from symdyn.derive.algebra.terms import is_defined
from symdyn.derive.rules.contract import Equations, Found


def by_dsolve(problem: Equations) -> list[Found]:
    """Candidates, still to be verified: dsolve may offer several branches, or a wrong one."""
    x, rate, start = problem.only
    t, unknown = problem.time, sp.Function(problem.fresh("y"))
    equation = sp.Eq(unknown(t).diff(t), rate.xreplace({x: unknown(t)}))
    hints = sp.classify_ode(equation, unknown(t))
    hint = next(name for name in hints if "series" not in name and "Integral" not in name)
    found = sp.dsolve(equation, unknown(t), hint=hint, ics={unknown(0): start})
    return [
        Found({x: branch.rhs}, [("No structural rule applies. SymPy's dsolve gives the formula.",)])
        for branch in (found if isinstance(found, list) else [found])
        if branch.lhs == unknown(t)
        and is_defined(branch.rhs)
        and not branch.rhs.has(unknown, sp.Order, sp.Piecewise, sp.Integral, sp.LambertW)
    ]
