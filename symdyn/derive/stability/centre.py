"""The flow along a direction in which the linear part vanishes (Lyapunov-Schmidt reduction)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import sympy as sp

from symdyn.derive.stability.algebra import is_undefined, put
from symdyn.derive.stability.branch import Branch


@dataclass(frozen=True)
class Centre:
    """The null vectors of the Jacobian of `steady`, kept as formulas in the states."""

    steady: sp.Matrix
    states: Sequence[sp.Symbol]
    branch: Branch
    right: sp.Matrix
    left: sp.Matrix
    inverse: sp.Matrix  # of the Jacobian, on its range

    @staticmethod
    def of(steady: sp.Matrix, states: Sequence[sp.Symbol], branch: Branch) -> "Centre | None":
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
            return Centre(steady, states, branch, right, left, inverse)
        return None

    def along(self, vector: sp.Matrix) -> sp.Expr:
        return (self.left * vector)[0]

    def leading_term(self) -> tuple[int, sp.Expr] | None:
        """The lowest power of the distance that drives the flow, and its coefficient."""
        distance = sp.Dummy(real=True)
        path = sp.Matrix(self.states) + distance * self.right
        for order in range(2, 10 if len(self.states) == 1 else 4):
            moved = put(self.steady, dict(zip(self.states, path, strict=True)))
            term = moved.diff(distance, order).subs(distance, 0) / sp.factorial(order)
            coefficient = self.along(term)
            if not self.branch.annuls(coefficient):
                value = put(coefficient, self.branch.values)
                return None if is_undefined(value) else (order, value)
            path -= distance**order * self.inverse * term
        return None
