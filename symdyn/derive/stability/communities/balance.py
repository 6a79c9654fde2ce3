"""What is 0 at an equilibrium, as simply as it can be said of a state that is not 0."""

from collections.abc import Collection

import sympy as sp

from symdyn.core.system import System


def per_head(rate: sp.Expr, state: sp.Expr) -> sp.Expr | None:
    """The rate over the state, if that is a factor of every term."""
    if rate == state:
        return sp.S.One
    if rate.is_Pow and rate.base == state and rate.exp.is_Integer and rate.exp > 0:
        return state ** (rate.exp - 1)
    if rate.is_Add:
        terms = []
        for term in rate.args:
            if (share := per_head(term, state)) is None:
                return None
            terms.append(share)
        return sp.Add(*terms, evaluate=False)
    for place, factor in enumerate(rate.args if rate.is_Mul else ()):
        if (share := per_head(factor, state)) is not None:
            others = (*rate.args[:place], *rate.args[place + 1 :])
            return sp.Mul(*others, *[share] * (share != 1), evaluate=False)
    return None


def change(system: System, index: int) -> sp.Expr:
    state, rate = system.states[index], system.rates[index]
    return sp.Add(rate, -state, evaluate=False) if system.is_discrete else rate


def balance(system: System, index: int) -> sp.Expr:
    """It is linear for the communities of Lotka and Volterra, Ricker, and Beverton and Holt."""
    growth = per_head(system.rates[index], system.states[index])
    if growth is None:
        return change(system, index)
    if not system.is_discrete:
        return growth
    inputs = {*system.states, *system.lags}
    moving = [x for x in sp.Mul.make_args(growth) if degree(x, inputs)]
    constant = sp.Mul(*(x for x in sp.Mul.make_args(growth) if x not in moving))
    if moving and all(isinstance(x, sp.exp) for x in moving) and constant.is_nonnegative:
        return sp.Add(*(x.exp for x in moving), sp.log(constant), evaluate=False)
    if len(moving) == 1 and moving[0].is_Pow and moving[0].exp == -1:
        return sp.Add(moving[0].base, -constant, evaluate=False)
    return sp.Add(growth, -1, evaluate=False)


def degree(node: sp.Basic, inputs: Collection[sp.Expr]) -> int:
    """0 for a constant, 1 for what is linear in the inputs, and more for all else."""
    if not node.args:
        return 0
    if node in inputs:
        return 1
    parts = [degree(x, inputs) for x in node.args]
    return max(parts) if node.is_Add else sum(parts) if node.is_Mul else 2 * any(parts)
