"""A system in plain symbols and exact numbers: its steady states and its linear parts."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.core.errors import ModelError, NoClosedForm, SymdynWarning, silenced, warn
from symdyn.core.names import ByName
from symdyn.core.printing import text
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
from symdyn.derive.stability.elimination import solve, solve_one_case
from symdyn.derive.stability.given_values import exact_values
from symdyn.derive.stability.memory import convergence, without_idle_memory
from symdyn.derive.stability.windows import with_spread_delays
from symdyn.derive.time_limit import TimeUp, within

_SECONDS = 30.0
SWITCHES = (sp.Min, sp.Max, sp.Abs, sp.Heaviside, sp.sign)

Result = TypeVar("Result")
Linear = list[tuple[sp.Expr, sp.Matrix]]  # each delay, 0 first, with the Jacobian by that state


@dataclass(frozen=True)
class Dynamics:
    """`rates` are in the symbols of `states` and, for each delay, of the states that long ago.

    The last states are hidden, one for each of the `integrals`.
    """

    is_map: bool
    states: tuple[sp.Symbol, ...]
    lagged: tuple[tuple[sp.Expr, tuple[sp.Symbol, ...]], ...]
    rates: sp.ImmutableMatrix
    numeric: bool  # whether the user wrote decimals, and so expects them
    region: Boolean = sp.true
    integrals: tuple[sp.Expr, ...] = ()
    symbols: Mapping[str, tuple[sp.Basic, ...]] = field(default_factory=dict, compare=False)

    @property
    def visible(self) -> tuple[sp.Symbol, ...]:
        return self.states[: len(self.states) - len(self.integrals)]

    @cached_property
    def hidden(self) -> dict[sp.Symbol, sp.Expr]:
        return dict(zip(self.states[len(self.visible) :], self.integrals, strict=True))

    @cached_property
    def memory(self) -> Point:
        """What each hidden state that fades is at rest. The others are running totals."""
        found: dict[sp.Symbol, sp.Expr] = {}
        for state, rate in zip(self.hidden, self.steady[len(self.visible) :], strict=True):
            if (fading := -rate.diff(state)) != 0:
                found[state] = rate.xreplace({**found, state: sp.S.Zero}) / fading
        return found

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

        linear = [
            (put(delay, branch.values), matrix.applyfunc(entry)) for delay, matrix in self.slopes
        ]
        return self._acting(linear) if self.hidden else linear

    def _acting(self, linear: Linear) -> Linear:
        """Without the stages of kernels that act on no visible state here: they are no modes."""
        kept = [
            i
            for i, x in enumerate(self.states)
            if x not in self.memory or not self.hidden[x].has(sp.oo)
        ]
        for row in kept:  # it grows on the way
            read = (j for j in range(len(self.states)) if any(m[row, j] != 0 for _, m in linear))
            kept += [j for j in read if j not in kept]
        return [(delay, matrix.extract(sorted(kept), sorted(kept))) for delay, matrix in linear]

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
            lambda node: isinstance(node, SWITCHES), lambda node: node.rewrite(sp.Piecewise)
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

    def steady_states(
        self, *varied: sp.Symbol, present: Collection[sp.Symbol] | None = None
    ) -> list[tuple["Dynamics", Branch]]:
        """Every equilibrium, or those with just some states `present`, each with its smooth part.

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
            for branch in piece._solutions(varied, present):
                inside = branch.extended({}, piece.region)
                if inside is not None and piece._is_steady(inside):
                    found.append((piece, replace(inside, requires=simplified(inside.requires))))
        kept = distinct(branch for _, branch in found if branch.requires != sp.false)
        if not kept and present is None and (totals := self.totals):
            raise ModelError(
                f"There is no equilibrium at which {text(self.hidden[totals[0]])} stops changing. "
                "Use model.simulate to see what happens in the long run."
            )
        return [(piece, branch) for piece, branch in found if any(branch is x for x in kept)]

    def _solutions(
        self, varied: tuple[sp.Symbol, ...], present: Collection[sp.Symbol] | None
    ) -> list[Branch]:
        absent = {x: sp.S.Zero for x in self.visible if present is not None and x not in present}
        known = absent | {x: value_at(value, absent) for x, value in self.memory.items()}
        equations = [
            x for state, x in zip(self.states, self.steady, strict=True) if state not in self.memory
        ]
        equations += [x for x in self.borders() if x.has(*self.states)]
        equations = [put(x, self.memory) for x in equations] if self.memory else equations
        unknowns = [x for x in self.states if x not in known]
        self._refuse_growing_totals(absent, present or ())
        if present is None:
            found = solve(equations, unknowns, lambda x: sp.Tuple(*x).has(*varied))
        else:
            equations = [_without(value_at(x, absent), present) for x in equations]
            found = solve_one_case(equations, unknowns)
        whole = (branch.extended(known) if known else branch for branch in found)
        return [x for x in whole if x and not any(map(x.annuls, present or ()))]

    @property
    def totals(self) -> list[sp.Symbol]:
        return [x for x in self.hidden if x not in self.memory]

    def _refuse_growing_totals(
        self, absent: Collection[sp.Symbol], present: Collection[sp.Symbol]
    ) -> None:
        """The visible states may rest while a total grows, and then no linear part holds."""
        if not self.totals:
            return
        rates = dict(zip(self.states, put(self.steady, self.memory), strict=True))
        slopes = [rates[x] for x in self.visible]
        equations = [*absent, *slopes]
        for _ in range(len(self.totals) + 1):  # the rates stay 0 as the totals move on
            slopes = [sp.Add(*(f.diff(x) * rates[x] for x in self.totals)) for f in slopes]
            equations += slopes
        with silenced(SymdynWarning):
            branches = solve(equations, [*self.visible, *self.totals])
        for branch in (x for x in branches if not any(map(x.annuls, present))):
            for total in (x for x in self.totals if not branch.annuls(rates[x])):
                raise ModelError(
                    f"The states can rest while {text(self.hidden[total])} goes on changing, and "
                    "the stability of that cannot be judged. Use model.simulate."
                )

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
        return self.with_integrals(rounded(expression, self.numeric))

    def with_integrals(self, expression: sp.Basic) -> sp.Basic:
        return expression.xreplace(self.hidden)

    def point(self, branch: Branch) -> ByName[sp.Expr]:
        return ByName({x: self.shown(branch.values[x]) for x in self.visible}, self.symbols)

    def relations(self, branch: Branch) -> list[sp.Eq]:
        shown = (self.with_integrals(rounded(relation)) for relation in branch.relations)
        return [sp.Eq(relation, 0, evaluate=False) for relation in shown]


def _without(equation: sp.Expr, nonzero: Collection[sp.Symbol]) -> sp.Expr:
    if is_undefined(equation):
        return equation
    parts = ((x, power) for x, power in factors(equation) if x not in nonzero)
    return sp.Mul(*(x**power for x, power in parts))


def state_symbols(system: System) -> dict[str, tuple[sp.Basic, ...]]:
    return {state.name: (state,) for state in system.visible}


def require_dynamics(system: System) -> None:
    if system.is_explicit:
        raise ModelError("A curve has no dynamics, and so no equilibria. Is a derivative missing?")
    if system.jumps:
        warn("The model's jumps are left out: the answer is for the flow between them.")


def changing_with(time: sp.Symbol) -> ModelError:
    return ModelError(
        f"The equations change with {time}, so they have no equilibria in the usual "
        "sense. Hold the forcing constant, or use model.simulate."
    )


def dynamics_of(system: System, params: Mapping[Any, Any] | None = None) -> Dynamics:
    values = exact_values(system, params)
    system = without_idle_memory(with_spread_delays(system), values)
    # Named after its integral, a hidden state reads rightly in any message.
    labels = [*(x.name for x in system.visible), *map(text, system.hidden)]
    states = tuple(sp.Symbol(name, real=True) for name in labels)
    symbols = dict(zip(system.states, states, strict=True))
    lagged: list[tuple[sp.Expr, tuple[sp.Symbol, ...]]] = []
    for delay in system.delays:
        past = tuple(sp.Dummy(f"{state}_{len(lagged)}", real=True) for state in states)
        symbols |= {
            x.func(system.time - delay): y for x, y in zip(system.states, past, strict=True)
        }
        lagged.append((exact(delay.xreplace(symbols)), past))
    rates = sp.ImmutableMatrix(system.rates).xreplace(symbols)
    numeric = bool(values) or rates.has(sp.Float)
    region, names = convergence(system, values), state_symbols(system)
    dynamics = Dynamics(
        system.is_discrete,
        states,
        tuple(lagged),
        exact(rates),
        numeric,
        region,
        system.hidden,
        names,
    ).at(values)
    parts = sp.Tuple(dynamics.rates, *(delay for delay, _ in dynamics.lagged))
    if parts.has(system.time) and not system.is_explicit:
        raise changing_with(system.time)
    if dynamics.rates.has(sp.nan, sp.zoo):
        raise ModelError("These parameter values leave a rate undefined, as a division by 0 does.")
    require_dynamics(system)
    return dynamics


def _exponent(exponent: sp.Expr) -> sp.Expr:
    """SymPy would work out 100^(123456789/10^8) exactly, and never finish."""
    return sp.Float(exponent, 2 * DIGITS) if exponent.is_Rational and exponent.q > 12 else exponent


def in_time(what: str, function: Callable[..., Result], *args: Any) -> Result:
    try:
        return within(_SECONDS, function, *args)
    except TimeUp:
        raise NoClosedForm(
            f"Finding {what} by elimination took more than {_SECONDS:g} s. Give values for more "
            "of the parameters with params=, ask for single equilibria with "
            "model.equilibria(params, present=...) or near=..., or use model.simulate."
        ) from None
