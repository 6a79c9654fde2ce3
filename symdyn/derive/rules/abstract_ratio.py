"""An equation with an abstract function f, from which f drops out in a variable such as x/f."""

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.derive.algebra.terms import factored
from symdyn.derive.rules.bernoulli import bernoulli
from symdyn.derive.rules.contract import Equations, Found, Implicit, Solver, prime, sentence
from symdyn.derive.rules.linear import linear


def abstract_ratio(problem: Equations, solve: Solver) -> Found | None:
    x, rate, start = problem.only
    slopes = rate.atoms(sp.Subs) | {d for d in rate.atoms(sp.Derivative) if d.variables == (x,)}
    calls = rate.xreplace(dict.fromkeys(slopes, sp.Dummy())).atoms(AppliedUndef)
    if len(calls) != 1 or not slopes or rate.has(problem.time):
        return None
    (call,) = calls
    f, partials = sp.Dummy(), [sp.Dummy() for _ in call.args]
    plain = rate.xreplace({slope: _partial(slope, partials) for slope in slopes} | {call: f})
    f_slope = sum(part * slot.diff(x) for part, slot in zip(partials, call.args, strict=True))
    z = sp.Symbol(problem.fresh("Z"), real=True)
    for new, undone in ((x / f, x / z), (x * f, z / x), (f, z)):
        change = factored(((new.diff(x) + new.diff(f) * f_slope) * plain).xreplace({f: undone}))
        if change.has(x, *partials, AppliedUndef):
            continue
        meaning = new.xreplace({f: call})
        simpler = problem.reduced({z: change}, {z: meaning.xreplace({x: start})})
        found = linear(simpler, solve) or bernoulli(simpler, solve)
        if found is not None:
            step = sentence("Put {}. Then {} = {}.", sp.Eq(z, meaning), prime(z), change)
            implicit = Implicit(x, start, rate, meaning, found.values[z], x)
            return Found({x: x}, [step, *found.steps], implicit=implicit)
    return None


def _partial(slope: sp.Expr, partials: list[sp.Symbol]) -> sp.Expr:
    """The stand-in for a first partial derivative; any other derivative is left as it is."""
    derivative = slope.expr if isinstance(slope, sp.Subs) else slope
    if not isinstance(derivative, sp.Derivative) or derivative.derivative_count != 1:
        return slope
    slots, (by,) = derivative.expr.args, derivative.variables
    return partials[slots.index(by)] if by in slots and len(slots) == len(partials) else slope
