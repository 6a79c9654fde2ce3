"""Equations as written into first-order form: the kind, the states and their rates."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.declaring.checks import check_not_neutral
from symdyn.core.errors import ModelError
from symdyn.core.limits import MAX_ORDER, check_size, substitute
from symdyn.core.printing import text
from symdyn.core.system import Kind, unfold
from symdyn.core.traversal import calls_in


@dataclass(frozen=True)
class NormalForm:
    kind: Kind  # "ode" also for a delayed system, until its lags have been looked at
    time: sp.Symbol
    rates: dict[sp.Expr, sp.Expr]
    definitions: dict[sp.Expr, sp.Expr]


def normal_form(equations: Sequence[sp.Eq], drivers: Collection[str]) -> NormalForm:
    time = _time_symbol(equations)
    equations = [_with_whole_offsets(equation, time) for equation in equations]
    check_not_neutral(equations, time)
    equations = [_with_partials_at_points(equation, time) for equation in equations]
    differential = any(_derivatives(equation, time) for equation in equations)
    if differential:
        dynamic = [eq for eq in equations if _derivatives(eq, time) and not _defines(eq, time)]
        dynamic = dynamic or [eq for eq in equations if _derivatives(eq, time)]
        states = {d.expr.func for eq in dynamic for d in _derivatives(eq, time)}
    else:
        equations = _shifted_forward(equations, time)
        dynamic = [equation for equation in equations if _leads(equation.lhs, time)]
        states = {lead.func for equation in dynamic for lead in _leads(equation.lhs, time)}
    algebraic = [eq for eq in equations if not any(eq is other for other in dynamic)]
    definitions = _definitions(algebraic, dynamic, states, drivers, time)
    if not dynamic:
        curves = {key: value for key, value in definitions.items() if not key.is_Symbol}
        constants = {key: value for key, value in definitions.items() if key.is_Symbol}
        return NormalForm("curve", time, curves, constants)
    sides = [(eq, *(_written_out(side, definitions, time) for side in eq.args)) for eq in dynamic]
    if not differential:
        return NormalForm("map", time, _map_rates(sides, time), definitions)
    rates, highest = _flow_rates(sides, time)
    return NormalForm(
        "ode",
        time,
        rates,
        {key: _evaluated(value, time).xreplace(highest) for key, value in definitions.items()},
    )


def _time_symbol(equations: Sequence[sp.Eq]) -> sp.Symbol:
    variables = {
        variable
        for equation in equations
        for derivative in calls_in(equation, sp.Derivative)
        for variable in derivative.variables
        if variable.is_Symbol and variable in equation.free_symbols
    }
    if not variables:
        calls = {call for equation in equations for call in calls_in(equation.lhs, AppliedUndef)}
        variables = {symbol for call in calls for symbol in call.free_symbols}
    if not variables:
        raise ModelError(
            f'"{text(equations[0])}" has no function of time on its left side. Write a derivative '
            "(N' = ...), a next value (N(t + 1) = ...) or a curve with its variable (y(x) = ...)."
        )
    if len(variables) > 1:
        names = ", ".join(sorted(symbol.name for symbol in variables))
        raise ModelError(f"The left sides depend on {names}; a model has one independent variable.")
    return variables.pop()


def _with_whole_offsets(equation: sp.Eq, time: sp.Symbol) -> sp.Eq:
    """N(t + 1.0) is N(t + 1)."""
    offsets = {call: _offset(call, time) for call in calls_in(equation, AppliedUndef)}
    whole = {
        call: call.func(time + int(offset))
        for call, offset in offsets.items()
        if offset is not None and offset.is_Float and float(offset).is_integer()
    }
    if not whole:
        return equation
    return sp.Eq(*(side.xreplace(whole) for side in equation.args), evaluate=False)


def _with_partials_at_points(equation: sp.Eq, time: sp.Symbol) -> sp.Eq:
    """Write df/dX as a derivative by slot, which stays partial when X is substituted."""

    def at_point(derivative: sp.Derivative) -> sp.Expr:
        call = derivative.expr
        if not isinstance(call, AppliedUndef):
            check_size(derivative)
            inner = derivative.doit()
            return inner.replace(is_partial, at_point) if inner != derivative else inner
        if not set(derivative.variables) <= set(call.args):
            return derivative.doit()
        slots = [sp.Symbol(f"xi_{place + 1}") for place in range(len(call.args))]
        by = [slots[call.args.index(variable)] for variable in derivative.variables]
        return sp.Subs(sp.Derivative(call.func(*slots), *by), slots, call.args)

    def is_partial(node: sp.Basic) -> bool:
        if not isinstance(node, sp.Derivative) or not node.has(time):
            return False
        plain = isinstance(node.expr, AppliedUndef) and node.expr.args == (time,)
        bound = any(variable.is_Symbol and variable != time for variable in node.variables)
        return not plain and not bound

    if not any(map(is_partial, calls_in(equation, sp.Derivative))):
        return equation
    return sp.Eq(*(side.replace(is_partial, at_point) for side in equation.args), evaluate=False)


def _derivatives(expression: sp.Basic, time: sp.Symbol) -> list[sp.Derivative]:
    found = calls_in(expression, sp.Derivative)
    of_states = (d for d in found if isinstance(d.expr, AppliedUndef) and d.expr.args == (time,))
    return sorted(of_states, key=sp.default_sort_key)


def _offset(call: sp.Expr, time: sp.Symbol) -> sp.Expr | None:
    """k, for a call of the form N(t + k) with a number k."""
    offset = call.args[0] - time if len(call.args) == 1 else None
    return offset if offset is not None and offset.is_Number else None


def _leads(expression: sp.Basic, time: sp.Symbol) -> list[sp.Expr]:
    calls = sorted(calls_in(expression, AppliedUndef), key=sp.default_sort_key)
    return [call for call in calls if (_offset(call, time) or 0) > 0]


def _defines(equation: sp.Eq, time: sp.Symbol) -> bool:
    left = equation.lhs
    if any(derivative.expr == left for derivative in _derivatives(equation.rhs, time)):
        return False
    return bool(left.is_Symbol or (isinstance(left, AppliedUndef) and left.args == (time,)))


def _shifted_forward(equations: list[sp.Eq], time: sp.Symbol) -> list[sp.Eq]:
    """Read N(t) = f(N(t - 1)) as N(t + 1) = f(N(t))."""
    if any(_leads(equation.lhs, time) for equation in equations):
        return equations
    calls = {call for equation in equations for call in calls_in(equation.rhs, AppliedUndef)}
    lagged = {call.func(time) for call in calls if (_offset(call, time) or 0) < 0}
    return [
        sp.Eq(*(side.xreplace({time: time + 1}) for side in equation.args), evaluate=False)
        if equation.lhs in lagged
        else equation
        for equation in equations
    ]


def _two_equations(name: str, first: sp.Eq, second: sp.Eq) -> ModelError:
    return ModelError(
        f'\'{name}\' has two equations: "{text(first)}" and "{text(second)}". Keep one.'
    )


def _definitions(
    algebraic: list[sp.Eq],
    dynamic: list[sp.Eq],
    states: set[sp.FunctionClass],
    drivers: Collection[str],
    time: sp.Symbol,
) -> dict[sp.Expr, sp.Expr]:
    """Each defined quantity, in terms of states and parameters alone."""
    values: dict[sp.Expr, sp.Expr] = {}
    sources: dict[sp.Expr, sp.Eq] = {}
    for equation in sorted(algebraic, key=lambda equation: not _defines(equation, time)):
        if _defines(equation, time):
            quantity, value = equation.args
        else:
            taken = {*(state(time) for state in states), *values}
            quantity, value = _solved_for_new_quantity(equation, taken, drivers, time)
        if quantity in values:
            raise _two_equations(quantity.name, sources[quantity], equation)
        for other in dynamic:
            if quantity.func in states and any(
                x.has(quantity.func) for x in _unknowns(other, time)
            ):
                raise _two_equations(quantity.name, other, equation)
        if quantity == time or quantity.name in drivers:
            raise ModelError(f"\"{text(equation)}\" defines '{quantity.name}', which is an input.")
        values[quantity], sources[quantity] = value, equation
    uses = {key: _quantities_in(value, time) & set(values) for key, value in values.items()}
    resolved: dict[sp.Expr, sp.Expr] = {}
    try:
        for quantity in TopologicalSorter(uses).static_order():
            resolved[quantity] = unfold(values[quantity], resolved, time)
            check_size(resolved[quantity])
    except CycleError as error:
        quantity = error.args[1][0]
        raise ModelError(
            f"'{quantity.name}' is defined through itself in \"{text(sources[quantity])}\"."
        ) from None
    return {quantity: resolved[quantity] for quantity in values}


def _unknowns(equation: sp.Eq, time: sp.Symbol) -> list[sp.Expr]:
    return _derivatives(equation.lhs, time) or _leads(equation.lhs, time)


def _quantities_in(expression: sp.Expr, time: sp.Symbol) -> set[sp.Expr]:
    calls = calls_in(expression, AppliedUndef)
    return {*expression.free_symbols, *(call.func(time) for call in calls if len(call.args) == 1)}


def _solved_for_new_quantity(
    equation: sp.Eq, taken: set[sp.Expr], drivers: Collection[str], time: sp.Symbol
) -> tuple[sp.Expr, sp.Expr]:
    calls = calls_in(equation, AppliedUndef) - taken
    new = [call for call in calls if call.args == (time,) and call.name not in drivers]
    if len(new) != 1:
        raise ModelError(
            f'"{text(equation)}" does not define one new quantity. Write it with that quantity '
            "alone on the left, as in K(t) = b*X(t)."
        )
    return new[0], _solve_linear([(equation, *equation.args)], new)[new[0]]


def _evaluated(expression: sp.Expr, time: sp.Symbol) -> sp.Expr:
    """Carry out time derivatives that substitution has left on compound expressions."""
    compound = calls_in(expression, sp.Derivative) - set(_derivatives(expression, time))
    return expression.xreplace({d: d.doit() for d in compound if time in d.variables})


def _written_out(side: sp.Expr, definitions: dict[sp.Expr, sp.Expr], time: sp.Symbol) -> sp.Expr:
    side = unfold(side, definitions, time)
    check_size(side)
    return _evaluated(side, time)


_Sides = list[tuple[sp.Eq, sp.Expr, sp.Expr]]


def _solve_linear(sides: _Sides, unknowns: list[sp.Expr]) -> dict[sp.Expr, sp.Expr]:
    """Solve for the unknowns one by one, so that each result keeps the form it was written in."""
    wanted = set(unknowns)
    solved: dict[sp.Expr, sp.Expr] = {}
    sources: dict[sp.Expr, sp.Eq] = {}
    mentioned: set[sp.Expr] = set()
    for equation, left, right in sides:
        if left in sources:
            raise _two_equations(
                min(calls_in(left, AppliedUndef), key=str).name, sources[left], equation
            )
        present = (
            calls_in(left, sp.Derivative, AppliedUndef),
            calls_in(right, sp.Derivative, AppliedUndef),
        )
        if left in wanted and not present[1] & wanted:
            unknown, value = left, right
        else:
            left, right = substitute(left, solved), substitute(right, solved)
            candidates = [x for side in (left, right) for x in unknowns if side.has(x)]
            if not candidates:
                used = sorted((present[0] | present[1]) & wanted, key=str)
                if not used:
                    raise ModelError(f'"{text(equation)}" says nothing of how a state changes.')
                raise _two_equations(text(used[0]), sources[used[0]], equation)
            unknown = candidates[0]
            value = _isolated(unknown, equation, left, right)
        if unknown in mentioned:
            solved = {key: substitute(other, {unknown: value}) for key, other in solved.items()}
        solved[unknown], sources[unknown] = value, equation
        mentioned |= present[0] - {left} | present[1]
        check_size(value)
    for unknown in unknowns:
        if unknown not in solved:
            user = next(eq for eq, left, right in sides if left.has(unknown) or right.has(unknown))
            raise ModelError(f'{text(unknown)} is used in "{text(user)}" but has no equation.')
    return solved


def _isolated(unknown: sp.Expr, equation: sp.Eq, left: sp.Expr, right: sp.Expr) -> sp.Expr:
    slot = sp.Dummy()
    difference = (left - right).xreplace({unknown: slot})
    slope = difference.diff(slot)
    if slope.has(slot) or slope == 0:
        raise ModelError(
            f'"{text(equation)}" is not linear in {text(unknown)}, so it may have several '
            f"solutions. Write the one you mean as {text(unknown)} = ..."
        )
    return -difference.xreplace({slot: 0}) / slope


def _flow_rates(
    sides: _Sides, time: sp.Symbol
) -> tuple[dict[sp.Expr, sp.Expr], dict[sp.Expr, sp.Expr]]:
    """The rates, and what each derivative equals. x'' brings a state named x'."""
    orders: dict[sp.Expr, int] = {}
    for column in (1, 2):
        for derivative in (d for row in sides for d in _derivatives(row[column], time)):
            state = derivative.expr
            orders[state] = max(orders.get(state, 0), int(derivative.derivative_count))
    highest = {state: sp.Derivative(state, (time, order)) for state, order in orders.items()}
    solved = _solve_linear(sides, list(highest.values()))
    lower = {
        sp.Derivative(state, (time, order)): sp.Function(state.name + "'" * order)(time)
        for state in orders
        for order in range(1, orders[state])
    }
    equal = lower | {key: value.xreplace(lower) for key, value in solved.items()}
    rates: dict[sp.Expr, sp.Expr] = {}
    for state, top in orders.items():
        chain = [state, *(equal[sp.Derivative(state, (time, k))] for k in range(1, top + 1))]
        rates |= dict(pairwise(chain))
    return rates, equal


def later_value(state: sp.Expr, steps: int) -> sp.Expr:
    """The extra state that holds N(t + steps), in a map of higher order."""
    return sp.Function(f"{state.name}_next{steps}")(*state.args) if steps else state


def _map_rates(sides: _Sides, time: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
    orders: dict[sp.Expr, int] = {}
    for equation, left, _ in sides:
        for lead in _leads(left, time):
            steps = _offset(lead, time)
            if steps is None or not steps.is_Integer or steps > MAX_ORDER:
                raise ModelError(
                    f'{text(lead)} in "{text(equation)}" must be a whole number of steps ahead, '
                    f"at most {MAX_ORDER}."
                )
            orders[lead.func(time)] = max(orders.get(lead.func(time), 0), int(steps))
    solved = _solve_linear(sides, [state.func(time + top) for state, top in orders.items()])
    lower = {s.func(time + k): later_value(s, k) for s, top in orders.items() for k in range(top)}
    rates: dict[sp.Expr, sp.Expr] = {}
    for state, top in orders.items():
        rates |= {later_value(state, k - 1): later_value(state, k) for k in range(1, top)}
        rates[later_value(state, top - 1)] = solved[state.func(time + top)].xreplace(lower)
    return rates
