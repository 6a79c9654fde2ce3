"""Formulas as straight-line Python, with their gradients and a bound on their rounding error.

One source runs in any arithmetic. It holds generated names only, never the user's.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import sympy as sp

from symdyn.derive.algebra import special
from symdyn.derive.algebra.arithmetic import Arithmetic

_FUNCTIONS = "exp log sin cos tan atan asin acos sinh cosh tanh atanh erf erfc erfi LambertW"
_SPECIAL = "Moment LogRatio LogRatioSlope Even Odd OddSlope"
_KNOWN = (
    *(getattr(sp, name) for name in _FUNCTIONS.split()),
    *(getattr(special, name) for name in _SPECIAL.split()),
    sp.KroneckerDelta,
)
_MAY_OVERFLOW = (sp.exp, sp.cosh, sp.sinh, special.Moment, special.Even, special.Odd)
_NEAR_ZERO = (sp.log, sp.sin, sp.cos)  # at their zeros, a rounded argument leaves no digits
# At a pole or a branch point, these magnify the rounding of their last argument.
_STEEP = (special.LogRatio, sp.tan, sp.atanh, sp.asin, sp.acos, sp.LambertW)


def is_plain(expression: sp.Basic) -> bool:
    """Whether floating point can evaluate this, as opposed to quadrature or root finding."""
    nodes = expression.atoms(sp.Function, sp.Integral, special.SumOverRoots)
    return all(isinstance(node, _KNOWN) for node in nodes) and not expression.has(sp.I)


class Program:
    """A function of `symbols` that returns (values, slopes, errors, overflow).

    `slopes[i][j]` is None where it is 0. `errors[i]` bounds the error of a value, in units of the
    arithmetic's precision, and is None where no digits can be lost. `overflow` is not finite where
    a step overflowed. The first symbol is the one that varies fastest, usually time.

    With `bounds_slopes`, `errors[i]` is a row: the bound for the value, then one for each slope.
    """

    def __init__(
        self,
        outputs: Sequence[sp.Expr],
        symbols: Sequence[sp.Symbol],
        wrt: Sequence[sp.Symbol] = (),
        bounds_slopes: bool = False,
    ) -> None:
        self._time = symbols[0]
        self._names: dict[sp.Expr, str] = {symbol: f"a{n}" for n, symbol in enumerate(symbols)}
        self._steps: dict[str, str] = {}
        self._opaque: list[tuple[sp.Expr, list[sp.Symbol]]] = []
        self._slopes: dict[tuple[sp.Expr, sp.Symbol], str | None] = {}
        self._errors: dict[sp.Expr, str | None] = {}
        self._slope_errors: dict[tuple[sp.Expr, sp.Symbol], str | None] = {}
        self._bound: dict[Arithmetic, Callable[..., Any]] = {}
        values = _listed(map(self._value, outputs))
        risks = [name for node, name in self._names.items() if _may_overflow(node)]
        slopes = _listed(_listed(self._slope(output, by) for by in wrt) for output in outputs)
        errors = _listed(map(self._error, outputs))
        if bounds_slopes:
            errors = _listed(
                _listed([self._error(output), *(self._slope_error(output, by) for by in wrt)])
                for output in outputs
            )
        lines = [f"{name} = {code}" for code, name in self._steps.items()]
        lines.append(f"return {values}, {slopes}, {errors}, {' + '.join(risks) or None}")
        head = f"def run({', '.join(f'a{n}' for n in range(len(symbols)))}):"
        self._code = compile("\n    ".join([head, *lines]), "<closed form>", "exec")

    def using(self, arithmetic: Arithmetic) -> Callable[..., Any]:
        run = self._bound.get(arithmetic)
        if run is None:
            scope = dict(arithmetic.functions)
            for n, (node, symbols) in enumerate(self._opaque):
                scope[f"opaque{n}"] = arithmetic.opaque(node, symbols, Program)
            exec(self._code, scope)
            if len(self._bound) > 32:  # threads come and go, each with arithmetics of its own
                self._bound.clear()
            run = self._bound[arithmetic] = scope["run"]
        return run

    def _step(self, code: str) -> str:
        return self._steps.setdefault(code, f"v{len(self._steps)}")

    def _times(self, left: str, right: str) -> str:
        return right if left == "1" else left if right == "1" else self._step(f"{left} * {right}")

    def _sum(self, parts: Iterable[str | None]) -> str | None:
        present = [part for part in parts if part is not None]
        return reduce(lambda a, b: self._step(f"{a} + {b}"), present) if present else None

    def _parts(self, node: sp.Expr) -> Sequence[sp.Expr]:
        """The arguments, with those that do not vary in time gathered so that they cost little."""
        if node.is_Add or node.is_Mul:
            fixed = [part for part in node.args if not part.has(self._time)]
            if 1 < len(fixed) < len(node.args):
                return [
                    node.func(*fixed, evaluate=False),
                    *(p for p in node.args if p not in fixed),
                ]
        return node.args if _is_step(node) else ()

    def _value(self, node: sp.Expr) -> str:
        if node not in self._names:
            self._names[node] = self._written(node, [*map(self._value, self._parts(node))])
        return self._names[node]

    def _written(self, node: sp.Expr, parts: list[str]) -> str:
        if node.is_Integer and abs(node) < 2**53:
            return str(node) if node >= 0 else f"({node})"
        if node.is_Rational:
            return self._step(f"ratio({node.p}, {node.q})")
        if node.is_Add:
            return str(self._sum(parts))
        if node.is_Mul:
            return reduce(self._times, parts)
        if node.is_Pow:
            return self._step(f"1 / {parts[0]}" if node.exp == -1 else f"power({', '.join(parts)})")
        if _is_step(node):
            return self._step(f"{type(node).__name__}({', '.join(parts)})")
        if node in (sp.pi, sp.E):
            return "pi" if node == sp.pi else self._step("exp(1)")
        symbols = sorted(node.free_symbols, key=sp.default_sort_key)
        self._opaque.append((node, symbols))
        return self._step(f"opaque{len(self._opaque) - 1}({', '.join(map(self._value, symbols))})")

    def _partial(self, node: sp.Expr, index: int) -> str:
        parts = self._parts(node)
        if node.is_Add:
            return "1"
        if node.is_Mul:
            return reduce(self._times, (self._value(p) for n, p in enumerate(parts) if n != index))
        if not node.is_Pow:
            return self._value(node.fdiff(index + 1))
        base, power, whole = self._value(node.base), self._value(node.exp), self._value(node)
        if index == 1:
            return self._step(f"times_log({whole}, {base})")
        return self._step(f"{power} * power({base}, {power} - 1)")

    def _chained(self, node: sp.Expr, index: int, inner: str, size: bool = False) -> str:
        """`inner` times a partial derivative, or times its size."""
        if node.is_Pow and node.exp == -1:  # the square of the reciprocal may underflow
            whole = self._value(node)
            return self._times(
                self._times(inner, whole), whole if size else self._step(f"-{whole}")
            )
        partial = self._partial(node, index)
        return self._times(self._size(partial) if size else partial, inner)

    def _slope(self, node: sp.Expr, by: sp.Symbol) -> str | None:
        if node == by or not node.has(by):
            return "1" if node == by else None
        if (node, by) not in self._slopes:
            slopes = [self._slope(part, by) for part in self._parts(node)]
            chain = (self._chained(node, n, s) for n, s in enumerate(slopes) if s)
            self._slopes[node, by] = self._sum(chain) if slopes else self._value(node.diff(by))
        return self._slopes[node, by]

    def _size(self, name: str) -> str:
        return name if name == "1" else self._step(f"abs({name})")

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


def _is_step(node: sp.Expr) -> bool:
    return bool(node.is_Add or node.is_Mul or node.is_Pow or isinstance(node, _KNOWN))


def _may_cancel(total: sp.Expr) -> bool:
    if len(total.args) == 2 and all(part.is_Atom or (-part).is_Atom for part in total.args):
        return False  # the difference of two inputs is exact
    signs = {1 if part.is_positive else -1 if part.is_negative else 0 for part in total.args}
    return signs not in ({1}, {-1})


def _may_overflow(node: sp.Expr) -> bool:
    if isinstance(node, sp.exp | special.Moment):
        return not node.args[isinstance(node, special.Moment)].is_negative
    return isinstance(node, _MAY_OVERFLOW) or bool(node.is_Pow and not node.exp.is_Number)


def _listed(items: Iterable[str | None]) -> str:
    return "(" + "".join(f"{item}, " for item in items) + ")"
