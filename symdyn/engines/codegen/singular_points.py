"""Fills in the values of lowered expressions at their singular points, where they have limits."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from symdyn.engines.codegen.limits import hides_limit, limit, limits_at_zero, poles_of
from symdyn.engines.codegen.primitives import Above, Floor, Power, Select, TableEntry, TableRow
from symdyn.engines.codegen.python_code import INPUTS, on_arrays
from symdyn.engines.contract import Array
from symdyn.engines.inputs import Inputs


class SingularPoints:
    """Limits are taken in the first `moving` symbols; in the others only if that is not enough."""

    def __init__(
        self,
        expressions: Sequence[sp.Expr],
        symbols: Sequence[sp.Symbol],
        moving: int,
        function: Callable[..., list[Any]],
    ) -> None:
        self._expressions, self._symbols, self._moving = expressions, symbols, moving
        self._function = function
        whole = sp.Tuple(*expressions)
        self._used = [place for place, symbol in enumerate(symbols) if whole.has(symbol)]
        self._switches = whole.has(Above, Floor, TableRow)
        self._poles = poles_of(whole, Power)
        self._tests = [test.args[0] for test in whole.atoms(Above)]

    def among(self, points: Array, inputs: Inputs) -> NDArray[np.bool]:
        """Which columns of points are singular. What merely underflows is 0 nearby as well."""
        found = np.zeros(points.shape[1], dtype=bool)
        vanished = [np.equal(pole, 0) for pole in self._at_poles(*points, inputs)]
        if any(x.any() for x in vanished):
            shifts = 1e-6 * np.sqrt(np.arange(2, len(points) + 2))[:, None]
            nearby = self._at_poles(*(points + shifts * np.where(points, abs(points), 1)), inputs)
            for here, pole in zip(vanished, nearby, strict=True):
                found |= here & np.not_equal(pole, 0)
        return found & np.isfinite(points[self._used]).all(axis=0)

    def fill(self, given: Sequence[Array], inputs: Inputs, table: Array) -> None:
        """Replace what is not finite in `table`, which has a row of expressions for each point."""
        places = np.nonzero(~np.isfinite(table).all(axis=-1))
        points = np.array([np.broadcast_to(x, table.shape[:-1])[places] for x in given])
        singular = self.among(points, inputs)
        if not singular.any():
            return
        points, places = points[:, singular], tuple(index[singular] for index in places)
        rows = table[places]
        known = np.isfinite(rows)
        moving = [place for place in self._used if place < self._moving]
        from_above = not any((given[place] < 0).any() for place in moving)
        if from_above and not self._switches:
            self._fill_at_zero(points, inputs, rows, known, moving)
        done: dict[tuple[float, ...], float] = {}
        for row, column in np.argwhere(~known):
            key = (column, *points[self._used, row])
            if key not in done:
                done[key] = self._limit(column, points[:, row], inputs, from_above)
            if not np.isnan(done[key]):
                rows[row, column] = done[key]
        table[places] = rows

    def _fill_at_zero(
        self, points: Array, inputs: Inputs, rows: Array, known: Any, moving: list[int]
    ) -> None:
        """The common case, a single input at 0, is quick enough for a search."""
        zero = points[moving] == 0
        for place, chosen in zip(moving, zero & (zero.sum(axis=0) == 1), strict=True):
            if chosen.any():
                limits, sure = limits_at_zero(
                    lambda *point: self._function(*point, inputs), list(points[:, chosen]), place
                )
                rows[chosen] = np.where(known[chosen] | np.isnan(limits), rows[chosen], limits)
                known[chosen] |= sure

    def _limit(self, column: int, at: Array, inputs: Inputs, from_above: bool) -> float:
        primitives: dict[type, Callable[..., Any]] = {
            Select: lambda value, flag, chosen, other: value(chosen if value(flag) else other),
            Power: lambda value, base, power: value(base) ** value(power),
            Above: lambda value, x: int(value(x) > 0),
            TableRow: lambda value, n, x: int(inputs.row(int(n), float(value(x)))),
            TableEntry: lambda value, n, row: inputs.entry(n, int(value(row))).item(),
        }
        if self._tests and any(test == 0 for test in self._at_tests(*at, inputs)):
            from_above = False  # the point is on a switch, which has two sides
        point = dict(zip(self._symbols, at.tolist(), strict=True))
        expression = self._expressions[column]
        return limit(expression, point, self._symbols[: self._moving], from_above, primitives)

    @cached_property
    def _at_tests(self) -> Callable[..., list[Any]]:
        return on_arrays([*self._symbols, INPUTS], self._tests)

    @cached_property
    def _at_poles(self) -> Callable[..., list[Any]]:
        return on_arrays([*self._symbols, INPUTS], self._poles)


def exposed(expression: sp.Expr) -> sp.Expr:
    """The same, but NaN at a singular point where a power or a switch would make a number up."""

    def as_exponential(node: sp.Expr) -> sp.Expr:
        base, power = node.args
        return Select(base - 1, node, sp.exp(power * sp.log(base), evaluate=False))

    def undecided(node: sp.Expr) -> sp.Expr:
        for test in sorted(node.args[0].atoms(Above), key=sp.default_sort_key):
            if poles := poles_of(test, Power):
                is_number = Above(sp.sign(test.args[0], evaluate=False) + 2)
                node = Select(sp.Mul(*poles), node, Select(is_number, node, sp.nan))
        return node

    expression = expression.replace(lambda node: isinstance(node, Select), undecided)
    return expression.replace(lambda node: hides_limit(node, Power), as_exponential)
