"""SymPy's matrices, indexed symbols, sums and products, written out into plain expressions."""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import sympy as sp
from sympy.concrete.expr_with_intlimits import ExprWithIntLimits
from sympy.matrices.expressions.matexpr import MatrixElement

from symdyn.core.errors import ModelError
from symdyn.core.limits import MAX_STATES, MAX_WRITTEN_OUT, build, substitute
from symdyn.core.names import entry_name
from symdyn.core.printing import text
from symdyn.core.traversal import calls_in

Rows = list[list[sp.Expr]]
_PACKED = (
    sp.MatrixExpr,
    MatrixElement,
    sp.Indexed,
    ExprWithIntLimits,
    sp.Integral,
    sp.UnevaluatedExpr,
)
_MOST_INVERTED = 4  # rows, beyond which a symbolic inverse or determinant is huge


class Bound(sp.Symbol):
    """A variable of integration, which no substitution for a symbol of its name can reach."""


def is_matrix(node: Any) -> bool:
    return isinstance(node, sp.MatrixExpr | sp.MatrixBase)


class Unpacker:
    """Writes out one declaration. `arrays` are the matrix symbols and indexed bases that it met."""

    def __init__(self, arrays: Iterable[sp.Basic] = ()) -> None:
        self.arrays = {array.name: array for array in arrays}
        self._left, self._matrices = MAX_WRITTEN_OUT, dict[sp.Basic, Rows]()

    def equations(self, equation: sp.Eq) -> Iterator[sp.Eq]:
        """One for each entry of an equation between matrices."""
        left, right = (
            x.doit() if x.is_Derivative and is_matrix(x.expr) else x for x in equation.args
        )
        if not (is_matrix(left) or is_matrix(right)):
            sides = self.scalar(left), self.scalar(right)
            yield equation if sides == equation.args else sp.Eq(*sides, evaluate=False)
            return
        shapes = [getattr(side, "shape", "one value") for side in (left, right)]
        if shapes[0] != shapes[1]:
            raise ModelError(
                f"Its sides have the shapes {shapes[0]} and {shapes[1]}, which differ."
            )
        if math.prod(_shape(left)) > 2 * MAX_STATES:
            raise ModelError(f"It has more than {MAX_STATES:,} rows, which is the limit.")
        for lefts, rights in zip(self.rows(left), self.rows(right), strict=True):
            yield from (sp.Eq(a, b, evaluate=False) for a, b in zip(lefts, rights, strict=True))

    def scalar(self, node: sp.Basic) -> sp.Basic:
        if is_matrix(node):
            if node.shape != (1, 1):
                raise ModelError(f"{text(node)[:80]} is a matrix, where one value is needed.")
            return self.rows(node)[0][0]
        if not calls_in(node, *_PACKED):
            return node
        if isinstance(node, ExprWithIntLimits):
            return self._series(node)
        if isinstance(node, sp.Integral):
            *inner, (variable, *ends) = node.limits
            if len(ends) != 2:
                raise ModelError(f"{text(node)} needs both its limits, as in (s, 0, t).")
            body = self.scalar(sp.Integral(node.function, *inner) if inner else node.function)
            others = body.free_symbols - {variable, *sp.Tuple(*ends).free_symbols}
            name = variable.name
            while name in {x.name for x in others}:
                name += "_"
            bound = Bound(name, **variable.assumptions0)
            return sp.Integral(body.xreplace({variable: bound}), (bound, *map(self.scalar, ends)))
        if isinstance(node, sp.Indexed):
            signs = {"real": True} | node.assumptions0
            return self._entry(node.base, node.indices, node.base.shape, signs)
        if isinstance(node, MatrixElement):
            matrix, *indices = node.args
            if isinstance(matrix, sp.MatrixSymbol):
                return self._entry(matrix, indices, matrix.shape, {"real": True})
            row, column = self._indices(matrix, indices, matrix.shape)
            return self.rows(matrix)[row][column]
        if isinstance(node, sp.UnevaluatedExpr):
            return self.scalar(node.args[0])
        if isinstance(node, sp.Trace):
            return self._explicit(node.arg).trace()
        if isinstance(node, sp.Determinant):
            return self._small(node.arg).det(method="laplace")
        return build(node.func, [self.scalar(part) for part in node.args])

    def _entry(self, array: sp.Basic, indices: Any, shape: Any, assumptions: Any) -> sp.Symbol:
        if self.arrays.setdefault(array.name, array) != array:
            raise ModelError(f"Two different arrays are named '{array.name}'. Declare it once.")
        return sp.Symbol(
            entry_name(array.name, self._indices(array, indices, shape)), **assumptions
        )

    def _indices(self, array: sp.Basic, given: Any, shape: Any) -> list[int]:
        indices = [self.scalar(index) for index in given]
        name = entry_name(getattr(array, "name", "A matrix's entry "), map(text, indices))
        if not all(index.is_Integer for index in indices):
            raise ModelError(
                f"{name} needs whole numbers as indices. Write one equation for each, as in "
                "[Eq(...) for i in range(5)], or put it in a Sum."
            )
        sizes = [math.inf] * len(indices) if shape is None else list(shape)
        if len(sizes) != len(indices) or any(
            index < 0 or (index >= size) == sp.true
            for index, size in zip(indices, sizes, strict=True)
        ):
            extent = "" if shape is None else f", and its shape is {tuple(shape)}"
            raise ModelError(f"{name} is out of range: indices count from 0{extent}.")
        return [int(index) for index in indices]

    def _series(self, node: ExprWithIntLimits) -> sp.Expr:
        *inner, (index, *ends) = node.limits
        first, last = (self.scalar(end) for end in ends)
        if not (first.is_Integer and last.is_Integer):
            raise ModelError(
                f"A {type(node).__name__} needs whole numbers as its limits, but {index} runs from "
                f"{text(first)} to {text(last)}. Put numbers in their place."
            )
        if last < first - 1:
            raise ModelError(f"{index} runs backwards, from {first} to {last}. Swap the limits.")
        body = node.func(node.function, *inner) if inner else node.function
        self._spend(int(last - first + 1) * (1 + len(calls_in(node.function, sp.Basic))))
        terms = [self.scalar(_at(body, index, value)) for value in range(first, last + 1)]
        return build(sp.Add if isinstance(node, sp.Sum) else sp.Mul, terms)

    def _spend(self, terms: int) -> None:
        self._left -= terms
        if self._left < 0:
            raise ModelError(
                f"Written out, it passes {MAX_WRITTEN_OUT:,} terms, which is the limit."
            )

    def rows(self, matrix: Any) -> Rows:
        matrix = sp.sympify(matrix, strict=True)
        if matrix not in self._matrices:
            self._spend(math.prod(_shape(matrix)))
            self._matrices[matrix] = self._rows(matrix)
        return self._matrices[matrix]

    def _rows(self, matrix: sp.Basic) -> Rows:
        height, width = _shape(matrix)
        if isinstance(matrix, sp.MatrixBase):
            return [[self.scalar(entry) for entry in row] for row in matrix.tolist()]
        if isinstance(matrix, sp.MatrixSymbol):
            self._entry(matrix, [sp.S.Zero] * 2, None, {})
            names = ([entry_name(matrix.name, (i, j)) for j in range(width)] for i in range(height))
            return [[sp.Symbol(name, real=True) for name in row] for row in names]
        if isinstance(matrix, sp.MatAdd):
            terms = zip(*map(self.rows, matrix.args), strict=True)
            return [[sp.Add(*parts) for parts in zip(*rows, strict=True)] for rows in terms]
        if isinstance(matrix, sp.MatMul):
            number, factors = matrix.as_coeff_matrices()
            # From the right, where a model has its vector of states.
            rows = reduce(
                lambda right, left: self._times(left, right), map(self.rows, factors[::-1])
            )
            return [[self.scalar(number) * entry for entry in row] for row in rows]
        if isinstance(matrix, sp.MatPow) and matrix.exp.is_Integer and matrix.exp < 0:
            base = self._small(matrix.base)  # SymPy's own inverse would take minutes to simplify
            inverse = base.adjugate(method="laplace") / base.det(method="laplace")
            return reduce(self._times, [inverse.tolist()] * -matrix.exp)
        if isinstance(matrix, sp.MatPow) and not matrix.exp.is_Integer:
            raise ModelError(f"The power in {text(matrix)[:80]} must be a whole number.")
        parts = (self._explicit(x) if is_matrix(x) else x for x in matrix.args)
        is_indexable = isinstance(matrix, sp.BlockMatrix | sp.DiagonalMatrix | sp.DiagonalOf)
        plain = matrix if is_indexable else matrix.func(*parts).doit()
        entries = [[plain[i, j] for j in range(width)] for i in range(height)]
        if any(entry.has(plain) for row in entries for entry in row):
            raise ModelError(f"{type(matrix).__name__} cannot be written out. Give its entries.")
        return [[self.scalar(entry) for entry in row] for row in entries]

    def _times(self, left: Rows, right: Rows) -> Rows:
        filled = [[(k, entry) for k, entry in enumerate(row) if entry != 0] for row in left]
        self._spend(sum(map(len, filled)) * len(right[0]))
        columns = range(len(right[0]))
        return [[sp.Add(*(x * right[k][j] for k, x in row)) for j in columns] for row in filled]

    def _explicit(self, matrix: sp.Basic) -> sp.ImmutableMatrix:
        return sp.ImmutableMatrix(self.rows(matrix))

    def _small(self, matrix: sp.Basic) -> sp.ImmutableMatrix:
        explicit = self._explicit(matrix)
        if explicit.rows > _MOST_INVERTED and not explicit.is_diagonal():
            raise ModelError(
                f"An inverse or a determinant is written out for up to {_MOST_INVERTED} rows. "
                "Work it out from numbers first, or declare the inverse as the MatrixSymbol."
            )
        return explicit


def _shape(matrix: sp.Basic) -> tuple[int, int]:
    if not all(sp.S(size).is_Integer for size in matrix.shape):
        raise ModelError(f"{text(matrix)[:80]} has the shape {matrix.shape}. Give whole numbers.")
    return int(matrix.shape[0]), int(matrix.shape[1])


def _at(body: sp.Expr, index: sp.Expr, value: int) -> sp.Expr:
    """Entries are rebuilt unchecked, since SymPy would count a negative index from the end."""
    number = {index: sp.Integer(value)}
    entries = {
        x: sp.Expr.__new__(MatrixElement, *(part.xreplace(number) for part in x.args))
        for x in calls_in(body, MatrixElement)
    }
    for x in calls_in(body, sp.Indexed):
        if any(place.xreplace(number).is_negative for place in x.indices if place.has(index)):
            name = entry_name(text(x.base)[:60], (place.xreplace(number) for place in x.indices))
            raise ModelError(f"{name} is out of range: indices count from 0.")
    indexed = {x: x.xreplace(number) for x in calls_in(body, sp.Indexed)}
    shadowing = {
        x: x for x in calls_in(body, sp.Integral, ExprWithIntLimits) if not x.has_free(index)
    }
    return substitute(body, number | entries | indexed | shadowing)
