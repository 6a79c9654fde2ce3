"""What makes a declaration wrong, each with a message that names the symbol and the equation."""

from collections.abc import Iterable

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import ModelError
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.traversal import calls_in

_MAX_MAP_LAG = 100_000
_NEUTRAL = (
    "The derivative of '{name}' at another time, in {where}, makes a neutral delay equation, "
    "which no engine supports."
)


def check_not_neutral(equation: sp.Eq, time: sp.Symbol) -> None:
    """Refuse N'(t - tau) beside N'(t), before solving for the derivative trips over it."""
    derivatives = {d for d in calls_in(equation, sp.Derivative) if isinstance(d.expr, AppliedUndef)}
    states = {d.expr.func for d in derivatives if d.expr.args == (time,)}
    shifted = [x.expr for x in calls_in(equation, sp.Subs) if x.expr in derivatives]
    for derivative in (*shifted, *(d for d in derivatives if d.expr.args != (time,))):
        if derivative.expr.func in states:
            raise ModelError(
                _NEUTRAL.format(name=derivative.expr.name, where=f'"{text(equation)}"')
            )


def check_unique_names(parts: Iterable[sp.Basic]) -> None:
    """Everything is looked up by name, so one name must mean one thing."""
    seen: dict[str, object] = {}
    for part in parts:
        things = [*part.free_symbols, *(call.func for call in calls_in(part, AppliedUndef))]
        for thing in things:
            if isinstance(thing, sp.Indexed):
                raise ModelError(f"{thing} is an indexed symbol. Use plain ones: symbols('p0:3').")
            other = seen.setdefault(thing.name, thing)
            if other == thing:
                continue
            if isinstance(thing, sp.Symbol) != isinstance(other, sp.Symbol):
                raise ModelError(
                    f"'{thing.name}' is both a function and a plain symbol (see \"{text(part)}\"). "
                    f"A state needs its own equation; a product is written {thing.name}*(...)."
                )
            raise ModelError(
                f"Two symbols with different assumptions are named '{thing.name}' (see "
                f'"{text(part)}"). Declare it once.'
            )


def check_system(system: System) -> None:
    check_unique_names([*system.states, *system.expressions])
    for index, rate in enumerate(system.rates):
        if problem := _fault_in(rate, system):
            raise ModelError(problem.replace("{where}", f'"{system.equation_text(index)}"'))
    defined = [value for _, value in system.definitions]
    for part in (*system.expressions[len(system.rates) :], *defined):
        if problem := _fault_in(part, system):
            raise ModelError(problem.replace("{where}", f'"{text(part)}"'))
    for role, values in (("initial value", system.initial), ("history", system.history)):
        for state, value in zip(system.states, values, strict=False):
            if _mentions_state(value, system):
                raise ModelError(
                    f"The {role} of '{state.name}', \"{text(value)}\", depends on a state. "
                    "Write it in numbers and parameters."
                )
    _check_inputs(system)


def _mentions_state(expression: sp.Expr, system: System) -> bool:
    return any(call.name in system.state_names for call in calls_in(expression, AppliedUndef))


def _fault_in(expression: sp.Expr, system: System) -> str | None:
    infinite = any(
        x in (sp.oo, -sp.oo) for t in sp.Add.make_args(expression) for x in sp.Mul.make_args(t)
    )
    if infinite or expression.has(sp.nan, sp.zoo, sp.I):
        return "{where} has an infinite, undefined or imaginary value."
    drivers = dict(system.drivers)
    for derivative in calls_in(expression, sp.Derivative):
        if isinstance(derivative.expr, AppliedUndef) and derivative.expr.name in system.state_names:
            return _NEUTRAL.format(name=derivative.expr.name, where="{where}")
    for call in sorted(calls_in(expression, AppliedUndef), key=sp.default_sort_key):
        if call.name in system.state_names:
            if fault := _fault_in_time(call, system):
                return fault
        elif call.name not in drivers and _reads_as_state(call, system):
            return (
                f"'{call.name}' is used as a state in {{where}} but has no equation. Add one, or "
                f"make it a parameter, or give its measurements with drivers=."
            )
    return None


def _reads_as_state(call: sp.Expr, system: System) -> bool:
    if len(call.args) != 1 or _mentions_state(call.args[0], system):
        return False
    return system.kind != "curve" and system.time in sp.Add.make_args(call.args[0])


def _fault_in_time(call: sp.Expr, system: System) -> str | None:
    if len(call.args) != 1:
        return f"'{call.name}' takes one argument, the time, in {{where}}."
    delay = system.delay_of(call)
    if delay == 0:
        return None
    states = dict.fromkeys(system.states, sp.Dummy())
    if not (call.args[0].xreplace(states).has(system.time) or call.args[0].is_nonpositive):
        return (
            f"{text(call)} in {{where}} is '{call.name}' at a time that is not {system.time} less "
            f"a delay. A product is written {call.name}*(...)."
        )
    unsigned = {x: sp.Dummy(positive=True) for x in delay.free_symbols if x.is_real is None}
    if delay.xreplace(unsigned).is_negative or (delay.is_nonpositive and not delay.is_zero):
        return (
            f"{text(call)} in {{where}} is the state '{call.name}' at a future time. "
            f"A delay is written {call.name}({system.time} - delay)."
        )
    if system.kind == "map" and not (delay.is_Integer and delay <= _MAX_MAP_LAG):
        return (
            f"{text(call)} in {{where}} must lie a whole number of steps back, at most "
            f"{_MAX_MAP_LAG:,}."
        )
    if system.lags_in([delay]):
        return f"The delay of {text(call)} in {{where}} is itself delayed; no engine supports that."
    return None


def _check_inputs(system: System) -> None:
    parts = [*system.expressions, *(value for _, value in system.definitions)]
    for name, _ in system.drivers:
        calls = [
            call for part in parts for call in calls_in(part, AppliedUndef) if call.name == name
        ]
        if not calls or name in system.state_names:
            raise ModelError(f"The driver '{name}' is not an input {name}(t) of any equation.")
        if any(len(call.args) != 1 or _mentions_state(call.args[0], system) for call in calls):
            raise ModelError(f"The driver '{name}' can only be taken at a time: {name}(t - lag).")
    for jump in system.jumps:
        if system.kind == "map":
            raise ModelError("A map takes no jumps. Put the change in its equation, by Piecewise.")
        for time in (*jump.at, jump.every):
            if time is not None and (time.has(system.time) or time.is_negative):
                raise ModelError(
                    f"The time of a jump, {text(time)}, must be a number or an expression of "
                    "parameters, and not negative."
                )
        if jump.every is not None and jump.every.is_zero:
            raise ModelError("The period of a jump must be above 0.")
