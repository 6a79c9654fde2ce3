"""First integrals: conserved sums of simple functions, and orbits in a plane."""

from collections import defaultdict

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.polys.matrices import DomainMatrix

from symdyn.derive.algebra.integration import integral
from symdyn.derive.algebra.smooth_functions import opened
from symdyn.derive.algebra.terms import Values, exponential, factored, polynomial, terms


def linear_invariants(changes: Values, t: sp.Symbol) -> list[sp.Expr]:
    """The weighted sums of states that do not change."""
    states = list(changes)
    combinations = vanishing_combinations(list(changes.values()), [*states, t])
    return [sp.Add(*(w * x for w, x in zip(row, states, strict=True))) for row in combinations]


def vanishing_combinations(parts: list[sp.Expr], variables: list[sp.Symbol]) -> list[list[sp.Expr]]:
    """A basis of the constant weights under which the parts add up to 0."""
    rows: dict[sp.Expr, dict[int, sp.Expr]] = defaultdict(dict)
    for column, part in enumerate(_over_one_denominator(parts, variables)):
        for shape, weight in _monomials(part, variables).items():
            rows[shape][column] = weight
    entries = sp.SparseMatrix(
        len(rows) or 1,
        len(parts),
        {(i, j): weight for i, row in enumerate(rows.values()) for j, weight in row.items()},
    )
    basis = DomainMatrix.from_Matrix(entries).to_field().nullspace().to_Matrix()
    return [_plainest(list(basis.row(i))) for i in range(basis.rows)]


def _over_one_denominator(parts: list[sp.Expr], variables: list[sp.Symbol]) -> list[sp.Expr]:
    """The parts times every sum that divides one of them, so that equal terms look alike."""
    orders: dict[sp.Expr, int] = {}
    for part in parts:
        for node in part.atoms(sp.Pow):
            if node.base.is_Add and node.exp.is_Integer and node.exp < 0 and node.has(*variables):
                orders[node.base] = max(orders.get(node.base, 0), int(-node.exp))
    if not 0 < len(orders) <= 3:
        return parts
    common = sp.Mul(*(base**order for base, order in orders.items()))
    return [factored(part * common) for part in parts]


def _monomials(expression: sp.Expr, variables: list[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    found = {sp.S.One: expression}
    present = expression.free_symbols
    for x in (x for x in variables if x in present):
        earlier, found = found, defaultdict(lambda: sp.S.Zero)
        for shape, weight in earlier.items():
            for own, rest in terms(weight, x).items():
                found[shape * own] += rest
    return found


def _plainest(weights: list[sp.Expr]) -> list[sp.Expr]:
    """The weights with no denominator or common factor, and mostly positive."""
    lead = next(weight for weight in weights if weight != 0)
    ratios = [factored(weight / lead) for weight in weights]
    common = sp.lcm_list([ratio.as_numer_denom()[1] for ratio in ratios])
    whole = [factored(ratio * common) for ratio in ratios]
    if any(weight.is_Integer and abs(weight) > 12 for weight in whole):
        whole = ratios
    negative = sum(weight.could_extract_minus_sign() for weight in whole)
    return [-w for w in whole] if 2 * negative > sum(w != 0 for w in whole) else whole


def orbit(rates: Values, start: Values, t: sp.Symbol, x: sp.Symbol, y: sp.Symbol) -> sp.Expr | None:
    """y as a function of x along the trajectory, where dy/dx is linear in y."""
    slope = factored(rates[y] / rates[x])
    if slope.has(t, AppliedUndef, *(set(rates) - {x, y})):
        return None
    line = polynomial(slope, y, 1)
    if line is None:
        return None
    along = sp.Dummy(positive=True) if start[x].is_positive and line[1] != 0 else x
    q, p = (part.xreplace({x: along}) for part in line)
    exponent = integral(p, along, start[x])
    gained = None if exponent is None else integral(q * exponential(-exponent), along, start[x])
    if gained is None:
        return None
    return opened(exponential(exponent) * (start[y] + gained)).xreplace({along: x})
