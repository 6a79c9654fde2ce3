"""Expressions and their gradients, evaluated on arrays."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.engines.codegen.lowering import Lowering
from symdyn.engines.codegen.primitives import partials
from symdyn.engines.codegen.python_code import INPUTS, on_arrays
from symdyn.engines.codegen.singular_points import SingularPoints, exposed
from symdyn.engines.contract import Array
from symdyn.engines.inputs import Drivers, Inputs


class Formulas:
    """`formulas(*arrays)`, with one array for each symbol, has a last axis of expressions.

    A symbol may also be a state, `N(t)`. `with_gradient` adds the derivatives by those in `wrt`.
    If some `variables` are counted, they are the first symbols, and a point where an expression
    divides by 0 or takes its logarithm is given the limit in them, if there is one.
    A call's `inputs` take the place of the measurements in `drivers`.
    """

    def __init__(
        self,
        expressions: Sequence[sp.Expr],
        symbols: Sequence[sp.Expr],
        wrt: Sequence[sp.Expr] = (),
        drivers: Drivers = (),
        variables: int = 0,
    ) -> None:
        neutral = {symbol: sp.Symbol(f"a{place}") for place, symbol in enumerate(symbols)}
        lower = Lowering(dict(neutral), drivers)
        values = [lower(sp.S(expression)) for expression in expressions]
        slopes = {
            (row, column): partials(value)[neutral[symbol]]
            for row, value in enumerate(values)
            for column, symbol in enumerate(wrt)
            if neutral[symbol] in partials(value)
        }
        self._lowered, self._symbols = [*values, *slopes.values()], list(neutral.values())
        checked = [exposed(x) for x in self._lowered] if variables else self._lowered
        self._function = on_arrays([*self._symbols, INPUTS], checked)
        self._variables, self._own = variables, Inputs(drivers)
        self._shape = len(values), len(wrt)
        self._places = list(slopes)

    def __call__(self, *arrays: Any, inputs: Inputs | None = None) -> Array:
        return self.with_gradient(*arrays, inputs=inputs)[0]

    def with_gradient(self, *arrays: Any, inputs: Inputs | None = None) -> tuple[Array, Array]:
        inputs = self._own.replaced_by(inputs)
        given = [np.asarray(array, dtype=float) for array in arrays]
        shape = np.broadcast_shapes(*(array.shape for array in given))
        with np.errstate(all="ignore"):
            values, gradient = self._arranged(self._function(*given, inputs), shape)
            if self._variables and not math.isfinite(values.sum() + gradient.sum()):
                slopes = (gradient[..., row, column, None] for row, column in self._places)
                table = np.concatenate([values, *slopes], axis=-1)[None]
                self._singular_points.fill(given, inputs, table)
                values, gradient = self._arranged(np.moveaxis(table[0], -1, 0), shape)
        return values, gradient

    def is_singular(self, points: Array, inputs: Inputs | None = None) -> NDArray[np.bool]:
        """Whether an expression divides by 0 or takes its logarithm, for each column of points."""
        with np.errstate(all="ignore"):
            return self._singular_points.among(points, self._own.replaced_by(inputs))

    @cached_property
    def _singular_points(self) -> SingularPoints:
        return SingularPoints(self._lowered, self._symbols, self._variables, self._function)

    def _arranged(self, results: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
        count = self._shape[0]
        values, gradient = np.empty((*shape, count)), np.zeros((*shape, *self._shape))
        for row in range(count):
            values[..., row] = results[row]
        for (row, column), slope in zip(self._places, results[count:], strict=True):
            gradient[..., row, column] = slope
        return values, gradient
