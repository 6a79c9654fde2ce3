"""Model: one declaration, and every question that can be put to it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import sympy as sp

from symdyn.core import limits
from symdyn.core.declaring.arguments import as_declared, with_text
from symdyn.core.declaring.change_of_variables import in_new_variables
from symdyn.core.declaring.declaration import Declaration, declaration_of, text_lines, typeset_lines
from symdyn.core.declaring.declare import as_equations, as_mapping, declare
from symdyn.core.declaring.extension import extended
from symdyn.core.declaring.substitution import substitution, warn_of_shared_starts
from symdyn.core.declaring.unpacking import unpacked
from symdyn.core.errors import ModelError
from symdyn.core.inputs import Driver, Jump
from symdyn.core.names import ByName, entries_of, name_of
from symdyn.core.printing import Line, Mathematics
from symdyn.core.system import System
from symdyn.derive.listing import Listing
from symdyn.derive.time_limit import TimeUp, within
from symdyn.model_figures import ModelFigures

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from symdyn.derive.bifurcations import Bifurcation
    from symdyn.derive.closed_forms.peaks import Landmark
    from symdyn.derive.critical_delay import CriticalDelay
    from symdyn.derive.equilibria import Equilibrium
    from symdyn.derive.symmetries import Symmetries
    from symdyn.fit import Fit
    from symdyn.solution import Solution
    from symdyn.trajectory import Trajectory

Params = Mapping[Any, Any]

# Methods import their layer when called, so a user pays only for the libraries in use.


class Model(Mathematics, ModelFigures):
    """An ODE, delayed system, map or curve. It is immutable, hashable and picklable.

    `initial` maps states to their values at 0; a state left out gets a parameter such as `N0`.
    With a key such as `N(1990)` the model starts at that time, and its time is the data's own.
    `history` maps states to expressions in time before the start; the default is the initial value.
    `jumps` lists scheduled changes of the state, and `drivers` maps names to measured series.
    """

    __slots__ = ("_equations", "_name", "_system")
    _equations: tuple[sp.Eq, ...]
    _name: str | None
    _system: System

    def __init__(
        self,
        equations: Iterable[sp.Eq] | sp.Eq,
        initial: Params | None = None,
        history: Params | None = None,
        name: str | None = None,
        *,
        jumps: Iterable[Jump] = (),
        drivers: Mapping[Any, Driver] | None = None,
    ) -> None:
        declared = as_declared(as_equations(equations), initial, history, jumps, drivers)
        self.__setstate__((declared.equations, name, declare(declared)))

    @classmethod
    def _from(cls, declared: Declaration, name: str | None) -> Self:
        return cls._of(tuple(declared.equations), name, declare(declared))

    @classmethod
    def _of(cls, equations: tuple[sp.Eq, ...], name: str | None, system: System) -> Self:
        model = object.__new__(cls)
        model.__setstate__((equations, name, system))
        return model

    @property
    def _declaration(self) -> Declaration:
        return declaration_of(self._system, unpacked(Declaration(self._equations)).equations)

    @classmethod
    def parse(
        cls,
        text: str,
        initial: Params | None = None,
        history: Params | None = None,
        name: str | None = None,
        *,
        jumps: Iterable[Jump] = (),
        drivers: Mapping[Any, Driver] | None = None,
    ) -> Model:
        """Read a model from text, one equation a line. The text is never evaluated."""
        given = as_declared((), initial, history, jumps, drivers)
        return _in_good_time(text, lambda: Model._from(with_text(text, given), name))

    @property
    def kind(self) -> str:
        """One of "ode", "dde", "map" and "curve"."""
        return self._system.kind

    @property
    def name(self) -> str | None:
        return self._name

    @property
    def equations(self) -> tuple[sp.Eq, ...]:
        """The equations as declared."""
        return self._equations

    @property
    def time(self) -> sp.Symbol:
        """The independent variable."""
        return self._system.time

    @property
    def states(self) -> tuple[sp.FunctionClass, ...]:
        """The state functions, in the order of their equations."""
        return tuple(state.func for state in self._system.visible)

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return self._system.parameters

    @property
    def symbols(self) -> ByName[sp.Expr]:
        """The symbol for each name: a parameter, a state or a definition at the time `t`."""
        symbols = self._system.symbols
        return ByName({name: own[0] for name, own in symbols.items()}, symbols)

    @property
    def initial(self) -> ByName[sp.Expr]:
        """Each state's value at the start."""
        return ByName(self._declaration.initial, self._system.symbols)

    @property
    def history(self) -> ByName[sp.Expr]:
        """Each state's value before the start, as a formula in time."""
        return ByName(self._declaration.history, self._system.symbols)

    def subs(self, mapping: Params) -> Model:
        """A new model with parameters given values or expressions, and functions formulas.

        A formula for a state, as in `{N(t): K*x(t)}`, is a change of variables.
        """
        system, declared = self._system, self._declaration
        given = {name_of(key): x for key, x in system.entries(as_mapping(mapping, "subs"))}
        if changes := {name: given.pop(name) for name in system.state_names if name in given}:
            changed = Model._from(in_new_variables(declared, system, changes), self._name)
            return changed.subs(given) if given else changed
        model = Model._from(declared.mapped(substitution(system, given)), self._name)
        warn_of_shared_starts(system, model._system)
        return model

    def extend(
        self,
        equations: Iterable[sp.Eq] | sp.Eq | str = (),
        initial: Params | None = None,
        history: Params | None = None,
        name: str | None = None,
        *,
        jumps: Iterable[Jump] = (),
        drivers: Mapping[Any, Driver] | None = None,
    ) -> Model:
        """A new model with statements added. One for the same state or name replaces the old."""
        is_text = isinstance(equations, str)
        listed = () if is_text or equations in ((), []) else as_equations(equations)
        given = as_declared(listed, initial, history, jumps, drivers)

        def whole() -> Model:
            new = with_text(str(equations), given, self._system) if is_text else given
            new = unpacked(new, self._system.state_names)
            return Model._from(extended(self._declaration, self._system, new), name or self._name)

        return _in_good_time(str(equations), whole) if is_text else whole()

    def jacobian(self, delay: Any = None, wrt: str = "states", *, at: Any = None) -> sp.Matrix:
        """The rates' derivatives by state, by the state `delay` ago, or `wrt="parameters"`.

        `at` is an equilibrium, or a mapping by state that may also give parameters values.
        """
        from symdyn.derive.jacobian import jacobian

        if at is None:
            return jacobian(self._system, delay, wrt)
        from symdyn.derive.jacobian_at import jacobian_at

        return jacobian_at(self._system, delay, wrt, at)

    def solve(self, timeout: float = 10.0) -> Solution:
        """The closed form, explicit or implicit. Raises NoClosedForm within `timeout` seconds."""
        from symdyn.solution import solve

        return solve(self._system, timeout)

    def invariants(self) -> Listing[sp.Expr]:
        """Expressions that stay constant along every trajectory."""
        from symdyn.derive.closed_forms.invariants import invariants

        return Listing(self._system.in_own_time(x) for x in invariants(self._system))

    def peak(self, state: Any, params: Params | None = None) -> Landmark:
        """When and how high a quantity peaks: formulas, or numbers at `params`."""
        from symdyn.engines.landmarks.formula_or_search import peak

        return self._in_own_time(peak(self._system, state, params))

    def inflection(self, state: Any, params: Params | None = None) -> Landmark:
        """When and at what size a quantity grows fastest: formulas, or numbers at `params`."""
        from symdyn.engines.landmarks.formula_or_search import inflection

        return self._in_own_time(inflection(self._system, state, params))

    def _in_own_time(self, found: Landmark) -> Landmark:
        system, time = self._system, found.time
        if time is not None:
            time = time + system.origin if isinstance(time, float) else system.own_instant(time)
        return replace(found, where=system.in_own_time(found.where), time=time)

    def time_to(self, state: Any, level: Any, params: Params | None = None) -> sp.Expr:
        """When a quantity first reaches `level`; infinite if it never does."""
        from symdyn.engines.landmarks.formula_or_search import time_to

        return self._system.own_instant(time_to(self._system, state, level, params))

    def extinction_time(self, state: Any, params: Params | None = None) -> sp.Expr:
        """When a quantity reaches 0; infinite if it never does."""
        from symdyn.engines.landmarks.formula_or_search import extinction_time

        return self._system.own_instant(extinction_time(self._system, state, params))

    def equilibria(
        self, params: Params | None = None, *, present: Any = None, near: Any = None
    ) -> Listing[Equilibrium]:
        """Every equilibrium with its stability, in symbols or at `params`.

        With `present`, a list of states or "all", only those at which just these are not 0. With
        `near`, a mapping by state, the one that a numeric search reaches from there.
        """
        from symdyn.derive.chosen_equilibria import chosen_equilibria
        from symdyn.derive.equilibria import equilibria

        if present is None and near is None:
            return equilibria(self._system, params)
        return chosen_equilibria(self._system, params, present, near)

    def bifurcations(self, parameter: Any, params: Params | None = None) -> Listing[Bifurcation]:
        """The values of a parameter at which equilibria meet or change stability."""
        from symdyn.derive.bifurcations import bifurcations

        return bifurcations(self._system, parameter, params)

    def characteristic_equation(self, point: Params | None = None) -> sp.Eq:
        """The equation for the growth rates of small departures from an equilibrium `point`."""
        from symdyn.derive.characteristic import characteristic_equation

        return characteristic_equation(self._system, point)

    def critical_delay(self, params: Params | None = None) -> CriticalDelay:
        """The delay at which the positive equilibrium first loses stability."""
        from symdyn.derive.critical_delay import critical_delay

        return critical_delay(self._system, params)

    def symmetries(self, observe: Any) -> Symmetries:
        """Rescalings of the parameters that the observed quantities cannot show."""
        from symdyn.derive.symmetries import symmetries

        array = entries_of(observe, self._system.symbols)
        return symmetries(self._system, list(array[0].values()) if array else observe)

    def simulate(
        self,
        times: ArrayLike,
        params: Params | None = None,
        engine: str = "auto",
        rtol: float | None = None,
        atol: float | None = None,
        sensitivities: bool = False,
    ) -> Trajectory:
        """The trajectory from the start. With no `rtol`, it is checked to be right to 1e-6."""
        from symdyn.trajectory import Trajectory

        return Trajectory(self._system, times, params, engine, rtol, atol, sensitivities)

    def fit(
        self,
        data: Any,
        time: Any = None,
        observe: Any = None,
        start: Params | None = None,
        fixed: Params | None = None,
        bounds: Params | None = None,
        noise: Any = "normal",
        sigma: Any = None,
        t0: Any = None,
        by: Any = None,
        per_group: Any = (),
        starts: int | None = None,
        method: str | None = None,
        seed: int = 0,
        engine: str = "auto",
        executor: Any = None,
        *,
        priors: Any = None,
        timeout: float | None = None,
        given: Any = None,
    ) -> Fit:
        """Fit the model to a DataFrame, a mapping of columns or a file. No start is needed.

        `given` names parameters that take their values from columns, such as a dose or a catch.
        """
        from symdyn.fit import fit_model

        return fit_model(
            self,
            data,
            time=time,
            observe=observe,
            start=start,
            fixed=fixed,
            bounds=bounds,
            noise=noise,
            sigma=sigma,
            t0=t0,
            by=by,
            per_group=per_group,
            starts=starts,
            method=method,
            seed=seed,
            engine=engine,
            executor=executor,
            priors=priors,
            timeout=timeout,
            given=self._given(given),
        )

    def _given(self, given: Any) -> Any:
        from symdyn.tables.observations.given import given_columns

        return None if given is None else given_columns(self._system, self._declaration, given)

    def fit_each(self, data: Any, by: Any, executor: Any = None, **options: Any) -> pd.DataFrame:
        """One fit and one row for each group, failed ones included. Options are those of `fit`.

        With `checkpoint=path`, rows are written as they finish and a later call resumes there.
        `derive={"doubling": "log(2)/r"}` adds columns, and `fixed` may give values by group.
        """
        from symdyn.infer.batch.fit_each import fit_each

        options["given"] = self._given(options.get("given"))
        return fit_each(self._system, data, by, executor, **options)

    def _lines(self) -> Iterable[Line]:
        return [*[(self._name,)] * bool(self._name), *typeset_lines(self._system, self._equations)]

    def __repr__(self) -> str:
        title = [f"# {line}" for line in str(self._name or "").splitlines()]
        return "\n".join([*title, *text_lines(self._system, self._declaration.equations)])

    def __getstate__(self) -> tuple[Any, ...]:
        return self._equations, self._name, self._system

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        for slot, value in zip(Model.__slots__, state, strict=True):
            object.__setattr__(self, slot, value)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A Model is immutable. Use model.subs(...) for a changed one.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._system == other._system

    def __hash__(self) -> int:
        return hash(self._system)


def _in_good_time(text: str, work: Callable[[], Model]) -> Model:
    """Within every limit on size, SymPy can still take hours over sinh(N^999)."""
    seconds = limits.MAX_SECONDS + len(str(text)) // 2000
    try:
        return within(seconds, work)
    except TimeUp:
        raise ModelError(
            f"Reading the model took over {seconds} s, which is the limit. Look for a high "
            "power, nested conditions inside a function or a very long loop, and simplify them."
        ) from None
