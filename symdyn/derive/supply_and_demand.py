"""Sakanoue's procedure: a growth law from a population's demand and its resource's supply."""

from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from symdyn.core.errors import ModelError, NoClosedForm
from symdyn.core.printing import text
from symdyn.core.text.expressions import Scope, as_expression, exact
from symdyn.derive.stability.algebra import Point, factors, generic_values, put, tidy, value_at
from symdyn.derive.stability.elimination import solve
from symdyn.derive.time_limit import attempt, remembered

TIME = sp.Symbol("t")
X, Y, BIRTH, DEATH, SIZE, MAX_SIZE, SHARE, SHARE_SCALE = sp.symbols(
    "X Y b d y y_m s s_m", positive=True
)
START = sp.Symbol("y0", nonnegative=True)
_KNOWN = {x.name: x for x in (X, Y, BIRTH, DEATH, MAX_SIZE, SHARE_SCALE)}
_RESERVED = (TIME.name, SIZE.name, SHARE.name, START.name)
_SECONDS = 4.0


@dataclass(frozen=True)
class Economy:
    """A `demand` f(X, Y) under a `supply` law, which relates X to Y."""

    demand: sp.Expr
    supply: sp.Eq

    @property
    def _constraint(self) -> sp.Expr:
        return self.supply.lhs - self.supply.rhs

    @property
    def rate(self) -> sp.Expr:
        """(r f - d Y)/(f - Y df/dY), where df/dY is taken along the supply law."""
        return _law(self.demand, Y, self._below)

    @property
    @remembered
    def _below(self) -> sp.Expr:
        f, law = self.demand, self._constraint
        along = f.diff(Y) - f.diff(X) * law.diff(Y) / law.diff(X)
        below = f + Y * tidy(-along)
        if tidy(below) == 0 or tidy(self._on_supply_if_known(below)) == 0:
            raise ModelError(
                "Under this supply the demand is proportional to Y, so Y/f cannot change and no "
                "growth rate follows. Choose another demand or supply."
            )
        return below

    def _on_supply_if_known(self, expression: sp.Expr) -> sp.Expr:
        try:
            return self._in_size(expression)
        except NoClosedForm:
            return expression

    def _in_size(self, expression: sp.Expr) -> sp.Expr:
        resource = _positive_root(self._constraint, X, Y)
        return put(expression, {X: resource.subs(Y, SIZE / MAX_SIZE), Y: SIZE / MAX_SIZE})

    def population_form(self) -> sp.Expr:
        if self.rate.has(AppliedUndef):  # its partial derivatives must stay partial
            return self._in_size(self.rate)
        scaled = self._law_at({X: _positive_root(self._constraint, X, Y), Y: Y})
        return put(scaled, {Y: SIZE / MAX_SIZE})

    def _law_at(self, point: Point) -> sp.Expr:
        return _law(put(self.demand, point), point[Y], put(self._below, point))

    def kinetics_form(self) -> sp.Expr:
        ratio = SHARE / SHARE_SCALE  # X/Y
        size = _positive_root(put(self._constraint, {X: ratio * Y}), Y, SHARE)
        return self._law_at({X: tidy(ratio * size), Y: size})

    def implicit_solution(self) -> sp.Eq:
        """Whatever the demand and the supply, Z = Y/f is logistic: Z' = Z (r - d Z)."""
        crowding = tidy(self._in_size(Y / self.demand))
        first, r = put(crowding, {SIZE: START}), BIRTH - DEATH
        course = sp.Piecewise(
            (first / (1 + DEATH * first * TIME), sp.Eq(BIRTH, DEATH)),
            (r * first / (DEATH * first + (r - DEATH * first) * sp.exp(-r * TIME)), True),
        )
        return sp.Eq(crowding, course, evaluate=False)


def _law(demand: sp.Expr, size: sp.Expr, below: sp.Expr) -> sp.Expr:
    """The shorter of the paper's (r f - d Y)/below and of births less deaths."""
    if sp.Tuple(demand, below).has(AppliedUndef):
        return ((BIRTH - DEATH) * demand - DEATH * size) / tidy(below)
    births, deaths = (_factored(part / below) for part in (demand, demand + size))
    common = tidy(demand).as_numer_denom()[1]
    common *= tidy(size * common).as_numer_denom()[1]
    demand, size, below = (_factored(part * common) for part in (demand, size, below))
    together = ((BIRTH - DEATH) * demand - DEATH * size) / below
    return min(BIRTH * births - DEATH * deaths, together, key=sp.count_ops)


def _factored(expression: sp.Expr) -> sp.Expr:
    return tidy(sp.Mul(*(base**power for base, power in factors(expression))))


def _positive_root(equation: sp.Expr, unknown: sp.Symbol, by: sp.Symbol) -> sp.Expr:
    """The one solution that is positive for a small population."""
    slot = sp.Symbol(unknown.name, real=True)
    equation = put(equation, {unknown: slot})
    branches = attempt(_SECONDS, solve, [equation], [slot])
    if branches is None or any(branch.relations for branch in branches):
        roots = attempt(_SECONDS, sp.solve, equation, slot) or []
    else:
        roots = [branch.values[slot] for branch in branches if not branch.dimension]
    sparse = {by: sp.Rational(1, 1000) if by == Y else 1000}
    sizes = {x: x.subs(sparse).xreplace(generic_values(x.free_symbols)).evalf() for x in roots}
    roots = [root for root, size in sizes.items() if size.is_positive or not size.is_number]
    if len(roots) != 1:
        raise NoClosedForm(
            f"The supply law does not give one positive {unknown} as a formula in {by}"
            f"{': there are ' + str(len(roots)) if roots else ''}. Write it as X = ..., or use "
            ".rate, which keeps both X and Y."
        )
    return roots[0]


def economy(demand: Any, supply: Any) -> Economy:
    """The checked demand and supply, from text or SymPy."""
    needs = sp.Function("f")(X, Y) if demand is None else _read(demand)
    relation = _applied(supply)
    if isinstance(relation, str) and relation.count("=") == 1:
        sides = relation.split("=")
    elif isinstance(relation, sp.Eq):
        sides = relation.args
    else:
        raise ModelError(f"The supply is an equation such as 'X + Y = 1', not {supply!r}.")
    law = sp.Eq(*map(_read, sides), evaluate=False)
    if tidy((law.lhs - law.rhs).diff(X)) == 0:
        raise ModelError(f'The supply law "{text(law)}" must say how much resource X there is.')
    _check_demand(needs)
    names = {symbol.name: symbol for symbol in needs.free_symbols}
    return Economy(needs, law.xreplace({x: names.get(x.name, x) for x in law.free_symbols}))


def _applied(given: Any) -> Any:
    """A function takes (X, Y), or X alone."""
    if isinstance(given, UndefinedFunction):
        return given(X) if given.nargs == sp.FiniteSet(1) else given(X, Y)
    if not isinstance(given, sp.Lambda):
        return given
    names = [getattr(x, "name", None) for x in given.signature]
    if len(names) not in (1, 2) or None in names:
        raise ModelError(f"{text(given)} must take the resource X, or X and the population Y.")
    own = set(names) <= {X.name, Y.name}  # then they keep their meaning, in any order
    return given(*([_KNOWN[str(x)] for x in names] if own else (X, Y)[: len(names)]))


def _read(given: Any) -> sp.Expr:
    expression = exact(as_expression(_applied(given), Scope(TIME, _KNOWN)))
    for symbol in expression.free_symbols:
        if symbol.name in _RESERVED or symbol.name == "x":
            raise ModelError(
                f"'{symbol}' cannot appear in a demand or a supply law. Write them in X = x/x_m "
                "and Y = y/y_m, in capitals, with parameters of other names."
            )
    return expression.xreplace({x: _KNOWN.get(x.name, x) for x in expression.free_symbols})


def _check_demand(demand: sp.Expr) -> None:
    if tidy(demand) == 0:
        raise ModelError("The demand is 0 everywhere. Give one that grows with X, such as 'X'.")
    # An abstract function of X is taken on trust.
    concrete = demand.xreplace({x: X for x in demand.atoms(AppliedUndef) if x.has(X)})
    starved = value_at(concrete, {X: sp.S.Zero})
    if starved != 0 and attempt(_SECONDS, sp.simplify, starved) != 0:
        raise ModelError(
            f"A demand must have f(0, Y) = 0, since nothing lives without a resource, but "
            f"{text(demand)} gives {text(starved)}. Try a multiple of X, such as X/(1 + c*Y)."
        )
