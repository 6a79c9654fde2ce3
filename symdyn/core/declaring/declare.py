"""A user's declaration into a checked system."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from symdyn.core.arrays import Unpacker
from symdyn.core.declaring.checks import check_system, check_unique_names, check_vocabulary
from symdyn.core.declaring.covariates import in_one_variable, several_arguments
from symdyn.core.declaring.declaration import Declaration, default_start
from symdyn.core.declaring.integrals import without_integrals
from symdyn.core.declaring.normal_form import NormalForm, later_value, normal_form
from symdyn.core.declaring.unpacking import unpacked
from symdyn.core.errors import ModelError, as_model_errors, warn
from symdyn.core.inputs import Driver, Jump, on_one_calendar
from symdyn.core.limits import MAX_STATES, substitute
from symdyn.core.names import name_of, natural_order, suggestion
from symdyn.core.printing import text
from symdyn.core.start_time import elapsed
from symdyn.core.system import System, unfold
from symdyn.core.text.expressions import Scope, as_expression, exact
from symdyn.core.values import sign_of

_AT_A_TIME = re.compile(r"(.+)\((.+)\)")
_MAX_LISTED = 100  # times of a jump that ends


def as_equations(equations: Any) -> tuple[sp.Eq, ...]:
    if isinstance(equations, str):
        raise ModelError("Model takes SymPy equations. For text, use Model.parse(text).")
    is_several = isinstance(equations, Iterable) and not isinstance(equations, sp.Basic)
    listed = tuple(equations) if is_several or isinstance(equations, sp.Tuple) else (equations,)
    if not listed:
        raise ModelError("The model has no equations.")
    for place, equation in enumerate(listed, start=1):
        if equation is sp.false:
            raise ModelError(
                f"SymPy has found equation {place} to be False. If its sides are matrices, their "
                "shapes do not match, or the left one is Derivative(x, t) for x.diff(t)."
            )
        if not isinstance(equation, sp.Eq):
            raise ModelError(
                f"Equation {place} is {equation!r}, not an equation. Write sympy.Eq(left, right), "
                "or use Model.parse for text."
            )
    return listed


def as_jumps(jumps: Any) -> list[Jump]:
    return [] if jumps is None else list(jumps) if isinstance(jumps, Iterable) else [jumps]


def as_mapping(value: Any, argument: str) -> dict[Any, Any]:
    if value is not None and not hasattr(value, "items"):
        raise ModelError(f"{argument}= takes a mapping by name, such as {{'N': ...}}.")
    return {} if value is None else dict(value.items())


@as_model_errors()
def declare(declared: Declaration) -> System:
    declared = unpacked(declared)
    equations, initial, history = declared.equations, declared.initial, declared.history
    measured = {name_of(key): value for key, value in declared.drivers.items()}
    for name, driver in measured.items():
        if not isinstance(driver, Driver):
            raise ModelError(f"Give the driver '{name}' as symdyn.Driver(times, values).")
    check_unique_names(equations)
    check_vocabulary(equations)
    plain_equations, covariates = in_one_variable(equations)
    form = normal_form(plain_equations, measured)
    if covariates and form.kind != "curve":
        raise several_arguments(next(eq.lhs.name for eq in equations if eq not in plain_equations))
    if len(form.rates) > MAX_STATES:
        raise ModelError(f"The model has more than {MAX_STATES:,} states, which is the limit.")
    if form.kind == "curve" and (initial or history or declared.jumps):
        raise ModelError(
            "A curve has no initial values, history or jumps. Is a derivative missing?"
        )
    reader = _Companions(form, [*equations, *initial.values(), *history.values()], initial)
    starts = reader.initial_values(initial) if form.kind != "curve" else {}
    at_start = {state.func(reader.start): value for state, value in starts.items()}
    histories = reader.by_state(history, "A history")
    definitions = tuple((key, x.xreplace(at_start)) for key, x in form.definitions.items())
    system = System(
        kind=form.kind,
        time=form.time,
        states=tuple(form.rates),
        rates=tuple(rate.xreplace(at_start) for rate in form.rates.values()),
        initial=tuple(starts.values()),
        history=tuple(past.xreplace(at_start) for past in (starts | histories).values()),
        parameters=(),
        definitions=definitions,
        jumps=tuple(reader.jumps(declared.jumps, at_start)),
        drivers=on_one_calendar(measured, float(reader.start)),
        signed=tuple(
            (key, value)
            for key, value in definitions
            if key.is_Symbol and (declared.signed is None or key.name in declared.signed)
            if sign_of(key) and not (sign_of(key) * value).is_nonnegative
        ),
        arrays=declared.arrays,
        sizes=declared.sizes,
        covariates=tuple(x for x in covariates if x not in form.definitions),
    )
    if (plain := without_integrals(system, reader.start)) is not system or reader.start:
        system = replace(plain, as_written=system)
    if reader.start:
        system = _counted_from_start(replace(system, start=reader.start))
    delayed = system.kind == "ode" and system.lags
    system = replace(system, kind="dde" if delayed else system.kind, parameters=_parameters(system))
    check_system(system, histories)
    system.warn_of({})
    return system


def _counted_from_start(system: System) -> System:
    moved = system.from_start

    def since_start(time: sp.Expr) -> sp.Expr:
        since = time - system.start
        return sp.Float(elapsed(float(time), system.origin)) if since.is_Float else since

    return replace(
        system,
        rates=tuple(map(moved, system.rates)),
        initial=tuple(map(moved, system.initial)),
        history=tuple(map(moved, system.history)),
        definitions=tuple((key, moved(value)) for key, value in system.definitions),
        jumps=tuple(jump._mapped(moved, since_start) for jump in system.jumps),
        drivers=tuple((name, x._counted_from(system.origin)) for name, x in system.drivers),
    )


def _parameters(system: System) -> tuple[sp.Symbol, ...]:
    """Those of the equations first, then those of initial values and other inputs."""
    ordered: dict[sp.Symbol, None] = {}
    defined = [value for _, value in system.definitions]
    for group in (system.rates, system.expressions, defined, system.covariates):
        symbols = {symbol for part in group for symbol in part.free_symbols} - {system.time}
        ordered |= dict.fromkeys(sorted(symbols, key=lambda symbol: natural_order(symbol.name)))
    return tuple(ordered)


def name_and_time(key: Any, time: sp.Symbol) -> tuple[str, sp.Expr | None]:
    """Of N, N(t), N(1990), "N(1990)" or a derivative at a time."""
    if isinstance(key, str) and (at := _AT_A_TIME.fullmatch(key)):
        name, when = at[1].strip(), Scope(time).read(at[2])
    elif isinstance(key, AppliedUndef | sp.Subs):
        name, when = name_of(key), (key.point if isinstance(key, sp.Subs) else key.args)[0]
    else:
        return name_of(key), None
    if any(symbol.name == time.name for symbol in when.free_symbols):
        return name, None
    if not (when.is_number and when.is_real):
        raise ModelError(
            f"'{name}' is given at {text(when)}, but a model starts at a number, as in "
            f"{name}(0) or {name}(1990)."
        )
    return name, sp.Integer(int(when)) if float(when).is_integer() else sp.Float(float(when))


class _Companions:
    """Reads what accompanies the equations, in their symbols."""

    def __init__(self, form: NormalForm, declared: list[Any], initial: Iterable[Any]) -> None:
        self.form = form
        self.states = {state.name: state for state in form.rates}
        symbols = [s for part in declared if isinstance(part, sp.Basic) for s in part.free_symbols]
        self.known = {x.name: x for x in (*symbols, *form.rates, *form.definitions)}
        self._in_rates = {symbol for rate in form.rates.values() for symbol in rate.free_symbols}
        self.start = self._start_of(initial)

    def _name_and_time(self, key: Any) -> tuple[str, sp.Expr | None]:
        is_plain = isinstance(key, str) and key in self.states
        return (key, None) if is_plain else name_and_time(key, self.form.time)

    def _start_of(self, keys: Iterable[Any]) -> sp.Expr:
        """The earliest time that is stated, unless all are the first steps of a map from 0."""
        stated = [(name, when) for name, when in map(self._name_and_time, keys) if when is not None]
        if all(not when or self._ahead(name, when) in self.states for name, when in stated):
            return sp.S.Zero
        return min(when for _, when in stated)

    def _ahead(self, name: str, steps: sp.Expr) -> str | None:
        """The state that holds a value so many steps after the start, in a map of higher order."""
        if steps < 0 or not float(steps).is_integer():
            return None
        return str(later_value(sp.Function(name)(self.form.time), int(steps)).name)

    def value(self, given: Any) -> sp.Expr:
        expression = as_expression(given, Scope(self.form.time, self.known))
        expression = Unpacker().scalar(expression)
        for symbol in expression.free_symbols:
            self.known.setdefault(symbol.name, symbol)
        return unfold(expression, self.form.definitions, self.form.time)

    def state(self, key: Any, role: str) -> sp.Expr:
        name, when = self._name_and_time(key)
        if when is not None and when != self.start and name in self.states:
            later = self._ahead(name, exact(when) - exact(self.start))
            if later is None or later not in self.states:
                raise ModelError(
                    f"{role} is given as {name}({text(when)}), but the model starts at "
                    f"{text(self.start)}. All states start together: give "
                    f"{name}({text(self.start)}). Values before the start belong in a history."
                )
            name = later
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
            state: substitute(stated[state], {self.form.time: self.start})
            if state in stated
            else self._initial_parameter(state)
            for state in self.form.rates
        }
        for _ in values:  # S(0) = N - I(0)
            at_start = {state.func(self.start): value for state, value in values.items()}
            resolved = {state: substitute(value, at_start) for state, value in values.items()}
            if resolved == values or any(x.has(s.func) for s, x in resolved.items()):
                break
            values = resolved
        return values

    def _initial_parameter(self, state: sp.Expr) -> sp.Symbol:
        name, first = default_start(state).name, text(state.func(self.start))
        while name in self.known and not self.known[name].is_Symbol:
            name = name[:-1] + "_0"
        parameter = self.known.setdefault(name, default_start(state, name))
        remedy = f"Add {first} = {name} if that is meant, or give {first} a value."
        if parameter in self.form.definitions:
            raise ModelError(
                f"'{name}' is defined, and would also name the initial value of '{state.name}'. "
                + remedy
            )
        if parameter in self._in_rates:
            warn(f"'{name}' is in the equations, and also starts '{state.name}'. {remedy}")
        return parameter

    def jumps(self, given: Iterable[Jump], at_start: dict[sp.Expr, sp.Expr]) -> Iterator[Jump]:
        """Without those whose condition can no longer change, now that values are put in."""
        for jump in given:
            changes = self.by_state(dict(jump.changes), "A jump")
            changes = {state: self._without_derivatives(x) for state, x in changes.items()}
            if jump.when is None:
                yield self._scheduled(jump, changes)
                continue
            if isinstance(jump.when, str):
                jump = Jump(changes, when=Scope(self.form.time, self.known).read_any(jump.when))
            jump = jump._with(
                {state: x.xreplace(at_start) for state, x in changes.items()},
                lambda side: self._without_derivatives(self.value(side)).xreplace(at_start),
            )
            if jump.when not in (sp.true, sp.false):
                yield jump

    def _without_derivatives(self, expression: sp.Expr) -> sp.Expr:
        """With each derivative of a state as the rate of the one below it."""
        rates = {
            x: self.form.rates[self.states[lower]]
            for x in expression.atoms(sp.Derivative)
            if x.expr in self.form.rates and (lower := name_of(x)[:-1]) in self.states
        }
        return expression.xreplace(rates)

    def _scheduled(self, jump: Jump, changes: dict[sp.Expr, sp.Expr]) -> Jump:
        every = None if jump.every is None else self.value(jump.every)
        times = [self.value(time) + (self.start if jump._from_start else 0) for time in jump.at]
        if jump.until is None or every is None:
            return Jump(changes, times, every)
        last = self.value(jump.until)
        counts = [sp.floor(exact(last - first) / exact(every) + 1e-9) + 1 for first in times]
        if any(count.is_nonpositive for count in counts):
            raise ModelError(f"A jump ends at {text(last)}, before its first time.")
        if sp.Add(*counts).is_Integer and sum(counts) <= _MAX_LISTED:
            return Jump(changes, list(_listed_times(times, every, counts)))
        due = self.form.time < last + every / 10**9  # a rounded last time counts
        ending = {state: sp.Piecewise((x, due), (state, True)) for state, x in changes.items()}
        return Jump(ending, times, every)


def _listed_times(firsts: list[sp.Expr], every: sp.Expr, counts: list[int]) -> Iterator[sp.Expr]:
    for first, count in zip(firsts, counts, strict=True):
        for time in (first + step * every for step in range(count)):
            yield sp.Float(float(f"{float(time):.15g}")) if time.is_Float else time
