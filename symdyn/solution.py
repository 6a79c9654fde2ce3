"""Solution: a closed form to read and to evaluate."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdyn.core.errors import ModelError, NoClosedForm, SimulationError
from symdyn.core.names import ByName, arranged, entries_of
from symdyn.core.printing import Line, Mathematics, case_by_case, text
from symdyn.core.start_time import since
from symdyn.core.system import System
from symdyn.derive.closed_forms.solve import Derivation, derivation
from symdyn.derive.closed_forms.translation import Translation
from symdyn.engines import choose
from symdyn.engines.contract import FINE, Array, name_shown
from symdyn.engines.earlier_times import Paths
from symdyn.engines.exact.as_written import AsWritten
from symdyn.engines.exact.start_to_end import FormInTime
from symdyn.engines.inputs import inputs_of


class Solution(Mathematics):
    """A model's closed form.

    `sol[N]` is the formula of a state, if `explicit`. `relations` are the equations that the
    states obey, explicit or not, and `steps` says how they were found. `sol(times, params)` gives
    an array for each state.
    """

    def __init__(self, derived: Derivation) -> None:
        self._derived = derived
        self._system = system = derived.system
        self._formulas = {
            eq.lhs: eq.rhs
            for eq in derived.relations
            if eq.lhs in system.states and not eq.rhs.has(*(x.func for x in system.states))
        }

    @property
    def explicit(self) -> bool:
        """Whether every state has a formula in time."""
        return all(state in self._formulas for state in self._system.visible)

    @property
    def relations(self) -> list[sp.Eq]:
        system = self._system
        hidden = system.states[len(system.visible) :] if self.explicit else ()
        return [system.in_own_time(x) for x in self._derived.relations if x.lhs not in hidden]

    @property
    def steps(self) -> list[str]:
        """The derivation, a sentence or two for each step."""
        system = self._system
        shift = f"In these steps {system.time} counts from the start, at {system.when(0)}."
        lines = [*[(shift,)] * (system.start is not None), *self._derived.steps]
        steps = ["".join(x if isinstance(x, str) else text(x) for x in line) for line in lines]
        hidden = range(len(system.visible), len(system.states))
        for index in sorted(hidden, key=lambda i: -len(system.state_names[i])):
            steps = [x.replace(system.state_names[index], name_shown(system, index)) for x in steps]
        return steps

    def __getitem__(self, key: Any) -> sp.Expr:
        if array := entries_of(key, self._system.symbols):
            return arranged({place: self[entry] for place, entry in array[0].items()}, array[1])
        quantity = self._system.quantity(key)
        if quantity.has(*(state for state in self._system.states if state not in self._formulas)):
            raise NoClosedForm(
                f"{text(self._system.in_own_time(quantity))} is known only implicitly. Read the "
                "solution's .relations, or call it with (times, params) for numbers."
            )
        return self._system.in_own_time(quantity.xreplace(self._formulas))

    def __call__(self, times: ArrayLike, params: Mapping[Any, Any] | None = None) -> ByName[Array]:
        """The values of each state and defined quantity, in the order and shape of `times`."""
        system = self._system
        system.require_concrete()
        parameters, asked = np.array(system.all_values(params)), self._checked(times)
        grid, places = np.unique(asked.ravel(), return_inverse=True)
        states = [] if system.is_explicit else list(self._states(grid, parameters).T)
        others = self._others(grid, *parameters, *states) if self._others else []
        others = [*others, *(self._looking_back(x, grid, parameters) for x in self._past.values())]
        shown = [name for name in self._names if name not in self._past] + [*self._past]
        named = zip(shown, (*states[: len(system.visible)], *others), strict=True)
        columns = {name: np.array(x[places], dtype=float).reshape(asked.shape) for name, x in named}
        for name, column in columns.items():
            if np.isnan(column).any():
                when = float(asked[np.isnan(column)].min())
                message = f"'{name}' is not a number at {system.when(when)}."
                raise SimulationError(
                    f"{message} Check the parameters.", when + system.origin, name
                )
        return ByName(columns, system.symbols)

    def _looking_back(self, quantity: sp.Expr, times: Array, parameters: Array) -> Array:
        system = self._system
        solve = partial(choose.prepare(system, "exact").solve, accuracy=FINE)
        paths = Paths(system, (), parameters[None], solve, FINE.rtol, inputs_of(system))
        return paths.read(quantity, np.zeros(len(times), dtype=np.intp), times)[0]

    @cached_property
    def _past(self) -> dict[str, sp.Expr]:
        """The definitions that hold a window or an earlier state."""
        return {key.name: x for key, x in self._system.definitions if self._system.lags_in([x])}

    def _checked(self, times: ArrayLike) -> Array:
        try:
            asked = np.asarray(times, dtype=float)
        except (TypeError, ValueError):
            raise ModelError("The times must be numbers.") from None
        if not np.isfinite(asked).all():
            raise ModelError("The times must be finite.")
        asked = since(asked, self._system.origin)
        if not self._system.is_explicit and (asked < 0).any():
            raise ModelError(
                f"The solution starts at {self._system.when(0)}; the time since then cannot be "
                "negative."
            )
        if self._system.is_discrete and (asked % 1 != 0).any():
            raise ModelError("The times of a map must be whole numbers.")
        return asked

    def _states(self, times: Array, parameters: Array) -> Array:
        values, _, stops = self._form(times, parameters[None])
        if stops:
            time, index, blows_up = stops[0]
            state, when = name_shown(self._system, index), self._system.when(time)
            what = "blows up" if blows_up else "or its rate becomes undefined"
            raise SimulationError(
                f"'{state}' {what} near {when}, and the solution ends there. Ask for earlier "
                "times, or check the parameters.",
                time + self._system.origin,
                state,
            )
        return values[0, :, : len(self._system.states)]

    @cached_property
    def _form(self) -> FormInTime:
        assert self._derived.form is not None
        return FormInTime(
            self._derived.form, Translation(self._system).parameters, self._system.when
        )

    @cached_property
    def _names(self) -> list[str]:
        return [x.name for x in (*self._system.visible, *dict(self._system.definitions))]

    @cached_property
    def _others(self) -> AsWritten | None:
        system, is_curve = self._system, self._system.is_explicit
        wanted = [
            *system.rates * is_curve,
            *(x for key, x in system.definitions if key.name not in self._past),
        ]
        symbols = system.time, *system.parameters, *(() if is_curve else system.states)
        return AsWritten(wanted, symbols, (system.time, *system.states)) if wanted else None

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self._derived,)

    def _lines(self) -> Iterable[Line]:
        typed = sp.Tuple(*self._system.expressions).has(sp.Float)
        for relation in self.relations:
            left, right = map(_with_decimals, relation.args) if typed else relation.args
            yield from case_by_case((left, " = ", right))
        yield from (tuple(map(self._system.in_own_time, note)) for note in self._derived.notes)


_solution_of = lru_cache(maxsize=256)(Solution)  # a Solution keeps the code that it compiles


def solve(system: System, timeout: float) -> Solution:
    return _solution_of(derivation(system, timeout))


def _with_decimals(formula: sp.Expr) -> sp.Expr:
    """The fractions that typed decimals became, as decimals again: 0.35 t for 7 t/20."""
    powers = {node.exp for node in formula.atoms(sp.Pow)}
    shifts = (node.exp.as_coeff_Add()[0] for node in formula.atoms(sp.exp))
    powers |= {x for x in shifts if abs(x) > 30}  # SymPy would take a decimal out of its exp
    fractions = (x for x in formula.atoms(sp.Rational) - powers if x.q > 2 and 10**12 % x.q == 0)
    return formula.xreplace({x: sp.Float(x, 15) for x in fractions})
