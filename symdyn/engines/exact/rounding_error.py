"""A running bound on the rounding error of straight-line code."""

from collections.abc import Sequence

import sympy as sp

from symdyn.derive.algebra.smooth_functions import Even, LogRatio, Moment, Odd
from symdyn.derive.verification.straight_line import StraightLineCode, listed

_MAY_OVERFLOW = (sp.exp, sp.cosh, sp.sinh, Moment, Even, Odd)
_NEAR_ZERO = (sp.log, sp.sin, sp.cos)  # at their zeros, a rounded argument leaves no digits
# At a pole or a branch point, these magnify the rounding of their last argument.
_STEEP = (LogRatio, sp.tan, sp.atanh, sp.asin, sp.acos, sp.LambertW)


class ErrorBoundedCode(StraightLineCode):
    """Returns (values, slopes, errors, overflow).

    `errors[i]` bounds the error of a value, in units of the arithmetic's precision, and is None
    where no digits can be lost. With `bounds_slopes` it is a row: the bound for the value, then one
    for each slope. `overflow` is not finite where a step overflowed.
    """

    def __init__(
        self,
        outputs: Sequence[sp.Expr],
        symbols: Sequence[sp.Symbol],
        wrt: Sequence[sp.Symbol] = (),
        bounds_slopes: bool = False,
    ) -> None:
        self._bounds_slopes = bounds_slopes
        self._errors: dict[sp.Expr, str | None] = {}
        self._slope_errors: dict[tuple[sp.Expr, sp.Symbol], str | None] = {}
        super().__init__(outputs, symbols, wrt)

    def _results(self, outputs: Sequence[sp.Expr], wrt: Sequence[sp.Symbol]) -> str:
        for output in outputs:
            self._value(output)
        risks = [name for node, name in self._names.items() if _may_overflow(node)]
        numbers, errors = super()._results(outputs, wrt), list(map(self._error, outputs))
        if self._bounds_slopes:
            errors = [
                listed([self._error(output), *(self._slope_error(output, by) for by in wrt)])
                for output in outputs
            ]
        return f"{numbers}, {listed(errors)}, {' + '.join(risks) or None}"

    def _error(self, node: sp.Expr) -> str | None:
        if node not in self._errors:
            parts = self._parts(node)
            carried = [
                self._chained(node, n, error, size=True)
                for n, error in enumerate(map(self._error, parts))
                if error
            ]
            self._errors[node] = self._sum([*carried, *self._own_errors(node, parts)])
        return self._errors[node]

    def _slope_error(self, node: sp.Expr, by: sp.Symbol) -> str | None:
        if (node, by) not in self._slope_errors:
            terms: list[str | None] = []
            for n, part in enumerate(self._parts(node)):
                if slope := self._slope(part, by):
                    terms.append(self._partial_error(node, n, self._size(slope)))
                    if carried := self._slope_error(part, by):
                        terms.append(self._chained(node, n, carried, size=True))
            self._slope_errors[node, by] = self._sum(terms)
        return self._slope_errors[node, by]

    def _partial_error(self, node: sp.Expr, index: int, inner: str) -> str:
        """`inner` times the error of a partial derivative, which loses what its parts have lost."""
        parts = self._parts(node)
        if node.is_Add:
            return inner
        others = [part for n, part in enumerate(parts) if n != index]
        share = self._error_share(others if node.is_Mul else [node, *parts])
        error = self._times(self._chained(node, index, inner, size=True), share)
        if node.is_Pow and index == 1:  # the logarithm of a base near 1 has an absolute error
            scale = self._times(self._size(self._value(node)), inner)
            return self._step(f"{error} + {self._times(scale, self._error_share(parts[:1]))}")
        return error

    def _error_share(self, factors: Sequence[sp.Expr]) -> str:
        """The relative error of a product."""
        shares = (
            self._step(f"{error} / {self._size(self._value(x))}")
            for x in factors
            if (error := self._error(x))
        )
        return str(self._sum(["1", *shares]))

    def _own_errors(self, node: sp.Expr, parts: Sequence[sp.Expr]) -> list[str]:
        if node.is_Add and _may_cancel(node):
            return [self._size(self._value(part)) for part in parts]
        if node.is_Pow and not node.exp.is_Number and not node.base.is_Atom:
            return [self._size(self._times(self._value(node), self._value(node.exp)))]
        if isinstance(node, _NEAR_ZERO) and not parts[0].is_Atom:
            return ["1" if isinstance(node, sp.log) else self._size(self._value(parts[0]))]
        if isinstance(node, _STEEP) and not all(part.is_Atom for part in parts):
            return [self._chained(node, len(parts) - 1, self._size(self._value(parts[-1])), True)]
        return []


def _may_cancel(total: sp.Expr) -> bool:
    if len(total.args) == 2 and all(part.is_Atom or (-part).is_Atom for part in total.args):
        return False  # the difference of two inputs is exact
    signs = {1 if part.is_positive else -1 if part.is_negative else 0 for part in total.args}
    return signs not in ({1}, {-1})


def _may_overflow(node: sp.Expr) -> bool:
    if isinstance(node, sp.exp | Moment):
        return not node.args[isinstance(node, Moment)].is_negative
    return isinstance(node, _MAY_OVERFLOW) or bool(node.is_Pow and not node.exp.is_Number)
