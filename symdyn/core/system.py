"""The checked system: what every layer above works from."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Literal

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from symdyn.core.arrays import Bound, Unpacker
from symdyn.core.errors import ModelError, warn
from symdyn.core.inputs import Driver, Jump
from symdyn.core.limits import substitute
from symdyn.core.names import ByName, name_of, spelled, split_entry, spread, suggestion
from symdyn.core.printing import text
from symdyn.core.start_time import shifted
from symdyn.core.tex_names import note_starts
from symdyn.core.text.expressions import FUNCTIONS, Scope, as_expression
from symdyn.core.traversal import calls_in
from symdyn.core.values import Proviso, broken_provisos, checked_value, sign_of, wrong_signs

Kind = Literal["ode", "dde", "map", "curve"]


def is_signed(state: sp.Expr) -> bool:
    """Whether a state is declared to be no population: listed as real, or a derivative."""
    return state.name.endswith("'") or bool(state.is_real and not state.is_nonnegative)


def unfold(expression: sp.Expr, definitions: Mapping[sp.Expr, sp.Expr], time: sp.Symbol) -> sp.Expr:
    """The expression with defined quantities written out, at whatever time each is taken."""
    if not definitions:
        return expression
    mapping = {symbol: definitions[symbol] for symbol in expression.free_symbols & set(definitions)}
    for call in calls_in(expression, AppliedUndef):
        if len(call.args) == 1 and call.func(time) in definitions:
            when = unfold(call.args[0], definitions, time)
            mapping[call] = substitute(definitions[call.func(time)], {time: when})
    return substitute(expression, mapping)


@dataclass(frozen=True)
class System:
    """First-order equations in the user's own symbols, with definitions written out.

    `states[i]` is a function at the present time, `N(t)`. `rates[i]` is its derivative (ode,
    dde), its next value (map) or its value (curve), in terms of `N(t)`, `N(t - delay)`, drivers,
    parameters and abstract functions. A curve has no `initial` and no `history`.

    Time counts from the start. If the user stated one, `start` is the model's own time at that 0.
    `signed` holds the defined constants that are declared to have a sign which they may lack.
    `covariates` are the parameters that are a curve's further variables, as z is in y(x, z).

    An integral over the past is made of hidden states, which come last. `hidden` holds the integral
    that each of them is, and `integrals` what each declared one has become, both in the model's own
    time. `as_written` is the system before that, and before its time was shifted.
    """

    kind: Kind
    time: sp.Symbol
    states: tuple[sp.Expr, ...]
    rates: tuple[sp.Expr, ...]
    initial: tuple[sp.Expr, ...]
    history: tuple[sp.Expr, ...]
    parameters: tuple[sp.Symbol, ...]
    definitions: tuple[tuple[sp.Expr, sp.Expr], ...] = ()
    jumps: tuple[Jump, ...] = ()
    drivers: tuple[tuple[str, Driver], ...] = ()
    start: sp.Expr | None = None
    signed: tuple[tuple[sp.Symbol, sp.Expr], ...] = field(default=(), compare=False)
    hidden: tuple[sp.Expr, ...] = field(default=(), compare=False)
    integrals: tuple[tuple[sp.Expr, sp.Expr], ...] = field(default=(), compare=False)
    provisos: tuple[Proviso, ...] = field(default=(), compare=False)
    arrays: tuple[sp.Basic, ...] = field(default=(), compare=False)
    sizes: tuple[str, ...] = field(default=(), compare=False)
    covariates: tuple[sp.Symbol, ...] = ()
    as_written: "System | None" = field(default=None, compare=False)

    def __post_init__(self) -> None:
        note_starts(self.states, self.initial)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        # Cached attributes stay behind: a hash holds within one process only.
        return System, tuple(getattr(self, part.name) for part in fields(self))

    @cached_property
    def _hash(self) -> int:
        return hash(tuple(getattr(self, part.name) for part in fields(self) if part.compare))

    @property
    def is_explicit(self) -> bool:
        """Whether its values are formulas of time, with no start and nothing to solve."""
        return self.kind == "curve"

    @property
    def is_discrete(self) -> bool:
        """Whether it moves in whole steps."""
        return self.kind == "map"

    @property
    def is_differential(self) -> bool:
        """Whether its `rates` are derivatives."""
        return self.kind in ("ode", "dde")

    @cached_property
    def origin(self) -> float:
        """The model's own time at the start."""
        return float(self.start or 0)

    def when(self, time: float) -> str:
        """A time since the start, as the user would give it: "t = 1995.5"."""
        return f"{self.time} = {self.origin + float(f'{time:.6g}'):.{12 if self.start else 6}g}"

    def from_start(self, expression: Any) -> Any:
        """An expression in the model's own time, with time counted from the start."""
        return self._shifted(expression, 1)

    def in_own_time(self, expression: Any) -> Any:
        """An expression as the user would write it, with integrals for hidden states."""
        expression = self._shifted(expression, -1)
        if not self.hidden or not isinstance(expression, sp.Basic):
            return expression
        meanings = dict(zip(self.state_names[len(self.visible) :], self.hidden, strict=True))
        calls = (call for call in calls_in(expression, AppliedUndef) if call.name in meanings)
        return expression.xreplace(
            {x: meanings[x.name].xreplace({self.time: x.args[0]}) for x in calls}
        )

    @property
    def visible(self) -> tuple[sp.Expr, ...]:
        """The states that the user declared, which are those that results show."""
        return self.states[: len(self.states) - len(self.hidden)]

    @cached_property
    def symbols(self) -> dict[str, tuple[sp.Basic, ...]]:
        """What stands for each name in formulas; for an array's entry, also the user's A[0, 1]."""
        arrays, hidden = {x.name: x for x in self.arrays}, self.states[len(self.visible) :]
        found = {name: (x,) for name, x in self._named.items() if x not in hidden}
        entries = ((name, *split_entry(name)) for name in self.parameter_names if arrays)
        return found | {
            x: (*found[x], arrays[array][at]) for x, array, at in entries if array in arrays
        }

    def own_instant(self, time: sp.Expr) -> sp.Expr:
        """A formula for a time since the start, as one for the model's own time."""
        return time if self.start is None else sp.piecewise_fold(time + self.start)

    def _shifted(self, expression: Any, direction: int) -> Any:
        if self.start is None or not isinstance(expression, sp.Basic):
            return expression
        series = {name for name, x in self._named.items() if not x.is_Symbol}
        return shifted(expression, self.time, direction * self.start, series)

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states)

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @cached_property
    def signs(self) -> tuple[int, ...]:
        return tuple(map(sign_of, self.parameters))

    @cached_property
    def populations(self) -> tuple[int, ...]:
        """The states that ought not to turn negative."""
        free = {state.name.rstrip("'") for state in self.states if is_signed(state)}
        dynamic = () if self.kind == "curve" else self.state_names
        return tuple(i for i, name in enumerate(dynamic) if name.rstrip("'") not in free)

    @cached_property
    def expressions(self) -> tuple[sp.Expr, ...]:
        """Every expression that a trajectory depends on."""
        scheduled = [
            part
            for jump in self.jumps
            for part in (
                *(value for _, value in jump.changes),
                *jump.at,
                jump.every,
                *jump._trigger,
            )
            if part is not None
        ]
        return (*self.rates, *self.initial, *self.history, *scheduled)

    @cached_property
    def lags(self) -> tuple[sp.Expr, ...]:
        """The states at earlier times, such as `N(t - tau)`."""
        return self.lags_in(self.expressions)

    @cached_property
    def delays(self) -> tuple[sp.Expr, ...]:
        """The distinct delays."""
        return tuple(dict.fromkeys(self.delay_of(lag) for lag in self.lags))

    @cached_property
    def has_varying_delay(self) -> bool:
        return any(delay.has(self.time) for delay in self.delays)

    @cached_property
    def abstract_calls(self) -> tuple[sp.Expr, ...]:
        """The uses of undefined functions, such as `f(X(t))`."""
        known = {*self.state_names, *(name for name, _ in self.drivers)}
        calls = {call for part in self.expressions for call in calls_in(part, AppliedUndef)}
        return tuple(sorted((call for call in calls if call.name not in known), key=str))

    @cached_property
    def driven_until(self) -> float:
        """The last time for which every driver is measured."""
        drivers = dict(self.drivers)
        calls = (call for part in self.expressions for call in calls_in(part, AppliedUndef))
        lags = ((call.name, self.delay_of(call)) for call in calls if call.name in drivers)
        ends = (drivers[name]._end + (float(lag) if lag.is_Number else 0.0) for name, lag in lags)
        return min(ends, default=math.inf)

    def lags_in(self, expressions: Iterable[sp.Expr]) -> tuple[sp.Expr, ...]:
        calls = {call for part in expressions for call in calls_in(part, AppliedUndef)}
        names = set(self.state_names)
        lags = (call for call in calls if call.name in names and call.args != (self.time,))
        return tuple(sorted(lags, key=sp.default_sort_key))

    def delay_of(self, lag: sp.Expr) -> sp.Expr:
        return self.time - lag.args[0]

    def equation_text(self, index: int) -> str:
        state, t = self.states[index], self.time
        if index >= len(self.visible):
            return text(self.in_own_time(state))
        left = {"map": state.func(t + 1), "curve": state}.get(self.kind, state.diff(t))
        return f"{text(left)} = {text(self.in_own_time(self.rates[index]))}"

    def require_concrete(self) -> None:
        """Refuse to go on to numbers while a function is abstract."""
        if not self.abstract_calls:
            return
        call = self.abstract_calls[0]
        users = [index for index, rate in enumerate(self.rates) if rate.has(call)]
        where = f' in "{self.equation_text(users[0])}"' if users else ""
        near = suggestion(call.name, FUNCTIONS) if len(call.name) > 2 else ""
        raise ModelError(
            f"'{call.name}' is an abstract function{where}, and numbers need a formula. Give one "
            f"with model.subs({{'{call.name}': sympy.Lambda(x, ...)}}), or write {call.name}*(...) "
            f"if a product is meant.{' ' + near if near.startswith('Did') else ''}"
        )

    def state_index(self, key: Any) -> int:
        name = spelled(key, self._named)
        if name not in self.state_names:
            hint = suggestion(name, self.state_names[: len(self.visible)])
            raise ModelError(f"'{name}' is not a state. {hint}")
        return self.state_names.index(name)

    def parameter(self, key: Any) -> sp.Symbol:
        if (name := spelled(key, self._parameters)) not in self._parameters:
            hint = suggestion(name, self.parameter_names)
            raise ModelError(f"'{name}' is not a parameter of the model. {hint}")
        return self._parameters[name]

    @cached_property
    def _parameters(self) -> dict[str, sp.Symbol]:
        return dict(zip(self.parameter_names, self.parameters, strict=True))

    @cached_property
    def _named(self) -> dict[str, sp.Expr]:
        drivers = (sp.Function(name)(self.time) for name, _ in self.drivers)
        defined = (quantity for quantity, _ in self.definitions)
        return {x.name: x for x in (*self.parameters, *self.states, *defined, *drivers, self.time)}

    def _refuse_name(self, name: str) -> sp.Expr:
        raise ModelError(f"'{name}' is not in the model. {suggestion(name, self.symbols)}")

    def quantity(self, key: Any) -> sp.Expr:
        """A name, text or expression, in this system's states and parameters.

        Symbols are matched by name, so their assumptions need not be the model's. Its time is
        the model's own, and that of the result counts from the start.
        """
        if isinstance(key, str | UndefinedFunction) and name_of(key) in self._named:
            expression = self.from_start(self._named[name_of(key)])
        elif isinstance(key, UndefinedFunction):
            expression = self._refuse_name(key.name)
        else:
            expression = as_expression(key, Scope(self.time, self._named, self._refuse_name))
            expression = self._adopt(Unpacker().scalar(expression))
        return unfold(expression, dict(self.definitions), self.time)

    def _adopt(self, expression: sp.Expr) -> sp.Expr:
        own = {
            symbol: self._named[symbol.name]
            if symbol.name in self._named
            else self._refuse_name(symbol.name)
            for symbol in expression.free_symbols
        }
        expression = expression.xreplace(own).replace(
            lambda node: isinstance(node, AppliedUndef) and node.name in self._named,
            lambda call: self._named[call.name].subs(self.time, call.args[0]),
        )
        integrals = {x: self._integral(x) for x in calls_in(expression, sp.Integral)}
        expression = self.from_start(expression.xreplace(integrals))
        for derivative in calls_in(expression, sp.Derivative):
            if name_of(derivative) in self.state_names:
                expression = expression.xreplace({derivative: self._named[name_of(derivative)]})
            elif derivative.expr in self.states and self.kind == "ode":
                rate = self.rates[self.states.index(derivative.expr)]
                if derivative.variables == (self.time,):
                    expression = expression.xreplace({derivative: rate})
        return expression

    def _integral(self, asked: sp.Integral) -> sp.Expr:
        def plain(integral: sp.Expr) -> sp.Expr:
            return integral.xreplace({integral.variables[-1]: Bound("")})

        meant = plain(unfold(asked, dict((self.as_written or self).definitions), self.time))
        pairs = (*self.integrals, *zip(self.hidden, self.states[len(self.visible) :], strict=True))
        for integral, value in pairs:
            if plain(integral) == meant:
                return value
        end = asked.limits[-1][-1]  # a running total at the end of a window
        for integral, state in pairs[len(self.integrals) :] if end.has(self.time) else ():
            if plain(integral.xreplace({self.time: end})) == meant:
                return state.func(end)
        raise ModelError(
            f"{text(asked)} is not in the model. Give it a name there, as with "
            f"model.extend('total = {text(asked)}'), and ask for that."
        )

    def entries(self, given: Mapping[Any, Any]) -> list[tuple[Any, Any]]:
        """The items of a mapping, with a pair for each entry where a key is an array."""
        return [pair for item in given.items() for pair in spread(*item, self.symbols)]

    def given_values(self, params: Mapping[Any, Any] | None) -> dict[sp.Symbol, float]:
        """The checked values of any of the parameters."""
        if params is None:
            return {}
        if not hasattr(params, "items"):
            raise ModelError("Give parameter values by name, as in {'r': 0.5, 'K': 100}.")
        pairs = [(self.parameter(key), value) for key, value in self.entries(params)]
        values = {parameter: checked_value(parameter, value) for parameter, value in pairs}
        self.warn_of(values)
        return values

    def warn_of(self, values: Mapping[sp.Symbol, float]) -> None:
        for fault in wrong_signs(self.signed, values):
            warn(f"{fault} Check the values, or declare it real.")
        for fault in broken_provisos(self.provisos, values):
            warn(f"{fault} So the results may be wrong.")

    def all_values(self, params: Mapping[Any, Any] | None) -> list[float]:
        """The checked values of all the parameters, in their order."""
        if isinstance(params, dict) and len(params) == len(self.parameters):
            plain: list[Any] = [params.get(name) for name in self.parameter_names]
            if (
                all(type(x) in (float, int) and 0 < x < 1e308 for x in plain)
                and -1 not in self.signs
                and not self._has_further_limits
            ):
                return plain  # the usual case, at a tenth of the cost
        given = self.given_values(params)
        if len(given) < len(self.parameters):
            missing = ", ".join(p.name for p in self.parameters if p not in given)
            raise ModelError(f"No value is given for {missing}. Add it to the parameters.")
        return [given[parameter] for parameter in self.parameters]

    @cached_property
    def _has_further_limits(self) -> bool:
        return bool(self.signed or self.provisos or any(x.is_integer for x in self.parameters))

    def by_parameter(self, values: Iterable[float]) -> ByName[float]:
        return ByName(zip(self.parameter_names, map(float, values), strict=True), self.symbols)
