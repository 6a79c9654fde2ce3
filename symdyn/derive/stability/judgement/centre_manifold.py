"""The flow along a direction in which the linear part vanishes (Lyapunov-Schmidt reduction)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import sympy as sp

from symdyn.derive.stability.algebra import is_undefined, put
from symdyn.derive.stability.branch import Branch


@dataclass(frozen=True)
class CentreManifold:
    """The null vectors of the Jacobian of `steady`, kept as formulas in the states."""

    steady: sp.Matrix
    states: Sequence[sp.Symbol]
    branch: Branch
    right: sp.Matrix
    left: sp.Matrix
    inverse: sp.Matrix  # of the Jacobian, on its range

    @staticmethod
    def of(
        steady: sp.Matrix, states: Sequence[sp.Symbol], branch: Branch
    ) -> "CentreManifold | None":
        """None unless exactly one direction is singular."""
        jacobian, size = steady.jacobian(states), len(states)
        for row, column in product(range(size), repeat=2):
            minor = jacobian.minor_submatrix(row, column) if size > 1 else sp.zeros(0)
            determinant = minor.det(method="berkowitz")
            if branch.annuls(determinant):
                continue
            inverse = minor.adjugate() / determinant if size > 2 else sp.eye(size - 1) / determinant
            inverse = inverse.row_insert(column, sp.zeros(1, size - 1))
            inverse = inverse.col_insert(row, sp.zeros(size, 1))
            right = sp.eye(size)[:, column] - inverse * jacobian[:, column]
            left = sp.eye(size)[row, :] - jacobian[row, :] * inverse
            return CentreManifold(steady, states, branch, right, left, inverse)
        return None

    def along(self, vector: sp.Matrix) -> sp.Expr:
        return (self.left * vector)[0]

    def leading_term(self) -> tuple[int, sp.Expr] | None:
        """The lowest power of the distance that drives the flow, and its coefficient."""
        for order, derivative in enumerate(self._derivatives(), start=2):
            if not self.branch.annuls(derivative):
                value = put(derivative, self.branch.values) / sp.factorial(order)
                return None if is_undefined(value) else (order, value)
        return None

    def _derivatives(self) -> Iterator[sp.Expr]:
        """Those of the reduced flow, from the second on."""
        size = len(self.states)
        if size == 1:
            yield from (self.steady[0].diff(*self.states, order) for order in range(2, 10))
            return
        # Symbols for the path's derivatives keep the formulas for them out of the differentiation.
        path = [*self.states, *sp.symbols(f"u:{size}", cls=sp.Dummy)]
        known = dict(zip(path[size:], self.right, strict=True))
        derivative = self.steady.jacobian(self.states) * sp.Matrix(path[size:])
        for _ in ("second", "third"):
            latest = sp.symbols(f"u:{size}", cls=sp.Dummy)
            derivative = derivative.jacobian(path) * sp.Matrix([*path[size:], *latest])
            term = derivative.xreplace(known | dict.fromkeys(latest, sp.S.Zero))
            yield self.along(term)
            known |= dict(zip(latest, -self.inverse * term, strict=True))
            path += latest
