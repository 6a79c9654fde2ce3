"""Expressions and their gradients, evaluated on arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from symdyn.core.inputs import Driver
from symdyn.engines.contract import Array
from symdyn.engines.lowering import Lowering, driver_tables
from symdyn.engines.primitives import partials
from symdyn.engines.python_code import on_arrays


class Formulas:
    """`formulas(*arrays)`, with one array for each symbol, has a last axis of expressions.

    A symbol may also be a state, `N(t)`. `with_gradient` adds the derivatives by those in `wrt`.
    """

    def __init__(
        self,
        expressions: Sequence[sp.Expr],
        symbols: Sequence[sp.Expr],
        wrt: Sequence[sp.Expr] = (),
        drivers: tuple[tuple[str, Driver], ...] = (),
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
        tables = [table for _, driver in drivers for table in driver_tables(driver)]
        self._function = on_arrays(list(neutral.values()), [*values, *slopes.values()], tables)
        self._shape = len(values), len(wrt)
        self._places = list(slopes)

    def __call__(self, *arrays: Any) -> Array:
        return self.with_gradient(*arrays)[0]

    def with_gradient(self, *arrays: Any) -> tuple[Array, Array]:
        inputs = [np.asarray(array, dtype=float) for array in arrays]
        shape = np.broadcast_shapes(*(array.shape for array in inputs))
        with np.errstate(all="ignore"):
            results = self._function(*inputs)
        count = self._shape[0]
        values, gradient = np.empty((*shape, count)), np.zeros((*shape, *self._shape))
        for row in range(count):
            values[..., row] = results[row]
        for (row, column), slope in zip(self._places, results[count:], strict=True):
            gradient[..., row, column] = slope
        return values, gradient
