"""A system in plain symbols and exact numbers: its steady states and its linear parts."""

import numbers
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import ModelError, NoClosedForm, warn
from symdyn.core.names import ByName
from symdyn.core.system import System
from symdyn.core.text.expressions import exact
from symdyn.derive.stability.algebra import (
    DIGITS,
    Point,
    factors,
    is_plainly_singular,
    is_root,
    is_undefined,
    put,
    rationalised,
    rounded,
    tidy,
    value_at,
    zero_at,
)
from symdyn.derive.stability.branch import Branch, distinct
from symdyn.derive.stability.conditions import simplified
from symdyn.derive.stability.elimination import solve
from symdyn.derive.time_limit import TimeUp, within

_SECONDS = 30.0
_SWITCHES = (sp.Min, sp.Max, sp.Abs, sp.Heaviside, sp.sign)

Result = TypeVar("Result")
Linear = list[tuple[sp.Expr, sp.Matrix]]  # each delay, 0 first, with the Jacobian by that state


@dataclass(frozen=True)
class Dynamics:
    """`rates` are in the symbols of `states` and, for each delay, of the states that long ago."""

    is_map: bool
    states: tuple[sp.Symbol, ...]
    lagged: tuple[tuple[sp.Expr, tuple[sp.Symbol, ...]], ...]
    rates: sp.ImmutableMatrix
    numeric: bool  # whether the user wrote decimals, and so expects them
    region: Boolean = sp.true

    @cached_property
    def _at_rest(self) -> Point:
        return {x: now for _, past in self.lagged for x, now in zip(past, self.states, strict=True)}

    @cached_property
    def steady(self) -> sp.Matrix:
        """What is 0 at an equilibrium."""
        rates = put(self.rates, self._at_rest)
        return rates - sp.Matrix(self.states) if self.is_map else rates

    @cached_property
    def slopes(self) -> Linear:
        """The linear parts at a constant state."""
        return [
            (put(delay, self._at_rest), put(self.rates.jacobian(states), self._at_rest))
            for delay, states in ((sp.S.Zero, self.states), *self.lagged)
        ]

    @property
    def is_linear(self) -> bool:
        moving = [*self.states, *self._at_rest]
        delays = (delay for delay, _ in self.lagged)
        return not sp.Tuple(*self.rates.jacobian(moving), *delays).has(*moving)

    def linear(self, branch: Branch) -> Linear:
        if len(self.states) == 1 and not self.is_map and not self.lagged:
            slope = self._slope_as_product(branch)
            if slope is not None:
                return [(sp.S.Zero, sp.Matrix([slope]))]

        def entry(slope: sp.Expr) -> sp.Expr:
            if slope.is_Atom and slope not in branch.values:
                return slope
            if branch.annuls(slope):
                return sp.S.Zero
            return tidy(rationalised(value_at(slope, branch.values)))

        return [
            (put(delay, branch.values), matrix.applyfunc(entry)) for delay, matrix in self.slopes
        ]

    def _slope_as_product(self, branch: Branch) -> sp.Expr | None:
        """Where q is 0, the slope of q g is q' g, whose sign can be read factor by factor."""
        parts = factors(self.rates[0])
        zeros = [(x, power) for x, power in parts if x.has(*self.states) and branch.annuls(x)]
        if len(zeros) != 1 or zeros[0][1] != 1 or branch.is_singular(self.rates):
            return None
        terms = [(x.diff(*self.states) if x == zeros[0][0] else x, k) for x, k in parts]
        if any(branch.annuls(x) for x, _ in terms):
            return None
        slope = sp.Mul(*(tidy(put(x, branch.values)) ** power for x, power in terms))
        return None if is_undefined(slope) else tidy(slope)

    def at(self, values: Point) -> "Dynamics":
        """The same with values for some parameters."""
        lagged = tuple((delay.xreplace(values), past) for delay, past in self.lagged)
        rates = self.rates.replace(is_root, lambda x: x.base ** _exponent(x.exp.xreplace(values)))
        return replace(
            self, lagged=lagged, rates=rates.xreplace(values), region=self.region.xreplace(values)
        )

    def pieces(self) -> Iterator["Dynamics"]:
        """The smooth parts, each with the region in which it holds."""
        rates = self.rates.replace(
            lambda node: isinstance(node, _SWITCHES), lambda node: node.rewrite(sp.Piecewise)
        )
        switches = sorted(rates.atoms(sp.Piecewise), key=sp.default_sort_key)
        if not switches:
            yield self
            return
        switch, remaining = min(switches, key=sp.count_ops), self.region
        for value, condition in switch.args:
            holds = condition.xreplace(self._at_rest)
            if (region := remaining & holds) != sp.false:
                yield from replace(
                    self, rates=rates.xreplace({switch: value}), region=region
                ).pieces()
            remaining &= sp.Not(holds).to_nnf()

    def steady_states(self, *varied: sp.Symbol) -> list[tuple["Dynamics", Branch]]:
        """Every equilibrium, with the smooth part to which it belongs.

        The roots of a polynomial in a `varied` parameter stay together, to be seen to meet.
        """
        if any(x.free_symbols for x in self.rates.atoms(sp.floor, sp.ceiling, sp.Mod)):
            raise NoClosedForm(
                "Equilibria are found case by case, and floor, ceiling and Mod have endless cases. "
                "Write the steps that matter with Piecewise, or use model.simulate. If only "
                "parameters are rounded, give them values with params=."
            )
        found = []
        for piece in self.pieces():
            equations = [*piece.steady, *(x for x in piece.borders() if x.has(*self.states))]
            for branch in solve(equations, self.states, lambda x: sp.Tuple(*x).has(*varied)):
                inside = branch.extended({}, piece.region)
                if inside is not None and piece._is_steady(inside):
                    found.append((piece, replace(inside, requires=simplified(inside.requires))))
        kept = distinct(branch for _, branch in found if branch.requires != sp.false)
        return [(piece, branch) for piece, branch in found if any(branch is x for x in kept)]

    def borders(self) -> list[sp.Expr]:
        """What is 0 all over a region that has no width, such as that in which sign(x) = 0."""
        parts = sp.And.make_args(self.region)
        gaps = [x.gts - x.lts for x in parts if isinstance(x, sp.Ge | sp.Le)]
        pinched = [x for index, x in enumerate(gaps) if -x in gaps[:index]]
        return pinched + [x.lhs - x.rhs for x in parts if isinstance(x, sp.Eq)]

    def _is_steady(self, branch: Branch) -> bool:
        """Clearing denominators lets in poles, and points outside the domain of a root."""
        for rate in self.steady:
            if branch.is_singular(rate):
                plainly = is_undefined(put(rate, branch.values))
                plainly |= is_plainly_singular(rate, branch.values)
                if not plainly or tidy(value_at(rate, branch.values)) != 0:
                    return False
            else:
                bases = [x.base for x in rate.atoms(sp.Pow) if is_root(x)]
                bases += [x.args[0] for x in rate.atoms(sp.log)]
                if any(put(x, branch.values).is_negative and not branch.annuls(x) for x in bases):
                    return False
        return True

    def is_on_switch(self, branch: Branch) -> bool:
        return any(zero_at(x.lhs - x.rhs, branch.values) for x in self.region.atoms(sp.Rel))

    def shown(self, expression: sp.Basic) -> sp.Basic:
        return rounded(expression, self.numeric)

    def point(self, branch: Branch) -> ByName[sp.Expr]:
        return ByName({state: self.shown(branch.values[state]) for state in self.states})

    def relations(self, branch: Branch) -> list[sp.Eq]:
        return [sp.Eq(rounded(relation), 0, evaluate=False) for relation in branch.relations]


def dynamics_of(system: System, params: Mapping[Any, Any] | None = None) -> Dynamics:
    if system.is_explicit:
        raise ModelError("A curve has no dynamics, and so no equilibria. Is a derivative missing?")
    states = tuple(sp.Symbol(name, real=True) for name in system.state_names)
    symbols = dict(zip(system.states, states, strict=True))
    lagged: list[tuple[sp.Expr, tuple[sp.Symbol, ...]]] = []
    for delay in system.delays:
        past = tuple(sp.Dummy(f"{state}_{len(lagged)}", real=True) for state in states)
        symbols |= {
            x.func(system.time - delay): y for x, y in zip(system.states, past, strict=True)
        }
        lagged.append((exact(delay.xreplace(symbols)), past))
    rates = sp.ImmutableMatrix(system.rates).xreplace(symbols)
    values = exact_values(system, params)
    numeric = bool(values) or rates.has(sp.Float)
    dynamics = Dynamics(system.is_discrete, states, tuple(lagged), exact(rates), numeric).at(values)
    if sp.Tuple(dynamics.rates, *(delay for delay, _ in dynamics.lagged)).has(system.time):
        raise ModelError(
            f"The equations change with {system.time}, so they have no equilibria in the usual "
            "sense. Hold the forcing constant, or use model.simulate."
        )
    if dynamics.rates.has(sp.nan, sp.zoo):
        raise ModelError("These parameter values leave a rate undefined, as a division by 0 does.")
    if system.jumps:
        warn("The model's jumps are left out: the answer is for the flow between them.")
    return dynamics


def exact_values(system: System, params: Mapping[Any, Any] | None) -> dict[sp.Symbol, sp.Expr]:
    """The checked values as fractions, so that a value on a border is seen to be on it."""
    floats = system.given_values(params)
    given = {system.parameter(key): value for key, value in (params or {}).items()}
    return {x: _fraction(given[x], value) for x, value in floats.items()}


def _fraction(given: Any, value: float) -> sp.Expr:
    if isinstance(given, sp.Expr | numbers.Rational):
        return exact(sp.S(given))
    simple = Fraction(value).limit_denominator(1000)
    return sp.Rational(simple) if float(simple) == value else exact(sp.Float(value))


def _exponent(exponent: sp.Expr) -> sp.Expr:
    """SymPy would work out 100^(123456789/10^8) exactly, and never finish."""
    return sp.Float(exponent, 2 * DIGITS) if exponent.is_Rational and exponent.q > 12 else exponent


def in_time(what: str, function: Callable[..., Result], *args: Any) -> Result:
    try:
        return within(_SECONDS, function, *args)
    except TimeUp:
        raise NoClosedForm(
            f"Finding {what} by elimination took more than {_SECONDS:g} s. Give values for more "
            "of the parameters with params=, or use model.simulate."
        ) from None
