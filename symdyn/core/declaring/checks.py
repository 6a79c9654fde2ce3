"""What makes a declaration wrong, each with a message that names the symbol and the equation."""

from collections.abc import Collection, Iterable, Sequence

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.errors import ModelError
from symdyn.core.names import split_entry
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.traversal import calls_in
from symdyn.core.vocabulary import unknown_part

_MAX_MAP_LAG = 100_000
_NEUTRAL = (
    "The derivative of '{name}' at another time, in {where}, makes a neutral delay equation, "
    "which no engine supports."
)


def check_not_neutral(equations: Sequence[sp.Eq], time: sp.Symbol) -> None:
    """Refuse N'(t - tau), before solving for the derivatives takes it for N'(t)."""

    def differentiated(part: sp.Basic) -> dict[sp.FunctionClass, str]:
        found = calls_in(part, sp.Derivative)
        return {d.expr.func: d.expr.name for d in found if _is_present(d.expr, time)}

    slopes = differentiated(sp.Tuple(*equations))
    defined = (eq for eq in equations if _is_present(eq.lhs, time))
    holders = {eq.lhs.func: name for eq in defined for name in differentiated(eq.rhs).values()}
    for equation in equations if slopes else ():
        inner = [x.expr for x in calls_in(equation, sp.Subs) if isinstance(x.expr, sp.Derivative)]
        inner += [d for d in calls_in(equation, sp.Derivative) if not _is_present(d.expr, time)]
        names = [slopes[d.expr.func] for d in inner if d.expr.func in slopes]
        lagged = (x for x in calls_in(equation, AppliedUndef) if x.args != (time,))
        if names := names + [holders[x.func] for x in lagged if x.func in holders]:
            raise ModelError(_NEUTRAL.format(name=min(names), where=f'"{text(equation)}"'))


def _is_present(node: sp.Basic, time: sp.Symbol) -> bool:
    return isinstance(node, AppliedUndef) and node.args == (time,)


def check_unique_names(parts: Iterable[sp.Basic]) -> None:
    """Everything is looked up by name, so one name must mean one thing."""
    seen: dict[str, object] = {}
    for part in parts:
        things = [*part.free_symbols, *(call.func for call in calls_in(part, AppliedUndef))]
        for thing in things:
            if not hasattr(thing, "name"):
                continue  # check_vocabulary refuses it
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


def check_vocabulary(equations: Iterable[sp.Eq]) -> None:
    for equation in equations:
        if fault := unknown_part(equation):
            raise ModelError(fault.replace("{where}", f'"{text(equation)[:200]}"'))


def check_system(system: System, with_history: Collection[sp.Expr]) -> None:
    check_unique_names([*system.states, *system.expressions])
    arrays = {array for array, indices in map(split_entry, system._named) if indices}
    for name in sorted(arrays.intersection(system._named)):
        raise ModelError(
            f"'{name}' is both an array and a plain name. Give it its index, or rename it."
        )
    for index, rate in enumerate(system.rates):
        if problem := _fault_in(rate, system, with_history):
            raise ModelError(problem.replace("{where}", f'"{system.equation_text(index)}"'))
    defined = [value for _, value in system.definitions]
    for part in (*system.expressions[len(system.rates) :], *defined):
        if problem := _fault_in(part, system, with_history):
            raise ModelError(problem.replace("{where}", f'"{text(system.in_own_time(part))}"'))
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


def _fault_in(expression: sp.Expr, system: System, with_history: Collection[sp.Expr]) -> str | None:
    if expression.is_Rational:  # as most initial values of a large system are
        return None
    infinite = any(
        x in (sp.oo, -sp.oo) for t in sp.Add.make_args(expression) for x in sp.Mul.make_args(t)
    )
    if infinite or expression.has(sp.nan, sp.zoo, sp.I):
        return "{where} has an infinite, undefined or imaginary value."
    if fault := unknown_part(expression):
        return fault
    drivers = dict(system.drivers)
    for derivative in calls_in(expression, sp.Derivative):
        if isinstance(derivative.expr, AppliedUndef) and derivative.expr.name in system.state_names:
            return _NEUTRAL.format(name=derivative.expr.name, where="{where}")
    for call in sorted(calls_in(expression, AppliedUndef), key=sp.default_sort_key):
        if call.name in system.state_names:
            if fault := _fault_in_time(call, system, call.func(system.time) in with_history):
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


def _fault_in_time(call: sp.Expr, system: System, has_history: bool) -> str | None:
    if len(call.args) != 1:
        return f"'{call.name}' takes one argument, the time, in {{where}}."
    delay = system.delay_of(call)
    if delay == 0:
        return None
    # N(1 - N/K) is mostly a slip for a product. A history shows that a time is meant.
    when, shown = call.args[0], text(system.in_own_time(call))
    by_state = _mentions_state(when, system)
    by_clock = when.xreplace(dict.fromkeys(system.states, sp.Dummy())).has(system.time)
    if not (by_clock or when.is_nonpositive or (by_state and has_history)):
        return (
            f"{shown} in {{where}} is '{call.name}' at a time that is not {system.time} less "
            f"a delay. A product is written {call.name}*(...)."
            + f" If an earlier time is meant, give '{call.name}' a history."
            * by_state
        )
    unsigned = {x: sp.Dummy(positive=True) for x in delay.free_symbols if x.is_real is None}
    if delay.xreplace(unsigned).is_negative or (delay.is_nonpositive and not delay.is_zero):
        return (
            f"{shown} in {{where}} is the state '{call.name}' at a future time. "
            f"A delay is written {call.name}({system.time} - delay)."
        )
    if system.kind == "map" and not (delay.is_Integer and delay <= _MAX_MAP_LAG):
        return (
            f"{shown} in {{where}} must lie a whole number of steps back, at most {_MAX_MAP_LAG:,}."
        )
    if system.lags_in([delay]):
        return f"The delay of {shown} in {{where}} is itself delayed; no engine supports that."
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
    if system.jumps and system.kind == "map":
        raise ModelError("A map takes no jumps. Put the change in its equation, by Piecewise.")
    for jump in system.jumps:
        if jump.when is not None:
            _check_condition(jump.when, system)
        for time in (*jump.at, jump.every):
            if time is not None and time.has(system.time):
                raise ModelError(
                    f"The time of a jump, {text(time)}, must be a number or an expression of "
                    "parameters."
                )
        if jump.every is not None and jump.every.is_nonpositive:
            raise ModelError("The period of a jump must be above 0, and not negative.")
        for time in (time + (system.start or 0) for time in jump.at if time.is_negative):
            raise ModelError(
                f"The jump at {text(time)} comes before the model starts, at {system.when(0)}. "
                "Its time since the start cannot be negative."
            )


def _check_condition(condition: sp.Basic, system: System) -> None:
    shown = f'The condition of a jump, "{text(system.in_own_time(condition))}",'
    held = {name for name, driver in system.drivers if driver.interpolation == "step"}
    held |= {name for name, x in zip(system.state_names, system.rates, strict=True) if x.is_zero}
    steps = [x for x in calls_in(condition, AppliedUndef) if x.name in held]
    steps += calls_in(condition, sp.floor, sp.ceiling, sp.sign, sp.Heaviside)
    for equality in condition.atoms(sp.Eq, sp.Ne):
        if sp.Tuple(*equality.args).xreplace({x: sp.Dummy() for x in steps}).has(system.time):
            raise ModelError(
                f"{shown} turns on an equality that holds only for an instant. Say from which "
                "side the level is passed, with < or >, or give a time with 'at'."
            )
