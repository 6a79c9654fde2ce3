"""All real solutions of a set of equations, by splitting into cases and eliminating.

`sympy.solve` drops solutions without a word, and lines of solutions above all. Here a case is
closed only when it is impossible; what cannot be solved is handed back as a relation.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symdyn.derive.stability.algebra import (
    Mask,
    Point,
    coefficients,
    factors,
    is_root,
    is_undefined,
    opaque_parts,
    value_at,
    zero_at,
)
from symdyn.derive.stability.branch import Branch, distinct
from symdyn.derive.stability.root_formulas import (
    balanced_powers,
    line_meets_exponential,
    polynomial_roots,
    unwrapped,
)
from symdyn.derive.stability.root_search import search
from symdyn.derive.time_limit import attempt

_BASIS_SECONDS = 3.0
_FEW = 3  # unknowns, up to which linear equations are always quick
_MAX_ORDER = 6  # of a radical that is turned into a polynomial
_PLAIN, _WRAPPED, _DIVIDING, _HARD = range(4)  # the ways to use an equation, best first

Pivot = tuple[sp.Symbol, sp.Expr, sp.Expr]  # the unknown, its coefficient and the rest
Keep = Callable[[list[sp.Expr]], bool]


def solve(
    equations: Iterable[sp.Expr], unknowns: Sequence[sp.Symbol], keep: Keep | None = None
) -> list[Branch]:
    """The solutions for parameters in general position. They may include poles of the equations.

    A polynomial in one unknown stays a relation if `keep` says so of its coefficients.
    """
    return distinct(_Elimination(unknowns, keep).solve(list(equations)))


def solve_one_case(equations: list[sp.Expr], unknowns: Sequence[sp.Symbol]) -> list[Branch]:
    """The same. Linear equations that are too slow to factorise get Cramer's formulas instead."""
    mask = Mask()
    hidden = [sp.numer(sp.together(mask.hide(x))) for x in equations if x != 0]
    is_square = len(hidden) == len(unknowns) > _FEW and not any(map(is_undefined, equations))
    if not is_square or any(x.has(*unknowns) or is_root(x) for x in mask.hidden):
        return solve(equations, unknowns)
    if any(sp.Poly(x, *unknowns).total_degree() > 1 for x in hidden):
        return solve(equations, unknowns)
    if (found := attempt(_BASIS_SECONDS, solve, equations, unknowns)) is not None:
        return found
    whole = sp.Matrix.hstack(*sp.linear_eq_to_matrix(hidden, list(unknowns))).to_DM().to_dense()
    if not whole[:, :-1].charpoly()[-1]:
        return solve(equations, unknowns)
    above, below = whole[:, :-1].solve_den(whole[:, -1:], method="charpoly")
    values = (mask.show(x / whole.domain.to_sympy(below)) for x in above.to_Matrix())
    return [Branch(dict(zip(unknowns, values, strict=True)))]


class _Elimination:
    def __init__(self, unknowns: Sequence[sp.Symbol], keep: Keep | None) -> None:
        self.unknowns = unknowns
        self.keep = keep
        self.ranks: dict[sp.Expr, tuple[int, Any]] = {}

    def solve(self, equations: list[sp.Expr], is_basis: bool = False) -> list[Branch]:
        if any(map(is_undefined, equations)):
            return []
        choices = list(dict.fromkeys(c for c in map(self._cases, equations) if c is not None))
        if not choices:
            return [Branch({x: x for x in self.unknowns})]
        if not all(choices):
            return []
        chosen = min(choices, key=self._effort)
        if self._effort(chosen)[0] >= _DIVIDING:
            chosen = next((cases for cases in choices if len(cases) > 1), chosen)
        others = [sp.Mul(*cases) for cases in choices if cases != chosen]
        if len(chosen) > 1:
            return [branch for case in chosen for branch in self.solve([case, *others])]
        rank, means = self._rank(chosen[0])
        if rank == _WRAPPED:
            return [b for x, real in means for b in self._given({}, [x, *others], real)]
        if rank == _HARD:
            return self._solve_hard([chosen[0], *others], is_basis)
        return self._eliminate(means, others)

    def _cases(self, equation: sp.Expr) -> tuple[sp.Expr, ...] | None:
        """The factors that can be 0; None if the equation always holds."""
        parts = [factor for factor, power in factors(equation) if power > 0]
        if any(part == 0 or (opaque_parts(part) and zero_at(part, {})) for part in parts):
            return None
        return tuple(
            part
            for part in parts
            if part.has(*self.unknowns) and not isinstance(part, sp.exp) and not part.is_positive
        )

    def _effort(self, cases: tuple[sp.Expr, ...]) -> tuple[int, ...]:
        return max(self._rank(x)[0] for x in cases), len(cases), sp.count_ops(cases)

    def _rank(self, equation: sp.Expr) -> tuple[int, Any]:
        if equation not in self.ranks:
            terms = {x: coefficients(equation, x) for x in self._involved([equation])[::-1]}
            pivots = [(x, *pair) for x, pair in terms.items() if pair and len(pair) == 2]
            pivots.sort(key=lambda pivot: (pivot[1].has(*self.unknowns), sp.count_ops(pivot[1])))
            if pivots and not pivots[0][1].has(*self.unknowns):
                self.ranks[equation] = _PLAIN, pivots[0]
            elif (simpler := unwrapped(equation, self.unknowns)) is not None:
                self.ranks[equation] = _WRAPPED, simpler
            else:
                self.ranks[equation] = (_DIVIDING, pivots[0]) if pivots else (_HARD, None)
        return self.ranks[equation]

    def _involved(self, equations: Sequence[sp.Expr]) -> list[sp.Symbol]:
        return [x for x in self.unknowns if any(equation.has(x) for equation in equations)]

    def _given(
        self, values: Point, equations: list[sp.Expr], real: Boolean = sp.true
    ) -> list[Branch]:
        branches = self.solve([value_at(equation, values) for equation in equations])
        return [whole for branch in branches if (whole := branch.extended(values, real))]

    def _eliminate(self, pivot: Pivot, others: list[sp.Expr]) -> list[Branch]:
        unknown, slope, rest = pivot
        branches = self._given({unknown: -rest / slope}, others)
        if not slope.has(*self.unknowns):
            return branches
        regular = [branch for branch in branches if not branch.annuls(slope)]
        return regular + self.solve([slope, rest, *others])

    def _solve_hard(self, equations: list[sp.Expr], is_basis: bool) -> list[Branch]:
        involved = self._involved(equations)
        # A basis treats hidden parts as independent, which sqrt(6) and 6 are not.
        hidden = [part for equation in equations for part in opaque_parts(equation)]
        polynomial = not any(
            part.has(*involved) or is_root(part) or len(equations) > len(involved)
            for part in hidden
        )
        if polynomial and len(equations) > 1 and not is_basis:
            basis = attempt(_BASIS_SECONDS, _triangular, equations, involved)
            if basis is not None:
                return self.solve(basis, is_basis=True)
        for equation in sorted(equations, key=sp.count_ops):
            if (roots := self._roots(equation)) is not None:
                others = [other for other in equations if other != equation]
                return [
                    branch
                    for root, real in roots
                    # Substituted, a rounded root would leave a residue in an equation it solves.
                    for branch in self._given(
                        root, [x for x in others if not zero_at(x, root)], real
                    )
                ]
        if len(equations) >= len(involved) > 1:
            branches = self._without_radicals(equations, hidden)
            if branches is not None:
                return branches
        kept = polynomial and len(involved) == 1
        if self._is_numeric(equations) and len(equations) >= len(involved) and not kept:
            return [b for root in search(equations, involved) for b in self._given(root, [])]
        implicit = Branch({x: x for x in self.unknowns}, tuple(equations))
        origin = dict.fromkeys(involved, sp.S.Zero)
        at_origin = all(zero_at(equation, origin) for equation in equations)
        return [implicit, *(self._given(origin, []) if at_origin else [])]

    def _without_radicals(
        self, equations: list[sp.Expr], hidden: list[sp.Expr]
    ) -> list[Branch] | None:
        """With u^6 for x, sqrt(x) and x^(1/3) are whole powers. None if no formulas come of it."""
        radicals = {part for part in hidden if part.has(*self.unknowns)}
        involved = self._involved(equations)
        if not radicals or not all(
            is_root(x) and x.base in involved and x.exp.is_Rational for x in radicals
        ):
            return None
        orders = {x: math.lcm(*(y.exp.q for y in radicals if y.base == x)) for x in involved}
        if max(orders.values()) > _MAX_ORDER:
            return None
        slots = {x: sp.Dummy(x.name, real=True) for x in involved}
        powers = {x: slots[x] ** orders[x] for x in involved}
        whole = {
            y: slots[y.base] ** (y.exp * orders[y.base])
            for y in sp.Tuple(*equations).atoms(sp.Pow)
            if is_root(y) and y.base in involved
        }
        found = solve([x.xreplace(whole | powers) for x in equations], list(slots.values()))
        if any(branch.undetermined for branch in found):
            return None
        principal = sp.And(*(slots[x] >= 0 for x in involved if orders[x] > 1))
        return [
            Branch({x: place.values.get(x, x) for x in self.unknowns}, (), place.requires)
            for branch in found
            if (place := branch.extended(powers, principal))
        ]

    def _is_numeric(self, equations: list[sp.Expr]) -> bool:
        whole = sp.Tuple(*equations)
        return whole.free_symbols <= set(self.unknowns) and not whole.has(AppliedUndef)

    def _roots(self, equation: sp.Expr) -> list[tuple[Point, Boolean]] | None:
        unknown, *others = self._involved([equation])
        if others:
            return None
        terms = coefficients(equation, unknown)
        if terms is None:
            options = balanced_powers(equation, unknown)
            if options is None:
                options = line_meets_exponential(equation, unknown)
        elif self.keep and self.keep(terms):
            return None
        else:
            options = polynomial_roots(terms)
        if options is not None:
            return [({unknown: value}, real) for value, real in options]
        if self._is_numeric([equation]):
            return [(root, sp.true) for root in search([equation], [unknown])]
        return None


def _triangular(equations: list[sp.Expr], unknowns: list[sp.Symbol]) -> list[sp.Expr]:
    mask = Mask()
    hidden = [mask.hide(equation) for equation in equations]
    basis = sp.groebner(hidden, *unknowns, order="grevlex", field=True)
    if basis.is_zero_dimensional:
        basis = basis.fglm("lex")
    else:
        basis = sp.groebner(basis.exprs, *unknowns, order="lex", field=True)
    return [mask.show(polynomial) for polynomial in basis.exprs]
