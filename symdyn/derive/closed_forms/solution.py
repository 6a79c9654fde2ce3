"""Solution: a closed form to read and to evaluate."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from symdyn.core.errors import ModelError, NoClosedForm, SimulationError
from symdyn.core.names import ByName
from symdyn.core.printing import Line, Mathematics, case_by_case, text
from symdyn.core.start import since
from symdyn.core.system import System
from symdyn.derive.algebra.course import Course
from symdyn.derive.algebra.evaluation import Array
from symdyn.derive.algebra.limits import hides_limit, limit
from symdyn.derive.algebra.plain_equations import Translation
from symdyn.derive.closed_forms.form import Form


class Solution(Mathematics):
    """A model's closed form.

    `sol[N]` is the formula of a state, if `explicit`. `relations` are the equations that the
    states obey, explicit or not, and `steps` says how they were found. `sol(times, params)` gives
    an array for each state.
    """

    def __init__(
        self,
        system: System,
        relations: Sequence[sp.Eq],
        steps: Sequence[Line],
        form: Form | None = None,
        notes: Sequence[Line] = (),
    ) -> None:
        self._system, self._form, self._notes = system, form, tuple(notes)
        self._relations, self._steps = tuple(relations), tuple(steps)
        self._formulas = {
            eq.lhs: eq.rhs
            for eq in relations
            if eq.lhs in system.states and not eq.rhs.has(*(x.func for x in system.states))
        }

    @property
    def explicit(self) -> bool:
        """Whether every state has a formula in time."""
        return len(self._formulas) == len(self._system.states)

    @property
    def relations(self) -> list[sp.Eq]:
        return [self._system.in_own_time(relation) for relation in self._relations]

    @property
    def steps(self) -> list[str]:
        """The derivation, a sentence or two for each step."""
        system = self._system
        shift = f"In these steps {system.time} counts from the start, at {system.when(0)}."
        lines = [*[(shift,)] * (system.start is not None), *self._steps]
        return ["".join(x if isinstance(x, str) else text(x) for x in line) for line in lines]

    def __getitem__(self, key: Any) -> sp.Expr:
        quantity = self._system.quantity(key)
        if quantity.has(*(state for state in self._system.states if state not in self._formulas)):
            raise NoClosedForm(
                f"{text(quantity)} is known only implicitly. Read the solution's .relations, or "
                "call it with (times, params) for numbers."
            )
        return self._system.in_own_time(quantity.xreplace(self._formulas))

    def __call__(self, times: ArrayLike, params: Mapping[Any, Any] | None = None) -> ByName[Array]:
        """The values of each state and defined quantity, in the order and shape of `times`."""
        system = self._system
        system.require_concrete()
        parameters, asked = np.array(system.all_values(params)), self._checked(times)
        grid, places = np.unique(asked.ravel(), return_inverse=True)
        states = [] if system.kind == "curve" else list(self._states(grid, parameters).T)
        with np.errstate(all="ignore"):
            inputs = (grid, *parameters, *states)
            others = [
                self._with_limits(formula, np.broadcast_to(x, grid.shape), inputs)
                for formula, x in zip(self._wanted, self._others(*inputs), strict=True)
            ]
        named = zip(self._names, (*states, *others), strict=True)
        columns = {name: np.array(x[places], dtype=float).reshape(asked.shape) for name, x in named}
        for name, column in columns.items():
            if np.isnan(column).any():
                when = float(asked[np.isnan(column)].min())
                message = f"'{name}' is not a number at {system.when(when)}."
                raise SimulationError(
                    f"{message} Check the parameters.", when + system.origin, name
                )
        return ByName(columns)

    def _checked(self, times: ArrayLike) -> Array:
        try:
            asked = np.asarray(times, dtype=float)
        except (TypeError, ValueError):
            raise ModelError("The times must be numbers.") from None
        if not np.isfinite(asked).all():
            raise ModelError("The times must be finite.")
        asked = since(asked, self._system.origin)
        if self._system.kind != "curve" and (asked < 0).any():
            raise ModelError(
                f"The solution starts at {self._system.when(0)}; the time since then cannot be "
                "negative."
            )
        if self._system.kind == "map" and (asked % 1 != 0).any():
            raise ModelError("The times of a map must be whole numbers.")
        return asked

    def _states(self, times: Array, parameters: Array) -> Array:
        values, _, stops = self._course(times, parameters[None])
        if stops:
            time, index, blows_up = stops[0]
            state, when = self._system.state_names[index], self._system.when(time)
            what = "blows up" if blows_up else "or its rate becomes undefined"
            raise SimulationError(
                f"'{state}' {what} near {when}, and the solution ends there. Ask for earlier "
                "times, or check the parameters.",
                time + self._system.origin,
                state,
            )
        return values[0, :, : len(self._system.states)]

    @cached_property
    def _course(self) -> Course:
        assert self._form is not None  # only abstract solutions and curves have none
        return Course(self._form, Translation(self._system).parameters, when=self._system.when)

    @cached_property
    def _names(self) -> list[str]:
        return [*self._system.state_names, *(name.name for name, _ in self._system.definitions)]

    @cached_property
    def _known(self) -> tuple[sp.Expr, ...]:
        system = self._system
        return system.time, *system.parameters, *(() if system.kind == "curve" else system.states)

    @cached_property
    def _wanted(self) -> list[sp.Expr]:
        system = self._system
        return [*system.rates * (system.kind == "curve"), *(x for _, x in system.definitions)]

    def _with_limits(self, formula: sp.Expr, values: Array, inputs: Sequence[Any]) -> Array:
        """x*log(x) is 0 at 0."""
        values, moving = np.array(values, dtype=float), (self._system.time, *self._system.states)
        for place in np.flatnonzero(~np.isfinite(values)):
            here = (float(column[place]) for column in np.broadcast_arrays(*inputs))
            point = dict(zip(self._known, here, strict=True))
            if np.isfinite(found := limit(formula, point, moving, inputs[0].min() >= 0)):
                values[place] = found
            elif np.isnan(values[place]):
                break  # the error names this one
        return values

    @cached_property
    def _others(self) -> Callable[..., Any]:
        slots = {x: sp.Dummy() for x in self._known}
        formulas = [x.xreplace(slots).replace(hides_limit, _as_exponential) for x in self._wanted]
        if not formulas:
            return lambda *values: []
        return sp.lambdify(list(slots.values()), formulas, ["scipy", "numpy"])  # type: ignore[no-any-return]

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution, (self._system, self._relations, self._steps, self._form, self._notes)

    def _lines(self) -> Iterable[Line]:
        typed = sp.Tuple(*self._system.expressions).has(sp.Float)
        for relation in self.relations:
            left, right = map(_with_decimals, relation.args) if typed else relation.args
            yield from case_by_case((left, " = ", right))
        yield from (tuple(map(self._system.in_own_time, note)) for note in self._notes)


def _as_exponential(power: sp.Expr) -> sp.Expr:
    return sp.exp(power.exp * sp.log(power.base), evaluate=False)


def _with_decimals(formula: sp.Expr) -> sp.Expr:
    """The fractions that typed decimals became, as decimals again: 0.35 t for 7 t/20."""
    powers = {node.exp for node in formula.atoms(sp.Pow)}
    shifts = (node.exp.as_coeff_Add()[0] for node in formula.atoms(sp.exp))
    powers |= {x for x in shifts if abs(x) > 30}  # SymPy would take a decimal out of its exp
    fractions = (x for x in formula.atoms(sp.Rational) - powers if x.q > 2 and 10**12 % x.q == 0)
    return formula.xreplace({x: sp.Float(x, 15) for x in fractions})
