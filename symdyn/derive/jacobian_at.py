"""The Jacobian at a point, simplified."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.errors import ModelError
from symdyn.core.names import name_of
from symdyn.core.system import System
from symdyn.core.text.expressions import exact
from symdyn.core.totals import Window, with_windows
from symdyn.derive.jacobian import derivatives, through_integrals, variables_of
from symdyn.derive.stability.algebra import is_undefined, rationalised, rounded, tidy, value_at
from symdyn.derive.stability.communities.evaluation import Evaluator
from symdyn.derive.stability.communities.search import number
from symdyn.derive.stability.given_values import exact_values
from symdyn.derive.stability.memory import resting_memory
from symdyn.derive.time_limit import attempt

_SECONDS_EACH = 2.0  # to simplify an entry
_LARGE = 12  # states, beyond which numbers are worked out in floating point


def jacobian_at(system: System, delay: Any, wrt: str, at: Any) -> sp.Matrix:
    """The states are taken to have always been at the point."""
    variables = variables_of(system, delay, wrt)
    params, places = read_point(system, at)
    known = getattr(at, "_params", {})
    params = {x: known[x] for x in system.parameter_names if x in known} | params
    if wrt == "states" and (floats := _in_floats(system, variables, params, places)) is not None:
        return floats
    found = derivatives(system, variables) + through_integrals(system, variables, True)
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

    def at_rest(index: sp.Integer, near: sp.Expr, far: sp.Expr) -> sp.Expr:
        return (far - near) * system.rates[int(index)]

    def entry(slope: sp.Expr) -> sp.Expr:
        if held >= set(system.visible):
            slope = with_windows(system, slope).replace(Window, at_rest)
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
