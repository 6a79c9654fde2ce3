"""Totals over a period: windows, and the counters that a jump resets.

A system holds a window as a difference of a hidden running total, Z(t) - Z(t - 7). That is right
for any code that knows of earlier states. Code that can do better finds the windows here.
"""

from collections import defaultdict
from collections.abc import Iterable

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.traversal import calls_in


class Window(sp.Function):
    """Window(index, near, far) is what that state has gained from `far` to `near` ago."""

    is_real = True


def with_windows(system: System, expression: sp.Expr) -> sp.Expr:
    """The same, with a `Window` for each difference of a running total."""
    lagged = {lag.func for lag in system.lags_in([expression])} if system.hidden else ()
    for index in range(len(system.visible), len(system.states)):
        state = system.states[index]
        if state.func in lagged and not system.rates[index].has(state.func):
            expression = expression.replace(
                lambda node: node.is_Add, lambda total, i=index: _paired(system, i, total)
            )
    return expression


def _paired(system: System, index: int, total: sp.Expr) -> sp.Expr:
    function, others = system.states[index].func, []
    weights: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for term in total.args:
        weight, call = term.as_independent(function, as_Add=False)
        if call.func == function and not system.delay_of(call).has(system.time):
            weights[system.delay_of(call)] += weight
        else:
            others.append(term)
    if len(weights) < 2:
        return total
    near, *rest = sorted(weights, key=sp.default_sort_key)
    for delay in rest:
        near = delay if (near - delay).is_nonnegative else near
    gains = (-x * Window(index, near, far) for far, x in weights.items() if far != near)
    return sp.Add(*others, *gains, sp.Add(*weights.values()) * function(system.time - near))


def windows_in(system: System, expressions: Iterable[sp.Expr]) -> list[Window]:
    found = {x for part in expressions for x in with_windows(system, part).atoms(Window)}
    return sorted(found, key=sp.default_sort_key)


def counters_in(system: System, quantity: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    """Its states that only add something up, and are set to 0 time and again; with the periods."""
    found = {
        state: jump.every
        for jump in system.jumps
        for state, value in jump.changes
        if jump.every is not None and value.is_zero and quantity.has(state.func)
    }
    read = {x.func for rate in system.rates for x in calls_in(rate, AppliedUndef)} if found else ()
    return {state: period for state, period in found.items() if state.func not in read}


def periods_of(system: System, quantity: sp.Expr) -> list[sp.Expr]:
    """The lengths of time over which a quantity is a total. Empty if it is a value at a time."""
    widths = (window.args[2] - window.args[1] for window in windows_in(system, [quantity]))
    return [*widths, *counters_in(system, quantity).values()]


def counter_advice(system: System, quantity: sp.Expr) -> str | None:
    """Why the first maximum of a counter is not the peak that is meant."""
    for state, period in counters_in(system, quantity).items():
        rate = system.in_own_time(system.rates[system.states.index(state)])
        feed = rate.xreplace({x: sp.Symbol(x.name) for x in system.visible})
        return (
            f"'{state.name}' is set to 0 every {text(period)}, so its first maximum is only its "
            f"first reset. For the peak of the counts, replace its equation and its jump with "
            f"{state.name} = Integral({text(feed)}, ({text(system.time - period)}, {system.time}))."
        )
    return None


def unknown_past(system: System, quantity: sp.Expr) -> str:
    """A sentence to add where a window may have no value because it reaches before the start."""
    pasts = (system.history[int(x.args[0])] for x in windows_in(system, [quantity]))
    if not any(isinstance(x, sp.Piecewise) and x.args[-1].cond != sp.true for x in pasts):
        return ""
    return (
        " A window that sums a driver, or anything with no formula for its integral, has a value "
        "only once it lies wholly after the start."
    )
