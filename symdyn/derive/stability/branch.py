"""One solution of a set of equations: a point, a line of points, or an implicit one."""

from collections.abc import Iterable
from dataclasses import dataclass

import sympy as sp
from sympy.logic.boolalg import Boolean

from symdyn.derive.stability.algebra import (
    Point,
    factors,
    is_undefined,
    put,
    rationalised,
    tidy,
    zero_at,
)


@dataclass(frozen=True)
class Branch:
    """`values` has every unknown; one that maps to itself is free, or bound by the `relations`."""

    values: Point
    relations: tuple[sp.Expr, ...] = ()  # each is 0
    requires: Boolean = sp.true

    @property
    def undetermined(self) -> list[sp.Symbol]:
        return [symbol for symbol, value in self.values.items() if symbol == value]

    @property
    def dimension(self) -> int:
        return max(0, len(self.undetermined) - len(self.relations))

    def annuls(self, expression: sp.Expr) -> bool:
        """Whether the expression is 0 all over the branch."""
        if zero_at(expression, self.values):
            return True
        value = put(expression, self.values) if self.relations else sp.nan
        return not is_undefined(value) and any(
            power > 0 and (factor in self.relations or -factor in self.relations)
            for factor, power in factors(value)
        )

    def is_singular(self, expression: sp.Basic) -> bool:
        """Whether a denominator or the argument of a logarithm is 0 on the branch."""
        poles = [x.base for x in expression.atoms(sp.Pow) if x.exp.is_negative]
        return any(map(self.annuls, poles + [x.args[0] for x in expression.atoms(sp.log)]))

    def lies_in(self, other: "Branch") -> bool:
        gaps = (symbol - value for symbol, value in other.values.items())
        return all(map(self.annuls, (*gaps, *other.relations)))

    def extended(self, values: Point, requires: Boolean = sp.true) -> "Branch | None":
        """This branch with further `values`, given in its unknowns. None if they fail here."""
        here = {symbol: put(value, self.values) for symbol, value in values.items()}
        if any(map(is_undefined, here.values())):
            return None
        try:
            condition = self.requires & put(requires, self.values)
        except TypeError:  # a complex or undefined value in an inequality
            return None
        if condition == sp.false:
            return None
        known = {
            x: sp.S.Zero if self.annuls(values[x]) else tidy(rationalised(value))
            for x, value in here.items()
        }
        return Branch({**self.values, **known}, self.relations, condition)


def distinct(branches: Iterable[Branch]) -> list[Branch]:
    """The branches without repeats, and without points that lie on one of the lines."""
    kept: list[Branch] = []
    for branch in sorted(branches, key=lambda branch: -branch.dimension):
        if not any(_covers(other, branch) for other in kept):
            kept.append(branch)
    return kept


def _covers(larger: Branch, branch: Branch) -> bool:
    if larger.relations and not branch.relations and larger.dimension == branch.dimension:
        return False  # a formula for one of the roots is worth listing
    try:
        holds = put(larger.requires, branch.values) in (sp.true, branch.requires)
    except TypeError:
        return False
    return holds and branch.lies_in(larger)
