"""What every rule takes and gives.

A rule is a function `(problem, solve)` that returns a `Found`, or None if the problem lacks its
structure. It may reduce the problem to a simpler one and hand that to `solve`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, count

import sympy as sp

from symdyn.core.printing import Line
from symdyn.derive.algebra.integration import integral, unevaluated
from symdyn.derive.algebra.terms import Values, terms


@dataclass(frozen=True)
class Equations:
    """An initial value problem in plain symbols. The time of a map is an integer symbol.

    Only a `thorough` search may use what has a time limit, and so may vary from run to run.
    """

    time: sp.Symbol
    rates: Values
    initial: Values
    names: frozenset[str]
    thorough: bool = False

    @property
    def discrete(self) -> bool:
        return bool(self.time.is_integer)

    @property
    def only(self) -> tuple[sp.Symbol, sp.Expr, sp.Expr]:
        """The state, rate and initial value of a single equation."""
        ((state, rate),) = self.rates.items()
        return state, rate, self.initial[state]

    @property
    def changes(self) -> Values:
        """The rate of each state, or for a map its change in one step."""
        return {x: rate - x if self.discrete else rate for x, rate in self.rates.items()}

    def rate_of(self, quantity: sp.Expr) -> sp.Expr:
        """The derivative in time of an expression in the states."""
        if not self.initial:  # a curve
            return quantity.xreplace(self.rates).diff(self.time)
        changes = (quantity.diff(x) * rate for x, rate in self.rates.items() if quantity.has(x))
        return quantity.diff(self.time) + sum(changes)

    def without(self, state: sp.Symbol, value: sp.Expr) -> "Equations":
        others = {x: rate for x, rate in self.rates.items() if x != state}
        return self.reduced(substituted(others, {state: value}))

    def reduced(self, rates: Values, initial: Values | None = None) -> "Equations":
        starts = initial or {state: self.initial[state] for state in rates}
        names = self.names | {state.name for state in rates}
        return replace(self, rates=rates, initial=starts, names=names)

    def given(self, values: Values) -> "Equations":
        return self.reduced(substituted(self.rates, values), substituted(self.initial, values))

    def fresh(self, stem: str) -> str:
        """A name that the model does not use."""
        names = (f"{stem}{n or ''}" for n in count())
        return next(name for name in names if name not in self.names)

    def over_time(self, integrand: sp.Expr) -> sp.Expr | None:
        return integral(integrand, self.time, sp.S.Zero, self.thorough)

    def quadrature(self, integrand: sp.Expr) -> sp.Expr | None:
        """The integral over time, which a thorough search may leave standing."""
        found = self.over_time(integrand)
        plain = integrand.atoms(sp.Function, sp.Integral)
        if found is None and self.thorough and all(map(_is_elementary, plain)):
            return unevaluated(integrand, self.time, sp.S.Zero)
        return found


def _is_elementary(node: sp.Expr) -> bool:
    return not isinstance(node, sp.Integral | sp.LambertW)


@dataclass(frozen=True)
class Implicit:
    """`variable' = speed(variable) * clock'(t)`, solved as `elapsed(variable) = clock(t)`."""

    variable: sp.Symbol
    start: sp.Expr
    speed: sp.Expr
    elapsed: sp.Expr
    clock: sp.Expr
    meaning: sp.Expr  # the variable in terms of the states


@dataclass(frozen=True)
class Found:
    """Each state in terms of time, and of the implicit variable if there is one."""

    values: Values
    steps: list[Line]
    areas: dict[sp.Expr, sp.Expr] = field(default_factory=dict)  # known integrals over time
    implicit: Implicit | None = None

    def area(self, integrand: sp.Expr, problem: Equations) -> sp.Expr | None:
        """The integral over time of an expression in the solved states."""
        total, rest = sp.S.Zero, integrand
        for state in self.values:
            for shape, weight in terms(rest, state).items():
                if shape in self.areas and not weight.has(problem.time, *self.values):
                    total += weight * self.areas[shape]
                    rest = sp.Add(*(w * s for s, w in terms(rest, state).items() if s != shape))
        rest, implicit = rest.xreplace(self.values), self.implicit
        if implicit is None or not rest.has(implicit.variable):
            found = problem.over_time(rest)
        elif rest.has(problem.time) or (implicit.clock / problem.time).has(problem.time):
            return None
        else:
            speed = implicit.speed * implicit.clock / problem.time
            found = integral(rest / speed, implicit.variable, implicit.start)
        return None if found is None else total + found


Solver = Callable[[Equations], Found | None]


def substituted(values: Values, mapping: Mapping[sp.Expr, sp.Expr]) -> Values:
    return {key: value.xreplace(mapping) for key, value in values.items()}


def sentence(wording: str, *formulas: object) -> Line:
    """A step of a derivation, with a formula in the place of each {}."""
    first, *rest = wording.split("{}")
    return first, *chain(*zip(formulas, rest, strict=True))


def prime(state: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(state.name + "'")
