"""The derivatives of the rates by state, by delayed state and by parameter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.errors import ModelError
from symdyn.core.names import name_of
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.core.text.expressions import exact
from symdyn.derive.stability.algebra import is_undefined, rationalised, rounded, tidy, value_at
from symdyn.derive.stability.communities.evaluation import Evaluator
from symdyn.derive.stability.communities.search import number
from symdyn.derive.stability.given_values import exact_values
from symdyn.derive.stability.memory import resting_memory
from symdyn.derive.time_limit import attempt

_SECONDS_EACH = 2.0  # to simplify an entry
_LARGE = 12  # states, beyond which numbers are worked out in floating point


def jacobian(system: System, delay: Any = None, wrt: str = "states", at: Any = None) -> sp.Matrix:
    """A row for each rate; a column for each state or each parameter, in the model's order.

    By state, an integral over the past is held, as a delayed state is. At a point, the states have
    always been there.
    """
    variables = _variables(system, delay, wrt)
    if at is None:
        found = _derivatives(system, variables).applyfunc(system.in_own_time)
        return found + _through_integrals(system, variables, False)
    params, places = read_point(system, at)
    known = getattr(at, "_params", {})
    params = {x: known[x] for x in system.parameter_names if x in known} | params
    if wrt == "states" and (floats := _in_floats(system, variables, params, places)) is not None:
        return floats
    found = _derivatives(system, variables) + _through_integrals(system, variables, True)
    return _at(system, found, exact_values(system, params), places)


def read_point(system: System, point: Any) -> tuple[dict[Any, Any], dict[int, sp.Expr]]:
    """The values that an equilibrium or a mapping gives to parameters, and to states by index."""
    given = getattr(point, "point", point)
    if not hasattr(given, "items"):
        raise ModelError("Give the point by state, as in {'N': 'K'}, or one of model.equilibria().")
    pairs, names = system.entries(given), set(system.parameter_names)
    return {name_of(key): x for key, x in pairs if name_of(key) in names}, {
        system.state_index(key): exact(system.quantity(value))
        for key, value in pairs
        if name_of(key) not in names
    }


def _at(
    system: System, matrix: sp.Matrix, values: dict[sp.Symbol, sp.Expr], places: dict[int, sp.Expr]
) -> sp.Matrix:
    plain = {state: sp.Symbol(state.name, real=True) for state in system.states}
    fixed = {system.states[i].func for i in places}
    resting = {x: x.func(system.time) for x in system.lags if x.func in fixed}
    resting |= {x: sp.S.Zero for x in matrix.atoms(sp.Subs) if _is_slope_of(x, fixed)}
    held = {system.states[i] for i in places}
    memory = {
        x: value
        for x, value in resting_memory(system).items()
        if value.atoms(sp.Function) & {*plain} <= held
    }
    point = {plain[system.states[i]]: x.xreplace(plain | values) for i, x in places.items()}
    # A state that is free at an equilibrium keeps the symbol that it has there.
    back = {symbol: state for state, symbol in plain.items() if symbol not in point}
    decimal = any(not x.is_Integer for x in values.values())

    def entry(slope: sp.Expr) -> sp.Expr:
        slope = exact(slope).xreplace(resting).xreplace(memory).xreplace(values)
        slope = slope.xreplace({x: y for x, y in plain.items() if x in held})
        value = value_at(slope, point)
        if is_undefined(value) and not value.is_infinite:
            raise ModelError("The rates have no derivative at that point.")
        simple = attempt(_SECONDS_EACH, lambda: tidy(rationalised(value)))
        shown = rounded(value if simple is None else simple, decimal)
        return system.in_own_time(shown.xreplace(back))

    return matrix.applyfunc(entry)


def _is_slope_of(node: sp.Subs, functions: set[Any]) -> bool:
    return isinstance(node.expr, sp.Derivative) and node.expr.expr.func in functions


def _in_floats(
    system: System, variables: Sequence[sp.Expr], params: Any, places: dict[int, sp.Expr]
) -> sp.Matrix | None:
    """For a large system, if the values leave no symbol."""
    shown, memory = len(system.visible), resting_memory(system)
    if shown <= _LARGE or len(places) < shown or len(memory) < len(system.hidden):
        return None
    evaluate, point = Evaluator(system, system.given_values(params)), np.zeros(len(system.states))
    if not all(x.is_number and x.is_real for x in places.values()):
        return None
    point[list(places)] = list(map(float, places.values()))
    try:
        point[shown:] = evaluate(list(memory.values()), point).values
        reading = evaluate(system.rates[:shown], point)
    except ModelError:  # a symbol is left
        return None
    if reading.on_switch or not np.isfinite(reading.slopes).all():
        return None
    columns = dict(zip(evaluate.inputs, reading.slopes.T.tolist(), strict=True))
    return sp.Matrix([list(map(number, columns.get(x, [0.0] * shown))) for x in variables]).T


def _through_integrals(system: System, variables: Sequence[sp.Expr], at_rest: bool) -> sp.Matrix:
    """What a parameter does to the rates by changing an integral, as through its kernel."""
    if not system.hidden or not all(x.is_Symbol for x in variables):
        return sp.zeros(len(system.visible), len(variables))
    hidden, memory = system.states[len(system.visible) :], resting_memory(system) if at_rest else {}
    meanings = [memory.get(x, y) for x, y in zip(hidden, system.hidden, strict=True)]
    slopes = _derivatives(system, hidden)
    slopes = slopes if at_rest else slopes.applyfunc(system.in_own_time)
    return slopes * sp.Matrix([[x.diff(by) for by in variables] for x in meanings])


def _variables(system: System, delay: Any, wrt: str) -> Sequence[sp.Expr]:
    if wrt not in ("states", "parameters"):
        raise ModelError(f"wrt is 'states' or 'parameters', not {wrt!r}.")
    if wrt == "parameters":
        if delay is not None:
            raise ModelError("delay= picks the delayed states; leave it out with wrt='parameters'.")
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


def _derivatives(system: System, variables: Sequence[sp.Expr]) -> sp.Matrix:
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
