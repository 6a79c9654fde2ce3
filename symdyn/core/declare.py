"""A user's declaration into a checked system."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.checks import check_system, check_unique_names
from symdyn.core.errors import ModelError, as_model_errors, warn
from symdyn.core.expressions import Scope, as_expression
from symdyn.core.inputs import Driver, Jump
from symdyn.core.limits import MAX_STATES, substitute
from symdyn.core.names import name_of, natural_order, suggestion
from symdyn.core.normal_form import NormalForm, later_value, normal_form
from symdyn.core.printing import text
from symdyn.core.system import System, is_signed, unfold


def as_equations(equations: Any) -> tuple[sp.Eq, ...]:
    if isinstance(equations, str):
        raise ModelError("Model takes SymPy equations. For text, use Model.parse(text).")
    listed = tuple(equations) if isinstance(equations, Iterable) else (equations,)
    if not listed:
        raise ModelError("The model has no equations.")
    for place, equation in enumerate(listed, start=1):
        if not isinstance(equation, sp.Eq):
            raise ModelError(
                f"Equation {place} is {equation!r}, not an equation. Write sympy.Eq(left, right), "
                "or use Model.parse for text."
            )
        if equation.lhs.is_Matrix:
            raise ModelError(
                f"Equation {place} is between matrices. Give one for each row, as in "
                "map(sympy.Eq, left, right)."
            )
    return listed


def as_jumps(jumps: Any) -> list[Jump]:
    return [] if jumps is None else list(jumps) if isinstance(jumps, Iterable) else [jumps]


@as_model_errors()
def declare(
    equations: tuple[sp.Eq, ...],
    initial: Mapping[Any, Any] | None = None,
    history: Mapping[Any, Any] | None = None,
    jumps: Iterable[Jump] = (),
    drivers: Mapping[Any, Driver] | None = None,
) -> System:
    measured = {name_of(key): value for key, value in _mapping(drivers, "drivers").items()}
    for name, driver in measured.items():
        if not isinstance(driver, Driver):
            raise ModelError(f"Give the driver '{name}' as symdyn.Driver(times, values).")
    check_unique_names(equations)
    form = normal_form(equations, measured)
    if len(form.rates) > MAX_STATES:
        raise ModelError(f"The model has more than {MAX_STATES:,} states, which is the limit.")
    jumps = as_jumps(jumps)
    initial, history = _mapping(initial, "initial"), _mapping(history, "history")
    if form.kind == "curve" and (initial or history or jumps):
        raise ModelError(
            "A curve has no initial values, history or jumps. Is a derivative missing?"
        )
    reader = _Reader(form, [*equations, *initial.values(), *history.values()])
    starts = reader.initial_values(initial) if form.kind != "curve" else {}
    at_zero = {state.func(0): value for state, value in starts.items()}
    histories = reader.by_state(history, "A history")
    pasts = starts | histories
    system = System(
        kind=form.kind,
        time=form.time,
        states=tuple(form.rates),
        rates=tuple(rate.xreplace(at_zero) for rate in form.rates.values()),
        initial=tuple(starts.values()),
        history=tuple(past.xreplace(at_zero) for past in pasts.values()),
        parameters=(),
        definitions=tuple((key, x.xreplace(at_zero)) for key, x in form.definitions.items()),
        jumps=tuple(map(reader.jump, jumps)),
        drivers=tuple(measured.items()),
    )
    delayed = system.kind == "ode" and system.lags
    system = replace(system, kind="dde" if delayed else system.kind, parameters=_parameters(system))
    check_system(system, histories)
    return system


def _mapping(value: Any, argument: str) -> dict[Any, Any]:
    if value is not None and not hasattr(value, "items"):
        raise ModelError(f"{argument}= takes a mapping by name, such as {{'N': ...}}.")
    return {} if value is None else dict(value.items())


def _parameters(system: System) -> tuple[sp.Symbol, ...]:
    """Those of the equations first, then those of initial values and other inputs."""
    ordered: dict[sp.Symbol, None] = {}
    for group in (system.rates, system.expressions, [value for _, value in system.definitions]):
        symbols = {symbol for part in group for symbol in part.free_symbols} - {system.time}
        ordered |= dict.fromkeys(sorted(symbols, key=lambda symbol: natural_order(symbol.name)))
    return tuple(ordered)


class _Reader:
    """Reads what accompanies the equations, in their symbols."""

    def __init__(self, form: NormalForm, declared: list[Any]) -> None:
        self.form = form
        self.states = {state.name: state for state in form.rates}
        symbols = [s for part in declared if isinstance(part, sp.Basic) for s in part.free_symbols]
        self.known = {x.name: x for x in (*symbols, *form.rates, *form.definitions)}
        self._in_rates = {symbol for rate in form.rates.values() for symbol in rate.free_symbols}

    def value(self, given: Any) -> sp.Expr:
        expression = as_expression(given, Scope(self.form.time, self.known))
        self.known = {symbol.name: symbol for symbol in expression.free_symbols} | self.known
        return unfold(expression, self.form.definitions, self.form.time)

    def state(self, key: Any, role: str) -> sp.Expr:
        name = name_of(key)
        if isinstance(key, AppliedUndef) and key.args[0].is_Number and not key.args[0].is_zero:
            when = key.args[0]
            name = later_value(key, int(when)).name if when.is_Integer and when > 0 else ""
            if name not in self.states:
                raise ModelError(
                    f"{role} is given as {text(key)}, but a model starts at 0. Give "
                    f"{key.name}(0); a fit's t0= says which time of the data that is."
                )
        if name not in self.states:
            hint = suggestion(name, self.states)
            raise ModelError(f"{role} is given for '{name}', a state with no equation. {hint}")
        return self.states[name]

    def by_state(self, given: Mapping[Any, Any], role: str) -> dict[sp.Expr, sp.Expr]:
        values = {self.state(key, role): self.value(value) for key, value in given.items()}
        if len(values) < len(given):
            raise ModelError(f"{role} is given twice for one state.")
        return values

    def initial_values(self, given: Mapping[Any, Any]) -> dict[sp.Expr, sp.Expr]:
        stated = self.by_state(given, "An initial value")
        values = {
            state: substitute(stated[state], {self.form.time: sp.S.Zero})
            if state in stated
            else self._initial_parameter(state)
            for state in self.form.rates
        }
        for _ in values:  # S(0) = N - I(0)
            at_zero = {state.func(0): value for state, value in values.items()}
            resolved = {state: substitute(value, at_zero) for state, value in values.items()}
            if resolved == values or any(x.has(s.func) for s, x in resolved.items()):
                break
            values = resolved
        return values

    def _initial_parameter(self, state: sp.Expr) -> sp.Symbol:
        stem = state.name.rstrip("'")
        name = "d" * (len(state.name) - len(stem)) + stem + "0"
        while name in self.known and not self.known[name].is_Symbol:
            name = name[:-1] + "_0"
        sign = {"real": True} if is_signed(state) else {"nonnegative": True}
        parameter = self.known.setdefault(name, sp.Symbol(name, **sign))
        remedy = f"Add {state.name}(0) = {name} if that is meant, or give {state.name}(0) a value."
        if parameter in self.form.definitions:
            raise ModelError(
                f"'{name}' is defined, and would also name the initial value of '{state.name}'. "
                + remedy
            )
        if parameter in self._in_rates:
            warn(f"'{name}' is in the equations, and also starts '{state.name}'. {remedy}")
        return parameter

    def jump(self, jump: Jump) -> Jump:
        if not isinstance(jump, Jump):
            raise ModelError(f"jumps= takes symdyn.Jump objects, not {jump!r}.")
        every = None if jump.every is None else self.value(jump.every)
        changes = self.by_state(dict(jump.changes), "A jump")
        return Jump(changes, [self.value(time) for time in jump.at], every)
