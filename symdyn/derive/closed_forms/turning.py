"""Where a quantity turns, from the equations and their invariants alone."""

from collections.abc import Iterator
from itertools import islice

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symdyn.derive.algebra.first_integrals import linear_invariants, orbit
from symdyn.derive.algebra.inequalities import all_positive, compared
from symdyn.derive.algebra.isolate import NEVER, isolate
from symdyn.derive.algebra.terms import Values, factored, is_defined, polynomial, powers_in, sign_of
from symdyn.derive.algebra.textbook import shortest
from symdyn.derive.closed_forms.ends import delicate
from symdyn.derive.closed_forms.times import at_time
from symdyn.derive.rules.contract import Equations

_MOST_REDUCTIONS = 12


def _positive_states(problem: Equations) -> dict[sp.Symbol, sp.Symbol]:
    """A positive stand-in for each state that starts positive and has no rate at 0."""
    return {
        x: sp.Dummy(positive=True)
        for x, start in problem.initial.items()
        if start.is_positive and factored(problem.rates[x]).xreplace({x: sp.S.Zero}) in (0, sp.nan)
    }


def turning_factor(problem: Equations, rate: sp.Expr) -> sp.Expr | None:
    """The part of a rate that can be 0, if there is one."""
    positive = _positive_states(problem)
    able = [
        base
        for base, power in powers_in(factored(rate))
        if base.has(problem.time, *problem.rates)
        and not power.is_negative
        and sign_of(base.xreplace(positive)) is None
        and not _keeps_its_sign(problem, base, positive)
    ]
    return sp.Mul(*able) if able else None


def _keeps_its_sign(problem: Equations, factor: sp.Expr, positive: Values) -> bool:
    """Whether its relative rate of change is finite, as that of K - N is in logistic growth."""
    flows = bool(problem.initial) and not sp.Tuple(*problem.rates.values()).has(AppliedUndef)
    if not flows or not factor.has(*problem.rates) or not factor.is_polynomial(*problem.rates):
        return False
    return _is_regular(factored(problem.rate_of(factor) / factor), problem, positive)


def _is_regular(expression: sp.Expr, problem: Equations, positive: Values) -> bool:
    """Whether no divisor, radicand or argument of a logarithm in it can reach 0."""
    moving = (part for part in delicate(expression) if part.has(problem.time, *problem.rates))
    return all(sign_of(part.xreplace(positive)) for part in moving)


def solved_for(problem: Equations, factor: sp.Expr, quantity: sp.Expr) -> sp.Eq:
    """`factor = 0`, solved for the quantity if that can be done, or else for another variable."""
    lags = sorted(factor.atoms(AppliedUndef), key=lambda call: call.name != str(quantity))
    lags = [call for call in lags if call.name in {x.name for x in problem.rates}]
    variables = [quantity] * quantity.is_Symbol + [*lags, *problem.rates, problem.time]
    # A factor free of the variable has zeros that solving for it would lose.
    for x in (x for x in variables if all(part.has(x) for part in sp.Mul.make_args(factor))):
        unknown = sp.Dummy(positive=True)
        root = isolate(factor.xreplace({x: unknown}), sp.S.Zero, unknown)
        if root is not None and root != NEVER and not (x == problem.time and lags):
            return sp.Eq(x, shortest(root.value, sp.expand_mul(root.value)), evaluate=False)
    return sp.Eq(factor, 0, evaluate=False)


def peak_on_orbit(problem: Equations, y: sp.Expr) -> tuple[Boolean, sp.Expr] | None:
    """The condition for a peak and its size, where y is a known function of one other state."""
    if y not in problem.initial:
        return None
    planes = list(islice(_planes(problem, y), _MOST_REDUCTIONS))
    planes.sort(key=lambda plane: sp.count_ops(list(plane.rates.values())))
    return next(filter(None, (_peak_in_plane(plane, y) for plane in planes)), None)


def peak_from_positive_start(problem: Equations, y: sp.Expr) -> tuple[Boolean, sp.Expr] | None:
    """The same for the case that initial values of either sign, such as n - I0, are positive."""
    unsigned = {x: start for x, start in problem.initial.items() if start.is_positive is None}
    twins = {x: sp.Dummy(positive=True) for x in unsigned}
    found = twins and peak_on_orbit(problem.reduced(problem.rates, problem.initial | twins), y)
    if not found or found[0] == sp.false:
        return None
    condition, value = (part.xreplace({twins[x]: unsigned[x] for x in twins}) for part in found)
    return sp.And(condition, *(compared(start, ">") for start in unsigned.values())), value


def _planes(problem: Equations, y: sp.Symbol) -> Iterator[Equations]:
    """Pairs of equations that determine y, after conserved sums have removed other states."""
    needed, size = {y}, 0
    while size < len(needed):
        size = len(needed)
        needed |= {x for x in problem.rates for user in needed if problem.rates[user].has(x)}
    own = problem.reduced({x: rate for x, rate in problem.rates.items() if x in needed})
    if len(needed) == 2:
        yield own
    elif len(needed) <= 5:
        for total in linear_invariants(own.rates, own.time)[:1]:
            for x in (x for x in own.rates if x != y and total.has(x)):
                rest = total.xreplace(own.initial) - total.xreplace({x: sp.S.Zero})
                yield from _planes(own.without(x, rest / total.diff(x)), y)


def _peak_in_plane(plane: Equations, y: sp.Symbol) -> tuple[Boolean, sp.Expr] | None:
    (x,) = set(plane.rates) - {y}
    rates, start = plane.rates, plane.initial
    curve, factor = orbit(rates, start, plane.time, x, y), turning_factor(plane, rates[y])
    if curve is None or factor is None or not start[y].is_nonnegative:
        return None
    # While y rises it is positive; x must then keep moving, for the turn to be reached.
    positive = _positive_states(plane) | {y: sp.Dummy(positive=True)}
    along = positive.get(x, x)
    heading = sign_of(rates[x].xreplace(positive))
    root = isolate(factor.xreplace({y: curve}).xreplace({x: along}), sp.S.Zero, along)
    if not heading or root is None or root == NEVER:
        return None
    needs = [rates[y].xreplace(start), *root.needs, heading * (root.value - start[x])]
    needs += [root.value] * (x in positive)
    line = polynomial(factor, y, 1)
    value = at_time(-line[0] / line[1] if line and line[1] != 0 else curve, x, root.value)
    expanded = shortest(value, sp.expand_mul(value, deep=False))
    return (all_positive(needs), expanded) if is_defined(value) and needs[0] != 0 else None
