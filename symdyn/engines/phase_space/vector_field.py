"""A system at parameter values: its rates on a grid, its solutions and its equilibria."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symdyn.core.errors import ModelError, NoClosedForm, warn
from symdyn.core.names import counted
from symdyn.core.printing import text
from symdyn.core.system import System
from symdyn.derive.equilibria import equilibria
from symdyn.derive.stability.memory import resting_memory, without_idle_memory
from symdyn.engines import choose
from symdyn.engines.codegen.formulas import Formulas
from symdyn.engines.contract import Accuracy, Array

_DRAWING = Accuracy(1e-7, birth=1e-8, depth=1e-60, max_steps=200_000)


class RestPoint(NamedTuple):
    point: Array
    stability: str


class VectorField:
    """A system at parameter values. Those that only set the initial state may be left out.

    A value may be an array, for a sweep; it then broadcasts against the states.
    """

    def __init__(self, system: System, values: Mapping[sp.Symbol, Any]) -> None:
        system.require_concrete()
        self.system, self.values = system, dict(values)
        self._starts = tuple(sp.Symbol(f"{name}(0)", real=True) for name in system.state_names)
        freed = replace(system, initial=self._starts, history=self._starts)
        used = sp.Tuple(*freed.expressions).free_symbols
        self._needed = tuple(parameter for parameter in system.parameters if parameter in used)
        self._freed = replace(freed, parameters=(*self._needed, *self._starts), definitions=())
        if missing := [p.name for p in self._needed if p not in values]:
            raise ModelError(f"No value is given for {', '.join(missing)}. Add it to params.")
        self._numbers = [self.values[parameter] for parameter in self._needed]
        self._inputs = (*system.states, *system.lags)
        self.reads = [system.state_index(x) for x in self._inputs]

    def _formulas(self, expressions: Sequence[sp.Expr], wrt: Sequence[sp.Expr] = ()) -> Formulas:
        symbols = (self.system.time, *self._inputs, *self._needed)
        return Formulas(expressions, symbols, wrt, self.system.drivers)

    def _arguments(self, states: Sequence[Any], time: Any) -> list[Any]:
        return [time, *(states[index] for index in self.reads), *self._numbers]

    def evaluate(
        self, expressions: Sequence[sp.Expr], states: Sequence[Any], time: Any = 0
    ) -> Array:
        """The last axis is of expressions. Earlier states equal the present ones."""
        return self._formulas(expressions)(*self._arguments(states, time))

    def rates(self, states: Sequence[Any], time: Any = 0.0) -> Array:
        return self.evaluate(self.system.rates, states, time)

    @cached_property
    def _linear(self) -> Formulas:
        return self._formulas(self.system.rates, self._inputs)

    def linearised(self, states: Sequence[Any]) -> tuple[Array, Array]:
        """The rates, and their slopes by each state and then by each of the system's lags."""
        return self._linear.with_gradient(*self._arguments(states, 0.0))

    @cached_property
    def start(self) -> Array | None:
        """The model's own initial state, if the values settle it."""
        if not sp.Tuple(*self.system.initial).free_symbols <= set(self.values):
            return None
        symbols = (self.system.time, *self.values)
        initial = Formulas(self.system.initial, symbols, (), self.system.drivers)
        return initial(0.0, *self.values.values())

    def solutions(self, starts: Array, times: Array) -> Array:
        """By (start, time, state), each with a constant history. One that fails ends in NaN."""
        numbers = [np.broadcast_to(np.ravel(number), len(starts)) for number in self._numbers]
        engine = choose.prepare(self._freed, choose.fastest(self._freed))
        return engine.solve(times, np.column_stack([*numbers, starts]), _DRAWING).values

    @cached_property
    def is_autonomous(self) -> bool:
        still = dict.fromkeys(self._inputs, sp.Dummy())
        return not any(rate.xreplace(still).has(self.system.time) for rate in self.system.rates)

    @cached_property
    def rests(self) -> list[RestPoint]:
        """The isolated equilibria."""
        if not self.is_autonomous:
            return []
        try:
            found = equilibria(self.system, self.values)
        except NoClosedForm as error:
            warn(f"The figure marks no equilibria. {error}")
            return []
        return [
            RestPoint(self._with_memory([float(x) for x in rest.point.values()]), rest.stability)
            for rest in found
            if all(x.is_number and x.is_real for x in rest.point.values())
        ]

    def _with_memory(self, visible: list[float]) -> Array:
        if not self.system.hidden:
            return np.array(visible)
        memory = list(resting_memory(self.system).values())
        return np.append(visible, self.evaluate(memory, visible + [0.0] * len(memory)))

    def given_starts(self, starts: Any) -> Array | None:
        """The user's starting states by row, or else the model's own if it has one."""
        if starts is None:
            return None if self.start is None else self.start[None]
        names = self.system.state_names
        try:
            rows = [starts] if isinstance(starts, Mapping) or np.isscalar(starts) else starts
            listed = [self._in_order(row) if isinstance(row, Mapping) else row for row in rows]
            array = np.array(listed, dtype=float)
            if array.ndim == 1 or array.shape[1:] == (len(names),):
                return array.reshape(-1, len(names))
        except (TypeError, ValueError, KeyError):
            pass
        raise ModelError(f"Each start needs one number for each of: {', '.join(names)}.")

    def _in_order(self, start: Mapping[Any, Any]) -> list[Any]:
        by_index = {
            self.system.state_index(key): value for key, value in self.system.entries(start)
        }
        return [by_index[index] for index in range(len(self.system.states))]


def as_drawn(system: System, values: Mapping[sp.Symbol, float] | None = None) -> System:
    """Without the integrals that act on no state."""
    return system if system.jumps else without_idle_memory(system, values or {})


def refusal_of_memory(integral: sp.Expr, figure: str) -> ModelError:
    return ModelError(
        f"The rates depend on the past through {text(integral)}, which a {figure} cannot show. "
        "Plot a simulation."
    )


def field_for(
    system: System, params: Any, figure: str, kind: str, states: int, autonomous: bool = True
) -> VectorField:
    """The field, if the model is of the sort that the figure can show."""
    if (system := as_drawn(system)).hidden:
        raise refusal_of_memory(system.hidden[-1], figure)
    if system.kind != kind or len(system.states) != states or system.lags:
        sort = "map with no earlier terms" if kind == "map" else "ODE"
        raise ModelError(
            f"A {figure} is for a first-order {sort} in {counted(states, 'state')}, not "
            f"this {system.kind} model in {', '.join(system.state_names)}. Plot a simulation."
        )
    field = VectorField(system, system.given_values(params))
    if autonomous and not field.is_autonomous:
        raise ModelError(
            f"The equations change with {system.time}, so one {figure} cannot show them. Plot a "
            "simulation, or for one ODE its direction field."
        )
    return field
