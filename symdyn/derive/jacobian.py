"""The derivatives of the rates by state, by delayed state and by parameter."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from symdyn.core.errors import ModelError
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.text.expressions import exact
from symdyn.core.totals import windows_in
from symdyn.derive.stability.memory import resting_memory


def jacobian(system: System, delay: Any = None, wrt: str = "states") -> sp.Matrix:
    """A row for each rate; a column for each state or each parameter, in the model's order.

    By state, an integral over the past is held, as a delayed state is.
    """
    variables = variables_of(system, delay, wrt)
    found = derivatives(system, variables).applyfunc(system.in_own_time)
    return found + through_integrals(system, variables, False)


def through_integrals(system: System, variables: Sequence[sp.Expr], at_rest: bool) -> sp.Matrix:
    """What a parameter does to the rates by changing an integral, as through its kernel."""
    if not system.hidden or not all(x.is_Symbol for x in variables):
        return sp.zeros(len(system.visible), len(variables))
    hidden, memory = system.states[len(system.visible) :], resting_memory(system) if at_rest else {}
    meanings = [memory.get(x, y) for x, y in zip(hidden, system.hidden, strict=True)]
    slopes = derivatives(system, hidden)
    slopes = slopes if at_rest else slopes.applyfunc(system.in_own_time)
    return slopes * sp.Matrix([[x.diff(by) for by in variables] for x in meanings])


def variables_of(system: System, delay: Any, wrt: str) -> Sequence[sp.Expr]:
    if wrt not in ("states", "parameters"):
        raise ModelError(f"wrt is 'states' or 'parameters', not {wrt!r}.")
    if wrt == "parameters":
        if delay is not None:
            raise ModelError("delay= picks the delayed states; leave it out with wrt='parameters'.")
        if windows_in(system, system.rates):
            raise ModelError(
                "The derivative by a parameter is not derived for a rate with a window. Use "
                "model.simulate with sensitivities=True."
            )
        return system.parameters
    if system.kind == "curve":
        raise ModelError("A curve does not depend on a state. Ask for wrt='parameters'.")
    when = system.time - (0 if delay is None else _declared_delay(system, delay))
    return [state.func(when) for state in system.visible]


def _declared_delay(system: System, given: Any) -> sp.Expr:
    wanted = exact(system.quantity(given))
    for delay in (sp.S.Zero, *system.delays):
        if sp.expand(exact(delay) - wanted) == 0:
            return delay
    known = ", ".join(map(text, system.delays)) or "none"
    raise ModelError(f"The model has no delay {text(wanted)}. Its delays: {known}.")


def derivatives(system: System, variables: Sequence[sp.Expr]) -> sp.Matrix:
    # Real stand-ins, because SymPy takes N(t) for complex and would split Abs(N(t)) into parts.
    slots = {value: sp.Dummy(real=True) for value in (*system.states, *system.lags)}
    back = {slot: value for value, slot in slots.items()}

    def entry(rate: sp.Expr, variable: sp.Expr) -> sp.Expr:
        by = slots.get(variable, variable)
        total = rate.diff(by) if by.is_Symbol else sp.S.Zero
        for lag in system.lags:
            when = lag.args[0].xreplace(slots)
            if when.has(by):  # the variable moves the time at which the past is read
                total += rate.diff(slots[lag]) * _slope(lag) * when.diff(by)
        return total.xreplace(back)

    rates = [rate.xreplace(slots) for rate in system.rates[: len(system.visible)]]
    return sp.Matrix(len(rates), len(variables), lambda i, j: entry(rates[i], variables[j]))


def _slope(lag: sp.Expr) -> sp.Expr:
    when = sp.Dummy("xi")
    return sp.Subs(lag.func(when).diff(when), when, lag.args[0])
